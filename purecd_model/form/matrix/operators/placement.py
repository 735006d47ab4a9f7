"""Where an operator lies in a larger matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from ..arrays import same
from .operator import Entrywise, Operator, from_rows


@dataclass(frozen=True, eq=False)
class Selection:
    """The matrix's line lines[k] is scale[k] times the operator's line places[k].

    The `lines` increase, and no scale is zero. The operator has `size` lines.
    """

    lines: Array
    places: Array
    scale: Array | float
    size: int

    @classmethod
    def of(cls, lines: Array, places: Array, scale: Array | float, size: int) -> "Selection":
        """For lines in any order, some of which may have a scale of zero."""
        if not isinstance(scale, float) and len(scale) and (scale == scale[0]).all():
            scale = float(scale[0])
        if isinstance(scale, float) and scale and (lines[1:] > lines[:-1]).all():
            return cls(lines, places, scale, size)
        scale = np.broadcast_to(scale, len(lines))
        kept = np.flatnonzero(scale)
        kept = kept[np.argsort(lines[kept], kind="stable")]
        scale = scale[kept]
        is_uniform = len(kept) and (scale == scale[0]).all()
        return cls(lines[kept], places[kept], float(scale[0]) if is_uniform else scale, size)

    @cached_property
    def run(self) -> slice | None:
        """The lines, if they are all of the operator's, in order, side by side and unscaled."""
        lines, places = self.lines, self.places
        is_whole = len(lines) == self.size == lines[-1:].sum() - lines[:1].sum() + 1
        is_unscaled = isinstance(self.scale, float) and self.scale == 1
        if is_whole and is_unscaled and (places[1:] > places[:-1]).all():
            return slice(int(lines[0]), int(lines[-1]) + 1)
        return None

    def gathered(self, v: Array) -> Array:
        """A vector on the matrix's lines, as one on the operator's."""
        if self.run:
            return v[self.run]
        return np.bincount(self.places, self.scale * v[self.lines], self.size).astype(
            float, copy=False
        )

    def taken(self, lines: Array, count: int) -> "Selection":
        """For a matrix that is made of these of the old one's `count` lines."""
        if self.run:
            kept = np.flatnonzero((lines >= self.run.start) & (lines < self.run.stop))
            return Selection(kept, lines[kept] - self.run.start, 1.0, self.size)
        numbers = np.full(count, -1)
        numbers[self.lines] = np.arange(len(self.lines))
        kept = np.flatnonzero(numbers[lines] >= 0)
        old = numbers[lines[kept]]
        scale = self.scale if isinstance(self.scale, float) else self.scale[old]
        return Selection(kept, self.places[old], scale, self.size)

    def scaled(self, factors: Array | None) -> "Selection":
        if factors is None:
            return self
        return Selection.of(self.lines, self.places, self.scale * factors[self.lines], self.size)

    def mapped(self, function: Entrywise) -> "Selection":
        if not isinstance(self.scale, float):
            return replace(self, scale=function(self.scale))
        scale = float(function(np.array(self.scale)))
        return self if scale == self.scale else replace(self, scale=scale)

    def matrix(self, count: int) -> sp.csr_array:
        """With a row for each of the matrix's `count` lines, and a column for the operator's."""
        values = np.broadcast_to(self.scale, len(self.lines))
        return sp.csr_array((values, (self.lines, self.places)), (count, self.size))

    def same_as(self, other: "Selection") -> bool:
        in_place = same(self.lines, other.lines) and same(self.places, other.places)
        return in_place and np.array_equal(self.scale, other.scale)


class Placement(NamedTuple):
    operator: Operator
    rows: Selection
    columns: Selection

    @property
    def T(self) -> "Placement":
        return Placement(self.operator.T, self.columns, self.rows)

    def add_product(self, x: Array, out: Array, exact: bool = False) -> None:
        operator, rows, columns = self
        add = operator.add_exact_product if exact else operator.add_product
        if rows.run:
            add(columns.gathered(x), out[rows.run])
        else:
            product = np.zeros(rows.size)
            add(columns.gathered(x), product)
            out[rows.lines] += rows.scale * product[rows.places]

    def mapped(self, function: Entrywise) -> "Placement":
        operator, rows, columns = self
        return Placement(operator.mapped(function), rows.mapped(function), columns.mapped(function))

    @property
    def entries(self) -> int:
        if self.rows.run and self.columns.run:
            return self.operator.entries
        return int((self.T if self.rows.run else self).row_counts().sum())

    def row_counts(self) -> Array:
        """The nonzeros in each of its `rows.lines`."""
        operator, rows, columns = self
        if columns.run:
            return operator.row_counts()[rows.places]
        uses, counts = np.bincount(columns.places, minlength=columns.size), np.zeros(rows.size)
        operator.mapped(lambda values: 1.0 * (values != 0)).add_product(1.0 * uses, counts)
        return np.rint(counts[rows.places]).astype(np.intp)

    def explicit(self, shape: tuple[int, int]) -> sp.csr_array:
        """It is written out from the side of which the smaller share is in use."""
        operator, rows, columns = self
        if len(columns.lines) * rows.size < len(rows.lines) * columns.size:
            return self.T.explicit(shape[::-1]).T.tocsr()
        own = operator.rows(rows.places)
        if not columns.run:
            own = own @ columns.matrix(shape[1]).T
        counts = np.zeros(shape[0], np.intp)
        counts[rows.lines] = np.diff(own.indptr)
        scale = (
            rows.scale if isinstance(rows.scale, float) else rows.scale.repeat(counts[rows.lines])
        )
        first = columns.run.start if columns.run else 0
        return from_rows(counts, own.indices + first, scale * own.data, shape[1])

    def same_as(self, other: "Placement") -> bool:
        return (
            self.operator.same_as(other.operator)
            and self.rows.same_as(other.rows)
            and self.columns.same_as(other.columns)
        )
