"""The terms and constraints that involve only the shared variable.

Cuts would need many rounds to learn a budget or an l1 penalty. So the parts hand these over, and
the master problems hold them exactly.
"""

import math
import pickle
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable, sums
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER

from .functions import allowances, far_slope, indicator

T = TypeVar("T")


class Common(NamedTuple):
    """g(x) + h(Bx)."""

    B: sp.csr_array
    g: Separable
    h: Separable
    row_sizes: Array

    def cost(self, x: Array, eps: float) -> tuple[float, float, float]:
        """The value, the size of its terms, and the largest violation, for x in the domain of g."""
        rows = self.B @ x
        nearest, values = self.h.evaluate(rows)
        misses = np.abs(nearest - rows)
        if (misses > allowances(abs(self.B) @ np.abs(x), self.row_sizes, eps)).any():
            return math.inf, 0.0, float(misses.max())
        terms = np.concatenate([self.g.evaluate(x)[1], values])
        return float(terms.sum()), float(np.abs(terms).sum()), float(misses.max(initial=0))

    def domain(self) -> "Common":
        return self._replace(g=indicator(self.g), h=indicator(self.h))

    def inside_bounds(self, margins: Array) -> Array:
        """The point nearest to zero that keeps off the bounds, where a cost may be infinite."""
        lower, upper = self.g.domain().table[:, [LOWER, UPPER]].T
        margins = np.minimum(margins, (upper - lower) / 2)
        return np.clip(0.0, lower + margins, upper - margins)

    def far_slope(self, direction: Array) -> float:
        sizes = np.abs(direction)
        rows = far_slope(self.h, self.B @ direction, abs(self.B) @ sizes)
        return far_slope(self.g, direction, sizes) + rows


def added(commons: Sequence[Common]) -> Common:
    """The sum. Rows that many parts have alike are held once, with their weights added up."""
    size = commons[0].g.size
    g, *others = (term.times(count) for term, count in _counted([own.g for own in commons]))
    blocks = [(own.B, own.h, own.row_sizes) for own in commons]
    for term in others:
        if (total := _plus(g, term)) is not None:
            g = total
        else:
            blocks.append((sp.eye_array(size, format="csr"), term, np.ones(size)))
    distinct = _counted(blocks)
    return Common(
        sp.vstack([B for (B, _, _), _ in distinct], format="csr"),
        g,
        Separable.stack([h.times(count) for (_, h, _), count in distinct]),
        np.concatenate([sizes for (_, _, sizes), _ in distinct]),
    )


def _counted(items: Sequence[T]) -> list[tuple[T, int]]:
    """Each distinct item, with how often it occurs."""
    keys = [pickle.dumps(item) for item in items]
    by_key = dict(zip(keys, items, strict=True))
    return [(by_key[key], count) for key, count in Counter(keys).items()]


def _plus(f: Separable, g: Separable) -> Separable | None:
    """f + g, if one table can hold it."""
    pieces, owner = np.concatenate([f.table, g.table]), np.tile(np.arange(f.size), 2)
    if f.groups or g.groups or not sums.addable(pieces, owner, f.size).all():
        return None
    table = sums.add(pieces, owner, f.size)
    return Separable(table) if (table[:, LOWER] <= table[:, UPPER]).all() else None
