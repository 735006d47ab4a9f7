"""Differences and other stencils: rows that repeat one pattern, each a column further on.

They are found in a sparse matrix, so it does not matter how the model spells them. Applied as runs
along diagonals, they need no indices, and use vector instructions.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import REORDER, Array, kernel

from .operator import Entrywise, Operator, places_in_rows

# A shorter run is no quicker than its entries are with indices.
SHORTEST_RUN = 8
# One entry of a run, in nanoseconds.
ENTRY_WORK = 0.4
# Values that agree to this share, once their rows are scaled alike, differ only by rounding.
SAME_VALUE = 1e-15


@dataclass(frozen=True, eq=False)
class Differences(Operator):
    """Run k has values[k] at (tops[k] + t, lefts[k] + t), for each t below lengths[k]."""

    tops: Array
    lefts: Array
    lengths: Array
    values: Array
    height: int
    width: int

    @classmethod
    def found_in(cls, A: sp.csr_array) -> tuple["Differences", Array]:
        """The runs of A's rows, with a first entry of 1 in each, and the scale of each row.

        A row that is in no run has a scale of zero.
        """
        pointers, indices = A.indptr.astype(np.int64), A.indices.astype(np.int64)
        follows = np.zeros(A.shape[0], bool)
        _mark_followers(pointers, indices, A.data, follows)
        tops = np.flatnonzero(~follows)
        lengths = np.diff(tops, append=len(follows))
        in_run = (lengths >= SHORTEST_RUN).repeat(lengths)
        scale = np.zeros(len(follows))
        scale[in_run] = A.data[pointers[:-1][in_run]]
        tops, lengths = tops[lengths >= SHORTEST_RUN], lengths[lengths >= SHORTEST_RUN]
        counts = np.diff(pointers)[tops]
        tops, lengths = tops.repeat(counts), lengths.repeat(counts)
        places = pointers[tops] + places_in_rows(counts)
        return cls(tops, indices[places], lengths, A.data[places] / scale[tops], *A.shape), scale

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @cached_property
    def T(self) -> "Differences":
        order = np.argsort(self.lefts, kind="stable")  # so that the result is written in order
        tops, lefts = self.lefts[order], self.tops[order]
        lengths, values = self.lengths[order], self.values[order]
        return Differences(tops, lefts, lengths, values, self.width, self.height)

    @cached_property
    def entries(self) -> int:
        return int(self.lengths.sum())

    @property
    def work(self) -> float:
        return ENTRY_WORK * self.entries

    def add_product(self, x: Array, out: Array) -> None:
        _add_runs(self.tops, self.lefts, self.lengths, self.values, x, out)

    def mapped(self, function: Entrywise) -> "Differences":
        return replace(self, values=function(self.values))

    def times_rows(self, scale: Array) -> "Differences":
        """For a scale that is constant along each run."""
        return replace(self, values=self.values * scale[self.tops])

    def row_counts(self) -> Array:
        begun = np.bincount(self.tops, minlength=self.height + 1)
        ended = np.bincount(self.tops + self.lengths, minlength=self.height + 1)
        return np.cumsum(begun - ended)[:-1]

    def rows(self, rows: Array) -> sp.csr_array:
        along = places_in_rows(self.lengths)
        where = self.tops.repeat(self.lengths) + along, self.lefts.repeat(self.lengths) + along
        return sp.csr_array((self.values.repeat(self.lengths), where), self.shape)[rows]


def stencils(A: sp.csr_array) -> tuple[Array, Array]:
    """For each row, a number that rows of one pattern share, and its first column."""
    marks, firsts = np.zeros(A.shape[0]), np.zeros(A.shape[0], np.int64)
    _mark_patterns(A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data, marks, firsts)
    return marks.astype(np.float32), firsts  # which drops the rounding of a row's own scale


@kernel("in i8[], in i8[], in f8[], f8[], i8[]")
def _mark_patterns(indptr: Array, indices: Array, data: Array, marks: Array, firsts: Array) -> None:
    for i in range(len(marks)):
        first = indptr[i]
        for p in range(first, indptr[i + 1]):
            scrambled = (indices[p] - indices[first] + 1) ** 2 * 2654435761 % 1000003
            marks[i] += scrambled * data[p] / data[first]
            firsts[i] = indices[first]


@kernel("in i8[], in i8[], in f8[], ?[]")
def _mark_followers(indptr: Array, indices: Array, data: Array, follows: Array) -> None:
    """Whether each row is a multiple of the last one that began a run, moved along with it."""
    top = 0
    for i in range(1, len(follows)):
        own, other, count = indptr[i], indptr[top], indptr[i + 1] - indptr[i]
        alike = count > 0 and count == indptr[top + 1] - other
        for k in range(count if alike else 0):
            value = data[other + k] / data[other]
            alike &= indices[own + k] == indices[other + k] + i - top
            alike &= abs(data[own + k] / data[own] - value) <= SAME_VALUE * abs(value)
        follows[i] = alike
        top = top if alike else i


@kernel("in i8[], in i8[], in i8[], in f8[], in f8[], f8[]", REORDER)
def _add_runs(
    tops: Array, lefts: Array, lengths: Array, values: Array, x: Array, out: Array
) -> None:
    for k in range(len(tops)):
        value, source, target = values[k], x[lefts[k] :], out[tops[k] :]
        for t in range(lengths[k]):
            target[t] += value * source[t]
