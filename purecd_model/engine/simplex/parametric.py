"""The steps of the parametric simplex method, for three questions about an optimal vertex.

| Question | What stays | What moves |
|---|---|---|
| How far does a limit's price hold? | The prices | The point, among columns that tie |
| How far can a cost move? | The point | The prices, by degenerate pivots |
| At what slope does a column leave its bound? | The point | The prices, among optimal ones |

A `_step` makes one pivot. An `_at_basis` answers with none, or gives NaN if it cannot.
"""

import numpy as np

from purecd_atoms.compiled import Array, inline
from purecd_model.runtime.routines import routine
from purecd_model.runtime.structs import Longs, Struct, struct

from . import settings
from .sparse_factor import Lines, clear, put
from .sparse_tableau import (
    SparseTableau,
    can_pivot,
    entering,
    exchange,
    leaving,
    load_column,
    load_rates,
    load_row,
    move_reduced_costs,
    move_values,
)

# What a step returns.
PIVOTED = 0
ENDED = 1
ENDLESS = 2
NEEDS_FACTOR = 3


@struct
class Doubts(Struct):
    """Where the first basis may not tell all, which is everywhere until that has been looked into.

    Entry 2 k is for a column that rises, or a place that must; 2 k + 1 is for the other way.
    """

    blocked: Longs
    """For a nonbasic column: whether a basic one on its bound stands in its way."""
    relieved: Longs
    """For a place: whether a nonbasic column can move it at no cost."""

    def __init__(self, height: int, width: int):
        self.blocked = np.ones(2 * width, np.int64)
        self.relieved = np.ones(2 * height, np.int64)
        self.all_blocked = self.all_relieved = True

    def find_blocked(self, t: SparseTableau, degenerate: Array) -> None:
        marks = np.zeros_like(self.blocked)
        for j in degenerate.tolist():
            _mark_blocked(t, marks, j)
        self.blocked, self.all_blocked = marks, False

    def find_relieved(self, t: SparseTableau, tied: Array) -> None:
        marks = np.zeros_like(self.relieved)
        for j in tied.tolist():
            _mark_relieved(t, marks, j)
        self.relieved, self.all_relieved = marks, False


@inline
def _way(k: int, change: float) -> int:
    return 2 * k + (change < 0)


@inline
def _can_move(t: SparseTableau, j: int, change: float) -> bool:
    return t.z[j] < t.upper[j] if change > 0 else t.z[j] > t.lower[j]  # type: ignore[no-any-return]


@routine
def _mark_blocked(t: SparseTableau, marks: Longs, j: int) -> None:
    """The moves that would take the basic column j across the bound that it lies on."""
    load_row(t, t.place[j])
    marks[_way(j, 1.0)] = marks[_way(j, -1.0)] = 1  # it has no slope until it has left the basis
    for k in range(t.row.count):
        other = t.row.indices[k]
        fall = t.row.values[other]
        if abs(fall) > settings.LEAST_TABLEAU_PIVOT:
            marks[_way(other, fall)] |= not _can_move(t, j, -1.0)
            marks[_way(other, -fall)] |= not _can_move(t, j, 1.0)


@routine
def _mark_relieved(t: SparseTableau, marks: Longs, j: int) -> None:
    """The moves of basic values that the nonbasic column j can make, at no cost as it ties."""
    load_column(t, j)
    for k in range(t.column.count):
        place = t.column.indices[k]
        fall = t.column.values[place]
        if abs(fall) > settings.LEAST_TABLEAU_PIVOT:
            marks[_way(place, fall)] |= _can_move(t, j, -1.0)
            marks[_way(place, -fall)] |= _can_move(t, j, 1.0)


@routine
def limit_at_basis(t: SparseTableau, doubts: Doubts, sign: float) -> float:
    """How far the loaded column can move this way at its price."""
    place = leaving(t, sign)
    if place >= 0 and doubts.relieved[_way(place, sign * t.column.values[place])]:
        return np.nan
    return t.step if place < 0 or _moves(t, place) else 0.0


@routine
def limit_step(t: SparseTableau, j: int, sign: float) -> int:
    """Move the fixed column j until a basic one meets its bound, and let one that ties take over.

    `t.rows` holds only the columns that tie. z[j] stays as it is, so j never enters.
    """
    load_column(t, j)
    place = leaving(t, sign)
    if place < 0:
        return ENDLESS
    if _moves(t, place):
        t.reach += t.step
    falls = sign * t.column.values[place] > 0
    move_values(t, sign * t.step)
    blocker = t.basic[place]
    t.z[blocker] = t.lower[blocker] if falls else t.upper[blocker]
    load_row(t, place)
    other = entering(t, -1.0 if falls else 1.0)
    if other < 0:
        return ENDED
    load_column(t, other)
    if not can_pivot(t, t.row.values[other], t.column.values[place]):
        return NEEDS_FACTOR
    exchange(t, place, other)
    return PIVOTED


@routine
def lone_column(t: SparseTableau, directions: Lines, number: int) -> int:
    """Load a direction's rates. If they change only one column's cost, that column, and else -1."""
    first = directions.starts[number]
    if directions.starts[number + 1] == first + 1:
        j = directions.indices[first]
        if not (_can_move(t, j, 1.0) and _can_move(t, j, -1.0)):  # whether it is basic or not
            clear(t.row)
            put(t.row, j, directions.values[first])
            return j  # type: ignore[no-any-return]
    load_rates(t, directions, number)
    lone = -1
    for k in range(t.row.count):
        j = t.row.indices[k]
        if abs(t.row.values[j]) > settings.LEAST_TABLEAU_PIVOT and t.lower[j] < t.upper[j]:
            if lone >= 0:
                return -1
            lone = j
    return lone


@routine
def cost_at_basis(t: SparseTableau, doubts: Doubts, sign: float) -> float:
    """How many times the loaded rates can be added with this sign, and the point stay optimal."""
    j = entering(t, -sign)
    if j >= 0 and doubts.blocked[_way(j, -sign * t.row.values[j])]:
        return np.nan
    return t.step if j < 0 or _costs_move(t, j) else 0.0


@routine
def cost_step(t: SparseTableau, directions: Lines, number: int, sign: float) -> int:
    """Change the costs until a column pays, and let it enter if it cannot move."""
    load_rates(t, directions, number)
    j = entering(t, -sign)
    if j < 0:
        return ENDLESS
    if _costs_move(t, j):
        t.reach += t.step
    step, rate = t.step, t.row.values[j]
    load_column(t, j)
    place = leaving(t, -1.0 if sign * rate > 0 else 1.0)
    if place < 0 or _moves(t, place):
        return ENDED
    move_reduced_costs(t, sign * step)
    t.d[j] = 0.0
    if not can_pivot(t, rate, _rate_by_column(t, directions, number, j)):
        return NEEDS_FACTOR
    exchange(t, place, j)
    return PIVOTED


@inline
def _rate_by_column(t: SparseTableau, directions: Lines, number: int, j: int) -> float:
    rate = 0.0
    for entry in range(directions.starts[number], directions.starts[number + 1]):
        own = directions.indices[entry]
        if own == j:
            rate += directions.values[entry]
        elif t.place[own] >= 0:
            rate -= directions.values[entry] * t.column.values[t.place[own]]
    return rate


@routine
def slope_step(t: SparseTableau, j: int, sign: float) -> int:
    """Force column j this way. A basic one that cannot follow leaves, as in the dual simplex."""
    place, way = t.place[j], -sign
    if place < 0:
        load_column(t, j)
        place = leaving(t, sign)
        if place < 0 or _moves(t, place):
            return ENDED
        way = -1.0 if sign * t.column.values[place] > 0 else 1.0
    load_row(t, place)
    other = entering(t, way)
    if other < 0:
        return ENDLESS
    load_column(t, other)
    if not can_pivot(t, t.row.values[other], t.column.values[place]):
        return NEEDS_FACTOR
    move_reduced_costs(t, -way * t.step)
    t.d[t.basic[place]] = -way * t.step
    put(t.changed, other, 1.0)
    t.d[other] = 0.0
    exchange(t, place, other)
    return PIVOTED


@inline
def _moves(t: SparseTableau, place: int) -> bool:
    """Whether the step takes the basic column at this place further than its tolerance."""
    distance = t.step * abs(t.column.values[place])
    return distance > t.primal_tolerance[t.basic[place]]  # type: ignore[no-any-return]


@inline
def _costs_move(t: SparseTableau, j: int) -> bool:
    return t.step * abs(t.row.values[j]) > t.dual_tolerance[j]  # type: ignore[no-any-return]
