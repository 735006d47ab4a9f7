"""A change of variables that decorrelates the few columns of a tall, dense matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from purecd_atoms.compiled import Array

from ..saddle import Matrix
from .samples import block, inverse, spread

MOST_COLUMNS = 600
ROWS_PER_COLUMN = 4  # rows sampled to judge the conditioning
TESTED = 128  # columns, at most
CORRELATED = 8  # the mean variance inflation from which it pays
CLEAR = 1e8  # the condition of a Gram matrix up to which its Cholesky factor will do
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
    columns = np.arange(min(d, TESTED))
    if d > TESTED:
        columns = np.union1d(columns[: TESTED // 2], spread(d, TESTED // 2))
    sample = block(A, spread(n, ROWS_PER_COLUMN * len(columns) + 100), columns)
    squares = sample * sample
    used = (sizes := squares.sum(axis=0)) > 0
    if not used.any():
        return False
    sample *= np.sqrt(inverse(squares @ inverse(sizes)))[:, None]
    gram = sample.T @ sample
    gram = gram if used.all() else gram[np.ix_(used, used)]
    scale = np.sqrt(inverse(gram.diagonal()))
    gram *= np.outer(scale, scale)
    gram.flat[:: len(gram) + 1] += 1e-12
    factor, failed = dpotrf(gram.T, overwrite_a=True)
    return bool(failed or np.square(dtrtri(factor)[0]).sum() > CORRELATED * len(gram))


def whiten(dense: Array) -> tuple[Array, Array]:
    """Replace `dense` by dense @ W, whose columns are orthonormal; return W and its inverse."""
    gram = dense.T @ dense
    factor, failed = dpotrf(gram)
    if not failed and np.square(basis := dtrtri(factor)[0]).sum() * gram.trace() < CLEAR:
        dtrmm(1.0, basis, dense.T, trans_a=True, overwrite_b=True)
        return basis, factor
    values, vectors = np.linalg.eigh(gram)
    lengths = np.sqrt(np.where(values > NULL * values[-1], values, values[-1]))
    basis = vectors / lengths
    for first in range(0, len(dense), 2048):
        dense[first : first + 2048] = dense[first : first + 2048] @ basis
    return basis, (vectors * lengths).T
