"""A matrix cut into a few large blocks of rows, each applied as a whole."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from .layout import NOTHING, Layout, Pair
from .linear_map import LinearMap
from .operator_map import OperatorMap
from .operators import Differences, Placement, Selection
from .operators.differences import stencils
from .samples import spread
from .sparse import SparseMap

# With fewer rows, an iteration on all of them is mostly the cost of its calls.
FEWEST_ROWS = 2000
# Differences are worth taking together if they are this share of the rows.
LEAST_STENCIL_SHARE = 0.4
# A pattern that this many rows share is a stencil.
FEWEST_STENCIL_ROWS = 64
# So many rows are enough to show which share of all are stencils,
SAMPLED_ROWS = 128
# where a pattern counts as one if it comes this often among them.
FEWEST_SAMPLED_STENCIL_ROWS = 6

# The kinds of row. Those of operator k are of the kind OPERATOR + k.
PLAIN = 0
STENCIL = 1
OPERATOR = 2


class RowKinds(NamedTuple):
    kinds: Array
    ranks: Array
    """Sorted by these, the rows of a stencil follow one another along its diagonals."""


def is_mostly_stencils(A: LinearMap) -> bool:
    """Whether a sample shows many rows that are differences, or the like."""
    if not isinstance(A, SparseMap) or A.shape[0] < FEWEST_ROWS:
        return False
    sample = A.take_rows(spread(A.shape[0], SAMPLED_ROWS)).to_csr()
    marks = stencils(sample)[0][np.diff(sample.indptr) > 1]
    counts = np.unique(marks, return_counts=True)[1]
    stencil_rows = counts[counts >= FEWEST_SAMPLED_STENCIL_ROWS].sum()
    return bool(stencil_rows >= LEAST_STENCIL_SHARE * sample.shape[0])


def entry_sizes(A: LinearMap) -> LinearMap:
    """Positive entries in A's places, which show the units of its rows and columns."""
    if not isinstance(A, OperatorMap):
        return abs(A)
    absolute = abs(A)
    placements = [p._replace(operator=p.operator.sizes()) for p in absolute.placements]
    return OperatorMap(placements, absolute.rest)


def row_kinds(A: LinearMap) -> RowKinds:
    kinds, ranks = np.full(A.shape[0], PLAIN), np.arange(A.shape[0])
    sparse = A.rest if isinstance(A, OperatorMap) else A
    if isinstance(sparse, SparseMap) and sparse.entries:
        marks, firsts = stencils(sparse.to_csr())
        _, pattern, counts = np.unique(marks, return_inverse=True, return_counts=True)
        is_stencil = (counts[pattern] >= FEWEST_STENCIL_ROWS) & (marks != 0)
        kinds[is_stencil] = STENCIL
        ranks = np.where(is_stencil, pattern * A.shape[1] + firsts, ranks)
    for number, placement in enumerate(A.placements if isinstance(A, OperatorMap) else ()):
        kinds[placement.rows.lines] = OPERATOR + number
        ranks[placement.rows.lines] = placement.rows.places
    return RowKinds(kinds, ranks)


def with_differences(A: LinearMap) -> LinearMap:
    """The same matrix, in which the runs of a sparse one have become an operator."""
    if not isinstance(A, SparseMap):
        return A
    csr = A.to_csr()
    operator, scale = Differences.found_in(csr)
    if not len(operator.tops):
        return A.by_rows()
    height, width = A.shape
    # Runs of one scale take it into their values, which spares a pass over the rows.
    starts = np.flatnonzero(np.diff(scale, prepend=np.nan))
    if np.isin(starts[scale[starts] != 0], operator.tops).all():
        operator = operator.times_rows(scale)
        rows = Selection(np.arange(height), np.arange(height), 1.0, height)
    else:
        rows = Selection.of(np.arange(height), np.arange(height), scale, height)
    columns = Selection(np.arange(width), np.arange(width), 1.0, width)
    rest = sp.csr_array(sp.diags_array(1.0 * (scale == 0)) @ csr)
    return OperatorMap([Placement(operator, rows, columns)], SparseMap(rest))


class RowBlock(NamedTuple):
    rows: slice
    A: LinearMap
    AT: LinearMap


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockLayout(Layout):
    """diag(row_scale) [blocks] diag(column_scale). The blocks themselves are not scaled."""

    blocks: tuple[RowBlock, ...]
    row_scale: Array
    column_scale: Array

    @property
    def product_work(self) -> float:
        return sum(block.A.product_work for block in self.blocks)

    def lone_entries(self) -> tuple[Array, Array, Array]:
        """The row, the column and the unscaled value of each that is the only one in its column."""
        counts = [block.AT.row_counts() for block in self.blocks]
        is_lone = sum(counts) == 1
        found = []
        for (rows, _, AT), own in zip(self.blocks, counts, strict=True):
            columns = np.flatnonzero(is_lone & (own == 1))
            places, own_rows, values = AT.take_rows(columns).triplets()
            found.append((rows.start + own_rows, columns[places], values))
        return tuple(map(np.concatenate, zip(*found, strict=True)))  # type: ignore[return-value]

    def two_products(self, one: Pair, other: Pair, absolute: bool = False) -> tuple[Pair, Pair]:
        return self._products(*one, absolute), self._products(*other, False)

    @cached_property
    def _absolute(self) -> list[RowBlock]:
        return [RowBlock(rows, abs(A), abs(A).T) for rows, A, _ in self.blocks]

    def _products(self, x: Array, y: Array, absolute: bool) -> Pair:
        Ax, ATy = np.zeros(self.shape[0]) if len(x) else NOTHING, np.zeros(self.columns)
        for rows, A, AT in self._absolute if absolute else self.blocks:
            if len(x):
                A.add_product(self.column_scale * x, Ax[rows])
                Ax[rows] *= self.row_scale[rows]
            if len(y):
                AT.add_product(self.row_scale[rows] * y[rows], ATy)
        return Ax, self.column_scale * ATy
