"""The inverse of a basis as a product of eta matrices: those of L and U, then one for each pivot.

An eta is the identity but for one column. Eta k holds entries starts[k] to starts[k + 1] of `rows`
and `values`, with its diagonal entry first. A basic column's place is the row of its pivot, so no
permutation is ever applied.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from purecd_atoms.compiled import Array, kernel

from . import settings
from .deadline import Deadline


class Breakdown(Exception):
    """The pivots cannot go on: a basis is singular, or they make no progress."""


class Factor:
    def __init__(self, basis: sp.csc_array, deadline: Deadline) -> None:
        """Column order[i] of `basis` takes place i."""
        size = basis.shape[0]
        decompose = partial(_decompose, basis)
        is_slow = size > settings.MOST_ROWS_UNWATCHED
        try:
            L, U, by_row, by_column = deadline.awaited(decompose) if is_slow else decompose()
        except RuntimeError:
            raise Breakdown from None
        self.order = np.argsort(by_column)[by_row]
        names = np.argsort(by_row)
        self.triangles = L, U, names
        """L, U, and the place of each of their rows."""
        room = 4 * (L.nnz + U.nnz) + 10 * size
        self.starts = np.zeros(2 * size + settings.MOST_FACTOR_UPDATES + 1, np.int64)
        self.rows, self.values = np.empty(room, np.int64), np.empty(room)
        self.count = 0
        for part, backwards in ((L, False), (U, True)):
            self.count = _append_triangle(
                *self.etas, part.indptr, part.indices, part.data, names, backwards
            )
        self.first_update = self.count
        self.size = size

    @property
    def etas(self) -> tuple[Array, Array, Array, int]:
        return self.starts, self.rows, self.values, self.count

    @property
    def full(self) -> bool:
        crowded = self.starts[self.count] + self.size > len(self.rows)
        return bool(crowded or self.count - self.first_update >= settings.MOST_FACTOR_UPDATES)

    def solve(self, v: Array) -> Array:
        """Overwrite v with B^-1 v."""
        _forward(*self.etas, v)
        return v

    def solve_transposed(self, v: Array) -> Array:
        _backward(*self.etas, v)
        return v

    def replace(self, place: int, column: Array) -> None:
        """`column` is B^-1 times the entering one."""
        _append(*self.etas, place, column)
        self.count += 1


def with_stored_diagonal(basis: sp.csc_array) -> sp.csc_array:
    """The same matrix. SuperLU can crash if the pattern alone makes a matrix singular."""
    own, diagonal = basis.tocoo(), np.arange(basis.shape[0], dtype=np.int32)
    places = np.r_[own.row, diagonal], np.r_[own.col, diagonal]
    return sp.csc_array((np.r_[own.data, np.zeros(len(diagonal))], places), basis.shape)


def _decompose(basis: sp.csc_array) -> tuple[sp.csc_array, sp.csc_array, Array, Array]:
    """Copies, since SuperLU's own memory must be freed by the thread that took it."""
    lu = splu(basis, relax=1, panel_size=1, diag_pivot_thresh=0.5)
    return lu.L, lu.U, lu.perm_r.copy(), lu.perm_c.copy()


@kernel("in i8[], in i8[], in f8[], i8, f8[]")
def _forward(starts: Array, rows: Array, values: Array, count: int, v: Array) -> None:
    for k in range(count):
        first = starts[k]
        own = v[rows[first]]
        if own != 0:
            own = own / values[first] if abs(own) > settings.UNDERFLOWING_VALUE else 0.0
            v[rows[first]] = own
            for entry in range(first + 1, starts[k + 1]):
                v[rows[entry]] -= own * values[entry]


@kernel("in i8[], in i8[], in f8[], i8, f8[]")
def _backward(starts: Array, rows: Array, values: Array, count: int, v: Array) -> None:
    for k in range(count - 1, -1, -1):
        first = starts[k]
        own = v[rows[first]]
        for entry in range(first + 1, starts[k + 1]):
            own -= values[entry] * v[rows[entry]]
        v[rows[first]] = own / values[first] if own != 0 else 0.0


@kernel("i8[], i8[], f8[], i8, i8, in f8[]")
def _append(starts: Array, rows: Array, values: Array, count: int, place: int, v: Array) -> None:
    end = starts[count]
    rows[end], values[end] = place, v[place]
    for i in range(len(v)):
        if i != place and abs(v[i]) > settings.ELIMINATION_ROUNDING:
            end += 1
            rows[end], values[end] = i, v[i]
    starts[count + 1] = end + 1


@kernel("i8[], i8[], f8[], i8, in i4[], in i4[], in f8[], in i8[], ?")
def _append_triangle(
    starts: Array,
    rows: Array,
    values: Array,
    count: int,
    indptr: Array,
    indices: Array,
    data: Array,
    names: Array,
    backwards: bool,
) -> int:
    for step in range(len(names)):
        k = len(names) - 1 - step if backwards else step
        first = end = starts[count]
        for entry in range(indptr[k], indptr[k + 1]):
            if indices[entry] == k:
                rows[first], values[first] = names[k], data[entry]
            elif data[entry] != 0:
                end += 1
                rows[end], values[end] = names[indices[entry]], data[entry]
        if end > first or values[first] != 1:
            count += 1
            starts[count] = end + 1
    return count
