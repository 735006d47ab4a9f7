"""One pass over a small form, to see whether presolve would change much of it."""

import numpy as np

from purecd_atoms.compiled import Array, kernel
from purecd_atoms.piecewise import CURVATURE, LEFT, LOWER, RIGHT, UPPER

from ..saddle import SaddleForm

# Presolve costs as much as several steps of the interior point on a small form. Removing this
# share of the rows and columns saves about that, and may lead on to more.
REPAYING_SHARE = 0.1
# A row this close to its bound, relatively, is left to presolve, whose own test is far narrower.
TOUCHING_MARGIN = 1e-9

# In place of a count: some line is empty or has no interior.
DEGENERATE = -1
# The kinds of row.
EQUALITY = 0
INEQUALITY = 1
LOSS = 2

NO_PATTERN = np.zeros(0, np.int32)


def little_to_remove(form: SaddleForm) -> bool:
    """False also if any line is empty or has no interior, which only presolve treats exactly."""
    A = form.matrix.explicit()
    height, width = form.shape
    if isinstance(A, np.ndarray):
        arrays = NO_PATTERN, NO_PATTERN, A.ravel()
    else:
        A = A.tocsr()
        arrays = (
            A.indptr.astype(np.int32, copy=False),
            A.indices.astype(np.int32, copy=False),
            A.data,
        )
    counts = np.zeros((3, width), np.int64)
    found = _candidates(*arrays, form.g.table, form.h.table, form.h.plain, counts)
    return bool(0 <= found <= REPAYING_SHARE * (height + width))


@kernel("in i4[], in i4[], in f8[], in f8[][], in f8[][], in ?[], i8[][]")
def _candidates(
    indptr: Array, indices: Array, data: Array, g: Array, h: Array, plain: Array, counts: Array
) -> int:
    """The lines that a first round might remove, or DEGENERATE. A dense A has only `data`."""
    found = 0
    for i in range(len(h)):
        lower, upper = h[i, LOWER], h[i, UPPER]
        is_bounded = lower > -np.inf or upper < np.inf
        kind = EQUALITY if lower == upper else INEQUALITY if is_bounded else LOSS
        count = 0
        least = most = 0.0
        first = indptr[i] if len(indptr) else i * len(g)
        for p in range(first, indptr[i + 1] if len(indptr) else first + len(g)):
            j = indices[p] if len(indptr) else p - first
            a = data[p]
            if a != 0:
                low, high = a * g[j, LOWER], a * g[j, UPPER]
                count += 1
                least += min(low, high)
                most += max(low, high)
                counts[kind, j] += 1
        over, under = least - upper, lower - most
        touches = over > -TOUCHING_MARGIN * abs(upper) or under > -TOUCHING_MARGIN * abs(lower)
        if touches or over == 0 or under == 0:
            return DEGENERATE
        idle = (
            least >= lower and most <= upper and h[i, CURVATURE] == 0 and h[i, LEFT] == h[i, RIGHT]
        )
        if plain[i] and count == 0:
            return DEGENERATE
        found += plain[i] and (idle or count == 1 or (count == 2 and kind == EQUALITY))
    for j in range(len(g)):
        equalities, inequalities, losses = (
            counts[EQUALITY, j],
            counts[INEQUALITY, j],
            counts[LOSS, j],
        )
        count = equalities + inequalities + losses
        lower, upper = g[j, LOWER], g[j, UPPER]
        line = g[j, CURVATURE] == 0 and g[j, LEFT] == g[j, RIGHT]
        if count == 0 and g[j, CURVATURE] == 0 and g[j, LEFT] != 0:
            return DEGENERATE
        free = lower == -np.inf and upper == np.inf and equalities > 0 and count <= 4
        found += lower == upper or count < 2 or (line and (free or inequalities == count == 2))
    return found
