"""A model as fixed patterns, whose numbers are an affine function of its inputs.

The model is a list of rows: weight * function(coefficients @ x + offset) for a term, and
coefficients @ x + offset <= 0 or == 0 for a limit. A row with one coefficient joins g.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_atoms.piecewise import LEFT, RIGHT

from ..canon.affine.atoms import clear_caches
from ..canon.affine.function import Affine, constant
from ..canon.assemble import Assembly
from ..canon.builder import Builder, Term
from ..canon.constraints import Record, add_constraint, origin_of
from ..canon.limits import Limits
from ..canon.model import InputColumns, Model, Product
from ..canon.parameters import Memory
from .bulk import Bulk, set_apart
from .reader import ONE, ParametricReader, fixed, require
from .roots import Root
from .routes import resolve_atoms

ABSENT = -2  # in place of a column that is not in the form


@dataclass(eq=False)
class Template:
    inputs: list[cp.Expression]
    roots: list[Root]
    numbers: sp.csr_array
    """A CSR matrix from (1, the inputs' entries) to the sections below, one after another: A's
    entries, each row's single coefficient (or 1), offset, and weight or side, the cost, the
    constant."""
    indptr: Array
    indices: Array
    bulk: Bulk
    """The blocks of A that its listed entries leave out."""
    slots: Array
    """The entry of (x, Ax) that each row reads. Terms come first, and then limits."""
    functions: Array
    boxes: Array
    """The lower and the upper bounds that the variables declare."""
    groups: list[tuple[Group, Array]]
    """Those of h, before their offsets and weights, each with its rows of the template."""
    model: Model
    """With all that no input changes. Its form has only the right shape."""


def template(problem: cp.Problem, memory: Memory, ordinary: Model) -> Template:
    """`ordinary` is a reading of the same problem. Raises `Unmappable`."""
    builder = Builder()
    reader = ParametricReader(builder, memory)
    require(not any(map(_has_varying_setting, problem.constraints)))
    try:
        reader.declare(problem.variables())
        sign = -1.0 if type(problem.objective) is cp.Maximize else 1.0
        objective = reader.affine(problem.objective.expr).times(sign)
        builder.add_cost(objective, np.ones(1))
        records = []
        for number, constraint in enumerate(problem.constraints):
            builder.origin = origin_of(number, constraint)
            records.append(add_constraint(reader, constraint))
        weights = resolve_atoms(reader)
    finally:
        clear_caches()
    terms, limits = builder.terms, builder.limits
    require(all(record.limits or record.cone for record in records))
    order = np.concatenate([[ONE], *(np.arange(c.start, c.stop) for _, c in reader.inputs)])
    needed = builder.needed[: builder.width].copy()
    for span in (*(own for _, own in reader.inputs), *reader.spans):
        needed[span] = False
    kept = np.flatnonzero(needed)
    width = len(kept)
    names = np.full(builder.width + 1, ABSENT)
    names[kept], names[ONE] = np.arange(width), ONE

    arguments = [term.argument for term in terms] + [limit.argument for limit in limits]
    arguments, bulk = set_apart(arguments, names)
    rows, columns, factors, values = reader.entries(arguments)
    columns = names[columns]
    require((columns != ABSENT).all())
    count, start = sum(argument.size for argument in arguments), 0
    functions = Separable.stack([Separable(np.empty((0, 7))), *(term.function for term in terms)])

    linear = columns != ONE
    keys, entry = np.unique(rows[linear] * width + columns[linear], return_inverse=True)
    key_rows, key_columns = np.divmod(keys, width)
    slots, in_g = _slots(key_rows, key_columns, count, width, functions, bulk)
    in_A, stored = ~in_g[key_rows], int((~in_g[key_rows]).sum())
    scale, offset, weight, cost = (stored + count * k for k in range(4))
    places = np.where(in_A, np.cumsum(in_A) - 1, scale + key_rows)

    for term in terms:
        term.slots = slots[start : start + term.argument.size]
        start += term.argument.size
    own = np.flatnonzero(builder.cost[: builder.width])
    _, costed, *costs = reader.expanded(own, own, builder.cost[own])
    costed = names[costed]
    there = costed != ABSENT  # the others are the weights of atoms
    numbers = [
        (places[entry], factors[linear], values[linear]),
        fixed(scale + np.flatnonzero(~in_g), 1.0),
        (offset + rows[~linear], factors[~linear], values[~linear]),
        *((weight + places, *rest) for places, *rest in weights),
        _sides(reader, records, weight + functions.size),
        (cost + costed[there] % (width + 1), costs[0][there], costs[1][there]),
        fixed(np.array([cost + width]), builder.constant),
    ]
    places, factors, values = map(np.concatenate, zip(*numbers, strict=True))
    names[order] = np.arange(len(order))
    boxes = np.repeat([[-np.inf], [np.inf]], builder.width, axis=1)
    for block, lower, upper in builder.boxes:
        boxes[0, block], boxes[1, block] = lower, upper
    lengths = np.bincount(key_rows[in_A], minlength=count)[~in_g]
    return Template(
        inputs=[node for node, _ in reader.inputs],
        roots=reader.roots,
        numbers=sp.csr_array((values, (places, names[factors])), (cost + width + 1, len(order))),
        indptr=np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32),
        indices=key_columns[in_A].astype(np.int32),
        bulk=[(int(slots[row]) - width, block) for row, block in bulk],
        slots=slots,
        functions=functions.table,
        boxes=boxes.take(kept, axis=1),
        groups=[(replace(g, index=slots[g.index] - width), g.index) for g in functions.groups],
        model=_blank_model(ordinary, reader, objective, records, kept, slots, order),
    )


def _has_varying_setting(constraint: cp.Constraint) -> bool:
    """Such as a power cone's exponent."""
    settings = constraint.get_data() or ()
    return any(isinstance(item, cp.Expression) and item.parameters() for item in settings)


def _blank_model(
    ordinary: Model,
    reader: ParametricReader,
    objective: Affine,
    records: list[Record],
    kept: Array,
    slots: Array,
    inputs: Array,
) -> Model:
    builder, width = reader.builder, len(kept)
    g, h = (Separable(np.zeros((size, 7))) for size in (width, np.count_nonzero(slots >= width)))
    limits, none = Limits.of(builder.limits), np.zeros(0)
    limits.slot = slots[len(slots) - builder.limit_rows :]
    row_terms = [part for term in builder.terms if (part := _in_rows(term, width))]
    parts = Assembly(
        ordinary.assembly.A,
        g,
        h,
        0.0,
        kept,
        none,
        none,
        builder.terms,
        row_terms,
        limits,
        (none, none),
    )
    products = [
        Product(span, *own) for span, own in zip(reader.spans, reader.products, strict=True)
    ]
    return replace(
        ordinary,
        form=replace(ordinary.form, A=None, g=g, h=h),
        assembly=parts,
        objective=objective,
        width=builder.width,
        layouts=list(reader.layouts.values()),
        records=records,
        atoms=[atom for atom in reader.atoms if atom.inner is None],
        inputs=InputColumns(inputs, none, products),
        evaluated=None,
    )


def _in_rows(term: Term, width: int) -> Term | None:
    """The part of a term that has rows of A."""
    rows = np.flatnonzero(term.slots >= width)
    if len(rows) in (0, len(term.slots)):
        return term if len(rows) else None
    weight = np.broadcast_to(term.weight, len(term.slots))[rows]
    function, argument = term.function.take(rows), term.argument.take(rows)
    return Term(function, argument, weight, term.origin, term.slots[rows])


def _sides(
    reader: ParametricReader, records: list[Record], start: int
) -> tuple[Array, Array, Array]:
    """The constant side of each limit, which sets its tolerance. Zero is the strictest."""
    sides = {id(limit): constant(limit.side) for limit in reader.builder.limits}
    for record in records:
        for side, node in zip(record.sides or (), record.constraint.args, strict=False):
            if side.parts and len(record.constraint.args) == 2 and not node.variables():
                sides[id(record.limits[0])] = side
    rows, _, factors, values = reader.entries(list(sides.values()))
    return start + rows, factors, values


def _slots(
    rows: Array, columns: Array, count: int, width: int, functions: Separable, bulk: Bulk
) -> tuple[Array, Array]:
    """Each row's slot, and whether that is a column. A column has room for one kink."""
    slots, in_g = np.zeros(count, np.int64), np.bincount(rows, minlength=count) == 1
    slots[rows] = columns
    for row, block in bulk:
        in_g[row : row + block.size] = False
    table = functions.table
    in_g[: len(table)] &= functions.plain
    kinked = np.flatnonzero(in_g[: len(table)] & (table[:, LEFT] < table[:, RIGHT]))
    in_g[kinked] = False
    in_g[kinked[np.unique(slots[kinked], return_index=True)[1]]] = True
    slots[~in_g] = width + np.arange(count - in_g.sum())
    return slots, in_g
