"""Nonzeros as three plain arrays. SciPy's classes cost more to build than most steps take."""

from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array

from ..saddle import Matrix
from ..sparse import compressed
from .tables import cancel


def scrambled(numbers: Array) -> Array:
    """A fixed rank in [0, 1) for each line, which breaks ties without favouring neighbours."""
    return (numbers * 0.6180339887498949) % 1.0


class Entries(NamedTuple):
    """A matrix, as lines (its rows, or its columns once transposed) that cross the other kind."""

    line: Array
    cross: Array
    value: Array

    @classmethod
    def of(cls, A: Matrix) -> "Entries":
        """The nonzeros by row, and within a row by column."""
        if isinstance(A, np.ndarray):
            row, column = np.nonzero(A)
            return cls(row, column, A[row, column])
        A = A.tocsr()
        row = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
        entries = cls(row, A.indices.astype(np.intp), A.data)
        return entries if A.data.all() else entries.where(A.data != 0)

    @property
    def T(self) -> "Entries":
        return Entries(self.cross, self.line, self.value)

    def where(self, mask: Array) -> "Entries":
        return self.take(mask.nonzero()[0])

    def take(self, index: Array) -> "Entries":
        return Entries(self.line[index], self.cross[index], self.value[index])

    def lines(self, chosen: Array, size: int) -> "Entries":
        """These distinct lines out of `size`, numbered by their place in `chosen`."""
        place = np.full(size, -1)
        place[chosen] = np.arange(len(chosen))
        part = self.where((place >= 0)[self.line])
        return Entries(place[part.line], part.cross, part.value)

    def total(self, terms: Array, size: int) -> Array:
        """Each line's sum of `terms`, of which there is one for each entry."""
        return np.bincount(self.line, terms, size).astype(float, copy=False)

    def dot(self, vector: Array, size: int) -> Array:
        return self.total(self.value * vector[self.cross], size)

    def dot_with_size(self, vector: Array, size: int) -> tuple[Array, Array]:
        """Each line's product with the vector, and the total size of its terms."""
        terms = self.value * vector[self.cross]
        return self.total(terms, size), self.total(np.abs(terms), size)

    def extremes(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the greatest value of each term, for a vector between these bounds."""
        low, high = self.value * lower[self.cross], self.value * upper[self.cross]
        return np.minimum(low, high), np.maximum(low, high)

    def summed(self, width: int) -> "Entries":
        """In order again, with the entries at one place added up, and gone if they cancel."""
        key = self.line * width + self.cross
        order = np.argsort(key, kind="stable")  # quick on what is nearly in order
        (line, cross, value), key = self.take(order), key[order]
        starts = np.diff(key, prepend=-1).nonzero()[0]
        if starts.size == key.size:
            return Entries(line, cross, value)
        value = cancel(np.add.reduceat(value, starts), np.add.reduceat(np.abs(value), starts))
        return Entries(line[starts], cross[starts], value).where(value != 0)

    def matrix(self, rows: Array, columns: Array) -> Matrix:
        """As CSR, on the rows and columns that two masks keep. The entries are in row order."""
        shape = int(rows.sum()), int(columns.sum())
        index = np.int32 if max(len(self.value), *shape) < 2**31 else np.int64
        starts = np.zeros(shape[0] + 1, index)
        np.cumsum(np.bincount(self.line, minlength=len(rows))[rows], out=starts[1:])
        number = np.cumsum(columns, dtype=index) - 1
        return compressed(self.value, number[self.cross], starts, shape)
