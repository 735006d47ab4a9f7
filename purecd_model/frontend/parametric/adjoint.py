"""The gradient of a loss in a template's numbers, from the optimum's response to that loss.

The Lagrangian is cost'x plus, for each row of the template, a force times its argument a t + b.
A term's force is its weighted slope, and a limit's is its multiplier. The gradient in any number
is the change of the Lagrangian's, along the response.
"""

import numpy as np

from purecd_atoms.compiled import Array, inline, kernel
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER, subdifferential

# An argument this near to a corner, relative to its terms, is on it.
ON_CORNER = 1e-12


@kernel("in i4[], in i4[], in f8[][], in f8[][], in f8[][], in f8[][], f8[][]")
def of_entries(
    indptr: Array, indices: Array, t: Array, s: Array, dt: Array, ds: Array, gradient: Array
) -> None:
    """For each member, `t` is (x, Ax), `s` the slopes there, and `dt` and `ds` their changes."""
    height = len(indptr) - 1
    for k in range(len(t)):
        x, dx, own = t[k], dt[k], gradient[k]
        for i in range(height):
            y, dy = s[k, len(x) - height + i], ds[k, len(x) - height + i]
            for p in range(indptr[i], indptr[i + 1]):
                own[p] = dy * x[indices[p]] + y * dx[indices[p]]


@kernel(
    "in i8[], in f8[][], in f8[][], in f8[][][], in i8[][][], "
    "in f8[][], in f8[][], in f8[][], in f8[][], f8[][], f8[][]"
)
def of_others(
    slots: Array,
    functions: Array,
    numbers: Array,
    tables: Array,
    setters: Array,
    t: Array,
    s: Array,
    dt: Array,
    ds: Array,
    unclaimed: Array,
    gradient: Array,
) -> None:
    """In the scales, offsets and weights of the rows, and in the cost.

    The change of a held slot's slope, which starts as `unclaimed`, goes to the one row that holds
    it: a limit, or else a term on its corner.
    """
    count, terms = len(slots), len(functions)
    width = numbers.shape[1] - 3 * count - 1
    for k in range(len(numbers)):
        for row in range(count - 1, -1, -1):
            i, a = slots[row], numbers[k, row]
            b, w = numbers[k, count + row], numbers[k, 2 * count + row]
            slope = bend = 0.0
            if row >= terms:
                on_corner = _holder(tables[k], setters[k], i, t[k, i], s[k, i]) == row - terms
            else:
                on_corner, slope = _term_at(functions, row, a * t[k, i], b)
                bend = functions[row, CURVATURE]
            change = w * bend * a * dt[k, i]  # of the force
            if i >= width:
                change = ds[k, i]
                if row < terms and w > 0:  # this holds for a term that is not piecewise too
                    slope = s[k, i] / w
            elif on_corner and dt[k, i] == 0:
                change, unclaimed[k, i] = unclaimed[k, i] / a, 0.0
            gradient[k, row] = change * t[k, i] + w * slope * dt[k, i]
            gradient[k, count + row] = change
            gradient[k, 2 * count + row] = slope * a * dt[k, i]
        for j in range(width):
            gradient[k, 3 * count + j] = dt[k, j]


@inline
def _term_at(functions: Array, row: int, product: float, offset: float) -> tuple[bool, float]:
    """Whether a term is on a corner at the argument product + offset, and its slope there."""
    u, kink, near = product + offset, functions[row, KINK], ON_CORNER * (abs(product) + abs(offset))
    on_corner = functions[row, LEFT] < functions[row, RIGHT] and abs(u - kink) <= near
    on_corner |= min(u - functions[row, LOWER], functions[row, UPPER] - u) <= near
    side = functions[row, LEFT] if u < kink else functions[row, RIGHT]
    return on_corner, side + functions[row, CURVATURE] * (u - kink)


@inline
def _holder(f: Array, setters: Array, i: int, t: float, s: float) -> int:
    """The limit that holds slot i, if that is held near t with the slope s. -1 for none."""
    to_lower, to_upper = t - f[i, LOWER], f[i, UPPER] - t
    to_kink = abs(t - f[i, KINK]) if f[i, LEFT] < f[i, RIGHT] else np.inf
    if min(to_lower, to_upper) <= to_kink:  # it may be a rounding error off its corner
        t = f[i, LOWER] if to_lower <= to_upper else f[i, UPPER]
    below = setters[0, i] if t == f[i, LOWER] else -1
    above = setters[1, i] if t == f[i, UPPER] else -1
    least, most, bend = subdifferential(t, 0.0, False, f, i)
    if s < least + bend and below >= 0:
        return below
    if s > most + bend and above >= 0:
        return above
    is_kink = least < most and below != above
    return -1 if is_kink else max(below, above)


@kernel("in i8[], in i8[], in i8[], in f8[], in f8[][], f8[][]")
def of_inputs(
    places: Array, indptr: Array, indices: Array, data: Array, numbers: Array, inputs: Array
) -> None:
    """The transpose of `filling.evaluate`. It adds to `inputs`."""
    for member in range(len(numbers)):
        own, total = numbers[member], inputs[member]
        for k in range(len(places)):
            for p in range(indptr[k], indptr[k + 1]):
                total[indices[p]] += data[p] * own[places[k]]
