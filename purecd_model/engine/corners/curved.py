"""Following a solution through cones and smooth terms, by a few piecewise quadratic models.

This is sequential quadratic programming with no line search: quick from a nearby answer, and
given up when it is not.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.families.second_order import SECOND_ORDER_CONE
from purecd_atoms.family import Group
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.layout import Layout
from purecd_model.form.outcome import Point

from .models import cone_models, smooth_models, write_parabolas
from .tracker import Tracker

MOST_MODELS = 10  # in one solve: near an answer, each doubles the digits
DIGITS = 1e-3  # times eps: the residual at the end


class CurvedTracker:
    """Its tracker has a column for each row of a cone, a or p, and a row u'p = 0 for each cone."""

    def __init__(self, A: Any, groups: tuple[Group, ...]):
        """A is CSR, and its data may change in place. The groups are h's, unshifted."""
        cones = [g for g in groups if g.family.primal is SECOND_ORDER_CONE.primal]
        smooth = [g for g in groups if g.family.primal.interval is not None]
        self.tracker: Tracker | None = None
        self._point: Point | None = None
        self.steps, self._fresh = 0, True
        if len(cones) + len(smooth) < len(groups) or any(g.index.shape[1] < 2 for g in cones):
            return
        none, (height, width) = np.zeros(0, np.int64), A.shape
        self._A, self._smooth = A, np.concatenate([none, *(g.index[:, 0] for g in smooth)])
        self._rows = np.concatenate([none, *(g.index.ravel() for g in cones)])
        sizes = np.concatenate([none, *(np.full(len(g.index), g.index.shape[1]) for g in cones)])
        self._starts = np.concatenate([[0], np.cumsum(sizes)])
        self._heads = self._rows[self._starts[:-1]]
        if smooth:
            self._function = Separable.stack([_alone(group) for group in smooth]).repeated(2)
        self._axes, self._lengths = np.zeros((2, len(self._rows)))
        self._width = width + len(self._rows)
        self._table = piecewise.table(size=self._width + height + len(sizes))
        self._table[self._width + height :, LOWER : UPPER + 1] = 0.0
        self.tracker = Tracker.of(self._extended(sizes))

    def _extended(self, sizes: Array) -> Layout:
        A, members, (height, width) = self._A, np.arange(len(self._rows)), self._A.shape
        cone = np.arange(len(sizes)).repeat(sizes)
        self._tails = tails = np.flatnonzero(members != self._starts[cone])
        entries = (
            (np.arange(height).repeat(np.diff(A.indptr)), A.indices),
            (self._rows[tails], width + self._starts[cone[tails]]),  # -u
            (height + cone[tails], width + tails),  # u
            (self._rows, width + members),  # -1
        )
        rows, columns = map(np.concatenate, zip(*entries, strict=True))
        order = np.lexsort((columns, rows))
        self._data = np.full(len(order), -1.0)
        self._places = np.split(order.argsort(), np.cumsum([A.nnz, len(tails), len(tails)]))
        indptr = rows[order].searchsorted(np.arange(height + len(sizes) + 1))
        arrays = indptr.astype(np.uint64), columns[order].astype(np.uint32), self._data
        return Layout(np.empty((0, 0)), *arrays, self._width)

    def start_at(self, point: Point | None) -> None:
        self._point, self._fresh = point, True

    def solve(self, f: Array, shift: Array, weight: Array, eps: float) -> Point | None:
        """A point for the full check, or None. A group's row i is weight[i] f(t + shift[i])."""
        point, self._point, self.steps, tracker = self._point, None, 0, self.tracker
        if tracker is None or point is None:
            return None
        (height, width), rows, smooth = self._A.shape, self._rows, self._smooth
        g, h = self._table[: self._width], self._table[self._width :]
        g[:width], h[:height] = f[:width], f[width:]
        h[rows, LOWER] = h[rows, UPPER] = -shift[rows]
        h[self._heads, UPPER] = np.inf
        self._data[self._places[0]] = self._A.data
        for count in range(MOST_MODELS + 1):
            t, y, residual = self._A @ point.x + shift, point.y, 0.0
            if rows.size:
                residual = cone_models(
                    self._starts, rows, t, y, g[width:], self._axes, self._lengths
                )
                axes = self._axes[self._tails]
                self._data[self._places[1]], self._data[self._places[2]] = -axes, axes
            if smooth.size:
                near, *model, miss = smooth_models(
                    self._function, t[smooth], y[smooth], weight[smooth]
                )
                write_parabolas(h, smooth, near - shift[smooth], *model)
                residual += miss
            if count and residual <= DIGITS * eps:
                self._point = point
                return point
            if count == MOST_MODELS or not residual < np.inf:
                break
            if rows.size or not count:
                tracker.reload()
            if self._fresh:
                x = np.concatenate([point.x, self._lengths])
                tracker.start_at(x, np.concatenate([y, np.zeros(len(self._heads))]))
            found, self._fresh = tracker.solve(self._table), False
            self.steps += tracker.steps
            if found is None:
                break
            point = Point(found.x[:width], found.y[:height])
        return None


def _alone(group: Group) -> Separable:
    count = len(group.index)
    return Separable(
        piecewise.table(size=count), (replace(group, index=np.arange(count)[:, None]),)
    )
