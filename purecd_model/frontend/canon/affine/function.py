"""An affine function of the columns: an expression's entries, flattened in Fortran order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.saddle import Matrix
from purecd_model.form.sparse import FEW_ENTRIES

from .parts import Block, Pick, Scale, block, distinct, scale_rows, uniform
from .rounding import add, times_constants
from .through import Lazy, PlacedLazily, Through, apply, gathered, proportional

MOST_PARTS = 16  # a longer sum is written out, so that deep recursions stay linear in time


@dataclass(slots=True, eq=False)
class Affine:
    """sum(parts) + offset. Nothing changes its arrays, so they are shared freely."""

    parts: tuple[Lazy, ...]
    offset: Array
    auxiliary: bool = False
    """Whether it reads a column that is not one of the user's variables."""

    @property
    def size(self) -> int:
        return len(self.offset)

    def __add__(self, other: "Affine") -> "Affine":
        return total([self, other])

    def __sub__(self, other: "Affine") -> "Affine":
        parts = self.parts + tuple([part.times(-1.0) for part in other.parts])
        return Affine(parts, add([self.offset, -other.offset]), self.auxiliary or other.auxiliary)

    def __neg__(self) -> "Affine":
        return self.times(-1.0)

    def plus(self, constant: Array | float) -> "Affine":
        return Affine(self.parts, self.offset + constant, self.auxiliary)

    def times(self, factor: Scale) -> "Affine":
        if not uniform(factor) and (len(factor) == 1 or factor.strides == (0,)):
            factor = float(factor[0])
        parts = tuple([part.times(factor) for part in self.parts])
        return Affine(parts, self.offset * factor, self.auxiliary)

    def take(self, entries: Array) -> "Affine":
        parts = tuple([part.take(entries) for part in self.parts])
        return Affine(parts, self.offset[entries], self.auxiliary)

    def renamed(self, names: Array) -> "Affine":
        return Affine(tuple([part.renamed(names) for part in self.parts]), self.offset)

    def at(self, x: Array) -> Array:
        return sum((part.at(x) for part in self.parts), self.offset)

    def dot(self, weights: Array) -> "Affine":
        """The scalar <weights, this>."""
        parts = []
        for part in self.parts:
            columns, values = part.pull(weights)
            if len(values) > 100 and 0 < np.count_nonzero(values) < len(values) / 2:
                columns, values = columns[values != 0], values[values != 0]
            parts.append(block(values[None], columns))
        return Affine(tuple(parts), times_constants(weights[None], self.offset), self.auxiliary)

    def mapped(self, matrix: Matrix) -> "Affine":
        """matrix @ this, for a matrix that `as_data` returned."""
        rows, inner = matrix.shape
        if isinstance(matrix, np.ndarray):
            if rows == 1:
                return self.dot(matrix[0])
            if inner == 1:
                return self.take(np.zeros(rows, np.intp)).times(matrix[:, 0])
        elif matrix.nnz == rows and (np.diff((by_rows := matrix.tocsr()).indptr) == 1).all():
            return self.take(by_rows.indices.astype(np.intp)).times(by_rows.data)
        parts = tuple([apply(matrix, part) for part in self.parts])
        offset = (
            times_constants(matrix, self.offset)
            if np.count_nonzero(self.offset)
            else np.zeros(rows)
        )
        return Affine(parts, offset, self.auxiliary)

    def over(self, other: "Affine") -> Scale | None:
        """The factors, entry by entry, that turn the other's linear part into this, if any do."""
        if not self.parts:
            return 0.0
        if len(self.parts) != len(other.parts) or not all(
            map(proportional, self.parts, other.parts)
        ):
            return None
        pairs = zip(self.parts, other.parts, strict=True)
        ratio, *rest = (np.divide(a.scale, b.scale) for a, b in pairs)
        agree = np.isfinite(ratio).all() and all(np.allclose(r, ratio, 1e-15, 0) for r in rest)
        return ratio if agree else None

    def as_pick(self) -> Pick | None:
        """The linear part as one `Pick`, if each entry plainly reads a single column."""
        picks: list[Pick] = []
        for part in self.parts:
            if isinstance(part, Through):
                return None
            if isinstance(part, Block):
                if part.matrix.shape[1] != 1:
                    return None
                _, columns, values = part.triplets(0)
                if len(columns) != self.size:
                    return None
                part = Pick(columns, values)
            if picks and not np.array_equal(picks[0].columns, part.columns):
                return None
            picks.append(part)
        if len(picks) < 2:
            return picks[0] if picks else None
        scale = add([np.asarray(pick.scale) for pick in picks], largest=np.inf)
        return Pick(picks[0].columns, scale if scale.ndim else float(scale))


def constant(values: Array) -> Affine:
    return Affine((), values)


def total(terms: Sequence[Affine]) -> Affine:
    """The sum of functions of one size."""
    parts = [part for term in terms for part in term.parts]
    offset, auxiliary = add([term.offset for term in terms]), any(t.auxiliary for t in terms)
    if len(parts) > MOST_PARTS:
        parts = list(gathered([(0, part) for part in parts], len(offset)))
    return Affine(tuple(parts), offset, auxiliary)


def stack(pieces: Sequence[Affine]) -> Affine:
    """The entries of the pieces, one after another."""
    if len(pieces) == 1:
        return pieces[0]
    offset = np.concatenate([piece.offset for piece in pieces])
    auxiliary = any(piece.auxiliary for piece in pieces)
    depth = max(len(piece.parts) for piece in pieces)
    if depth > 4 or not all(isinstance(part, Pick) for piece in pieces for part in piece.parts):
        parts = placed(pieces)
        corners = _corner_to_corner(parts, len(offset))
        return Affine((corners,) if corners else gathered(parts, len(offset)), offset, auxiliary)
    layers = tuple(
        Pick(np.zeros(len(offset), np.intp), np.zeros(len(offset))) for _ in range(depth)
    )
    start = 0
    for piece in pieces:
        entries = slice(start, start + piece.size)
        for layer, part in zip(layers, piece.parts, strict=False):
            layer.columns[entries], layer.scale[entries] = part.columns, part.scale
        start = entries.stop
    for layer in layers:
        if (layer.scale == layer.scale[0]).all():
            layer.scale = float(layer.scale[0])
    return Affine(layers, offset, auxiliary)


def _corner_to_corner(parts: PlacedLazily, size: int) -> Block | None:
    """A few small dense parts on distinct columns, as a cone's head and tail are, in one block."""
    columns, whole = [], []
    for start, part in parts:
        if isinstance(part, Pick) and part.size == 1:
            whole.append((start, np.reshape(part.scale, (1, 1))))
        elif (
            isinstance(part, Block)
            and part.dense
            and part.rows is None
            and part.matrix.size < FEW_ENTRIES
        ):
            whole.append((start, scale_rows(part.matrix, part.scale)))
        else:
            return None
        columns.append(part.columns.ravel())
    every = np.concatenate(columns)
    if size * len(every) > 2 * sum(matrix.size for _, matrix in whole) or not distinct(every):
        return None
    joined, left = np.zeros((size, len(every))), 0
    for start, matrix in whole:
        joined[start : start + len(matrix), left : (left := left + matrix.shape[1])] = matrix
    return Block(joined, every[None])


def interleave(pieces: Sequence[Affine], blocks: int) -> Affine:
    """Block after block: each piece's share of the first, then each one's of the second."""
    stacked = stack(pieces)
    if blocks == 1:
        return stacked
    ends = np.cumsum([piece.size for piece in pieces])
    shares = np.split(np.arange(stacked.size), ends[:-1])
    return stacked.take(np.hstack([share.reshape(blocks, -1) for share in shares]).ravel())


def placed(pieces: Sequence[Affine]) -> PlacedLazily:
    """The parts of the pieces, each with the row where its piece starts in a stack."""
    parts, start = [], 0
    for piece in pieces:
        for part in piece.parts:
            parts.append((start, part))
        start += len(piece.offset)
    return parts
