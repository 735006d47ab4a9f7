"""The Newton system (diag(D) + R'R) x = b, where R holds the active rows of A, weighted."""

from collections.abc import Callable, Generator
from typing import Any

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.form.layout import Layout

from .. import work
from . import cholesky
from .ldl import SparseFactor, TooLarge

SMALL = 60  # columns up to which a dense factorization is always the cheaper one
REFINEMENTS = 6


def most_entries(A: Layout) -> float:
    """The memory cap on a factor, in doubles: 200 MB, or as much as the matrix itself."""
    return max(2.5e7, A.nonzeros)


def stored_dense(A: Layout, rows: int) -> bool:
    small = A.columns <= SMALL and rows * A.columns <= 100_000
    return small or (A.dense.shape[1] >= 0.5 * A.columns and A.dense.size >= len(A.data))


def predicted_work(A: Layout, rows: int) -> float:
    """Of one solve with this many active rows, leaving out the fill of a sparse factor."""
    if stored_dense(A, rows):
        return work.DENSE_FLOP * A.columns**2 * (rows + A.columns / 3) + 4 * rows * A.columns
    length = A.nonzeros / A.shape[0]
    return rows * (80 * length + work.SPARSE_FLOP * length**2) + 100 * A.columns


def active_rows(A: Layout, rows: Array, weights: Array) -> Any:
    """diag(weights) A[rows], for sorted rows: an ndarray or a CSR array, as suits the data."""
    first = A.indptr[rows].astype(np.int64)
    lengths = A.indptr[rows + 1].astype(np.int64) - first
    indptr = np.concatenate([[0], np.cumsum(lengths)])
    at = np.arange(indptr[-1]) + np.repeat(first - indptr[:-1], lengths)
    data, indices = A.data[at] * np.repeat(weights, lengths), A.indices[at].view(np.int32)
    top = np.searchsorted(rows, len(A.dense))
    corner = A.dense[rows[:top]]
    corner *= weights[:top, None]
    if corner.shape == (len(rows), A.columns):
        return corner
    if stored_dense(A, len(rows)):
        R = np.zeros((len(rows), A.columns))
        R[np.repeat(np.arange(len(rows)), lengths), indices] = data
        R[:top, : corner.shape[1]] += corner
        return R
    R = sp.csr_array((data, indices, indptr.astype(np.int32)), shape=(len(rows), A.columns))
    if corner.size:
        corner = sp.csr_array(corner)
        corner.resize(R.shape)
        R = R + corner
    return R


def solve(R: Any, diagonal: Array, rhs: Array, cap: float) -> Generator[float, None, Array]:
    """Yields the work done as it goes, and returns x."""
    if sp.issparse(R):
        factor = SparseFactor(R, cap)
        yield factor.setup_work
        yield from factor.factor(diagonal)
        inverse, cost = factor.solve, factor.solve_work + 3 * R.nnz
    else:
        inverse, cost = (yield from _dense_factor(R, diagonal, cap)), R.size + R.shape[1] ** 2

    # Conjugate gradients win back what an ill-conditioned factor loses.
    x, residual, R_T = np.zeros(len(rhs)), rhs, R.T
    direction, before, target = 0.0 * x, np.inf, 1e-16 * (rhs @ rhs)
    for _ in range(REFINEMENTS):
        z = inverse(residual)
        energy = residual @ z
        direction = z + energy / before * direction
        image = R @ direction
        length = energy / (image @ image + direction @ (diagonal * direction))
        yield cost + 3e4
        if not length > 0:
            break
        x, before = x + length * direction, energy
        residual = residual - length * (R_T @ image + diagonal * direction)
        if residual @ residual <= target:
            break
    return x


def _dense_factor(
    R: Array, diagonal: Array, cap: float
) -> Generator[float, None, Callable[[Array], Array]]:
    size = len(diagonal)
    if 2 * size**2 > cap:
        raise TooLarge
    matrix, strip = np.diag(diagonal), max(256, int(work.SLICE / work.DENSE_FLOP / size**2))
    for first in range(0, len(R), strip):
        part = R[first : first + strip]
        matrix += part.T @ part
        yield work.DENSE_FLOP * part.size * size + 3 * size**2 + 3 * part.size
    yield from cholesky.factor(matrix, size)
    return lambda rhs: cholesky.solve(matrix, size, rhs)
