"""Sparse arrays from parts that are known to be valid.

SciPy's constructors check their arguments, which takes longer than the arithmetic of a small model.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

FEW_ENTRIES = 4_000  # up to here a few NumPy calls beat SciPy's compiled passes and their checks
_CLASSES = {"csr": sp.csr_array, "csc": sp.csc_array}


def compressed(
    data: Array, indices: Array, indptr: Array, shape: tuple[int, int], layout: str = "csr"
) -> Any:
    """`sp.csr_array((data, indices, indptr), shape)`, or the same by columns, with no checks."""
    matrix = object.__new__(_CLASSES[layout])
    vars(matrix).update(blank_attributes(layout, shape))
    if indices.dtype != indptr.dtype:
        indices, indptr = indices.astype(np.int64, copy=False), indptr.astype(np.int64, copy=False)
    matrix.data, matrix.indices, matrix.indptr = data, indices, indptr
    return matrix


@lru_cache(maxsize=256)
def blank_attributes(layout: str, shape: tuple[int, int]) -> dict[str, Any]:
    """What SciPy's constructor puts in a matrix of this shape, apart from its three arrays."""
    empty = _CLASSES[layout]((int(shape[0]), int(shape[1])))
    arrays = ("data", "indices", "indptr")
    return {name: value for name, value in vars(empty).items() if name not in arrays}


def transposed(matrix: Any) -> Any:
    """`matrix.T`, for any kind of matrix."""
    if type(matrix) not in (sp.csr_array, sp.csc_array):
        return matrix.T
    layout = "csc" if matrix.format == "csr" else "csr"
    return compressed(matrix.data, matrix.indices, matrix.indptr, matrix.shape[::-1], layout)


def as_dense(matrix: Any) -> Any:
    """A sparse matrix written out, and anything else as it is."""
    return matrix.toarray() if sp.issparse(matrix) else matrix


def from_dense(matrix: Array) -> Any:
    """`sp.csr_array(matrix)`."""
    places = np.flatnonzero(matrix != 0)
    return _at_places(places, matrix[np.divmod(places, matrix.shape[1])], matrix.shape)


def summed(rows: Array, columns: Array, terms: Array, shape: tuple[int, int]) -> tuple[Any, bool]:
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
    places = rows * np.int64(shape[1]) + columns
    order = places.argsort(kind="stable")
    places, terms = places[order], terms[order]
    later = (places[1:] != places[:-1]).nonzero()[0]
    if met := len(later) < len(terms) - 1:
        starts = np.concatenate([[0], later + 1])
        places, terms = places[starts], np.add.reduceat(terms, starts)
    kept = terms.nonzero()[0]
    return _at_places(places[kept], terms[kept], shape), met


def take_rows(matrix: Any, rows: Array) -> Any:
    """`matrix[rows]`, for any kind of matrix and rows that are not negative."""
    if (
        type(matrix) is not sp.csr_array
        or len(rows) * len(matrix.data) > FEW_ENTRIES * matrix.shape[0]
    ):
        return matrix[rows]
    first = matrix.indptr[rows]
    counts, indptr = matrix.indptr[rows + 1] - first, np.zeros(len(rows) + 1, matrix.indptr.dtype)
    counts.cumsum(out=indptr[1:])
    source = (first - indptr[:-1]).repeat(counts) + np.arange(indptr[-1])
    shape = len(rows), matrix.shape[1]
    return compressed(matrix.data[source], matrix.indices[source], indptr, shape)


def _at_places(places: Array, values: Array, shape: tuple[int, ...]) -> Any:
    """The places increase, and count the entries row by row."""
    height, width = shape
    index = np.int32 if max(len(values), height, width) < 2**31 else np.int64
    indptr = places.searchsorted(np.arange(height + 1) * width).astype(index)
    matrix = compressed(values, (places % max(width, 1)).astype(index), indptr, (height, width))
    matrix.has_canonical_format = True
    return matrix
