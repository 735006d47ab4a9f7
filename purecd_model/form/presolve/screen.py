"""Whether presolve is worth starting, judged from g, h, the line counts and a sample of A."""

import numpy as np

from purecd_atoms.piecewise import LOWER, UPPER

from ..saddle import SaddleForm
from . import tables
from .entries import Entries
from .envelopes import one_sided

SMALL = 30_000  # entries; below this a round costs about a millisecond, so just try
LARGEST = 20_000_000  # entries; the working copy takes several times the memory of A
SHARE = 0.01  # of the rows or the columns must look removable


def promising(form: SaddleForm) -> bool:
    A, g, h, (m, n) = form.A, form.g.table, form.h.table, form.shape
    if m == 0 or n == 0:
        return True
    # Losses and penalties alone are data fitting, where only an accident could be removed.
    constraint = form.h.plain & (tables.is_bounded(h) | tables.is_line(h))
    fixed = np.count_nonzero(g[:, LOWER] == g[:, UPPER])
    dense = isinstance(A, np.ndarray)
    if (A.size if dense else A.nnz) <= SMALL:
        return bool(fixed or constraint.any())
    if fixed <= SHARE * n and np.count_nonzero(constraint) <= SHARE * m:
        return False
    if dense:
        sample = A[:: 1 + m // 16]
        return bool(10 * np.count_nonzero(sample) < sample.size and A.size <= LARGEST)
    if A.nnz > LARGEST:
        return False
    if fixed > SHARE * n:
        return True

    own = np.diff(A.indptr)
    other = np.bincount(A.indices, minlength=m + n - len(own))
    row_count, column_count = (own, other) if A.format == "csr" else (other, own)
    short = constraint & (row_count <= 1 + (h[:, LOWER] == h[:, UPPER]))
    singletons = np.count_nonzero(column_count == 1)
    if np.count_nonzero(short) > SHARE * m or singletons > SHARE * min(n, 10 * m):
        return True
    if SHARE * m < 2 * np.count_nonzero(column_count == 2) <= np.count_nonzero(one_sided(h)):
        return True
    rows = constraint.nonzero()[0]
    rows = rows[:: 1 + len(rows) // 32]
    sample = Entries.of(A[rows])
    low, high = (sample.total(t, len(rows)) for t in sample.extremes(g[:, LOWER], g[:, UPPER]))
    lower, upper = h[rows, LOWER], h[rows, UPPER]
    return bool((((low >= lower) & (high <= upper)) | (low >= upper) | (high <= lower)).any())
