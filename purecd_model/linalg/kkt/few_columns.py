"""A saddle system of a small dense A, while few of its columns are in play.

The rows are eliminated, which leaves D + A'WA on those columns. Its Cholesky factor is made row by
row, so a column that joins costs one row, and the rows before the first change are kept.
"""

import math

import numpy as np

from purecd_atoms.compiled import inline
from purecd_model.form.matrix import LinearMap
from purecd_model.runtime.routines import reordered_routine, routine
from purecd_model.runtime.structs import Floats, Longs, Struct, struct

from ..pointers import at
from ..vectors import add_multiple, dot
from .system import HELD, MOST_RAISE, MOST_RAISE_OF_ZERO

# A is copied, zeros and all, if it has no more places than this,
MOST_PLACES = 500_000
# and entries in at least this share of them.
LEAST_FILLED = 0.3
# With more columns in play, BLAS is quicker than these loops.
MOST_COLUMNS = 200
# Modelled nanoseconds of beginning a dot product,
DOT_START = 6.0
# and of each of its terms.
DOT_TERM = 0.15


@struct
class FewColumns(Struct):
    height: int
    width: int
    lines: Floats
    """A's columns, one after another."""
    most_columns: int
    most_work: float
    count: int
    columns: Longs
    """Those in play, in the order of their joining."""
    pivots: Floats
    """For each column of A, its raised diagonal, or zero if it is not in play."""
    weights: Floats
    """For each row, the inverse of its raised diagonal, or zero."""
    weighted: int
    rows: Longs
    """Those with a weight."""
    roots: Floats
    """Of their weights."""
    packed: Floats
    """For each column in play, its entries in those rows, times the roots."""
    finished: int
    """How many rows of the factor are right."""
    factor: Floats
    by_row: Floats
    by_column: Floats

    def __init__(self, A: LinearMap, most_work: float, most_columns: int):
        """`most_work` is that of a factor by other means."""
        self.height, self.width = height, width = A.shape
        self.most_columns = most = min(most_columns, MOST_COLUMNS)
        self.most_work = most_work
        self.lines, self.factor = np.empty((width, height)), np.empty((most, most))
        self.columns, self.pivots = np.empty(width, np.int64), np.zeros(width)
        self.weights, self.roots, self.by_row = np.zeros((3, height))
        self.rows, self.packed = np.empty(height, np.int64), np.empty((most, height))
        self.by_column = np.empty(most)
        self.load(A)

    @staticmethod
    def suits(A: LinearMap) -> bool:
        return math.prod(A.shape) <= min(MOST_PLACES, A.entries / LEAST_FILLED)

    def load(self, A: LinearMap) -> None:
        self.lines[...] = A.to_dense().T
        self.finished = 0


@routine
def factor(f: FewColumns, diagonal: Floats, natural: Floats) -> bool:
    """False if that is too costly, or if rounding has spoiled a pivot."""
    _note_changes(f, diagonal, natural)
    height, length, count, first = f.height, f.weighted, f.count, f.finished
    dots = (count * count - first * first) / 2
    if count > f.most_columns or dots * (2 * DOT_START + DOT_TERM * length) > f.most_work:
        return False
    for a in range(first, count):
        line, row = at(f.lines, f.columns[a] * height), at(f.factor, a * f.most_columns)
        own = at(f.packed, a * height)
        for k in range(length):
            own[k] = f.roots[k] * line[f.rows[k]]
        _dots(f.packed, height, a + 1, own, length, row)
        for b in range(a):
            above = at(f.factor, b * f.most_columns)
            row[b] = (row[b] - dot(row, above, b)) * above[b]
        pivot = f.pivots[f.columns[a]] + row[a] - dot(row, row, a)
        if not pivot > 0:
            return False
        row[a], f.finished = 1 / math.sqrt(pivot), a + 1  # the diagonal is kept as its inverse
    return True


@reordered_routine
def _dots(lines: Floats, stride: int, count: int, v: Floats, length: int, out: Floats) -> None:
    """Of v with each of the lines. Four at a time share one reading of v."""
    for b in range(0, count - 3, 4):
        line, first, second, third, fourth = at(lines, b * stride), 0.0, 0.0, 0.0, 0.0
        for k in range(length):
            first += v[k] * line[k]
            second += v[k] * line[stride + k]
            third += v[k] * line[2 * stride + k]
            fourth += v[k] * line[3 * stride + k]
        out[b], out[b + 1], out[b + 2], out[b + 3] = first, second, third, fourth
    for b in range(count - count % 4, count):
        out[b] = dot(v, at(lines, b * stride), length)


@routine
def _note_changes(f: FewColumns, diagonal: Floats, natural: Floats) -> None:
    """Bring the columns in play and the weights up to date, and give up the rows they spoil."""
    for i in range(f.height):
        raised = _raised(diagonal[f.width + i], natural[f.width + i])
        weight = 1 / raised if raised else 0.0
        if weight != f.weights[i]:
            f.weights[i], f.finished = weight, 0
    if not f.finished:
        f.weighted = 0
        for i in range(f.height):
            if f.weights[i]:
                f.rows[f.weighted], f.roots[f.weighted] = i, math.sqrt(f.weights[i])
                f.weighted += 1
    count = 0
    for a in range(f.count):
        j = f.columns[a]
        raised = _raised(diagonal[j], natural[j])
        if raised != f.pivots[j]:
            f.pivots[j], f.finished = raised, min(f.finished, a)
        if raised:
            f.columns[count], count = j, count + 1
    for j in range(f.width):
        if diagonal[j] < HELD and not f.pivots[j]:
            f.pivots[j] = _raised(diagonal[j], natural[j])
            if f.pivots[j]:
                f.columns[count], count = j, count + 1
    f.count = count


@inline
def _raised(diagonal: float, natural: float) -> float:
    least = (MOST_RAISE if diagonal > 0 else MOST_RAISE_OF_ZERO) * natural
    return max(diagonal, least) if diagonal < HELD else 0.0


@routine
def solve(f: FewColumns, v: Floats) -> None:
    """As `system.solve`."""
    height, rows, own = f.height, at(v, f.width), f.by_column
    for i in range(height):
        f.by_row[i] = f.weights[i] * rows[i]
    for a in range(f.count):
        j, row = f.columns[a], at(f.factor, a * f.most_columns)
        right = v[j] - dot(at(f.lines, j * height), f.by_row, height)
        own[a] = (right - dot(row, own, a)) * row[a]
    for j in range(f.width):
        v[j] = 0.0
    for a in range(f.count - 1, -1, -1):
        j, row = f.columns[a], at(f.factor, a * f.most_columns)
        v[j] = own[a] * row[a]
        add_multiple(own, -v[j], row, a)
        add_multiple(rows, v[j], at(f.lines, j * height), height)
    for i in range(height):
        rows[i] *= f.weights[i]


@routine
def multiply(f: FewColumns, z: Floats, w: Floats, every_column: bool) -> None:
    """w = (A'y, Ax), for z = (x, y). Short of `every_column`, A'y is new only for those in play."""
    height, y, Ax = f.height, at(z, f.width), at(w, f.width)
    for i in range(height):
        Ax[i] = 0.0
    for j in range(f.width):
        line = at(f.lines, j * height)
        if every_column or f.pivots[j]:
            w[j] = dot(line, y, height)
        if z[j]:
            add_multiple(Ax, z[j], line, height)
