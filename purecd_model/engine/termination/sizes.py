"""The sizes that residuals are compared with: |A| |x| for the rows, and |A|' |y| for the columns.

Each entry of x and y gains a floor, so that a row whose terms are all zero still has a size.
"""

import numpy as np

from purecd_atoms.compiled import REORDER, Array, inline, kernel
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


def sizes_in_any_units(A: LinearMap, point: Point, objective: float) -> tuple[Array, Array]:
    """Those of the rows and the columns, with no floor that alone could move the objective far."""
    most, (x, y) = MOST_OF_OBJECTIVE * objective, map(np.abs, point)
    rows, columns = A.products(x, y, absolute=True)
    # A row is as large as its entries may become, even if they are all near zero now.
    reach = _raised(x, x.mean(), most, columns), _raised(y, y.mean(), most, rows)
    rows, columns = A.products(*reach, absolute=True)
    x, y = _raised(x, FLOOR * x.mean(), most, columns), _raised(y, FLOOR * y.mean(), most, rows)
    return A.products(x, y, absolute=True)


def _raised(entries: Array, floor: float, most: float, slope_sizes: Array) -> Array:
    """Each entry gains `floor`, or less if that would move the objective by more than `most`."""
    return entries + np.minimum(floor, most / (slope_sizes + 1e-150))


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
