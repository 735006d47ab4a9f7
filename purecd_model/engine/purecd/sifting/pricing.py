"""Which columns may rest at zero, and how far a dual point is from holding each one there."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import REORDER, Array, kernel
from purecd_atoms.piecewise import LOWER, UPPER, subdifferential, value_near
from purecd_model.form.matrix import ARRAYS, NOTHING
from purecd_model.form.saddle import SaddleForm


class Prices(NamedTuple):
    """`scores` are distances from y to where a column would leave zero; positive once it has."""

    scores: Array
    violated: Array  # the columns outside the set that have a positive score
    worst: float  # and the largest of those scores
    total: float

    def persisted(self, earlier: "Prices") -> float:
        """The share of `total` that was there at the earlier prices too."""
        shared = np.minimum(self.scores[self.violated], earlier.scores[self.violated])
        return float(shared.sum(where=shared > 0)) / (self.total or 1.0)


class Columns:
    """x_j = 0 is optimal while -(A'y)_j lies between `least` and `most`."""

    def __init__(self, form: SaddleForm, threads: int):
        self.form = form
        self._A = form.matrix.on_threads(threads)
        g = form.g
        self.least, self.most, self.values = np.empty((3, g.size))
        self.resting, self.kinked = _at_zero(g.table, g.plain, self.least, self.most, self.values)

    @cached_property
    def lengths(self) -> Array:
        if not self._A.is_explicit:
            return self._A.T.row_norms(2) + 1e-150
        squares = np.full(self.form.g.size, 1e-300)
        layout, is_transposed = self._A.lines_as_held()
        _squares(*layout.arrays, is_transposed, squares)
        return np.sqrt(squares, out=squares)

    def price(self, y: Array, chosen: Array) -> Prices:
        scores = self._A.products(NOTHING, y)[1]
        _score(self.least, self.most, self.lengths, scores)
        positive = scores > 0
        positive[chosen] = False
        violated = positive.nonzero()[0]
        excess = scores[violated]
        return Prices(scores, violated, excess.max(initial=0.0), excess.sum())

    def restricted(self, columns: Array) -> SaddleForm:
        """The form with every other x_j held at zero."""
        form = self.form
        A = form.matrix.take_columns(columns).written_out()
        held = self.values.sum() - self.values[columns].sum()
        return SaddleForm(A, form.g.take(columns), form.h, form.constant + held)


@kernel("in f8[][], in ?[], f8[], f8[], f8[]")
def _at_zero(g: Array, plain: Array, least: Array, most: Array, values: Array) -> tuple[int, int]:
    """Counts the columns that can rest at zero, and those of them that are on a kink there.

    Any other gets an empty interval, and so an infinite score.
    """
    resting = kinked = 0
    for j in range(len(g)):
        low, high, bend = subdifferential(0.0, 0.0, True, g, j)
        rests = plain[j] & (low < high) & (g[j, LOWER] <= 0) & (g[j, UPPER] >= 0)
        least[j] = low + bend if rests else np.inf
        most[j] = high + bend if rests else -np.inf
        values[j] = value_near(0.0, g, j)[1] if rests else 0.0
        resting += rests
        kinked += rests & (high - low < np.inf)
    return resting, kinked


@kernel("in f8[], in f8[], in f8[], f8[]")
def _score(least: Array, most: Array, lengths: Array, scores: Array) -> None:
    """`scores` arrives holding A'y."""
    for j in range(len(scores)):
        below = least[j] + scores[j]
        above = -scores[j] - most[j]
        scores[j] = (below if below > above else above) / lengths[j]


@kernel(f"{ARRAYS}, ?, f8[]", REORDER)
def _squares(
    dense: Array, indptr: Array, indices: Array, data: Array, by_row: bool, squares: Array
) -> None:
    for i in range(len(indptr) - 1):
        width = dense.shape[1] if i < len(dense) else 0
        if by_row:
            total = 0.0
            for j in range(width):
                total += dense[i, j] * dense[i, j]
            for p in range(indptr[i], indptr[i + 1]):
                total += data[p] * data[p]
            squares[i] += total
        else:
            for j in range(width):
                squares[j] += dense[i, j] * dense[i, j]
            for p in range(indptr[i], indptr[i + 1]):
                squares[indices[p]] += data[p] * data[p]
