"""A CVXPY problem, read: its form, and all that is needed to speak of the form in its terms."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.building.rounding import listening
from purecd_model.report.form import Columns, ModelForm
from purecd_model.runtime.threads import single_threaded_blas

from .. import internals as cvx
from ..errors import BadData, ComplexData
from ..names import name_zeroed
from .affine.atoms import clear_caches
from .affine.function import Affine
from .assemble import Assembly, assemble
from .builder import ATTRIBUTE, CANCELLED_TERMS, OBJECTIVE, Builder, Origin
from .constraints import Record, add_constraint, origin_of
from .dropped import Dropped
from .held import held_constraints
from .integers import Integers, in_force
from .kept import settle_operators
from .nearly_real import without_imaginary_noise
from .owners import placements, row_owners
from .parameters import Memory
from .reader import Atom, Reader
from .resolve import resolve
from .settings import require_known_settings
from .sharing import share
from .validity import blame, reads_atoms, require_dcp, require_finite_complex
from .variables import VariableLayout, check_variables

# More terms than this are the entries of one sum, written in a loop, and are judged as one.
MOST_JUDGED_TERMS = 100
UNIT_WEIGHT = np.ones(1)

Rewrites: TypeAlias = list[tuple[cvx.Reduction, cvx.InverseData]]


class Product(NamedTuple):
    """Columns that stand for an input times an expression: owner += value * column * factor."""

    columns: slice
    owner: Array
    column: Array
    factor: Array
    value: Array


class InputColumns(NamedTuple):
    """Where a parameter map has given the Parameters columns of their own. Column -1 holds 1."""

    columns: Array
    values: Array
    products: list[Product]


class Evaluated(NamedTuple):
    x: bytes
    full: Array
    """All of the builder's columns, with each atom's set to its true value."""
    sides: dict[Record, tuple[Array, Array]]
    """The values of the constraints' two sides, as far as they have been asked for."""


@dataclass(eq=False)
class Model:
    """`problem` has the user's objective and constraints. The rest describes them after CVXPY's
    `rewrites`, if there are any."""

    problem: cp.Problem
    rewrites: Rewrites
    """CVXPY's reductions for complex and geometric models, each with its inverse data."""
    origins: list[int]
    """For each record, the number of the user's constraint, or a negative source."""
    gp: bool
    form: ModelForm
    assembly: Assembly
    objective: Affine
    """What is minimized, as a function of the variables and of the atoms' values."""
    width: int
    layouts: list[VariableLayout]
    records: list[Record]
    atoms: list[Atom]
    reusable: bool
    """Whether the form is right for as long as the parameters that were read keep their values."""
    dropped: Dropped
    zeroed: tuple[str, ...] = ()
    """What was taken as zero because it is rounding noise, as a few short phrases."""
    asks_a_solver: bool = False
    """Whether CVXPY would call another solver to evaluate one of its constants."""
    integers: Integers = field(default_factory=in_force)
    """How its integer variables were read."""
    inputs: InputColumns | None = None
    """Set if a parameter map made the model."""
    evaluated: Evaluated | None = None
    """At the last x whose atoms were evaluated."""

    def with_numbers(self, form: ModelForm, assembly: Assembly, inputs: Array) -> "Model":
        """A parameter map's model at these values of its inputs."""
        assert self.inputs is not None
        _ = self.literal, self.term_ends  # they hold for all values, so are worked out once
        model = object.__new__(Model)
        vars(model).update(vars(self))
        model.form = form
        model.assembly = assembly
        model.inputs = InputColumns(self.inputs.columns, inputs, self.inputs.products)
        return model

    @property
    def own_columns(self) -> int:
        """The number of columns that belong to the user's variables. They come first."""
        return self.layouts[-1].columns.stop if self.layouts else 0

    @cached_property
    def literal(self) -> bool:
        """Whether the form's objective and violations are the user's own."""
        return self.form.shape[1] == self.own_columns and not any(r.nonlinear for r in self.records)

    @cached_property
    def term_ends(self) -> tuple[Array, Array]:
        """`Task.term_ends`: the columns are divided by variable, and the rows by atom."""
        height, width = self.form.shape
        columns = [layout.columns.stop for layout in self.layouts]
        terms = [term for term in self.assembly.row_terms if term.slots.size]
        # A divergence is a line where its count is zero, and those rows follow its others.
        continued = {
            a
            for a, b in pairwise(terms)
            if a.origin is b.origin and a.function.groups and not b.function.groups
        }
        rows = [term.slots[-1] + 1 - width for term in terms if term not in continued]
        return _ends(columns, width), _ends(rows, height)

    @cached_property
    def labelled(self) -> ModelForm:
        """The form with the names of its rows and the routes of its terms, for its views."""
        problem = self.problem
        parts = self.assembly
        owners, rows = row_owners(problem, parts)
        held = held_constraints(problem, self.origins, self.records, parts)
        return replace(
            self.form,
            A=self.form.matrix,  # or `replace` would write a tiled matrix out
            placements=placements(parts),
            owners=owners,
            row_owners=rows,
            constraints=held,
        )

    def in_user_units(self, objective: float) -> float:
        value = -objective if self.form.maximize else objective
        if not self.gp:
            return float(value) + 0.0
        with np.errstate(over="ignore"):
            return float(np.exp(value))


@single_threaded_blas()
def read_model(
    problem: cp.Problem, gp: bool, memory: Memory, earlier: Model | None = None
) -> Model:
    """Read a problem. `memory` and `earlier` hold what may be reused from the last reading."""
    variables, parameters = problem.variables(), problem.parameters()
    for parameter in parameters:
        memory.parameter(parameter)
    check_variables(variables)
    cvx.skip_ids(max([0] + [item.id for item in (*variables, *parameters, *problem.constraints)]))
    if not gp:
        try:
            return _read(problem, problem, [], gp, memory, earlier)
        except ComplexData:
            pass
    require_finite_complex(problem)
    cvx.check_rules(problem, gp)
    rewritten, noisy = without_imaginary_noise(problem)
    rewrites = []
    for reduction in cvx.reductions(rewritten, gp):
        rewritten, inverse = reduction.apply(rewritten)
        rewrites.append((reduction, inverse))
    return _read(problem, rewritten, rewrites, gp, Memory(), earlier, noisy)


def _read(
    user: cp.Problem,
    problem: cp.Problem,
    rewrites: Rewrites,
    gp: bool,
    memory: Memory,
    earlier: Model | None,
    nearly_real: Sequence[int] = (),
) -> Model:
    """`problem` is what the rewrites made of the `user`'s."""
    require_known_settings([problem.objective, *problem.constraints])
    builder = Builder()
    for source in nearly_real:
        builder.note(source, "the imaginary part of a constant")
    reader = Reader(builder, memory)
    origins = _origins(user, problem, rewrites)
    try:
        with (
            np.errstate(all="ignore"),
            listening(lambda: builder.note(builder.origin.source, CANCELLED_TERMS)),
        ):
            objective, records = _read_trees(reader, problem, origins, is_checked=bool(rewrites))
            expanded = resolve(reader)
            settle_operators(builder, bool(memory.values))
            shared = share(builder, records)
            memory.noisy = bool(builder.dropped.places)
            layouts = list(reader.layouts.values())
            parts = assemble(builder, memory, [layout.columns for layout in layouts])
    except BadData as error:
        raise ValueError(blame(user, *error.args)) from None
    finally:
        clear_caches()
    if earlier is not None and earlier.form.matrix.same_as(parts.A):
        parts.A = earlier.form.matrix  # the engine keeps its scaling and layout for the same object
    variables = tuple(map(_named_columns, layouts))
    maximize = cvx.is_a(problem.objective, cp.Maximize)
    return Model(
        problem=user,
        rewrites=rewrites,
        origins=origins,
        gp=gp,
        form=ModelForm(parts.A, parts.g, parts.h, parts.constant, variables, maximize=maximize),
        assembly=parts,
        objective=objective,
        width=builder.width,
        layouts=layouts,
        records=records,
        atoms=[atom for atom in reader.atoms if atom.inner is None] + shared,
        reusable=not (rewrites or expanded),
        dropped=builder.dropped,
        zeroed=name_zeroed(user, variables, builder.dropped.places),
        asks_a_solver=memory.solved_a_constant,
    )


def _read_trees(
    reader: Reader, problem: cp.Problem, origins: list[int], is_checked: bool
) -> tuple[Affine, list[Record]]:
    """Add the objective and the constraints. `is_checked`: CVXPY has checked their rules."""
    builder = reader.builder
    memory = reader.memory

    def check_rules(item: cvx.Node, atoms_before: int) -> None:
        """What is affine obeys the DCP rules, and asking would cost more than reading it."""
        if not is_checked and (len(reader.atoms) > atoms_before or reads_atoms(item, memory)):
            require_dcp(problem, item, memory)

    reader.declare(problem.variables())
    builder.origin = Origin(OBJECTIVE, "objective")
    goal = problem.objective
    objective = reader.affine(goal.args[0])
    objective = -objective if cvx.is_a(goal, cp.Maximize) else objective
    check_rules(goal, 0)
    builder.add_cost(objective, UNIT_WEIGHT)
    records = []
    for source, constraint in zip(origins, problem.constraints, strict=True):
        builder.origin = origin_of(source, constraint)
        atoms_before = len(reader.atoms)
        record = add_constraint(reader, constraint)
        if record.entries is None:  # else it is a known convex atom of an affine one
            check_rules(constraint, atoms_before)
        records.append(record)
    return objective, records


def _named_columns(layout: VariableLayout) -> Columns:
    variable, columns = layout.variable, layout.columns
    return Columns(variable.name(), variable.shape, columns.start, columns.stop)


def _ends(stops: list[int], size: int) -> Array:
    return np.array([*stops, size] if len(stops) <= MOST_JUDGED_TERMS else [size], np.int64)


def _origins(user: cp.Problem, problem: cp.Problem, rewrites: Rewrites) -> list[int]:
    if not rewrites:
        return list(range(len(user.constraints)))
    ids = [constraint.id for constraint in problem.constraints]
    for _, inverse in reversed(rewrites):
        old = cvx.constraint_origins(inverse)
        ids = [old.get(new, new) for new in ids]
    number = {constraint.id: k for k, constraint in enumerate(user.constraints)}
    return [number.get(key, ATTRIBUTE) for key in ids]
