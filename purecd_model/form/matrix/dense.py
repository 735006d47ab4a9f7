"""A `LinearMap` that is held as a NumPy array, in any order."""

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from .explicit import ExplicitMap
from .layout import Layout
from .linear_map import LinearMap, Lines

# Nearly every row of dense data shows two nonzeros within this many columns.
FIRST_COLUMNS = 4

_NO_SPARSE_PART = np.zeros(1, np.int32), np.empty(0, np.int32), np.empty(0)


class DenseMap(ExplicitMap[Array], wraps=(np.ndarray,)):
    is_full = True

    @property
    def entries(self) -> int:
        return self.array.size

    @property
    def T(self) -> LinearMap:
        return DenseMap(self.array.T, self.threads)

    def __rmatmul__(self, y: Array) -> Array:
        return y @ self.array

    def lines_as_held(self) -> tuple[Layout, bool]:
        is_transposed = not self.array.flags.c_contiguous
        lines = self.array.T if is_transposed else self.array
        return Layout.of_dense(lines, self.threads), is_transposed

    def gram(self, weights: Array, first: int = 0) -> Array:
        if first:
            return (self.array[first:] * weights) @ self.array.T
        weighted = self.array * np.sqrt(weights)
        return weighted @ weighted.T  # BLAS sees the symmetry, and does half the work

    def gram_work(self, rows: int, dense_flop: float) -> float:
        return dense_flop * rows * self.array.size

    def count_nonzero(self) -> int:
        return int(np.count_nonzero(self.array))

    def row_counts(self) -> Array:
        return np.full(*self.shape)

    def short_rows(self, first: int = 0) -> Array:
        A = self.array
        if np.count_nonzero(A[first:, :2]) == 2 * (len(A) - first):
            return np.zeros(0, np.intp)
        rows = first + ((A[first:, :FIRST_COLUMNS] != 0).sum(axis=1) < 2).nonzero()[0]
        return rows[(A[rows] != 0).sum(axis=1) < 2] if rows.size else rows

    def row_norms(self, order: int) -> Array:
        A = self.array
        return np.abs(A).sum(axis=1) if order == 1 else np.sqrt(np.einsum("ij,ij->i", A, A))

    def take_rows(self, rows: Lines) -> LinearMap:
        return DenseMap(self.array[rows])

    def take_columns(self, columns: Lines) -> LinearMap:
        A = self.array
        if A.flags.c_contiguous and not isinstance(columns, slice):
            return DenseMap(A.take(columns, axis=1))  # indexing would give Fortran order
        return DenseMap(A[:, columns])

    def take(self, rows: Array, columns: Array) -> LinearMap:
        return DenseMap(self.array[rows[:, None], columns])

    def sample(self, rows: Array, columns: Array | None = None) -> Array:
        return self.array[rows] if columns is None else self.array[rows[:, None], columns]

    def stack(self, below: LinearMap) -> LinearMap:
        return DenseMap(np.vstack((self.array, below.to_dense())))

    def scaled(self, rows: Array | None = None, columns: Array | None = None) -> LinearMap:
        A = self.array if rows is None else self.array * rows[:, None]
        return DenseMap(A if columns is None else A * columns)

    def to_dense(self) -> Array:
        return self.array

    def to_csr(self) -> sp.csr_array:
        return sp.csr_array(self.array)

    def by_rows(self) -> LinearMap:
        return self

    def by_columns(self) -> LinearMap:
        return self

    def triplets(self) -> tuple[Array, Array, Array]:
        rows, columns = map(np.ascontiguousarray, np.nonzero(self.array))
        return rows, columns, self.array[rows, columns]

    def layout(self) -> Layout:
        return Layout.of_dense(self.array, self.threads)

    def small_arrays(self, most_entries: int) -> tuple[Array, Array, Array, Array] | None:
        A = self.array
        return (A, *_NO_SPARSE_PART) if A.size <= most_entries and A.flags.c_contiguous else None

    def same_pattern(self, other: LinearMap | None) -> bool:
        return isinstance(other, DenseMap) and self.shape == other.shape
