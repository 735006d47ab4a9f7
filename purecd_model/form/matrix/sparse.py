"""A `LinearMap` that is held as a canonical CSR or CSC array."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from . import arrays, gather
from .arrays import SparseArray, compressed, transposed
from .dense import DenseMap
from .explicit import ExplicitMap
from .layout import Layout
from .linear_map import LinearMap, Lines

# Entries that differ in size nearly always show it among the first so many.
FIRST_ENTRIES = 100
# So many are compared at a time after those, which keeps their sizes in the cache.
COMPARED_ENTRIES = 16_000

_NO_DENSE_PART = np.empty((0, 0))


class SparseMap(ExplicitMap[SparseArray], wraps=(sp.csr_array, sp.csc_array)):
    @property
    def entries(self) -> int:
        return int(self.array.indptr[-1])

    @property
    def T(self) -> "SparseMap":
        return SparseMap(transposed(self.array), self.threads)

    def __rmatmul__(self, y: Array) -> Array:
        return transposed(self.array) @ y if y.ndim == 1 else y @ self.array

    def lines_as_held(self) -> tuple[Layout, bool]:
        is_transposed = self.array.format == "csc"
        lines = transposed(self.array) if is_transposed else self.array
        return Layout.of(lines, threads=self.threads), is_transposed

    def gram(self, weights: Array, first: int = 0) -> Array:
        A = self.to_csr()
        weighted = A[first:]
        weighted.data = weighted.data * weights[weighted.indices]
        return (A @ weighted.T).toarray().T

    def count_nonzero(self) -> int:
        return int(np.count_nonzero(self.array.data))

    def row_counts(self) -> Array:
        if self.entries > arrays.FEW_ENTRIES:
            return gather.row_lengths(self.array, self.threads)
        return arrays.row_counts(self.array)

    def row_norms(self, order: int) -> Array:
        A = self.array
        return abs(A).sum(axis=1) if order == 1 else np.sqrt((A * A).sum(axis=1))

    def has_only_signs(self) -> bool:
        values = self.array.data
        if len(values) <= COMPARED_ENTRIES:
            sizes = np.abs(values)
            return not np.count_nonzero(sizes != sizes[:1])
        ends = [0, *range(FIRST_ENTRIES, len(values), COMPARED_ENTRIES), len(values)]
        return all((np.abs(values[a:b]) == np.abs(values[:1])).all() for a, b in pairwise(ends))

    def take_rows(self, rows: Lines) -> "SparseMap":
        if isinstance(rows, slice):
            return SparseMap(self.array[rows])
        return SparseMap(arrays.take_rows(self.array, rows))

    def take_columns(self, columns: Lines) -> LinearMap:
        return SparseMap(self.array[:, columns])

    def stack(self, below: LinearMap) -> LinearMap:
        top, bottom = self.to_csr(), below.to_csr()
        data = np.concatenate((top.data, bottom.data))
        shape = top.shape[0] + bottom.shape[0], top.shape[1]
        index = arrays.index_type(len(data), *shape)
        indices: Array = np.concatenate((top.indices, bottom.indices), dtype=index)
        ends_below = bottom.indptr[1:].astype(index) + len(top.data)
        indptr: Array = np.concatenate((top.indptr, ends_below), dtype=index)
        return SparseMap(compressed(data, indices, indptr, shape))

    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> "SparseMap":
        A, data = self.array, self.array.data
        for scale, along in ((rows, "csr"), (columns, "csc")):
            if scale is not None:
                by_line = A.format == along
                data = data * (scale.repeat(np.diff(A.indptr)) if by_line else scale[A.indices])
        return SparseMap(compressed(data, A.indices, A.indptr, A.shape, A.format))

    def to_csr(self) -> sp.csr_array:
        return self.array.tocsr()

    def by_rows(self) -> LinearMap:
        return self if self.array.format == "csr" else SparseMap(self.array.tocsr(), self.threads)

    def by_columns(self) -> LinearMap:
        return self if self.array.format == "csc" else SparseMap(self.array.tocsc(), self.threads)

    def filled(self, share: float) -> LinearMap:
        height, width = self.shape
        return DenseMap(self.array.toarray()) if self.entries >= share * height * width else self

    def without_stored_zeros(self) -> LinearMap:
        if np.count_nonzero(self.array.data) == len(self.array.data):
            return self
        copy = self.array.copy()
        copy.eliminate_zeros()
        return SparseMap(copy, self.threads)

    def triplets(self) -> tuple[Array, Array, Array]:
        A = self.array.tocsr()
        rows = np.arange(A.shape[0]).repeat(A.indptr[1:] - A.indptr[:-1])
        columns = A.indices.astype(np.intp)
        if A.data.all():
            return rows, columns, A.data
        kept = A.data.nonzero()[0]
        return rows[kept], columns[kept], A.data[kept]

    def layout(self) -> Layout:
        return Layout.of(self.array.tocsr(), threads=self.threads)

    def held_csr(self) -> sp.csr_array | None:
        return self.array if self.array.format == "csr" else None

    def small_arrays(self, most_entries: int) -> tuple[Array, Array, Array, Array] | None:
        A = self.array
        if A.format == "csr" and len(A.data) <= most_entries and A.indices.dtype == np.int32:
            return _NO_DENSE_PART, A.indptr, A.indices, A.data
        return None

    def same_pattern(self, other: LinearMap | None) -> bool:
        if not isinstance(other, SparseMap) or self.shape != other.shape:
            return False
        A, B = self.array, other.array
        return (
            A.format == B.format
            and (A.indptr is B.indptr or np.array_equal(A.indptr, B.indptr))
            and (A.indices is B.indices or np.array_equal(A.indices, B.indices))
        )
