"""Residuals in twice the working precision (Ogita, Rump and Oishi, 2005).

Refinement with them solves an ill-conditioned basis to the last digit. With ordinary ones, the
values of such a basis are too rough to tell which of them break a bound. They also give the true
objective at a point whose terms cancel.
"""

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array, inline, kernel

# It cuts a float into two halves whose products are exact (Dekker, 1971).
DEKKER_SPLITTER = 2.0**27 + 1


def residual(side: Array, lines: sp.csr_array | sp.csc_array, v: Array) -> Array:
    """`side` less the product of v with each row of a CSR matrix, or each column of a CSC one."""
    out = side.copy()
    indptr, indices = np.asarray(lines.indptr, np.int32), np.asarray(lines.indices, np.int32)
    _subtract_products(indptr, indices, lines.data, v, out)
    return out


@inline
def _head(value: float) -> float:
    stretched = DEKKER_SPLITTER * value
    return stretched - (stretched - value)


@kernel("in i4[], in i4[], in f8[], in f8[], f8[]")
def _subtract_products(indptr: Array, indices: Array, data: Array, v: Array, out: Array) -> None:
    for i in range(len(out)):
        total = out[i]
        lost = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            a, b = -data[entry], v[indices[entry]]
            a_head = _head(a)
            b_head = _head(b)
            product = a * b
            a_tail, b_tail = a - a_head, b - b_head
            lost += a_head * b_head - product + a_head * b_tail + a_tail * b_head + a_tail * b_tail
            before = total
            total = total + product
            added = total - before
            lost += (before - (total - added)) + (product - added)
        out[i] = total + lost
