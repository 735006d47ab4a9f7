"""The two kinds of linear map that an affine function adds up.

Selecting and scaling entries only changes index and scale vectors, never the data.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.form.saddle import Matrix, same
from purecd_model.form.sparse import compressed, take_rows

from .rounding import announce, cleaned, may_cancel, peak, product

Scale = Any  # a float shared by all entries, or a vector
FEW = 24  # numbers, which Python compares sooner than NumPy is called
Triplets = tuple[Array, Array, Array]  # rows, columns, values


def uniform(scale: Scale) -> bool:
    return type(scale) is float


def scale_at(scale: Scale, entries: Array) -> Scale:
    if type(scale) is float:
        return scale
    return float(scale[entries[0]]) if len(entries) == 1 else scale[entries]


def increasing(values: Array) -> bool:
    return len(values) < 2 or not np.count_nonzero(values[1:] <= values[:-1])


def distinct(values: Array) -> bool:
    if len(values) <= FEW:
        return len(set(values.tolist())) == len(values)
    return increasing(values) or increasing(np.sort(values))


def scale_rows(matrix: Matrix, scale: Scale) -> Matrix:
    """diag(scale) @ matrix, which is the matrix itself for a scale of 1."""
    if uniform(scale):
        return matrix if scale == 1 else matrix * scale
    if isinstance(matrix, np.ndarray):
        return matrix * scale[:, None]
    by_rows = matrix.format == "csr"
    data = np.repeat(scale, np.diff(matrix.indptr)) if by_rows else scale.take(matrix.indices)
    data *= matrix.data
    return compressed(data, matrix.indices, matrix.indptr, matrix.shape, matrix.format)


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
        if self.dense and stored < 10_000:
            stored = int(np.count_nonzero(self.matrix))
        return stored * self.size // max(self.matrix.shape[0], 1)

    def take(self, entries: Array) -> "Block":
        if not self.dense:  # once, since a loop may take thousands of rows from this block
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
        if self.rows is not None and 4 * len(self.rows) < self.matrix.shape[0]:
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

    def by_rows(self, index_type: Any = np.intp) -> tuple[Array, Array, Array]:
        """The entries as CSR arrays (values, columns, pointers), perhaps unsorted."""
        names = self.columns.astype(index_type, copy=False)
        if self.dense:
            size, width = self.size, self.matrix.shape[1]
            values = scale_rows(self.selected(), self.scale).ravel()
            columns = names[:1].repeat(size, axis=0) if self.which is None else names[self.which]
            return values, columns.ravel(), np.arange(size + 1) * width
        matrix = self.matrix.tocsr()
        matrix = matrix if self.rows is None else take_rows(matrix, self.rows)
        values, local, pointers = matrix.data, matrix.indices, matrix.indptr
        counts = pointers[1:] - pointers[:-1]
        values = values * (self.scale if uniform(self.scale) else np.repeat(self.scale, counts))
        if self.which is None:
            return values, names[0].take(local), pointers
        return values, names[np.repeat(self.which, counts), local], pointers

    def triplets(self, start: int) -> Triplets:
        if self.rows is None and self.dense and len(self.matrix) == 1:
            columns = self.columns[0]
            return np.full(len(columns), start), columns, self.matrix[0] * self.scale
        values, columns, pointers = self.by_rows()
        rows = np.arange(start, start + self.size).repeat(pointers[1:] - pointers[:-1])
        return rows, columns, values


Part = Pick | Block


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
    sums, sizes = np.bincount(which, values), np.bincount(which, np.abs(values))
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


def canonical(matrix: Any) -> Matrix:
    """A sparse matrix as CSR or CSC with sorted, distinct, nonzero entries. The input stays."""
    if type(matrix) not in (sp.csr_array, sp.csc_array):
        matrix = sp.csc_array(matrix) if matrix.format == "csc" else sp.csr_array(matrix)
    if not (matrix.has_canonical_format and matrix.data.all()):
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix
