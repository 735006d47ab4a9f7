"""A problem as a file's model. The solver's reader reads it, with nothing folded or scaled."""

from collections import Counter
from itertools import compress

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.frontend import internals as cvx
from purecd_model.frontend.canon.affine.atoms import clear_caches
from purecd_model.frontend.canon.affine.entries import positions
from purecd_model.frontend.canon.affine.function import Affine
from purecd_model.frontend.canon.builder import OBJECTIVE, Builder, Limit, Origin
from purecd_model.frontend.canon.integers import RELAXED, is_discrete
from purecd_model.frontend.canon.parameters import Memory
from purecd_model.frontend.canon.private_copy import private_copy
from purecd_model.frontend.canon.reader import Reader
from purecd_model.frontend.canon.resolve import atom_name, resolve
from purecd_model.frontend.canon.settings import require_known_settings
from purecd_model.frontend.canon.validity import blame, reads_atoms, require_dcp
from purecd_model.frontend.canon.variables import check_variables
from purecd_model.frontend.errors import BadData, ComplexData
from purecd_model.frontend.names import all_entry_names, name_constraint, name_variable
from purecd_model.frontend.rewriting import sides

from ..model import Model, NamedBounds
from ..problem import FileProblem, row_limits
from .rows import Rows, constraint_rows, limit_rows, stacked
from .squares import Square, multiplied_out, take_squares

WHAT_FILES_HOLD = (
    "LP and MPS files hold linear and piecewise-linear terms, and squares as terms of the "
    "objective. Rewrite it with those, or pickle the problem."
)


def model_of(problem: cp.Problem) -> Model:
    reader = Reader(Builder(), Memory())
    try:
        # A relaxation has the bounds of the integer model, whose columns are marked afterwards.
        with RELAXED.applied(), np.errstate(all="ignore"):
            blocks, squares = _read(reader, problem)
            return _assembled(reader, blocks, squares, type(problem.objective) is cp.Maximize)
    except BadData as error:
        raise ValueError(blame(problem, *error.args)) from None
    except ComplexData:
        raise ValueError(
            "A file cannot hold complex numbers. Write the model with real and imaginary parts."
        ) from None
    finally:
        clear_caches()


def _read(reader: Reader, user: cp.Problem) -> tuple[list[Rows], list[Square]]:
    """The user's rows, and the objective's squares. The reader's builder holds all else."""
    problem, builder = private_copy(user), reader.builder
    if not any(variable.size for variable in problem.variables()):
        raise ValueError("The problem has no variables, so there is nothing to write.")
    check_variables(problem.variables())
    require_known_settings([problem.objective, *problem.constraints])
    reader.declare(problem.variables())
    builder.origin = Origin(OBJECTIVE, "objective")
    builder.add_cost(reader.affine(problem.objective.expr), np.ones(1))
    blocks = _own_rows(reader, user, problem.constraints)
    for item in (problem.objective, *problem.constraints):
        if reads_atoms(item, reader.memory):
            require_dcp(problem, item, reader.memory)
    squares = take_squares(reader)
    # An atom whose columns are needed gets an epigraph, where it might else get its own prox.
    builder.needed |= builder.cost != 0
    resolve(reader)
    _require_linear(user, builder, squares)
    return blocks, squares


def _own_rows(reader: Reader, user: cp.Problem, constraints: list[cp.Constraint]) -> list[Rows]:
    blocks, first = [], 0
    if isinstance(user, FileProblem) and user.row_names:  # its constraints sort the rows by kind
        activity, limits, first = row_limits(user)
        order = np.arange(len(limits.names))
        function = reader.affine(activity)
        blocks.append(Rows(function, limits.lower, limits.upper, order, limits.names, 0))
    for number, constraint in enumerate(constraints[first:], first):
        parts = sides(constraint)
        if parts is None:
            name = name_constraint(user.constraints, number)
            raise ValueError(
                f"A file cannot hold {name}, of the type {type(constraint).__name__}. "
                + WHAT_FILES_HOLD
            )
        if constraint.size:
            reader.builder.origin = Origin(number, "constraint")
            blocks.append(constraint_rows(reader, constraint, parts, number))
            for part in blocks[-1].function.parts if blocks[-1].function.auxiliary else ():
                reader.builder.needed[part.columns] = True
    return blocks


def _require_linear(problem: cp.Problem, builder: Builder, squares: list[Square]) -> None:
    """Once every atom is an epigraph, a term can only be a cone."""
    for term in builder.terms:
        source, what = term.origin.source, term.origin.what
        if source >= 0:
            culprit = f"the atom {what} in {name_constraint(problem.constraints, source)}"
        elif source == OBJECTIVE:
            culprit = f"the atom {what} in the objective"
        else:
            culprit = f"the semidefinite variable {what}"
        raise ValueError(f"A file cannot hold {culprit}. {WHAT_FILES_HOLD}")
    for atom, *_ in squares:
        if builder.needed[atom.columns].any():
            raise ValueError(
                f"A file cannot hold the atom {atom_name(atom.node)} in a constraint or in another "
                f"atom. {WHAT_FILES_HOLD}"
            )


def _assembled(reader: Reader, blocks: list[Rows], squares: list[Square], maximize: bool) -> Model:
    builder, width = reader.builder, reader.builder.width
    titles = _titles(builder.limits)
    blocks = blocks + _atom_rows(builder.limits, titles)
    A, lower, upper = stacked(blocks, width)
    sizes = [len(block.names) for block in blocks]
    _require_numbers(A, lower, upper, np.repeat([block.source for block in blocks], sizes))

    bounds = np.repeat([[-np.inf], [np.inf]], width, axis=1)
    for columns, low, high in builder.boxes:
        bounds[0, columns], bounds[1, columns] = low, high
    movable = np.repeat(np.array([block.may_be_bounds for block in blocks], bool), sizes)
    stays = ~_move_to_bounds(A, lower, upper, movable, bounds)
    names = [name for block in blocks for name in block.names]

    Q, slope, constant = multiplied_out(squares, width)
    kept, column_names = _columns(reader, titles)
    return Model(
        maximize=maximize,
        cost=(builder.cost[:width] + slope)[kept],
        offset=builder.constant + constant,
        Q=sp.csc_array(Q[kept][:, kept]),
        A=A[np.flatnonzero(stays)][:, kept],
        rows=NamedBounds(list(compress(names, stays)), lower[stays], upper[stays]),
        columns=NamedBounds(column_names, *bounds[:, kept]),
        integer=np.flatnonzero(_is_integer(reader)[kept]).tolist(),
        semi=[],
        notes=[],
    )


def _titles(limits: list[Limit]) -> dict[Origin, str]:
    """`abs_1`, `abs_2` and so on, for the atoms in the order in which they were resolved."""
    counts, titles = Counter[str](), {}
    for origin in dict.fromkeys(limit.origin for limit in limits):
        counts[origin.what] += 1
        titles[origin] = f"{origin.what}_{counts[origin.what]}"
    return titles


def _atom_rows(limits: list[Limit], titles: dict[Origin, str]) -> list[Rows]:
    counts, blocks = Counter[Origin](), []
    for limit in limits:
        first = counts[limit.origin]
        counts[limit.origin] += limit.argument.size
        names = [f"{titles[limit.origin]}_row[{k}]" for k in range(first, counts[limit.origin])]
        blocks.append(limit_rows(limit, names))
    return blocks


def _require_numbers(A: sp.csr_array, lower: Array, upper: Array, sources: Array) -> None:
    is_sound = (lower < np.inf) & (upper > -np.inf)
    is_sound[A.tocoo().row[~np.isfinite(A.data)]] = False
    if not is_sound.all():
        raise BadData(int(sources[is_sound.argmin()]), "NaN or an infinite number")


def _move_to_bounds(
    A: sp.csr_array, lower: Array, upper: Array, movable: Array, bounds: Array
) -> Array:
    """Tighten the bounds by rows that are plus or minus one column. Returns the rows now idle."""
    lengths = np.diff(A.indptr)
    is_idle = (lengths == 0) & (lower <= 0) & (upper >= 0) | (np.isinf(lower) & np.isinf(upper))
    rows = np.flatnonzero(movable & (lengths == 1))
    rows = rows[np.abs(A.data[A.indptr[rows]]) == 1]
    columns, is_plus = A.indices[A.indptr[rows]], A.data[A.indptr[rows]] > 0
    np.maximum.at(bounds[0], columns, np.where(is_plus, lower[rows], -upper[rows]))
    np.minimum.at(bounds[1], columns, np.where(is_plus, upper[rows], -lower[rows]))
    is_idle[rows] = True
    return is_idle & movable


def _columns(reader: Reader, titles: dict[Origin, str]) -> tuple[Array, list[str]]:
    """The builder's columns that the file has, in its order, and their names."""
    builder, kept, names = reader.builder, [], list[str]()
    for layout in reader.layouts.values():
        variable, (pick,) = layout.variable, layout.entries.parts
        order = positions(variable.shape).ravel()
        # Of a symmetric variable's twin entries the first has the column, and a zero has none.
        entries = np.flatnonzero(np.broadcast_to(pick.scale, variable.size)[order])
        entries = entries[np.sort(np.unique(pick.columns[order[entries]], return_index=True)[1])]
        kept.append(pick.columns[order[entries]])
        own = all_entry_names(variable, name_variable(variable))
        names += [own[entry] for entry in entries.tolist()]
    owners = np.full(builder.width, "auxiliary", object)
    for limit in builder.limits:  # an atom's own limits come after those of the atoms around it
        for part in limit.argument.parts:
            owners[part.columns] = titles[limit.origin]
    auxiliary = len(names) + np.flatnonzero(builder.needed[len(names) : builder.width])
    counts = Counter[str]()
    for owner in owners[auxiliary]:
        names.append(f"{owner}[{counts[owner]}]")
        counts[owner] += 1
    return np.concatenate([*kept, auxiliary]), names


def _is_integer(reader: Reader) -> Array:
    """For each column. The expansion of a logic atom brings integer variables of its own."""
    marks = np.zeros(reader.builder.width, bool)
    for entries, _, node in reader.memory.nodes.values():
        if cvx.is_a(node, cp.Variable) and is_discrete(node) and isinstance(entries, Affine):
            (pick,) = entries.parts
            own = np.logical_or(*cvx.discrete_entries(node)).ravel("F")
            marks[pick.columns[own & (pick.scale != 0)]] = True
    return marks
