"""A template's numbers and its form's table, for each member of a batch.

A re-solve is a batch of one. A member stops being `valid` if its values call for the full reading.
"""

import numpy as np

from purecd_atoms.compiled import Array, from_rank, inline, kernel, rank
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LEVEL, LOWER, RIGHT, UPPER
from purecd_model.form.matrix.building.rounding import DATA_ROUNDING, LARGEST_NOISE
from purecd_model.linalg.pointers import at

from ..canon.denoise import FINGERPRINT_MARGIN
from ..canon.limits import tighten_bounds


@kernel("in i8[], in i8[], in i8[], in f8[], in f8[], in f8[][], f8[][], ?[]")
def evaluate(
    places: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    constant: Array,
    inputs: Array,
    numbers: Array,
    valid: Array,
) -> None:
    """A number must be finite, and must not be what remains of a cancellation."""
    for member in range(len(inputs)):
        own, given = numbers[member], inputs[member]
        for place in range(len(constant)):
            own[place] = constant[place]
        is_sound = True
        for k in range(len(places)):
            value = size = 0.0
            for p in range(indptr[k], indptr[k + 1]):
                term = data[p] * given[indices[p]]
                value, size = value + term, size + abs(term)
            is_sound &= (size < np.inf) & ((value == 0) | (abs(value) >= DATA_ROUNDING * size))
            own[places[k]] = value
        valid[member] &= is_sound


@kernel("in i4[], in f8[][], f8[][]")
def find_peaks(indptr: Array, entries: Array, peaks: Array) -> None:
    """The largest size of an entry in each row of each CSR matrix."""
    for member in range(len(entries)):
        for i in range(len(indptr) - 1):
            peak, own = 0, at(entries, member * entries.shape[1])
            for p in range(indptr[i], indptr[i + 1]):
                peak = max(peak, rank(abs(own[p])))
            peaks[member, i] = from_rank(peak)


@kernel(
    "in i8[], in f8[][], in f8[][], in ?[], in f8[][], in f8[][], "
    "f8[][][], f8[][], i8[][][], ?[], f8[][]"
)
def fill(
    slots: Array,
    functions: Array,
    boxes: Array,
    equal: Array,
    numbers: Array,
    row_peaks: Array,
    tables: Array,
    caps: Array,
    setters: Array,
    valid: Array,
    scratch: Array,
) -> None:
    """The table of g above that of h, each row's cap, and the limit that sets each bound.

    `row_peaks` has one row if the members share A. `scratch` has three, as long as any table or
    list of limits.
    """
    count, terms, size = len(slots), len(functions), tables.shape[1]
    lower, upper, peaks = scratch[0][:size], scratch[1][:size], scratch[2]
    for k in range(len(numbers)):
        own, f = numbers[k], tables[k]
        scale, offset, weight = own[:count], own[count : 2 * count], own[2 * count : 3 * count]
        rows, cost = (scale, offset, weight), own[3 * count : len(own) - 1]
        limits = slots[terms:], scale[terms:], offset[terms:]
        own_peaks = row_peaks[min(k, len(row_peaks) - 1)]
        valid[k] = (
            valid[k]
            and _fill_terms(rows, cost, slots, functions, boxes, f, lower, upper, caps[k])
            and _fill_limits(limits, equal, own_peaks, lower, upper, setters[k], f, peaks)
        )


@inline
def _may_be_noise(values: Array, first: int, last: int) -> bool:
    """A wider test than any in `noise`, so that those rules see every model they could change."""
    least, most = np.inf, 0.0
    for i in range(first, last):
        size = abs(values[i])
        least = size if 0 < size < least else least
        most = size if most < size < np.inf else most
    return least < LARGEST_NOISE and least <= FINGERPRINT_MARGIN * DATA_ROUNDING * most


@inline
def _fill_terms(
    rows: tuple[Array, Array, Array],
    cost: Array,
    slots: Array,
    functions: Array,
    boxes: Array,
    f: Array,
    lower: Array,
    upper: Array,
    caps: Array,
) -> bool:
    """The table without its bounds, and the bounds that variables and terms set.

    `rows` has the scale, the offset and the weight of each row of the template. False if those
    call for the full reading: a zero where a row reads one column, or a negative weight.
    """
    terms, width = len(functions), len(cost)
    for i in range(len(f)):
        f[i, CURVATURE] = f[i, KINK] = f[i, LEVEL] = 0.0
        f[i, LEFT] = f[i, RIGHT] = cost[i] if i < width else 0.0
        lower[i], upper[i] = (boxes[0, i], boxes[1, i]) if i < width else (-np.inf, np.inf)
    for row in range(len(slots)):
        i, a, b, w = slots[row], rows[0][row], rows[1][row], rows[2][row]
        if a == 0 or (row < terms and w < 0):
            return False
        if i >= width:
            caps[i - width] = 1 + abs(b if row < terms else w)
        if row < terms:
            _add(functions, row, a, b, w, f, i)
        if row < terms and (functions[row, LOWER] > -np.inf or functions[row, UPPER] < np.inf):
            one, other = (functions[row, LOWER] - b) / a, (functions[row, UPPER] - b) / a
            lower[i] = max(lower[i], min(one, other) + 0.0)
            upper[i] = min(upper[i], max(one, other) + 0.0)
    return not _may_be_noise(cost, 0, width)


@inline
def _fill_limits(
    limits: tuple[Array, Array, Array],
    equal: Array,
    row_peaks: Array,
    lower: Array,
    upper: Array,
    setters: Array,
    f: Array,
    peaks: Array,
) -> bool:
    """The table's bounds, and the limit that sets each. False if they may hold noise."""
    slot, scale, offset = limits
    tighten_bounds(slot, scale, offset, equal, lower, upper, setters[0], setters[1])
    for i in range(len(f)):
        f[i, LOWER], f[i, UPPER] = lower[i], upper[i]
    width = len(f) - len(row_peaks)
    for k in range(len(slot)):
        peaks[k] = abs(scale[k]) if slot[k] < width else row_peaks[slot[k] - width]
    return not (_may_be_noise(offset, 0, len(slot)) or _may_be_noise(peaks, 0, len(slot)))


@inline
def _add(functions: Array, row: int, a: float, b: float, w: float, f: Array, i: int) -> None:
    """Add w * function(a t + b) to row i of f, bounds aside. At most one of them has a kink."""
    q, kink = w * a * a * functions[row, CURVATURE], (functions[row, KINK] - b) / a
    left, right = w * a * functions[row, LEFT], w * a * functions[row, RIGHT]
    left, right = (left, right) if a > 0 else (right, left)
    if left < right or (f[i, LEFT] == f[i, RIGHT] and q > f[i, CURVATURE]):
        gap, bend, slope = kink - f[i, KINK], f[i, CURVATURE], f[i, LEFT]
        f[i, KINK] = kink
    else:
        gap, bend, slope = f[i, KINK] - kink, q, left
    f[i, LEVEL] += w * functions[row, LEVEL] + (0.5 * bend * gap + slope) * gap
    f[i, CURVATURE] += q
    f[i, LEFT] += left + bend * gap
    f[i, RIGHT] += right + bend * gap
