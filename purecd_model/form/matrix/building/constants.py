"""A model's constants, which keep the storage that suits them."""

import math

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from ..arrays import Matrix, SparseArray, as_dense, compressed, from_dense
from .rounding import add, announce, cleaned

# From this share of nonzeros on, BLAS beats a sparse product although it works on the zeros too.
SHARE_TO_STORE_DENSE = 0.3
# Data that came sparse must be this full, since writing it out costs a copy.
SHARE_TO_FILL = 0.5
# A matrix with no more entries is cheap to use as it is, whatever its zeros.
ALWAYS_DENSE_ENTRIES = 64
# The zeros of a matrix are counted in a sample, which grows sparser with each so many entries.
ENTRIES_PER_STRIDE = 40_000


def tidy(value: Matrix | float, shape: tuple[int, ...]) -> Matrix:
    """A constant as a float array of its expression's shape, or a canonical sparse matrix."""
    if type(value) is not np.ndarray and sp.issparse(value):
        sparse: SparseArray = value
        if sparse.shape == shape and len(shape) == 2:
            return canonical(sparse.astype(float, copy=False))
        value = sparse.toarray()
    array = np.asarray(value, float)
    if array.shape == shape:
        return array
    fits = array.size == math.prod(shape)
    return array.reshape(shape, order="F") if fits else np.broadcast_to(array, shape)


def as_array(value: Matrix | float) -> Matrix:
    """A value as a NumPy array of its own type of number, or as CSR if it is a sparse matrix."""
    if type(value) is not np.ndarray and sp.issparse(value):
        sparse: SparseArray = value
        return sp.csr_array(sparse) if sparse.ndim == 2 else sparse.toarray()
    return np.asarray(value)


def dense_floats(value: Matrix | float) -> Array:
    return np.asarray(as_dense(value), float)


def as_data(matrix: Matrix) -> Matrix:
    """A constant matrix as a block holds it: sparse if a sample of it is mostly zeros."""
    if not isinstance(matrix, np.ndarray):
        return canonical(matrix)
    if len(matrix) > 1 and matrix.size > ALWAYS_DENSE_ENTRIES:
        step = 1 + 2 * (matrix.size // ENTRIES_PER_STRIDE)
        sample = matrix[::step] if len(matrix) > matrix.shape[1] else matrix[:, ::step]
        if np.count_nonzero(sample) < SHARE_TO_STORE_DENSE * sample.size:
            return from_dense(matrix)
    return matrix if matrix.flags.forc else np.ascontiguousarray(matrix)


def canonical(matrix: SparseArray) -> SparseArray:
    """A sparse matrix as CSR or CSC with sorted, distinct, nonzero entries. The input stays."""
    if type(matrix) not in (sp.csr_array, sp.csc_array):
        matrix = sp.csc_array(matrix) if matrix.format == "csc" else sp.csr_array(matrix)
    if not matrix.has_canonical_format or np.count_nonzero(matrix.data == 0):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def by_rows(matrix: Matrix) -> Matrix:
    """Held so that taking a row reads no other."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.tocsr()


def scale_rows(matrix: Matrix, scale: Array | float) -> Matrix:
    """diag(scale) @ matrix, which is the matrix itself for a scale of 1."""
    if isinstance(scale, float):
        return matrix if scale == 1 else matrix * scale
    if isinstance(matrix, np.ndarray):
        return matrix * scale[:, None]
    if matrix.format == "csr":
        data = np.repeat(scale, np.diff(matrix.indptr))
    else:
        data = scale.take(matrix.indices)
    data *= matrix.data
    return compressed(data, matrix.indices, matrix.indptr, matrix.shape, matrix.format)


def row_sizes(matrix: Matrix) -> Array:
    """The largest magnitude in each row."""
    if isinstance(matrix, np.ndarray):
        return np.maximum(matrix.max(axis=1), -matrix.min(axis=1))
    return abs(matrix).max(axis=1).toarray().ravel()


def one_per_row(matrix: Matrix) -> tuple[Array, Array] | None:
    """The column and the value of each row's entry, if every row holds exactly one."""
    height, width = matrix.shape
    if isinstance(matrix, np.ndarray):
        return (np.zeros(height, np.intp), matrix[:, 0]) if width == 1 else None
    if matrix.nnz != height:
        return None
    csr = matrix.tocsr()
    return (csr.indices.astype(np.intp), csr.data) if (np.diff(csr.indptr) == 1).all() else None


def transposed_as(value: Matrix, shape: tuple[int, ...]) -> Matrix:
    """The transpose of each matrix in a value that is seen in this shape. A sparse one has it."""
    if sp.issparse(value):
        return value.T
    return value.reshape(shape).mT


def sum_of(terms: list[Matrix]) -> Matrix | None:
    """The sum without its rounding noise. None unless the terms are all stored alike."""
    dense = [term for term in terms if isinstance(term, np.ndarray)]
    if len(dense) == len(terms):
        return add(dense)
    if dense or len({term.shape for term in terms}) > 1:
        return None
    total, noisy = cleaned(sum(terms), sum(map(abs, terms)))
    if noisy.size:
        announce()
    return total


def sparse_times_number(
    left: Matrix, right: Matrix, shape: tuple[int, ...], divides: bool
) -> Matrix | None:
    """left * right or left / right, if that is a sparse matrix of this shape times one number."""
    if isinstance(left, np.ndarray) and not divides:
        left, right = right, left
    if isinstance(left, np.ndarray) or not isinstance(right, np.ndarray):
        return None
    if left.shape != shape or any(right.strides):
        return None
    return left * (1 / right.flat[0] if divides else right.flat[0])
