"""X -> left @ X @ right.T, whose matrix is kron(right, left) for X flattened by columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import REORDER, Array, kernel

from ..arrays import Matrix, compressed, is_dense, transposed
from .operator import Entrywise, Operator, from_rows, places_in_rows

# A multiplication and an addition in vector instructions, in nanoseconds,
VECTOR_FLOP = 0.2
# and the same in BLAS.
BLAS_FLOP = 0.05
# A grid's factor takes this many times the cube of its first cut.
DISSECTION_FLOPS = 10
# So many rows of a product are transposed together, which fills a cache line.
STRIP = 8


@dataclass(frozen=True, eq=False)
class Kronecker(Operator):
    left: Matrix
    right: Matrix

    @property
    def shape(self) -> tuple[int, int]:
        (rows, inner), (columns, count) = self.left.shape, self.right.shape
        return rows * columns, inner * count

    @cached_property
    def T(self) -> "Kronecker":
        return Kronecker(transposed(self.left), transposed(self.right))

    @property
    def work(self) -> float:
        return _work(self.right, self.left.shape[1]) + _work(self.left, self.right.shape[0])

    @property
    def factor_flops(self) -> float:
        """Nested dissection cuts a grid along a band as wide as a factor's rows are long."""
        left, right = (M.size / M.shape[0] - 1 for M in (self.left, self.right))
        cut = min(left * self.right.shape[1], right * self.left.shape[1])
        return min(DISSECTION_FLOPS * cut**3, min(self.shape) ** 3 / 3)

    def add_product(self, x: Array, out: Array) -> None:
        """In C's order, x holds X' and `out` holds right @ X' @ left'."""
        left, right = self._by_rows
        middle = np.zeros((left.shape[1], right.shape[0]))
        _add_transposed_product(right, x.reshape(right.shape[1], -1), middle)
        _add_transposed_product(left, middle, out.reshape(right.shape[0], -1))

    @cached_property
    def _by_rows(self) -> list[Matrix]:
        return [M if is_dense(M) else _with_short_indices(M) for M in (self.left, self.right)]

    def mapped(self, function: Entrywise) -> "Kronecker":
        return Kronecker(*(_mapped(M, function) for M in self._by_rows))

    def row_counts(self) -> Array:
        left, right = (np.asarray((M != 0).sum(axis=1), np.intp) for M in self._by_rows)
        return np.outer(right, left).ravel()

    def rows(self, rows: Array) -> sp.csr_array:
        of_right, of_left = np.divmod(rows, self.left.shape[0])
        left, of_left = _rows_in_use(self._by_rows[0], of_left)
        right, of_right = _rows_in_use(self._by_rows[1], of_right)
        lengths = np.diff(left.indptr).astype(np.intp)[of_left]
        counts = lengths * np.diff(right.indptr)[of_right]
        in_right, in_left = np.divmod(places_in_rows(counts), lengths.repeat(counts))
        in_right += right.indptr[of_right].repeat(counts)
        in_left += left.indptr[of_left].repeat(counts)
        columns = right.indices[in_right].astype(np.intp) * left.shape[1] + left.indices[in_left]
        return from_rows(counts, columns, right.data[in_right] * left.data[in_left], self.shape[1])

    def factors(self) -> list[Matrix]:
        return [self.left, self.right]


def _rows_in_use(factor: Matrix, rows: Array) -> tuple[sp.csr_array, Array]:
    """Those of a factor, once each, and where each of these is among them."""
    used, places = np.unique(rows, return_inverse=True)
    return sp.csr_array(factor[used]), places


def _work(factor: Matrix, vectors: int) -> float:
    flop = BLAS_FLOP if is_dense(factor) else VECTOR_FLOP
    return vectors * (flop * factor.size + factor.shape[0])


def _mapped(factor: Matrix, function: Entrywise) -> Matrix:
    if isinstance(factor, np.ndarray):
        return function(factor)
    return compressed(function(factor.data), factor.indices, factor.indptr, factor.shape)


def _with_short_indices(factor: Matrix) -> sp.csr_array:
    csr = sp.csr_array(factor)
    indices, pointers = csr.indices.astype(np.int32), csr.indptr.astype(np.int32)
    return compressed(np.ascontiguousarray(csr.data), indices, pointers, csr.shape)


def _add_transposed_product(factor: Matrix, M: Array, out: Array) -> None:
    """out += (factor @ M)'."""
    if isinstance(factor, np.ndarray):
        out += M.T @ factor.T
    else:
        _add_strips(factor.indptr, factor.indices, factor.data, M, np.empty((STRIP, len(out))), out)


@kernel("in i4[], in i4[], in f8[], in f8[][], f8[][], f8[][]", REORDER)
def _add_strips(
    indptr: Array, indices: Array, data: Array, M: Array, strip: Array, out: Array
) -> None:
    """Each row of the product adds up whole rows of M, four in one pass."""
    height, width = len(indptr) - 1, M.shape[1]
    for top in range(0, height, STRIP):
        count = min(STRIP, height - top)
        for r in range(count):
            row = strip[r]
            for j in range(width):
                row[j] = 0.0
            last = indptr[top + r + 1] - 1
            for p in range(indptr[top + r], last + 1, 4):
                a, u = data[p], M[indices[p]]
                b, v = data[min(p + 1, last)] * (p + 1 <= last), M[indices[min(p + 1, last)]]
                c, w = data[min(p + 2, last)] * (p + 2 <= last), M[indices[min(p + 2, last)]]
                d, z = data[min(p + 3, last)] * (p + 3 <= last), M[indices[min(p + 3, last)]]
                for j in range(width):
                    row[j] += a * u[j] + b * v[j] + c * w[j] + d * z[j]
        if count == STRIP:  # a constant count lets the compiler unroll
            for j in range(width):
                target = out[j, top : top + STRIP]
                for r in range(STRIP):
                    target[r] += strip[r, j]
        else:
            for j in range(width):
                for r in range(count):
                    out[j, top + r] += strip[r, j]
