"""A quick proof that some columns stand clear of one another, which spares the full search."""

import numpy as np

from purecd_atoms.compiled import Array, kernel
from purecd_model.form.matrix import LinearMap
from purecd_model.form.scaling.elimination import NEAR_DISTANCE, stand_clear

# The least singular value that a Gram matrix can vouch for.
RESOLVED = 1e-6
# A column with this share of its length in rows of its own is that far from all others.
OWN_ROWS_SHARE = 0.1
# With more nonzeros, a copy by rows costs more than the full search.
MOST_ENTRIES_COPIED = 100_000
# A matrix with up to so many entries is quicker written out than sliced.
MOST_ENTRIES_WRITTEN_OUT = 20_000
# A Gram matrix with more products is left to the full search, which samples the rows.
MOST_GRAM_PRODUCTS = 2e7


def is_quick_to_clear(A: LinearMap) -> bool:
    """Whether `plainly_clear` of all columns costs next to nothing, and has a chance."""
    height, width = A.shape
    return width <= height and height * width <= MOST_ENTRIES_WRITTEN_OUT


def plainly_clear(A: LinearMap, chosen: Array, weights: Array, share: float) -> bool:
    """For rows with these weights, and a residual that is this `share` of the tolerance.

    The smaller a residual, the nearer the columns must be for it to hide as much.
    """
    is_by_rows = A.is_full or A.held_csr() is not None
    if not A.is_explicit or (not is_by_rows and A.entries > MOST_ENTRIES_COPIED):
        return False
    sliced = not A.is_full and A.shape[0] * A.shape[1] > MOST_ENTRIES_WRITTEN_OUT
    if sliced:
        squares = np.zeros((2, len(chosen)))
        A = A.by_rows()
        _squares(*A.layout().arrays[1:], chosen, weights, squares)
        chosen = chosen & (squares[1] <= OWN_ROWS_SHARE**2 * squares[0])
    columns = chosen.nonzero()[0]
    if A.shape[0] * len(columns) ** 2 > MOST_GRAM_PRODUCTS:
        return False
    if len(columns) < 2:
        return True
    B = A.take_columns(columns).to_dense() if sliced else A.to_dense()[:, columns]
    B *= weights[:, None]
    return stand_clear(B, max(NEAR_DISTANCE * min(share, 1.0), RESOLVED))


@kernel("in u8[], in u4[], in f8[], in ?[], in f8[], f8[][]")
def _squares(
    indptr: Array, indices: Array, data: Array, chosen: Array, weights: Array, squares: Array
) -> None:
    """Each column's squared length, and the part of it in rows with no other chosen column."""
    for i in range(len(weights)):
        count = 0
        for p in range(indptr[i], indptr[i + 1]):
            count += chosen[indices[p]]
        for p in range(indptr[i], indptr[i + 1]):
            entry = weights[i] * data[p]
            squares[0, indices[p]] += entry * entry
            squares[1, indices[p]] += entry * entry if count == 1 else 0.0
