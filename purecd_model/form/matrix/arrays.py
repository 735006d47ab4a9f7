"""Helpers for plain NumPy and SciPy arrays, such as a model's constants.

SciPy's constructors check their arguments, which takes longer than the arithmetic of a small model,
so sparse arrays are built here from parts that are known to be valid.
"""

from functools import lru_cache
from typing import TypeAlias, TypeGuard

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array, kernel

SparseArray: TypeAlias = sp.csr_array | sp.csc_array  # with sorted indices and no duplicates
Matrix: TypeAlias = Array | SparseArray  # of float64, and in any order if dense

# Up to so many entries, a few NumPy calls beat SciPy's compiled passes and their checks.
FEW_ENTRIES = 4_000
# Large arrays that differ mostly show it in a sample of this size, which saves a pass over both.
COMPARED_FIRST = 1000

_CLASSES = {"csr": sp.csr_array, "csc": sp.csc_array}


def is_dense(value: object) -> TypeGuard[Array]:
    return isinstance(value, np.ndarray)


def is_sparse(value: object) -> TypeGuard[SparseArray]:
    """Whether it is a SciPy array or matrix, of any format."""
    return type(value) is not np.ndarray and sp.issparse(value)


def stored_values(matrix: Matrix) -> Array:
    """A dense array as it is, and the entries that a sparse one holds."""
    if not sp.issparse(matrix):
        return matrix
    sparse: SparseArray = matrix
    return sparse.data if sparse.format in _CLASSES else sparse.tocoo().data


def row_counts(matrix: Matrix) -> Array:
    """How many entries each row holds."""
    if isinstance(matrix, np.ndarray):
        return np.full(len(matrix), matrix.shape[1])
    if matrix.format == "csr":
        return matrix.indptr[1:] - matrix.indptr[:-1]
    return np.bincount(matrix.indices, minlength=matrix.shape[0])


def same(a: Matrix | None, b: Matrix | None) -> bool:
    """Whether two dense or two compressed arrays hold the same numbers in the same way."""
    if a is b:
        return True
    if a is None or b is None or type(a) is not type(b) or a.shape != b.shape:
        return False
    if isinstance(a, np.ndarray):
        return _equal(a, b)
    return all(_equal(getattr(a, name), getattr(b, name)) for name in ("data", "indptr", "indices"))


def _equal(a: Array, b: Array) -> bool:
    if a is b or a.shape != b.shape:
        return a is b
    if a.size > 10 * COMPARED_FIRST:
        step = a.size // COMPARED_FIRST | 1
        if not _equal(a.flat[::step], b.flat[::step]):
            return False
    return not np.count_nonzero(a != b)


def index_type(*sizes: int) -> type:
    """The narrowest that SciPy would index an array of these sizes with."""
    return np.int32 if max(sizes) < 2**31 else np.int64


def compressed(
    data: Array, indices: Array, indptr: Array, shape: tuple[int, int], layout: str = "csr"
) -> SparseArray:
    """`sp.csr_array((data, indices, indptr), shape)`, or the same by columns, with no checks."""
    matrix = object.__new__(_CLASSES[layout])
    vars(matrix).update(blank_attributes(layout, shape))
    if indices.dtype != indptr.dtype:
        indices, indptr = indices.astype(np.int64, copy=False), indptr.astype(np.int64, copy=False)
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


@lru_cache(maxsize=256)
def blank_attributes(layout: str, shape: tuple[int, int]) -> dict[str, object]:
    """What SciPy's constructor puts in a matrix of this shape, apart from its three arrays."""
    empty = _CLASSES[layout]((int(shape[0]), int(shape[1])))
    arrays = ("data", "indices", "indptr")
    return {name: value for name, value in vars(empty).items() if name not in arrays}


def transposed(matrix: Matrix) -> Matrix:
    """`matrix.T`, for any kind of matrix."""
    if isinstance(matrix, np.ndarray) or type(matrix) not in (sp.csr_array, sp.csc_array):
        return matrix.T
    layout = "csc" if matrix.format == "csr" else "csr"
    return compressed(matrix.data, matrix.indices, matrix.indptr, matrix.shape[::-1], layout)


def as_dense(matrix: Matrix) -> Array:
    """A sparse matrix written out, and anything else as it is."""
    return matrix if isinstance(matrix, np.ndarray) or not sp.issparse(matrix) else matrix.toarray()


def from_dense(matrix: Array) -> sp.csr_array:
    """`sp.csr_array(matrix)`."""
    places = np.flatnonzero(matrix != 0)
    return _at_places(places, matrix[np.divmod(places, matrix.shape[1])], matrix.shape)


def summed(
    rows: Array, columns: Array, terms: Array, shape: tuple[int, int]
) -> tuple[sp.csr_array, bool]:
    """The canonical CSR sum of these entries, and whether any two of them met."""
    if len(terms) > FEW_ENTRIES:
        if (rows[1:] > rows[:-1]).all() and terms.all():  # as the column of an intercept is
            indptr = np.zeros(shape[0] + 1, columns.dtype)
            indptr[rows + 1] = 1
            return compressed(terms, columns, indptr.cumsum(dtype=columns.dtype), shape), False
        matrix = sp.csr_array((terms, (rows, columns)), shape=shape)
        met = matrix.nnz < len(terms)
        matrix.eliminate_zeros()
        return matrix, met
    order = (rows * np.int64(shape[1]) + columns).argsort(kind="stable")
    index = index_type(len(terms), *shape)
    indptr, sums = np.zeros(shape[0] + 1, np.int64), np.empty(len(terms))
    indices = np.empty(len(terms), np.int64)
    rows, columns = rows.astype(np.int64), columns.astype(np.int64)
    met = _sum_sorted(
        rows, columns, np.ascontiguousarray(terms, float), order, indptr, indices, sums
    )
    count = indptr[-1]
    matrix = compressed(sums[:count], indices[:count].astype(index), indptr.astype(index), shape)
    matrix.has_canonical_format = True
    return matrix, met


@kernel("in i8[], in i8[], in f8[], in i8[], i8[], i8[], f8[]")
def _sum_sorted(
    rows: Array,
    columns: Array,
    terms: Array,
    order: Array,
    indptr: Array,
    indices: Array,
    sums: Array,
) -> bool:
    """`order` takes the terms by rows and then by columns. Sums of zero are left out."""
    count, total, met = 0, 0.0, False
    for position in range(len(order)):
        k, following = order[position], order[min(position + 1, len(order) - 1)]
        total += terms[k]
        if following != k and rows[following] == rows[k] and columns[following] == columns[k]:
            met = True
        elif total != 0:
            indices[count], sums[count] = columns[k], total
            indptr[rows[k] + 1] += 1
            count, total = count + 1, 0.0
    for i in range(1, len(indptr)):
        indptr[i] += indptr[i - 1]
    return met


def take_rows(matrix: Matrix, rows: Array) -> Matrix:
    """`matrix[rows]`, for any kind of matrix and rows that are not negative."""
    if (
        isinstance(matrix, np.ndarray)
        or type(matrix) is not sp.csr_array
        or len(rows) * len(matrix.data) > FEW_ENTRIES * matrix.shape[0]
    ):
        return matrix[rows]
    first = matrix.indptr[rows]
    counts = matrix.indptr[rows + 1] - first
    indptr = np.zeros(len(rows) + 1, matrix.indptr.dtype)
    counts.cumsum(out=indptr[1:])
    source = (first - indptr[:-1]).repeat(counts) + np.arange(indptr[-1])
    shape = len(rows), matrix.shape[1]
    return compressed(matrix.data[source], matrix.indices[source], indptr, shape)


def _at_places(places: Array, values: Array, shape: tuple[int, ...]) -> sp.csr_array:
    """The places increase, and count the entries row by row."""
    height, width = shape
    index = index_type(len(values), height, width)
    indptr: Array = places.searchsorted(np.arange(height + 1) * width).astype(index)
    matrix = compressed(values, (places % max(width, 1)).astype(index), indptr, (height, width))
    matrix.has_canonical_format = True
    return matrix
