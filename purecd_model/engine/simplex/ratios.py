"""The two ratio tests, in Harris's two passes, and the product that gives a row of the tableau.

The first pass finds the longest step that breaks no bound by more than its tolerance. The second
takes the largest pivot, times a weight that breaks cycles, among those that block by then.
Both look only at the first `count` entries of `listed`, which say where the nonzeros are.
"""

import numpy as np

from purecd_atoms.compiled import Array, inline, kernel

from . import settings


def _primal_ratio(
    column: Array,
    listed: Array,
    count: int,
    sign: float,
    basic: Array,
    z: Array,
    lower: Array,
    upper: Array,
    tolerance: Array,
    weights: Array,
) -> tuple[int, float]:
    """The place that blocks z[basic] -= step * sign * column, or -1, and the step."""
    longest = np.inf
    for k in range(count):
        i = listed[k]
        if abs(column[i]) > settings.LEAST_TABLEAU_PIVOT:
            j = basic[i]
            room = z[j] - lower[j] if sign * column[i] > 0 else upper[j] - z[j]
            longest = min(longest, max(room + tolerance[j], 0.0) / abs(column[i]))
    best = -1
    merit = 0.0
    step = np.inf
    for k in range(count if longest < np.inf else 0):
        i = listed[k]
        if abs(column[i]) > settings.LEAST_TABLEAU_PIVOT:
            j = basic[i]
            room = z[j] - lower[j] if sign * column[i] > 0 else upper[j] - z[j]
            if room / abs(column[i]) <= longest and abs(column[i]) * weights[j] > merit:
                best = i
                merit = abs(column[i]) * weights[j]
                step = max(room, 0.0) / abs(column[i])
    return best, step


def _dual_ratio(
    row: Array,
    listed: Array,
    count: int,
    sign: float,
    place: Array,
    d: Array,
    z: Array,
    lower: Array,
    upper: Array,
    tolerance: Array,
    weights: Array,
) -> tuple[int, float]:
    """The nonbasic column that blocks d -= step * sign * row, or -1, and the step."""
    longest = np.inf
    for k in range(count):
        j = listed[k]
        if abs(row[j]) > settings.LEAST_TABLEAU_PIVOT and place[j] < 0:
            falls = sign * row[j] > 0
            if z[j] < upper[j] if falls else z[j] > lower[j]:
                room = d[j] if falls else -d[j]
                longest = min(longest, max(room + tolerance[j], 0.0) / abs(row[j]))
    best = -1
    merit = 0.0
    step = np.inf
    for k in range(count if longest < np.inf else 0):
        j = listed[k]
        if abs(row[j]) > settings.LEAST_TABLEAU_PIVOT and place[j] < 0:
            falls = sign * row[j] > 0
            if z[j] < upper[j] if falls else z[j] > lower[j]:
                room = d[j] if falls else -d[j]
                if room / abs(row[j]) <= longest and abs(row[j]) * weights[j] > merit:
                    best = j
                    merit = abs(row[j]) * weights[j]
                    step = max(room, 0.0) / abs(row[j])
    return best, step


# Python calls the first two, and compiled code the others.
primal_ratio = kernel("in f8[], in i8[], i8, f8, in i8[]" + 5 * ", in f8[]")(_primal_ratio)
dual_ratio = kernel("in f8[], in i8[], i8, f8, in i8[]" + 6 * ", in f8[]")(_dual_ratio)
inlined_primal_ratio = inline(_primal_ratio)
inlined_dual_ratio = inline(_dual_ratio)


@kernel("in i4[], in i4[], in f8[], in f8[], f8[]")
def combine_rows(indptr: Array, indices: Array, data: Array, v: Array, out: Array) -> None:
    """out += v @ matrix, for a CSR matrix and a v that is mostly zeros."""
    for i in range(len(v)):
        if v[i] != 0:
            for entry in range(indptr[i], indptr[i + 1]):
                out[indices[entry]] += v[i] * data[entry]
