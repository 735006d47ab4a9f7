"""A part of an affine function that is an operator, applied to some of the columns."""

from dataclasses import dataclass, replace

import numpy as np

from purecd_atoms.compiled import Array

from ..arrays import same
from ..operators import Operator, Placement, Selection
from .constants import canonical
from .parts import Block, Scale, Triplets, increasing, scale_at
from .rounding import without_remains


def cleaned_product(operator: Operator, v: Array, largest_noise: float) -> Array:
    """operator @ v, in which what remains of a cancellation is zero if it is below that size."""
    sums, sizes = np.zeros((2, operator.shape[0]))
    operator.add_exact_product(np.ascontiguousarray(v), sums)
    operator.mapped(np.abs).add_exact_product(np.abs(v), sizes)
    return without_remains(sums, sizes, largest_noise)


@dataclass(slots=True, eq=False)
class Applied:
    """Entry i is scale[i] * (operator @ (weights * x[columns]))[rows[i]].

    No column repeats. As with the other parts, selecting and scaling entries leaves the data alone.
    """

    operator: Operator
    columns: Array
    weights: Scale
    rows: Array
    scale: Scale = 1.0

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def nonzeros(self) -> int:
        """An estimate, for when it is written out."""
        return self.operator.entries * self.size // self.operator.shape[0]

    def take(self, entries: Array) -> "Applied":
        return replace(self, rows=self.rows[entries], scale=scale_at(self.scale, entries))

    def times(self, factor: Scale) -> "Applied":
        return replace(self, scale=self.scale * factor)

    def renamed(self, names: Array) -> "Applied":
        return replace(self, columns=names[self.columns])

    def padded(self, start: int, size: int) -> "Applied":
        """As the entries from `start` on, among so many that are zero."""
        rows, scale = np.zeros(size, np.intp), np.zeros(size)
        rows[start : start + self.size] = self.rows
        scale[start : start + self.size] = self.scale
        return replace(self, rows=rows, scale=scale)

    def at(self, x: Array) -> Array:
        product = np.zeros(self.operator.shape[0])
        self.operator.add_exact_product(self.weights * x[self.columns], product)
        return self.scale * product[self.rows]

    def pull(self, weights: Array) -> tuple[Array, Array]:
        """The columns and coefficients of <weights, this>."""
        terms = np.bincount(self.rows, weights * self.scale, self.operator.shape[0])
        return self.columns, self.weights * cleaned_product(self.operator.T, terms, np.inf)

    def written(self) -> Block:
        """The same part as a sparse block."""
        used, rows = np.unique(self.rows, return_inverse=True)
        matrix = self.operator.rows(used)
        matrix.data *= (
            self.weights if isinstance(self.weights, float) else self.weights[matrix.indices]
        )
        is_whole = len(used) == self.size and increasing(self.rows)
        return Block(
            canonical(matrix), self.columns[None], None if is_whole else rows, None, self.scale
        )

    def triplets(self, start: int) -> Triplets:
        return self.written().triplets(start)

    def placement(self, start: int) -> Placement:
        """In a matrix, from this row on."""
        height, width = self.operator.shape
        rows = Selection.of(np.arange(start, start + self.size), self.rows, self.scale, height)
        columns = Selection.of(self.columns, np.arange(width), self.weights, width)
        return Placement(self.operator, rows, columns)

    def is_like(self, other: "Applied") -> bool:
        """Whether the two differ in their scales at most."""
        in_place = same(self.columns, other.columns) and same(self.rows, other.rows)
        weighs_alike = np.array_equal(self.weights, other.weights)
        return in_place and weighs_alike and self.operator.same_as(other.operator)
