"""One pass over a small form, to see whether presolve would change much of it."""

import numpy as np

from purecd_atoms.compiled import Array, kernel
from purecd_atoms.piecewise import CURVATURE, LEFT, LOWER, RIGHT, UPPER

from ..saddle import SaddleForm

# Presolve costs as much as several Newton steps on a small form. Removing this share of the rows
# and columns saves about that, and may lead on to more.
SHARE = 0.1
NEAR = 1e-9  # of a row's bound: far wider than what presolve takes for touching it
DEGENERATE = -1


def little_to_remove(form: SaddleForm) -> bool:
    """False also if any line is empty or has no interior, which only presolve treats exactly."""
    A, (height, width) = form.A, form.shape
    if isinstance(A, np.ndarray):
        arrays = np.arange(height + 1) * width, np.zeros(0, np.int64), A.ravel()
    else:
        A = A.tocsr()
        arrays = A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data
    counts = np.zeros((3, width), np.int64)
    found = _candidates(*arrays, form.g.table, form.h.table, form.h.plain, counts)
    return bool(0 <= found <= SHARE * (height + width))


@kernel("in i8[], in i8[], in f8[], in f8[][], in f8[][], in ?[], i8[][]")
def _candidates(
    indptr: Array, indices: Array, data: Array, g: Array, h: Array, plain: Array, counts: Array
) -> int:
    """The lines that a first round might remove, or DEGENERATE. A dense A has no `indices`."""
    found = 0
    for i in range(len(h)):
        lower, upper = h[i, LOWER], h[i, UPPER]
        kind = 0 if lower == upper else 1 if lower > -np.inf or upper < np.inf else 2
        count, least, most = 0, 0.0, 0.0
        for p in range(indptr[i], indptr[i + 1]):
            j, a = indices[p] if len(indices) else p - indptr[i], data[p]
            if a != 0:
                low, high = a * g[j, LOWER], a * g[j, UPPER]
                count, least, most = count + 1, least + min(low, high), most + max(low, high)
                counts[kind, j] += 1
        over, under = least - upper, lower - most
        if over > -NEAR * abs(upper) or under > -NEAR * abs(lower) or over == 0 or under == 0:
            return DEGENERATE
        idle = (
            least >= lower and most <= upper and h[i, CURVATURE] == 0 and h[i, LEFT] == h[i, RIGHT]
        )
        if plain[i] and count == 0:
            return DEGENERATE
        found += plain[i] and (idle or count == 1 or (count == 2 and kind == 0))
    for j in range(len(g)):
        equalities, inequalities, losses = counts[0, j], counts[1, j], counts[2, j]
        count, lower, upper = equalities + inequalities + losses, g[j, LOWER], g[j, UPPER]
        line = g[j, CURVATURE] == 0 and g[j, LEFT] == g[j, RIGHT]
        if count == 0 and g[j, CURVATURE] == 0 and g[j, LEFT] != 0:
            return DEGENERATE
        free = lower == -np.inf and upper == np.inf and equalities > 0 and count <= 4
        found += lower == upper or count < 2 or (line and (free or inequalities == count == 2))
    return found
