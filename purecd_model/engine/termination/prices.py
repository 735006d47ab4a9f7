"""A last move that takes a common surplus off the multipliers.

Where inequalities can hold only as equalities, as when supply just meets demand, their multipliers
can all rise together without end. The interior point then ends far out along that direction. Such
multipliers are optimal, and useless as prices.
"""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import subgradients
from purecd_model.form.outcome import Point, Solution
from purecd_model.form.saddle import SaddleForm
from purecd_model.linalg.kkt.projection import shortest_solution

from .optimality import Optimality
from .verdicts import is_as_exact, moved_if_optimal

# A surplus shows as terms of the dual objective that cancel, by at least this factor.
LEAST_CANCELLATION = 8.0
# With more columns off their corners, their Gram matrix would cost a good part of the solve.
MOST_FREE_COLUMNS = 500
# Each move ends where one more multiplier or reduced cost reaches its limit.
MOST_MOVES = 8
# A row within this share of its size of a corner is on it.
ON_CORNER = 1e-7
# A change below this share of the multipliers is rounding.
MOVE_ROUNDING = 1e-9


def with_modest_prices(solution: Solution, optimality: Optimality) -> Solution:
    """The solution with shorter multipliers, if it has a surplus and stays as exact without."""
    form, (x, y) = optimality.form, solution.point
    if solution.status != "optimal" or solution.method != "interior_point":
        return solution
    if form.g.groups or form.h.groups or not form.matrix.is_explicit:
        return solution
    Ax = solution.products.Ax if solution.products and solution.has_products else form.matrix @ x
    if not np.abs(y).dot(np.abs(Ax)) > LEAST_CANCELLATION * solution.terms > 0:
        return solution
    shorter = _shortened(form, solution.point, Ax)
    if not np.abs(shorter) @ np.abs(Ax) < np.abs(y) @ np.abs(Ax) / 2:
        return solution
    moved = moved_if_optimal(solution, Point(x, shorter), optimality)
    return moved if moved and is_as_exact(moved, solution) else solution


def _shortened(form: SaddleForm, point: Point, Ax: Array) -> Array:
    """Each move heads for the shortest y that leaves the free columns' slopes as they are."""
    A, (x, y) = form.matrix, point
    lengths = A.row_norms(2) + 1e-300
    near = ON_CORNER * A.products(np.abs(x), y, absolute=True)[0]
    rows = (
        subgradients(form.h.table, form.h.nearest(Ax - near))[0],
        subgradients(form.h.table, form.h.nearest(Ax + near))[1],
    )
    columns = subgradients(form.g.table, x)
    movable = (rows[0] < y) & (y < rows[1]) & (y != 0)
    free = columns[0] == columns[1]
    for _ in range(MOST_MOVES):
        if not (movable.any() and 0 < np.count_nonzero(free) <= MOST_FREE_COLUMNS):
            break
        chosen = np.flatnonzero(movable)
        B = A.take(chosen, np.flatnonzero(free)).scaled(rows=1 / lengths[chosen]).T
        own = y[chosen] * lengths[chosen]
        surplus = own - shortest_solution(B, B @ own)
        surplus[np.abs(surplus) <= MOVE_ROUNDING * np.abs(own).max()] = 0.0
        move = np.zeros(len(y))
        move[chosen] = -surplus / lengths[chosen]
        by_row = _longest_steps(y, move, *rows)
        by_column = np.where(free, np.inf, _longest_steps(-(y @ A), -(move @ A), *columns))
        step = min(by_row.min(), by_column.min())
        y = np.clip(y + min(step, 1.0) * move, *rows) if move.any() else y
        if step >= 1:
            break
        movable &= by_row > step
        free |= by_column <= step
    return y


def _longest_steps(values: Array, move: Array, least: Array, most: Array) -> Array:
    room = np.maximum(np.where(move > 0, most - values, values - least), 0.0)
    return np.divide(room, np.abs(move), out=np.full(len(move), np.inf), where=move != 0)
