"""The sizes that residuals are compared with: |A| |x| for the rows, and |A|' |y| for the columns.

Each entry of x and y gains a floor, so that a row whose terms are all zero still has a size.
"""

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import REORDER, Array, inline, kernel
from purecd_atoms.piecewise import CURVATURE, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.matrix import LinearMap
from purecd_model.form.outcome import Point

# Each entry gains this share of the mean entry.
FLOOR = 1e-3
# From this spread of sizes, that mean may be huge in one entry's unit.
MIXED_UNITS = 1e3
# An error that stays below eps times this, however inflated the floors, needs no second look.
HARMLESS_ERROR = 1e-3
# At that second look, one floor may stand for this share of the objective.
MOST_OF_OBJECTIVE = 0.1


def floored(v: Array, floor: float = FLOOR) -> Array:
    size = np.empty(len(v))
    _floor(v, floor, size)
    return size


def floors_may_excuse(error: float, spread: float, eps: float) -> bool:
    """`spread` is that of the sizes on the floors' own side, and shows how mixed units are."""
    return spread > MIXED_UNITS and FLOOR * spread * error > HARMLESS_ERROR * eps


def slacks_of(h: Separable, Ax: Array, y: Array) -> tuple[Array, float]:
    """How far each plain inequality is from its limit, and zero for any other row. Also what the
    largest multiplier would cost on the largest slack."""
    slacks = np.empty(len(y))
    return slacks, _fill_slacks(h.table, h.plain, Ax, y, slacks)


def sizes_in_any_units(
    A: LinearMap, point: Point, objective: float, slacks: Array
) -> tuple[Array, Array]:
    """Those of the rows and the columns, with no floor that alone could move the objective far.

    A multiplier moves it by its row's terms and by its slack.
    """
    most, (x, y) = MOST_OF_OBJECTIVE * objective, map(np.abs, point)
    rows, columns = A.products(x, y, absolute=True)
    # A row is as large as its entries may become, even if they are all near zero now.
    reach = _raised(x, x.mean(), most, columns), _raised(y, y.mean(), most, rows + slacks)
    rows, columns = A.products(*reach, absolute=True)
    x, y = (
        _raised(x, FLOOR * x.mean(), most, columns),
        _raised(y, FLOOR * y.mean(), most, rows + slacks),
    )
    return A.products(x, y, absolute=True)


def _raised(entries: Array, floor: float, most: float, slope_sizes: Array) -> Array:
    """Each entry gains `floor`, or less if that would move the objective by more than `most`."""
    return entries + np.minimum(floor, most / (slope_sizes + 1e-150))


@kernel("in f8[][], in ?[], in f8[], in f8[], f8[]")
def _fill_slacks(h: Array, plain: Array, Ax: Array, y: Array, slacks: Array) -> float:
    largest_slack = largest_y = 0.0
    for i in range(len(y)):
        is_straight = plain[i] and h[i, CURVATURE] == 0 and h[i, LEFT] == h[i, RIGHT]
        slack = min(Ax[i] - h[i, LOWER], h[i, UPPER] - Ax[i])
        slacks[i] = slack if is_straight and slack > 0 else 0.0
        largest_slack, largest_y = max(largest_slack, slacks[i]), max(largest_y, abs(y[i]))
    return largest_slack * largest_y if largest_y else 0.0


@kernel("in f8[], f8, f8[]", REORDER)
def _floor(v: Array, floor: float, size: Array) -> None:
    add_floor(v, floor, size)


@inline
def add_floor(v: Array, floor: float, size: Array) -> None:
    total = 0.0
    for i in range(len(v)):
        total += abs(v[i])
    for i in range(len(v)):
        size[i] = abs(v[i]) + floor * total / len(v)
