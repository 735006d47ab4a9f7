"""Independent draws jump about in memory, but they are known in advance, so rows can be fetched."""

from numba import types

from purecd_atoms.compiled import Array, inline
from purecd_model.engine.purecd.kernels.intrinsics import prefetch

# A row's entries are fetched this many iterations ahead, which is about the memory's delay.
ENTRIES_AHEAD = 3
# The pointer to those entries must have arrived by then, so it is fetched sooner.
POINTER_AHEAD = 8
# The processor follows a longer row by itself.
MOST_FETCHED_ENTRIES = 128


@inline
def fetch_ahead(
    order: Array,
    k: int,
    dense: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    rows: Array,
    h_star: Array,
) -> None:
    if k + POINTER_AHEAD >= len(order):
        return
    prefetch(indptr, order[k + POINTER_AHEAD])
    i = order[k + ENTRIES_AHEAD]
    prefetch(rows, i * rows.shape[1])
    prefetch(h_star, i * h_star.shape[1])
    prefetch(h_star, (i + 1) * h_star.shape[1] - 1)
    if len(dense):
        for j in range(0, min(dense.shape[1], MOST_FETCHED_ENTRIES) + 7, 8):
            prefetch(dense, i * dense.shape[1] + j)
    else:
        first = types.int64(indptr[i])
        last = min(types.int64(indptr[i + 1]), first + MOST_FETCHED_ENTRIES)
        for p in range(first, last + 7, 8):
            prefetch(data, p)
            prefetch(indices, p)
