"""A model as fixed patterns, whose numbers are an affine function of its inputs.

The model is a list of rows: weight * function(coefficients @ x + offset) for a term, and
coefficients @ x + offset <= 0 or == 0 for a limit. A row with one coefficient joins g.
"""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_atoms.piecewise import LEFT, RIGHT

from .. import internals as cvx
from ..canon.affine.atoms import clear_caches
from ..canon.affine.function import constant
from ..canon.builder import Builder
from ..canon.constraints import Record, add_constraint
from ..canon.parameters import Memory
from ..canon.variables import VariableLayout
from .lifted import ONE, LiftedReader, fixed, require
from .routes import resolve_lifted
from .true_model import TrueModel

ABSENT = -2  # in place of a column that is not in the form
# The other cones have exponents, which may be Parameters.
CONES = (cp.SOC, cp.ExpCone, cp.PSD, *cvx.ROTATED_CONES)


@dataclass(eq=False)
class Template:
    inputs: list[Any]
    numbers: Any
    """A CSR matrix from (1, the inputs' entries) to the sections below, one after another: A's
    entries, each row's single coefficient (or 1), offset, and weight or side, the cost, the
    constant."""
    indptr: Array
    indices: Array
    slots: Array
    """The entry of (x, Ax) that each row reads. Terms come first, and then limits."""
    functions: Array
    equal: Array
    boxes: Array
    """The lower and the upper bounds that the variables declare."""
    layouts: list[VariableLayout]
    records: list[Record]
    groups: tuple[Group, ...]
    """Those of h, before their offsets and weights."""
    true: TrueModel | None
    """None if the form's objective and violations are the user's own."""


def template(problem: Any, memory: Memory) -> Template:
    """Raises `Unmappable`."""
    reader = LiftedReader(builder := Builder(), memory)
    require(not any(isinstance(c, cvx.Cone) and type(c) not in CONES for c in problem.constraints))
    try:
        reader.declare(problem.variables())
        own_columns, sign = builder.width, -1.0 if type(problem.objective) is cp.Maximize else 1.0
        objective = reader.affine(problem.objective.expr).times(sign)
        builder.add_cost(objective, np.ones(1))
        records = [add_constraint(reader, constraint) for constraint in problem.constraints]
        weights = resolve_lifted(reader)
    finally:
        clear_caches()
    terms, limits = builder.terms, builder.limits
    require(all(record.limits or record.cone for record in records))
    order = np.concatenate([[ONE], *(np.arange(c.start, c.stop) for _, c in reader.inputs)])
    needed = builder.needed[: builder.width].copy()
    for span in (*(own for _, own in reader.inputs), *reader.spans):
        needed[span] = False
    width, names = len(kept := np.flatnonzero(needed)), np.full(builder.width + 1, ABSENT)
    names[kept], names[ONE] = np.arange(width), ONE

    arguments = [term.argument for term in terms] + [limit.argument for limit in limits]
    rows, columns, factors, values = reader.entries(arguments)
    require(((columns := names[columns]) != ABSENT).all())
    count, start = sum(argument.size for argument in arguments), 0
    functions = Separable.stack([Separable(np.empty((0, 7))), *(term.function for term in terms)])

    linear = columns != ONE
    keys, entry = np.unique(rows[linear] * width + columns[linear], return_inverse=True)
    key_rows, key_columns = np.divmod(keys, width)
    slots, in_g = _slots(key_rows, key_columns, count, width, functions)
    in_A, stored = ~in_g[key_rows], int((~in_g[key_rows]).sum())
    scale, offset, weight, cost = (stored + count * k for k in range(4))
    places = np.where(in_A, np.cumsum(in_A) - 1, scale + key_rows)

    for term in terms:
        term.slots = slots[start : (start := start + term.argument.size)]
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
    literal = width == own_columns and not any(record.nonlinear for record in records)
    return Template(
        [node for node, _ in reader.inputs],
        sp.csr_array((values, (places, names[factors])), (cost + width + 1, len(order))),
        np.concatenate([[0], np.cumsum(lengths)]).astype(np.uint64),
        key_columns[in_A].astype(np.uint32), slots, functions.table,
        np.repeat(np.array([x.equal for x in limits], bool), [len(x.side) for x in limits]),
        boxes.take(kept, axis=1), list(reader.layouts.values()), records,
        tuple(replace(group, index=slots[group.index] - width) for group in functions.groups),
        None if literal else TrueModel(reader, kept, order[1:], objective, records),
    )  # fmt: skip


def _sides(reader: LiftedReader, records: list[Record], start: int) -> tuple[Array, Array, Array]:
    """The constant side of each limit, which sets its tolerance. Zero is the strictest."""
    sides = {id(limit): constant(limit.side) for limit in reader.builder.limits}
    for record in records:
        for side, node in zip(record.sides or (), record.constraint.args, strict=False):
            if side.parts and len(record.constraint.args) == 2 and not node.variables():
                sides[id(record.limits[0])] = side
    rows, _, factors, values = reader.entries(list(sides.values()))
    return start + rows, factors, values


def _slots(
    rows: Array, columns: Array, count: int, width: int, functions: Separable
) -> tuple[Array, Array]:
    """Each row's slot, and whether that is a column. A column has room for one kink."""
    slots, in_g = np.zeros(count, np.int64), np.bincount(rows, minlength=count) == 1
    slots[rows] = columns
    table = functions.table
    in_g[: len(table)] &= functions.plain
    kinked = np.flatnonzero(in_g[: len(table)] & (table[:, LEFT] < table[:, RIGHT]))
    in_g[kinked] = False
    in_g[kinked[np.unique(slots[kinked], return_index=True)[1]]] = True
    slots[~in_g] = width + np.arange(count - in_g.sum())
    return slots, in_g
