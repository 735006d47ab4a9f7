"""Rows that add up entries of x, in a few blocks within which no two rows share a column."""

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array, kernel

from .linear_map import LinearMap
from .operator_map import OperatorMap
from .operators import AxisSums

# With more blocks, each would be too small a part of the rows to be worth a pass over x.
MOST_BLOCKS = 6


class Marginals:
    """Row i is entries[i] times a sum. The rows of block b are blocks[b]."""

    blocks: list[Array]
    entries: Array
    work: float
    """Of `sums`, in nanoseconds."""

    @staticmethod
    def of(A: LinearMap) -> "Marginals | None":
        if A.is_full or A.entries > MOST_BLOCKS * A.shape[1]:
            return None
        return _Table.of(A) or _Labelled.of(A)

    def sums(self, block: int, x: Array, factors: Array) -> Array:
        """Those of a block's rows, once each entry of x is multiplied by all its rows' factors."""
        raise NotImplementedError


class _Table(Marginals):
    """The sums of the rows and of the columns of a table, which are products with the table."""

    def __init__(self, A: OperatorMap, shape: tuple[int, int], order: list[int]):
        self._shape = shape
        placements = [A.placements[k] for k in order]
        self.blocks = [p.rows.lines[np.argsort(p.rows.places)] for p in placements]
        self.entries = np.empty(A.shape[0])
        for placement in placements:
            self.entries[placement.rows.lines] = placement.rows.scale
        self.work = 0.4 * A.shape[1]

    @staticmethod
    def of(A: LinearMap) -> "_Table | None":
        if not isinstance(A, OperatorMap) or A.rest.entries or len(A.placements) != 2:
            return None
        shapes = []
        for operator, rows, columns in A.placements:
            is_whole = columns.run and columns.size == A.shape[1]
            each_once = np.array_equal(np.sort(rows.places), np.arange(rows.size))
            if not (isinstance(operator, AxisSums) and is_whole and each_once):
                return None
            shapes.append((operator.slow, operator.length, operator.fast))
        rows_of = [placement.rows.lines for placement in A.placements]
        if not len(np.union1d(*rows_of)) == sum(map(len, rows_of)) == A.shape[0]:
            return None
        for order in ([0, 1], [1, 0]):
            (height, width, one), other = (shapes[k] for k in order)
            if one == 1 and other == (1, height, width):
                return _Table(A, (height, width), order)
        return None

    def sums(self, block: int, x: Array, factors: Array) -> Array:
        table = x.reshape(self._shape)
        own, other = factors[self.blocks[block]], factors[self.blocks[1 - block]]
        return own * (other @ table if block else table @ other)


class _Labelled(Marginals):
    """labels[j, b] is the row of block b that holds column j, or one past the last row."""

    def __init__(self, A: sp.csr_array, block_of_row: Array, labels: Array):
        count = block_of_row.max() + 1
        self._labels = np.ascontiguousarray(labels[:, :count])
        self.blocks = [np.flatnonzero(block_of_row == block) for block in range(count)]
        self.entries = A.data[A.indptr[:-1]]
        self.work = 1.0 * self._labels.size

    @staticmethod
    def of(matrix: LinearMap) -> "_Labelled | None":
        A = matrix.to_csr()
        counts = np.diff(A.indptr)
        if not counts.all() or (A.data != A.data[A.indptr[:-1]].repeat(counts)).any():
            return None
        block_of_row = np.empty(A.shape[0], np.int64)
        labels = np.full((A.shape[1], MOST_BLOCKS), A.shape[0], np.uint32)
        fits = _label(A.indptr.astype(np.int64), A.indices.astype(np.int64), block_of_row, labels)
        return _Labelled(A, block_of_row, labels) if fits else None

    def sums(self, block: int, x: Array, factors: Array) -> Array:
        sums = np.zeros(len(factors) + 1)
        _add_up(self._labels, block, x, np.append(factors, 1.0), sums)
        return sums[self.blocks[block]]


@kernel("in i8[], in i8[], i8[], u4[][]")
def _label(indptr: Array, indices: Array, block_of_row: Array, labels: Array) -> bool:
    """Each row joins the first block that holds none of its columns yet, if there is one."""
    height = len(block_of_row)
    for i in range(height):
        taken = 0
        for p in range(indptr[i], indptr[i + 1]):
            for b in range(MOST_BLOCKS):
                taken |= (labels[indices[p], b] != height) << b
        block = 0
        while taken >> block & 1:
            block += 1
        if block == MOST_BLOCKS:
            return False
        block_of_row[i] = block
        for p in range(indptr[i], indptr[i + 1]):
            labels[indices[p], block] = i
    return True


@kernel("in u4[][], i8, in f8[], in f8[], f8[]")
def _add_up(labels: Array, block: int, x: Array, factors: Array, sums: Array) -> None:
    for j in range(len(x)):
        term = x[j]
        for b in range(labels.shape[1]):
            term *= factors[labels[j, b]]
        sums[labels[j, block]] += term
