"""A change of variables that decorrelates the few columns of a tall, dense matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf, dtrtri

from purecd_atoms.compiled import Array

from ..saddle import Matrix
from .samples import inverse, spread

MOST_COLUMNS = 600
ROWS_PER_COLUMN = 8  # rows sampled to judge the conditioning
TESTED = 160  # columns, at most
CORRELATED = 8  # the mean variance inflation from which it pays
NULL = 1e-14  # eigenvalues below this are rounding: such directions are left alone


def eligible(A: Matrix) -> bool:
    """Whitening fills the matrix, so it must be nearly full, or small, already."""
    n, d = A.shape
    return nearly_full(A) and 1 < d <= MOST_COLUMNS and n >= 2 * d


def nearly_full(A: Matrix) -> bool:
    n, d = A.shape
    return not sp.issparse(A) or A.nnz >= 0.25 * n * d or n * d <= 20_000


def correlated(A: Matrix) -> bool:
    """Judged on a sample of the rows, and of the columns: a run of neighbours and a spread."""
    n, d = A.shape
    columns = np.union1d(np.arange(min(d, TESTED // 2)), spread(d, TESTED // 2))
    rows = spread(n, ROWS_PER_COLUMN * len(columns) + 100)
    sample = A[rows][:, columns].toarray() if sp.issparse(A) else A[np.ix_(rows, columns)]
    squares = sample * sample
    used = sample.any(axis=0)
    if not used.any():
        return False
    lengths = squares @ inverse(squares.sum(axis=0))
    sample *= np.sqrt(inverse(lengths))[:, None]
    gram = (sample.T @ sample)[np.ix_(used, used)]
    scale = np.sqrt(inverse(gram.diagonal()))
    factor, failed = dpotrf(gram * np.outer(scale, scale) + 1e-12 * np.eye(len(gram)))
    return bool(failed or np.square(dtrtri(factor)[0]).sum() > CORRELATED * len(gram))


def whiten(dense: Array) -> tuple[Array, Array]:
    """Replace `dense` by dense @ W, whose columns are orthonormal; return W and its inverse."""
    values, vectors = np.linalg.eigh(dense.T @ dense)
    lengths = np.sqrt(np.where(values > NULL * values[-1], values, values[-1]))
    basis = vectors / lengths
    for first in range(0, len(dense), 2048):
        dense[first : first + 2048] = dense[first : first + 2048] @ basis
    return basis, (vectors * lengths).T
