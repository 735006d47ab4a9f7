"""How a block holds a matrix, and that matrix's decomposition, for many blocks at once."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..compiled import Array, kernel

ROOT_TWO = math.sqrt(2)
# Up to this order, a plain loop factors a matrix sooner than NumPy has called LAPACK.
LARGEST_LOOP_ORDER = 40


@lru_cache(maxsize=16)
def triangle(order: int) -> tuple[Array, Array, Array]:
    """The row, the column and the factor of each entry of a block that holds a symmetric matrix."""
    rows, columns = np.triu_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, ROOT_TWO)


@lru_cache(maxsize=16)
def places(order: int) -> Array:
    """Where in such a block each entry of the matrix is."""
    rows, columns, _ = triangle(order)
    found = np.empty((order, order), np.intp)
    found[rows, columns] = found[columns, rows] = np.arange(len(rows))
    return found


def order_of(width: int) -> int:
    return math.isqrt(2 * width)


class Decomposition(NamedTuple):
    """Each matrix is left @ diag(values) @ right.T."""

    left: Array
    values: Array
    right: Array

    def with_values(self, values: Array) -> Array:
        return (self.left * values[:, None, :]) @ self.right.mT


class Symmetric:
    """A block lists the upper triangle by rows. The entries off the diagonal are multiplied by
    sqrt(2), so that inner products are those of the matrices."""

    rows = 0  # which tells compiled code that the matrix is symmetric

    def matrices(self, points: Array) -> Array:
        order = order_of(points.shape[1])
        return (points / triangle(order)[2]).take(places(order), axis=1)

    def points(self, matrices: Array) -> Array:
        blocks, order, _ = matrices.shape
        rows, columns, factors = triangle(order)
        return matrices.reshape(blocks, -1).take(order * rows + columns, axis=1) * factors

    def values(self, points: Array) -> Array:
        return np.linalg.eigvalsh(self.matrices(points))

    def decomposed(self, points: Array) -> Decomposition:
        values, vectors = np.linalg.eigh(self.matrices(points))
        return Decomposition(vectors, values, vectors)

    def are_semidefinite(self, points: Array, share: float) -> bool:
        """Whether all are, with this share of their norms added to their diagonals."""
        order = order_of(points.shape[1])
        if order <= LARGEST_LOOP_ORDER:
            return _have_factors(np.ascontiguousarray(points), share, np.empty((order, order)))
        matrices = self.matrices(points)
        line = np.arange(matrices.shape[1])
        matrices[:, line, line] += share * np.linalg.norm(points, axis=1, keepdims=True)
        try:
            np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            return False
        return True

    def work(self, width: int) -> float:
        """Modelled nanoseconds of a decomposition, and of the product that undoes it."""
        order = order_of(width)
        return 2e3 + 80 * order**2 + 0.25 * order**3


@kernel("in f8[][], f8, f8[][]")
def _have_factors(points: Array, share: float, L: Array) -> bool:
    """`are_semidefinite` by Cholesky's method, a column of L at a time."""
    for block in range(len(points)):
        squares, entry = 0.0, 0
        for k in range(points.shape[1]):
            squares += points[block, k] * points[block, k]
        for j in range(len(L)):
            for i in range(j, len(L)):
                value = points[block, entry]
                value = value + share * math.sqrt(squares) if i == j else value / ROOT_TWO
                for k in range(j):
                    value -= L[i, k] * L[j, k]
                if i == j and not value > 0:
                    return False
                L[i, j] = math.sqrt(value) if i == j else value / L[j, j]
                entry += 1
    return True


class Rectangular(NamedTuple):
    """A block lists a matrix with this many rows, row by row."""

    rows: int

    def matrices(self, points: Array) -> Array:
        return points.reshape(len(points), self.rows, -1)

    def points(self, matrices: Array) -> Array:
        return matrices.reshape(len(matrices), -1)

    def values(self, points: Array) -> Array:
        return np.linalg.svd(self.matrices(points), compute_uv=False)

    def decomposed(self, points: Array) -> Decomposition:
        left, values, right = np.linalg.svd(self.matrices(points), full_matrices=False)
        return Decomposition(left, values, right.mT)

    def work(self, width: int) -> float:
        short, long = sorted((self.rows, width // self.rows))
        return 4e3 + 80 * short**2 + (10 + 0.4 * short) * short * long


Layout = Symmetric | Rectangular
SYMMETRIC = Symmetric()
