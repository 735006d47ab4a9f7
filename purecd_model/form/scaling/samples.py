"""What the steps that judge a matrix by a sample of its lines have in common."""

from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from ..saddle import Matrix


@lru_cache(maxsize=16)
def spread(size: int, count: int) -> Array:
    """A fixed sample of at most `count` indices. It is irregular, since data is often periodic."""
    sample = np.sort(np.random.default_rng(0).choice(size, min(size, count), replace=False))
    sample.flags.writeable = False
    return sample


def block(A: Matrix, rows: Array, columns: Array) -> Array:
    """A dense copy of these sorted, distinct lines. Those that are contiguous are taken first."""
    if sp.issparse(A):
        return A[rows][:, columns].toarray()
    if not A.flags.c_contiguous:
        return A.T[columns].take(rows, axis=1).T
    return A[rows] if len(columns) == A.shape[1] else A[rows].take(columns, axis=1)


def inverse(sizes: Array) -> Array:
    """1 / sizes, and zero for a line that has no size."""
    return np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 1e-300)
