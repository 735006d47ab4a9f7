"""A batch of ranging's questions. The first basis answers what it can, and pivots do the rest.

Each routine that answers returns after a while, so that Python sees Ctrl-C and can show progress.
"""

import numpy as np

from purecd_atoms.compiled import Array, inline
from purecd_model.runtime.routines import routine
from purecd_model.runtime.structs import Floats, Longs, Struct, struct

from . import settings
from .parametric import ENDED, ENDLESS, NEEDS_FACTOR, PIVOTED, cost_step, limit_step, slope_step
from .sparse_factor import Lines, clear, put
from .sparse_tableau import (
    SparseTableau,
    costs_move,
    entering,
    go_back,
    leaving,
    load_column,
    load_rates,
    load_row,
    values_move,
)

# The kinds of question.
LIMIT = 0
COST = 1
SLOPE = 2
# What a routine that answers returns, unless it needs a factor.
PAUSED = 4
NEEDS_VERTEX = 5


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
    load_column(t, t.column, j)
    for k in range(t.column.count):
        place = t.column.indices[k]
        fall = t.column.values[place]
        if abs(fall) > settings.LEAST_TABLEAU_PIVOT:
            marks[_way(place, fall)] |= _can_move(t, j, -1.0)
            marks[_way(place, -fall)] |= _can_move(t, j, 1.0)


@struct
class Questions(Struct):
    kind: int
    count: int
    items: Longs
    """Columns, or for costs the numbers of rows of `directions`."""
    answers: Floats
    """Those for rising, and then those for falling. NaN is still open."""
    done: int
    """How many answers the present pass has been through."""
    lone: Longs
    """For a cost that comes down to that of one column: this column. Otherwise -1."""
    rates: Floats
    """What the direction adds to that column's cost."""

    doubts: Doubts
    directions: Lines
    most_pivots: int
    work_between_pauses: int

    def pose(self, kind: int, items: Array, answers: Array | None = None) -> Array:
        """Returns the answers, with a row for each way. The passes fill them in."""
        self.kind, self.count = kind, len(items)
        self.items = items.astype(np.int64)
        self.answers = np.empty((2, len(items))) if answers is None else answers
        if kind == COST:
            self.lone, self.rates = np.empty(len(items), np.int64), np.empty(len(items))
        return self.answers  # type: ignore[no-any-return]


@routine
def answer_at_basis(t: SparseTableau, q: Questions) -> int:
    """For limits and costs. Both ways of an item share one solve."""
    pause = t.work + q.work_between_pauses
    while q.done < 2 * q.count and t.work < pause:
        k = q.done // 2
        if q.kind == LIMIT:
            load_column(t, t.column, q.items[k])
            q.answers[k] = _limit_at_basis(t, q.doubts, 1.0)
            q.answers[q.count + k] = _limit_at_basis(t, q.doubts, -1.0)
        else:
            q.lone[k] = j = _lone_column(t, q.directions, q.items[k])
            q.rates[k] = t.row.values[j] if j >= 0 else 0.0
            q.answers[k] = np.inf if j >= 0 else _cost_at_basis(t, q.doubts, 1.0)
            q.answers[q.count + k] = np.inf if j >= 0 else _cost_at_basis(t, q.doubts, -1.0)
        q.done += 2
    return PAUSED


@routine
def _limit_at_basis(t: SparseTableau, doubts: Doubts, sign: float) -> float:
    """How far the loaded column can move this way at its price."""
    place = leaving(t, t.column, sign)
    if place >= 0 and doubts.relieved[_way(place, sign * t.column.values[place])]:
        return np.nan
    return t.step if place < 0 or values_move(t, t.column, place) else 0.0


@routine
def _cost_at_basis(t: SparseTableau, doubts: Doubts, sign: float) -> float:
    """How many times the loaded rates can be added with this sign, and the point stay optimal."""
    j = entering(t, -sign)
    if j >= 0 and doubts.blocked[_way(j, -sign * t.row.values[j])]:
        return np.nan
    return t.step if j < 0 or costs_move(t, j) else 0.0


@routine
def _lone_column(t: SparseTableau, directions: Lines, number: int) -> int:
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
def answer_by_pivots(t: SparseTableau, q: Questions) -> int:
    """Pivot for each open question. It stays open if it takes too many."""
    pause = t.work + q.work_between_pauses
    while q.done < 2 * q.count and t.work < pause:
        if not np.isnan(q.answers[q.done]):
            q.done += 1
            continue
        item, sign = q.items[q.done % q.count], 1.0 if q.done < q.count else -1.0
        if q.kind == LIMIT:
            outcome = limit_step(t, item, sign)
        elif q.kind == COST:
            outcome = cost_step(t, q.directions, item, sign)
        else:
            outcome = slope_step(t, item, sign)
        if outcome == NEEDS_FACTOR:
            return NEEDS_FACTOR
        if outcome == PIVOTED and t.pivots <= q.most_pivots:
            continue
        if outcome == ENDLESS:
            q.answers[q.done] = sign * np.inf if q.kind == SLOPE else np.inf
        elif outcome == ENDED:
            q.answers[q.done] = _slope(t, item) if q.kind == SLOPE else t.reach
        q.done += 1
        begin_question(t)
        if not _prepare_basis(t, q.kind):
            return NEEDS_VERTEX
    return PAUSED


@routine
def begin_question(t: SparseTableau) -> None:
    t.pivots, t.attempt, t.reach, t.followed_updates = 0, 0, 0.0, -1


@routine
def back_to_vertex(t: SparseTableau) -> bool:
    """Returns False if that takes the vertex's factor, which only Python can put in."""
    begin_question(t)
    t.least_pivot = np.inf
    if t.has_vertex_factor:
        go_back(t)
    return t.has_vertex_factor


@inline
def _slope(t: SparseTableau, j: int) -> float:
    return t.d[j] if abs(t.d[j]) > t.dual_tolerance[j] else 0.0


@routine
def _prepare_basis(t: SparseTableau, kind: int) -> bool:
    """For the next question. It returns False as `back_to_vertex` does.

    A slope's pivots lead from one optimal basis to another, so they need not be taken back. Its
    neighbours mostly need the same ones, as paths from one node share a tree of shortest paths.
    """
    if kind != SLOPE or t.least_pivot < settings.LEAST_KEPT_PIVOT:
        return back_to_vertex(t)
    # Making them again is better than factoring their basis, until it has cost as much.
    if t.factor.updates >= settings.KEPT_PIVOTS and t.work - t.first_work < t.factor_work:
        go_back(t)
    return True
