"""One pivot of the parametric simplex method, for each of three questions about an optimal vertex.

| Question | What stays | What moves |
|---|---|---|
| How far does a limit's price hold? | The prices | The point, among columns that tie |
| How far can a cost move? | The point | The prices, by degenerate pivots |
| At what slope does a column leave its bound? | The point | The prices, among optimal ones |
"""

from purecd_atoms.compiled import inline
from purecd_model.runtime.routines import routine

from .sparse_factor import Lines, put
from .sparse_tableau import (
    SparseTableau,
    can_pivot,
    costs_move,
    entering,
    exchange,
    follow_column,
    leaving,
    load_column,
    load_rates,
    load_row,
    move_reduced_costs,
    move_values,
    values_move,
)

# What a step returns.
PIVOTED = 0
ENDED = 1
ENDLESS = 2
NEEDS_FACTOR = 3


@routine
def limit_step(t: SparseTableau, j: int, sign: float) -> int:
    """Move the fixed column j until a basic one meets its bound, and let one that ties take over.

    `t.rows` holds only the columns that tie. z[j] stays as it is, so j never enters.
    """
    follow_column(t, j)
    place = leaving(t, t.followed, sign)
    if place < 0:
        return ENDLESS
    if values_move(t, t.followed, place):
        t.reach += t.step
        move_values(t, t.followed, sign * t.step)
    falls = sign * t.followed.values[place] > 0
    blocker = t.basic[place]
    put(t.changed, blocker, 1.0)
    t.z[blocker] = t.lower[blocker] if falls else t.upper[blocker]
    load_row(t, place)
    other = entering(t, -1.0 if falls else 1.0)
    if other < 0:
        return ENDED
    load_column(t, t.column, other)
    if not can_pivot(t, t.row.values[other], t.column.values[place]):
        return NEEDS_FACTOR
    exchange(t, place, other)
    return PIVOTED


@routine
def cost_step(t: SparseTableau, directions: Lines, number: int, sign: float) -> int:
    """Change the costs until a column pays, and let it enter if it cannot move."""
    load_rates(t, directions, number)
    j = entering(t, -sign)
    if j < 0:
        return ENDLESS
    if costs_move(t, j):
        t.reach += t.step
    step, rate = t.step, t.row.values[j]
    load_column(t, t.column, j)
    place = leaving(t, t.column, -1.0 if sign * rate > 0 else 1.0)
    if place < 0 or values_move(t, t.column, place):
        return ENDED
    move_reduced_costs(t, sign * step)
    put(t.changed, j, 1.0)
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
        follow_column(t, j)
        place = leaving(t, t.followed, sign)
        if place < 0 or values_move(t, t.followed, place):
            return ENDED
        way = -1.0 if sign * t.followed.values[place] > 0 else 1.0
    load_row(t, place)
    other = entering(t, way)
    if other < 0:
        return ENDLESS
    load_column(t, t.column, other)
    if not can_pivot(t, t.row.values[other], t.column.values[place]):
        return NEEDS_FACTOR
    move_reduced_costs(t, -way * t.step)
    t.d[t.basic[place]] = -way * t.step
    put(t.changed, other, 1.0)
    t.d[other] = 0.0
    exchange(t, place, other)
    return PIVOTED
