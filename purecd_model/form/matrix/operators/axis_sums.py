"""The sums of an array along one axis, and their transpose, which repeats along it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from .operator import Entrywise, Operator, from_rows

# Reading or writing one entry in order, in nanoseconds.
ENTRY_WORK = 0.5


@dataclass(frozen=True, eq=False)
class AxisSums(Operator):
    """Over the middle axis of an array that has the shape (slow, length, fast) in C's order."""

    slow: int
    length: int
    fast: int
    repeats: bool = False
    """Whether this is the transpose."""

    @property
    def shape(self) -> tuple[int, int]:
        sums = self.slow * self.fast
        return (self.entries, sums) if self.repeats else (sums, self.entries)

    @cached_property
    def T(self) -> "AxisSums":
        return replace(self, repeats=not self.repeats)

    @cached_property
    def entries(self) -> int:
        return self.slow * self.length * self.fast

    @property
    def work(self) -> float:
        return ENTRY_WORK * self.entries

    def add_product(self, x: Array, out: Array) -> None:
        if self.repeats:
            array = out.reshape(self.slow, self.length, self.fast)
            array += x.reshape(self.slow, 1, self.fast)
        else:
            out += x.reshape(self.slow, self.length, self.fast).sum(axis=1).ravel()

    def mapped(self, function: Entrywise) -> "AxisSums":
        return self

    def row_counts(self) -> Array:
        return np.full(self.shape[0], 1 if self.repeats else self.length)

    def rows(self, rows: Array) -> sp.csr_array:
        outer, inner = np.divmod(rows, self.fast)
        if self.repeats:
            columns = (outer // self.length * self.fast + inner)[:, None]
        else:
            firsts = outer * self.length * self.fast + inner
            columns = firsts[:, None] + self.fast * np.arange(self.length)
        counts = np.full(len(rows), columns.shape[1])
        return from_rows(counts, columns.ravel(), np.ones(columns.size), self.shape[1])

    def has_only_signs(self) -> bool:
        return True
