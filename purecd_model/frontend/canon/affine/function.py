"""An affine function of the columns: an expression's entries, flattened in Fortran order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import Matrix, is_dense
from purecd_model.form.matrix.building.constants import one_per_row
from purecd_model.form.matrix.building.parts import (
    Block,
    Pick,
    Scale,
    block,
    corner_to_corner,
)
from purecd_model.form.matrix.building.rounding import add, times_constants

from .through import Lazy, PlacedLazily, apply, gathered, proportional

# A longer sum is written out, so that deep recursions stay linear in time.
MOST_PARTS = 16
# Stacking picks layer by layer pads the shallower pieces, which pays only up to this depth.
MOST_LAYERS = 4
# The zeros of a shorter row cost less than finding them does.
LONGEST_ROW_WITH_ZEROS = 100
# Two ratios of scales that agree to this relative error, a few ulps, are one ratio.
SAME_RATIO = 1e-15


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
        if not isinstance(factor, float) and (len(factor) == 1 or factor.strides == (0,)):
            factor = float(factor[0])
        parts = tuple([part.times(factor) for part in self.parts])
        return Affine(parts, self.offset * factor, self.auxiliary)

    def take(self, entries: Array) -> "Affine":
        parts = tuple([part.take(entries) for part in self.parts])
        return Affine(parts, self.offset[entries], self.auxiliary)

    def renamed(self, names: Array) -> "Affine":
        return Affine(tuple([part.renamed(names) for part in self.parts]), self.offset)

    def at(self, x: Array) -> Array:
        values = self.offset
        for part in self.parts:
            values = values + part.at(x)
        return values

    def dot(self, weights: Array) -> "Affine":
        """The scalar <weights, this>."""
        parts = []
        for part in self.parts:
            columns, values = part.pull(weights)
            if (
                len(values) > LONGEST_ROW_WITH_ZEROS
                and 0 < np.count_nonzero(values) < len(values) / 2
            ):
                columns, values = columns[values != 0], values[values != 0]
            parts.append(block(values[None], columns))
        if np.count_nonzero(self.offset):
            return Affine(tuple(parts), times_constants(weights[None], self.offset), self.auxiliary)
        return Affine(tuple(parts), np.zeros(1), self.auxiliary)

    def mapped(self, matrix: Matrix) -> "Affine":
        """matrix @ this, for a matrix that `as_data` returned."""
        rows = matrix.shape[0]
        if rows == 1 and is_dense(matrix):
            return self.dot(matrix[0])
        selection = one_per_row(matrix)
        if selection is not None:
            entries, factors = selection
            return self.take(entries).times(factors)
        parts = tuple([apply(matrix, part) for part in self.parts])
        if np.count_nonzero(self.offset):
            return Affine(parts, times_constants(matrix, self.offset), self.auxiliary)
        return Affine(parts, np.zeros(rows), self.auxiliary)

    def over(self, other: "Affine") -> Scale | None:
        """The factors, entry by entry, that turn the other's linear part into this, if any do."""
        if not self.parts:
            return 0.0
        if len(self.parts) != len(other.parts):
            return None
        if not all(map(proportional, self.parts, other.parts)):
            return None
        pairs = zip(self.parts, other.parts, strict=True)
        ratio, *rest = (np.divide(a.scale, b.scale) for a, b in pairs)
        agree = np.isfinite(ratio).all() and all(np.allclose(r, ratio, SAME_RATIO, 0) for r in rest)
        return ratio if agree else None

    def as_pick(self) -> Pick | None:
        """The linear part as one `Pick`, if each entry plainly reads a single column."""
        picks: list[Pick] = []
        for part in self.parts:
            if not isinstance(part, Pick | Block):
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


Operand: TypeAlias = Affine | Matrix
"""What an expression is read as: a function, or a constant's value in its own shape."""


def constant(values: Array) -> Affine:
    return Affine((), values)


def total(terms: Sequence[Affine]) -> Affine:
    """The sum of functions of one size."""
    parts = [part for term in terms for part in term.parts]
    offset = add([term.offset for term in terms])
    auxiliary = any([term.auxiliary for term in terms])
    if len(parts) > MOST_PARTS:
        parts = list(gathered([(0, part) for part in parts], len(offset)))
    return Affine(tuple(parts), offset, auxiliary)


def stack(pieces: Sequence[Affine]) -> Affine:
    """The entries of the pieces, one after another."""
    if len(pieces) == 1:
        return pieces[0]
    offset = np.concatenate([piece.offset for piece in pieces])
    auxiliary = any([piece.auxiliary for piece in pieces])
    depth = max([len(piece.parts) for piece in pieces])
    only_picks = all(isinstance(part, Pick) for piece in pieces for part in piece.parts)
    if only_picks and depth <= MOST_LAYERS:
        return Affine(_layers(pieces, depth, len(offset)), offset, auxiliary)
    parts = placed(pieces)
    corners = corner_to_corner(parts, len(offset))
    return Affine((corners,) if corners else gathered(parts, len(offset)), offset, auxiliary)


def _layers(pieces: Sequence[Affine], depth: int, size: int) -> tuple[Pick, ...]:
    """Layer k is the k-th pick of every piece, with a scale of zero where a piece has fewer."""
    layers = [(np.zeros(size, np.intp), np.zeros(size)) for _ in range(depth)]
    start = 0
    for piece in pieces:
        entries = slice(start, start + piece.size)
        for (columns, scale), part in zip(layers, piece.parts, strict=False):
            columns[entries] = part.columns
            scale[entries] = part.scale
        start = entries.stop
    picks = []
    for columns, scale in layers:
        is_uniform = (scale == scale[0]).all()
        picks.append(Pick(columns, float(scale[0]) if is_uniform else scale))
    return tuple(picks)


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
    parts = []
    start = 0
    for piece in pieces:
        for part in piece.parts:
            parts.append((start, part))
        start += len(piece.offset)
    return parts
