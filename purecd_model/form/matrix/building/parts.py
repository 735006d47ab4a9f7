"""The two kinds of linear map that an affine function adds up.

Selecting and scaling entries only changes index and scale vectors, never the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from purecd_atoms.compiled import Array

from ..arrays import (
    FEW_ENTRIES,
    Matrix,
    SparseArray,
    compressed,
    same,
    take_rows,
)
from .constants import canonical, scale_rows
from .rounding import announce, cleaned, may_cancel, peak, product

Scale: TypeAlias = float | Array  # one number for all entries, or one for each
Triplets: TypeAlias = tuple[Array, Array, Array]  # rows, columns, values

# Python compares so many numbers sooner than NumPy is called.
FEW_NUMBERS = 24
# The zeros of a dense matrix are counted only below this size, so that an estimate stays cheap.
MOST_COUNTED_ENTRIES = 10_000
# Copying some rows for a product pays if the matrix has this many times more.
ROWS_PER_COPIED_ROW = 4


def scale_at(scale: Scale, entries: Array) -> Scale:
    if isinstance(scale, float):
        return scale
    return float(scale[entries[0]]) if len(entries) == 1 else scale[entries]


def increasing(values: Array) -> bool:
    return len(values) < 2 or not np.count_nonzero(values[1:] <= values[:-1])


def distinct(values: Array) -> bool:
    if len(values) <= FEW_NUMBERS:
        return len(set(values.tolist())) == len(values)
    return increasing(values) or increasing(np.sort(values))


@dataclass(slots=True, eq=False)
class Pick:
    """Entry i is scale[i] * x[columns[i]]."""

    columns: Array
    scale: Scale = 1.0

    @property
    def size(self) -> int:
        return len(self.columns)

    @property
    def nonzeros(self) -> int:
        return len(self.columns)

    def take(self, entries: Array) -> "Pick":
        return Pick(self.columns[entries], scale_at(self.scale, entries))

    def times(self, factor: Scale) -> "Pick":
        return Pick(self.columns, self.scale * factor)

    def renamed(self, names: Array) -> "Pick":
        return Pick(names[self.columns], self.scale)

    def at(self, x: Array) -> Array:
        return self.scale * x[self.columns]

    def pull(self, weights: Array) -> tuple[Array, Array]:
        """The columns, which may repeat, and coefficients of <weights, this>."""
        return self.columns, weights * self.scale

    def triplets(self, start: int) -> Triplets:
        size = len(self.columns)
        values = np.empty(size)
        values[:] = self.scale
        return np.arange(start, start + size), self.columns, values


@dataclass(slots=True, eq=False)
class Block:
    """Entry i is scale[i] * matrix[rows[i]] @ x[columns[which[i]]].

    `columns` has several rows where the matrix multiplies a matrix of variables. No column
    repeats within a row of it. `rows=None` takes every row, and `which=None` the first.
    """

    matrix: Matrix  # dense, or canonical CSR or CSC
    columns: Array
    rows: Array | None = None
    which: Array | None = None
    scale: Scale = 1.0

    @property
    def size(self) -> int:
        return self.matrix.shape[0] if self.rows is None else len(self.rows)

    @property
    def dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    @property
    def nonzeros(self) -> int:
        """An estimate, which does not read a large matrix."""
        stored = self.matrix.size
        if self.dense and stored < MOST_COUNTED_ENTRIES:
            stored = int(np.count_nonzero(self.matrix))
        return stored * self.size // max(self.matrix.shape[0], 1)

    def take(self, entries: Array) -> "Block":
        # Once for all, since a loop may take thousands of rows from this block.
        if not isinstance(self.matrix, np.ndarray):
            self.matrix = self.matrix.tocsr()
        rows = entries if self.rows is None else self.rows[entries]
        which = None if self.which is None else self.which[entries]
        return Block(self.matrix, self.columns, rows, which, scale_at(self.scale, entries))

    def times(self, factor: Scale) -> "Block":
        return Block(self.matrix, self.columns, self.rows, self.which, self.scale * factor)

    def renamed(self, names: Array) -> "Block":
        return Block(self.matrix, names[self.columns], self.rows, self.which, self.scale)

    def at(self, x: Array) -> Array:
        if self.which is not None:
            return self.scale * (self.matrix @ x[self.columns].T)[self.rows, self.which]
        if self.rows is not None and ROWS_PER_COPIED_ROW * len(self.rows) < self.matrix.shape[0]:
            return self.scale * (self.selected() @ x[self.columns[0]])
        product = self.matrix @ x[self.columns[0]]
        return self.scale * (product if self.rows is None else product[self.rows])

    def pull(self, weights: Array) -> tuple[Array, Array]:
        weights = weights * self.scale
        if self.which is None:
            if self.rows is None:
                return self.columns[0], product(weights[None], self.matrix)[0]
            rows, weights = merge(self.rows, weights)  # a broadcast row is not copied
            return self.columns[0], product(weights[None], take_rows(self.matrix, rows))[0]
        assert self.rows is not None
        used = np.bincount(self.rows, minlength=self.matrix.shape[0]) > 0
        table = np.zeros((len(self.columns), len(used)))
        np.add.at(table, (self.which, self.rows), weights)
        # Rows that were indexed away may hold NaN, which a zero weight would not hide.
        factors = (table, self.matrix) if used.all() else (table[:, used], self.matrix[used])
        return self.columns.ravel(), product(*factors).ravel()

    def selected(self) -> Matrix:
        """The matrix with one row for each entry, unscaled."""
        return self.matrix if self.rows is None else take_rows(self.matrix, self.rows)

    def lengths(self) -> Array:
        """The number of coefficients of each entry."""
        if isinstance(self.matrix, np.ndarray):
            return np.full(self.size, self.matrix.shape[1])
        pointers = self.matrix.tocsr().indptr.astype(np.intp)
        if self.rows is None:
            return np.diff(pointers)
        return pointers[self.rows + 1] - pointers[self.rows]

    def terms_in_product(self, left: Matrix) -> float:
        """How many terms `left` @ this adds up, which bounds its nonzeros if `left` is sparse."""
        return np.inf if isinstance(left, np.ndarray) else self.lengths()[left.tocoo().col].sum()

    def by_rows(self, index_type: type = np.intp) -> tuple[Array, Array, Array]:
        """The entries as CSR arrays (values, columns, pointers), perhaps unsorted."""
        names: Array = self.columns.astype(index_type, copy=False)
        if isinstance(self.matrix, np.ndarray):
            size = self.size
            values = scale_rows(self.selected(), self.scale).ravel()
            columns = names[:1].repeat(size, axis=0) if self.which is None else names[self.which]
            return values, columns.ravel(), np.arange(size + 1) * self.matrix.shape[1]
        matrix: SparseArray = self.matrix.tocsr()
        if self.rows is not None:
            matrix = take_rows(matrix, self.rows)
        pointers = matrix.indptr
        counts = pointers[1:] - pointers[:-1]
        scale = self.scale if isinstance(self.scale, float) else np.repeat(self.scale, counts)
        if self.which is None:
            columns = names[0].take(matrix.indices)
        else:
            columns = names[np.repeat(self.which, counts), matrix.indices]
        return matrix.data * scale, columns, pointers

    def triplets(self, start: int) -> Triplets:
        if self.rows is None and isinstance(self.matrix, np.ndarray):
            height, width = self.matrix.shape
            rows = np.arange(start, start + height).repeat(width)
            columns = self.columns[:1].repeat(height, axis=0)
            return rows, columns.ravel(), scale_rows(self.matrix, self.scale).ravel()
        values, columns, pointers = self.by_rows()
        rows = np.arange(start, start + self.size).repeat(pointers[1:] - pointers[:-1])
        return rows, columns, values


Part: TypeAlias = Pick | Block
Placed: TypeAlias = Sequence[tuple[int, Part]]  # each part with its first row


def alike(a: Part, b: Part) -> bool:
    """Whether two parts differ in their scales at most."""
    if type(a) is not type(b) or not same(a.columns, b.columns):
        return False
    if isinstance(a, Block) and isinstance(b, Block):
        return same(a.rows, b.rows) and same(a.which, b.which) and same(a.matrix, b.matrix)
    return True


def merge(places: Array, values: Array) -> tuple[Array, Array]:
    """The distinct places in order, and the sum of the values at each."""
    if increasing(places):
        return places, values
    places, which = np.unique(places, return_inverse=True)
    sums = np.bincount(which, values)
    sizes = np.bincount(which, np.abs(values))
    if may_cancel(sums, peak(sizes)):
        (sums,), changed = cleaned(sums[None], sizes[None], one_constant=True)
        if changed.size:
            announce()
    return places, sums


def block(matrix: Matrix, columns: Array, scale: Scale = 1.0) -> Block:
    """scale * matrix @ x[columns], where columns may repeat."""
    if not distinct(columns):
        if matrix.shape[0] == 1 and isinstance(matrix, np.ndarray):
            columns, values = merge(columns, matrix[0])
            matrix = values[None]
        else:
            count = len(columns)
            columns, place = np.unique(columns, return_inverse=True)
            adding = compressed(np.ones(count), place, np.arange(count + 1), (count, len(columns)))
            matrix = product(matrix, adding, one_constant=True)
    if not isinstance(matrix, np.ndarray):
        matrix = canonical(matrix)
    return Block(matrix, columns[None], scale=scale)


def corner_to_corner(parts: Sequence[tuple[int, object]], size: int) -> Block | None:
    """A few small dense parts on distinct columns, as a cone's head and tail are, in one block."""
    columns = []
    matrices = []
    for start, part in parts:
        if isinstance(part, Pick) and part.size == 1:
            matrices.append((start, np.array(part.scale, ndmin=2)))
        elif isinstance(part, Block) and _is_small_and_whole(part):
            matrices.append((start, scale_rows(part.matrix, part.scale)))
        else:
            return None
        columns.append(part.columns.ravel())
    every = np.concatenate(columns)
    mostly_zeros = size * len(every) > 2 * sum(matrix.size for _, matrix in matrices)
    if mostly_zeros or not distinct(every):
        return None
    joined = np.zeros((size, len(every)))
    left = 0
    for start, matrix in matrices:
        height, width = matrix.shape
        joined[start : start + height, left : left + width] = matrix
        left += width
    return Block(joined, every[None])


def _is_small_and_whole(part: Block) -> bool:
    matrix = part.matrix
    return isinstance(matrix, np.ndarray) and part.rows is None and matrix.size < FEW_ENTRIES
