"""Solves with a basis whose time follows the nonzeros of the result, and not the number of rows.

In a network, a column of the tableau has a handful of entries however large the model is. Ranging
takes several such solves for each row and column, so it cannot afford a pass over all rows in each.
"""

import numpy as np
import scipy.sparse as sp
from numba.cpython.unsafe.numbers import trailing_zeros

from purecd_atoms.compiled import Array, inline
from purecd_model.runtime.routines import routine
from purecd_model.runtime.structs import Floats, Ints, Longs, Struct, struct

from . import settings
from .factor import Factor

# An entry that is listed must not be zero, so one that cancels holds this instead.
CANCELLED = 1e-100
# A word has 64 bits, so a number's word is the number shifted by this much.
WORD_SHIFT = 6
LAST_BIT = 63


@struct
class SparseVector(Struct):
    """All of its values, and a list of those that are not zero."""

    values: Floats
    indices: Longs
    count: int

    def __init__(self, size: int):
        self.values = np.zeros(size)
        self.indices = np.zeros(size + 1, np.int64)  # a loop may write one past the last


@inline
def clear(v: SparseVector) -> None:
    for k in range(v.count):
        v.values[v.indices[k]] = 0.0
    v.count = 0


@inline
def put(v: SparseVector, i: int, value: float) -> None:
    v.indices[v.count] = i
    v.count += v.values[i] == 0  # a branch here could not be predicted
    v.values[i] = value if value != 0 else CANCELLED


@routine
def drop_rounding(v: SparseVector) -> None:
    """Take out what has cancelled, and what the rounding of the largest entry would explain."""
    values, indices, largest, count = v.values, v.indices, 0.0, 0
    for k in range(v.count):
        largest = max(largest, abs(values[indices[k]]))
    least = max(settings.ELIMINATION_ROUNDING * largest, settings.NEGLIGIBLE_ENTRY)
    for k in range(v.count):
        i = indices[k]
        is_kept = abs(values[i]) > least
        values[i] *= is_kept
        indices[count] = i
        count += is_kept
    v.count = count


@struct
class Lines(Struct):
    """The rows of a CSR matrix, or the columns of a CSC one."""

    starts: Ints
    indices: Ints
    values: Floats

    def __init__(self, starts: Array, indices: Array, values: Array):
        self.starts = np.ascontiguousarray(starts, np.int32)
        self.indices = np.ascontiguousarray(indices, np.int32)
        self.values = np.ascontiguousarray(values)

    @staticmethod
    def of(matrix: sp.csr_array | sp.csc_array) -> "Lines":
        return Lines(matrix.indptr, matrix.indices, matrix.data)


@routine
def add_line(v: SparseVector, lines: Lines, line: int, multiple: float) -> None:
    """v += multiple * lines[line]."""
    values, count = v.values, v.count
    for entry in range(lines.starts[line], lines.starts[line + 1]):
        i = lines.indices[entry]
        v.indices[count] = i
        count += values[i] == 0
        total = values[i] + multiple * lines.values[entry]
        values[i] = total if total != 0 else CANCELLED
    v.count = count


@struct
class Triangle(Struct):
    """A substitution. Step k finds the value at `places[k]`, and takes its line from the others."""

    places: Longs
    steps: Longs
    """The inverse of `places`."""
    diagonal: Floats
    lines: Lines
    waiting: Longs
    """A bit for each step whose value may be nonzero."""
    busy: Longs
    """A bit for each word of `waiting` that has one set."""
    busy_words: int

    def __init__(self, matrix: sp.csc_array, places: Array, backwards: bool):
        order = np.arange(len(places))[:: -1 if backwards else 1]
        diagonal = matrix.diagonal()
        matrix = matrix[:, order]
        matrix.data[matrix.indices == np.repeat(order, np.diff(matrix.indptr))] = 0.0
        matrix.eliminate_zeros()
        self.places = places[order]
        self.steps = np.argsort(self.places)
        self.diagonal = diagonal[order]
        self.lines = Lines(matrix.indptr, places[matrix.indices], matrix.data)
        self.waiting = np.zeros((len(places) >> WORD_SHIFT) + 1, np.int64)
        self.busy_words = (len(self.waiting) >> WORD_SHIFT) + 1
        self.busy = np.zeros(self.busy_words, np.int64)


@routine
def substitute(triangle: Triangle, v: SparseVector) -> None:
    """Take the waiting steps in order. A step can only make later ones wait."""
    for k in range(v.count):
        _let_wait(triangle, v.indices[k])
    v.count = 0
    for group in range(triangle.busy_words):
        while triangle.busy[group]:
            word = (group << WORD_SHIFT) + trailing_zeros(triangle.busy[group])
            while triangle.waiting[word]:
                bit = trailing_zeros(triangle.waiting[word])
                triangle.waiting[word] ^= 1 << bit
                _take_step(triangle, (word << WORD_SHIFT) + bit, v)
            triangle.busy[group] ^= 1 << (word & LAST_BIT)


@inline
def _let_wait(triangle: Triangle, place: int) -> None:
    step = triangle.steps[place]
    word = step >> WORD_SHIFT
    triangle.waiting[word] |= 1 << (step & LAST_BIT)
    triangle.busy[word >> WORD_SHIFT] |= 1 << (word & LAST_BIT)


@inline
def _take_step(triangle: Triangle, step: int, v: SparseVector) -> None:
    place, lines, values = triangle.places[step], triangle.lines, v.values
    own = values[place] / triangle.diagonal[step]
    if abs(own) <= settings.NEGLIGIBLE_ENTRY:
        values[place] = 0.0
        return
    values[place] = own
    v.indices[v.count] = place
    v.count += 1
    for entry in range(lines.starts[step], lines.starts[step + 1]):
        other = lines.indices[entry]
        if values[other] == 0:
            _let_wait(triangle, other)
        values[other] -= own * lines.values[entry]


@struct
class SparseFactor(Struct):
    """A fresh `Factor`'s L and U, by columns and by rows, and an eta for each pivot since."""

    lower: Triangle
    upper: Triangle
    lower_transposed: Triangle
    upper_transposed: Triangle
    updates: int
    """Setting it back takes the last pivots back."""
    etas: Lines
    """Each pivot's column, without the entry at its place."""
    places: Longs
    pivots: Floats
    room: int
    """With more entries in `etas`, another column may not fit."""
    read: int
    """The entries of `etas` that one solve for each update has read."""
    most_read: int

    def __init__(self, factor: Factor):
        L, U, places = factor.triangles
        self.lower = Triangle(L, places, False)
        self.upper = Triangle(U, places, True)
        self.lower_transposed = Triangle(L.T.tocsc(), places, True)
        self.upper_transposed = Triangle(U.T.tocsc(), places, False)
        most = settings.MOST_RANGING_UPDATES
        self.room = 4 * (L.nnz + U.nnz) + settings.USUAL_ETA_ENTRIES * most
        self.most_read = settings.READS_PER_FACTOR + settings.READS_PER_ENTRY * (L.nnz + U.nnz)
        entries = self.room + factor.size
        self.etas = Lines(np.zeros(most + 1), np.empty(entries, np.int32), np.empty(entries))
        self.places = np.empty(most, np.int64)
        self.pivots = np.empty(most)


@routine
def solve(factor: SparseFactor, v: SparseVector) -> None:
    """Overwrite v with B^-1 v."""
    substitute(factor.lower, v)
    substitute(factor.upper, v)
    apply_updates(factor, v, 0)


@routine
def apply_updates(factor: SparseFactor, v: SparseVector, first: int) -> None:
    """Take a solve that was made before the pivot with this number to the present basis."""
    for k in range(first, factor.updates):
        place = factor.places[k]
        if abs(v.values[place]) > settings.NEGLIGIBLE_ENTRY:
            v.values[place] /= factor.pivots[k]
            add_line(v, factor.etas, k, -v.values[place])


@routine
def solve_transposed(factor: SparseFactor, v: SparseVector) -> None:
    etas = factor.etas
    for k in range(factor.updates - 1, -1, -1):
        place = factor.places[k]
        own = v.values[place]
        for entry in range(etas.starts[k], etas.starts[k + 1]):
            own -= etas.values[entry] * v.values[etas.indices[entry]]
        if own != 0 or v.values[place] != 0:
            put(v, place, own / factor.pivots[k])
    substitute(factor.upper_transposed, v)
    substitute(factor.lower_transposed, v)


@inline
def is_full(factor: SparseFactor) -> bool:
    """Whether it has no room, or its updates have cost as much time as a new factor would."""
    crowded = factor.etas.starts[factor.updates] > factor.room or factor.read > factor.most_read
    return crowded or factor.updates == settings.MOST_RANGING_UPDATES  # type: ignore[no-any-return]


@inline
def replace(factor: SparseFactor, place: int, column: SparseVector) -> None:
    """`column` is B^-1 times the entering one."""
    etas, end = factor.etas, factor.etas.starts[factor.updates]
    for k in range(column.count):
        i = column.indices[k]
        if i != place and abs(column.values[i]) > settings.NEGLIGIBLE_ENTRY:
            etas.indices[end] = i
            etas.values[end] = column.values[i]
            end += 1
    factor.places[factor.updates] = place
    factor.pivots[factor.updates] = column.values[place]
    factor.read = end + (factor.read if factor.updates else 0)
    factor.updates += 1
    etas.starts[factor.updates] = end
