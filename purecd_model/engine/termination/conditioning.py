"""Whether a point's small dual residual may hide a large gain, and the basis that would show it.

The check weighs each column's residual by the present x. Where columns nearly cancel, the optimal x
can be far larger, and only a residual measured along that cancelling direction bounds the gain.
"""

import math
from collections.abc import Callable

import numpy as np

from purecd_atoms.compiled import Array, kernel
from purecd_atoms.piecewise import CURVATURE, LEFT, LOWER, RIGHT, UPPER, value_near
from purecd_model.form.matrix import NOTHING, LinearMap
from purecd_model.form.outcome import Point
from purecd_model.form.presolve.tables import is_bounded
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.scaling.basis import Basis, is_free
from purecd_model.form.scaling.dependence import (
    ALWAYS_INSPECTED,
    TELLING_ROWS_PER_COLUMN,
    eliminations,
    tasks_are_clear,
)
from purecd_model.form.scaling.offsets import shows_an_offset

from .certificates import by_block
from .clearance import is_quick_to_clear, plainly_clear
from .small_forms import products_and_sizes

# A solve counts as slow once it has done this much work,
SLOW_WORK = 3e7
# and this much more for each entry of A.
SLOW_WORK_PER_ENTRY = 200
# A small solve takes this many epochs long before it has done that work.
SLOW_EPOCHS = 1000
# A point with this dual error solves a form that differs only by rounding.
ROUNDING_ERROR = 1e-14
# Newton steps leave more than this along a direction that they do not resolve.
NEWTON_ERROR = 1e-10
# Among constraints, a column that meets this share of the rows holds data.
DATA_COLUMN_SHARE = 0.25
# A loose column can go this many times as far as would by itself change the objective by its own
# size.
LOOSE_MOVE = 1e3
# With up to so many entries, a product costs less than a look at the columns' kinds.
MOST_ENTRIES_MULTIPLIED = 200_000


def inspection_work(A: LinearMap) -> float:
    return SLOW_WORK + SLOW_WORK_PER_ENTRY * A.entries


def hides_nothing(dual_error: float, has_offset: Callable[[], bool]) -> bool:
    """For the point of Newton steps that ran to rounding. What they cannot resolve stays in its
    dual error, and is that small only along a column with a huge offset."""
    return dual_error <= ROUNDING_ERROR or (dual_error <= NEWTON_ERROR and not has_offset())


def better_basis(
    form: SaddleForm,
    A: LinearMap,
    point: Point,
    terms: float,
    share: float,
    is_moot: Callable[[], bool],
) -> Basis | None:
    """None if the loose columns stand clear of one another. `terms` is the objective's size,
    and the point's error is this `share` of the tolerance. None also if the answer `is_moot`,
    which is asked only once the quick proofs have failed."""
    x, y = point
    if 0 in form.shape or not math.isfinite(x.dot(x) + y.dot(y) + terms):
        return None
    if form.matrix.has_only_signs():
        return None
    weights = by_block(form.h, np.abs(y))
    # If all columns stand clear, the loose ones do. Finding those evaluates g three times.
    if form.g.groups and is_quick_to_clear(form.matrix):
        every = np.ones(form.g.size, bool)
        if plainly_clear(form.matrix, every, weights, share):
            return None
    loose = _loose(form, A, point, terms)
    if _plainly_apart(form, loose, weights, share) or is_moot():
        return None
    return _parting(form, loose, weights)


def basis_for_ray(form: SaddleForm, y: Array) -> Basis | None:
    """None if the columns stand clear in the rows that y weighs. A ray is exact only for a matrix
    near A, and a change that small can erase what nearly dependent columns differ by."""
    if 0 in form.shape:
        return None
    every, weights = np.ones(form.g.size, bool), by_block(form.h, np.abs(y))
    return None if _plainly_apart(form, every, weights, 0.0) else _parting(form, every, weights)


def _plainly_apart(form: SaddleForm, chosen: Array, weights: Array, share: float) -> bool:
    columns = chosen.nonzero()[0]
    if len(columns) < 2:
        return True
    # Among many columns in few rows, or an LP's short ones, some are near by chance.
    too_many = len(columns) > max(ALWAYS_INSPECTED, form.h.size / TELLING_ROWS_PER_COLUMN)
    by_chance = too_many or not _holds_data(form)
    if by_chance and not shows_an_offset(form.matrix, columns):
        return True
    return plainly_clear(form.matrix, chosen, weights, share)


def _parting(form: SaddleForm, chosen: Array, weights: Array) -> Basis | None:
    if tasks_are_clear(form.matrix, chosen, weights):
        return None
    dependence = eliminations(form.matrix, chosen.nonzero()[0], weights, is_free(form.g))
    return None if dependence is None else Basis(form, dependence)


def _holds_data(form: SaddleForm) -> bool:
    """Whether most rows are losses, or some column meets many rows. A sparse LP does neither."""
    A, h = form.matrix, form.h
    if A.is_full or 2 * np.count_nonzero(is_bounded(h.table)) < h.size:
        return True
    return bool(A.column_counts().max() >= DATA_COLUMN_SHARE * h.size)


def _loose(form: SaddleForm, A: LinearMap, point: Point, terms: float) -> Array:
    """The columns that can go far, one way or the other, before their penalty, bounds or reduced
    cost make that dearer than the whole objective."""
    g, y = form.g, point.y
    if A.entries > MOST_ENTRIES_MULTIPLIED and (free := is_free(g)).all():
        return free
    (_, cost, sizes, _), _ = products_and_sizes(A, Point(NOTHING, y), floor=0.0)
    if not g.groups:
        loose = np.empty(g.size, bool)
        _loose_rows(g.table, point.x, sizes, cost, terms, loose)
        return loose
    move = np.divide(LOOSE_MOVE * terms, sizes, out=np.zeros(g.size), where=sizes > 0)
    x, values = g.evaluate(point.x)
    loose = np.zeros(g.size, bool)
    for step in (move, -move):
        target = x + step
        inside, moved = g.evaluate(target)
        rise = moved - values
        for group in g.groups if g.widest > 1 else ():
            moves = move[group.index]  # a block's rise is shared out by the length of the moves
            lengths = np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300
            rise[group.index] = rise[group.index[:, :1]] * moves / lengths
        rise += np.maximum(cost * step, 0.0)
        loose |= ~((np.abs(inside - target) > 0.5 * move) | (rise > terms))
    return loose


@kernel("in f8[][], in f8[], in f8[], in f8[], f8, ?[]")
def _loose_rows(f: Array, x: Array, sizes: Array, cost: Array, terms: float, loose: Array) -> None:
    """The same for piecewise functions. If all are free, all are loose."""
    free = True
    for j in range(len(x)):
        move = LOOSE_MOVE * terms / sizes[j] if sizes[j] > 0 else 0.0
        (t, value), loose[j] = value_near(x[j], f, j), False
        for step in (move, -move):
            inside, moved = value_near(t + step, f, j)
            rise = moved - value + max(cost[j] * step, 0.0)
            loose[j] |= not (abs(inside - t - step) > 0.5 * move or rise > terms)
        line = f[j, CURVATURE] == 0 and f[j, LEFT] == f[j, RIGHT]
        free &= line and f[j, LOWER] == -np.inf and f[j, UPPER] == np.inf
    for j in range(len(x) if free else 0):
        loose[j] = True
