"""The client's own problems, in x and one column for each part's cost. The engine solves them.

    minimize    common(x) + sum of costs + |root (x - centre)|^2 / 2
    subject to  cut(x) <= its part's cost,  wall(x) <= 0

The last term is there to find the next step, and is left out to find a bound.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable, box, linear, square
from purecd_atoms.compiled import Array
from purecd_model.engine.task import Task
from purecd_model.form.matrix import LinearMap
from purecd_model.form.outcome import Solution
from purecd_model.form.saddle import SaddleForm

from .bundle import Bundle
from .common import Common, added
from .functions import restricted
from .metric import Metric
from .part import lower_bound, solve

# With entries in this share of its places, a master's matrix is quicker to work on as a dense one.
DENSE_SHARE = 0.25
# Slopes balance if what is left of them is below this share of their sizes.
BALANCED = 1e-6
# A slope that is worth less than this share of the objective is only noise, and need not balance.
NOISE = 1e-10


class Master(NamedTuple):
    """A solved master problem. Its x is counted from `origin`."""

    solution: Solution
    common: Common
    bundle: Bundle
    origin: Array

    @property
    def x(self) -> Array:
        return self.common.g.nearest(self.origin + self.solution.point.x[: len(self.origin)])

    @property
    def common_multipliers(self) -> Array:
        return self.solution.point.y[: self.common.h.size]

    @property
    def cut_multipliers(self) -> Array:
        return np.maximum(self.solution.point.y[self.common.h.size :][: len(self.bundle.owners)], 0)

    def bound(self, metric: Metric) -> float:
        """The solve's own bound, if its multipliers balance the slopes in every entry of x.

        The engine weighs what is left of a slope by the distance from the origin, which may be
        none. Here it is weighed by x itself, and by one more unit.
        """
        cuts, rows = self.cut_multipliers, self.common_multipliers
        slope = cuts @ self.bundle.slopes + rows @ self.common.B
        sizes = cuts @ np.abs(self.bundle.slopes) + np.abs(rows) @ abs(self.common.B)
        left = np.abs(self.common.g.evaluate_conjugate(-slope)[0] + slope)
        worth = left * (np.abs(self.x) + 1 / metric.unit)
        if worth[left > BALANCED * sizes].sum() > NOISE * abs(self.solution.check.objective):
            return -math.inf
        return lower_bound(self.solution) - float(worth.sum())


def solve_master(
    common: Common, bundle: Bundle, centre: Array, metric: Metric | None, task: Task
) -> Master:
    """A part that has no optimality cut in the bundle has no cost."""
    # Counting from the centre keeps digits, but its rounding could make equalities contradict.
    has_constraints = restricted(common.h).any() or bundle.is_wall.any()
    origin = np.zeros(len(centre)) if has_constraints else centre

    cuts = np.flatnonzero(~bundle.is_wall)
    parts, column = np.unique(bundle.owners[cuts], return_inverse=True)
    costs = bundle.model(centre, bundle.owners.max(initial=0) + 1)[parts]
    limits = -bundle.at(origin)
    limits[cuts] += costs[column]  # each cost is counted from its value at the centre
    minus_cost = sp.csr_array((-np.ones(len(cuts)), (cuts, column)), (len(limits), len(parts)))

    def padded(rows: Array) -> sp.csr_array:
        return sp.hstack([sp.csr_array(rows), sp.csr_array((rows.shape[0], len(parts)))])

    rows = [padded(common.B), sp.hstack([sp.csr_array(bundle.slopes), minus_cost])]
    h = [common.h.compose(1.0, common.B @ origin), box(len(limits), upper=limits)]
    if metric is not None:
        rows.append(padded(metric.root))
        h.append(square(len(centre), 0.5, metric.root @ (centre - origin)))
    matrix = LinearMap.of(sp.vstack(rows, format="csr")).filled(DENSE_SHARE)
    g = Separable.stack([common.g.compose(1.0, origin), linear(len(parts))])
    form = SaddleForm(matrix, g, Separable.stack(h), float(costs.sum()))
    row_sizes = np.full(form.h.size, np.inf)
    row_sizes[: common.h.size] = common.row_sizes
    return Master(solve(form, replace(task, row_sizes=row_sizes)), common, bundle, origin)


def prices(master: Master, centre: Array, metric: Metric, parts: int) -> tuple[Array, float]:
    """A slope for each part, from a step's multipliers, and the common terms' share of a bound.

    The slopes and those of the common terms add up to zero. So the sum of any cuts that have these
    slopes is a constant, which no x can get below, however inexact the step was.
    """
    common, bundle, x = master.common, master.bundle, master.x
    slopes = np.zeros((parts, len(x)))
    weights, cuts = master.cut_multipliers, ~bundle.is_wall
    totals = np.bincount(bundle.owners[cuts], weights[cuts], parts)[bundle.owners]
    np.divide(weights, totals, out=weights, where=cuts & (totals > 0))
    np.add.at(slopes, bundle.owners, weights[:, None] * bundle.slopes)
    y, of_rows = common.h.evaluate_conjugate(master.common_multipliers)
    total = slopes.sum(axis=0) + y @ common.B
    # A prox puts the slope of g exactly on zero for an entry that no bound or kink holds.
    rough, curvature = -total - (metric.root @ (x - centre)) @ metric.root, metric.diagonal()
    for group in common.g.groups:
        curvature[group.index] = curvature[group.index[:, :1]]
    exact = common.g.prox_conjugate(rough + curvature * x, curvature)
    slope_of_g, of_columns = common.g.evaluate_conjugate(exact)
    return slopes - metric.shares(total + slope_of_g), -float(of_rows.sum() + of_columns.sum())


def disagreeing(commons: Sequence[Common], bundle: Bundle, task: Task) -> list[int]:
    """Parts that no x suits, none of which can be left out. Empty if there is no proof of that."""

    def clash(parts: list[int]) -> bool:
        domain = added([commons[k].domain() for k in parts])
        walls = bundle.take(bundle.is_wall & np.isin(bundle.owners, parts))
        master = solve_master(domain, walls, np.zeros(domain.g.size), None, task)
        return master.solution.status == "infeasible"

    parts = list(range(len(commons)))
    if not clash(parts):
        return []
    width = len(parts)
    while width > 1:  # leave out halves, then quarters, and in the end single parts
        width = (width + 1) // 2
        for run in [parts[k : k + width] for k in reversed(range(0, len(parts), width))]:
            others = sorted(set(parts) - set(run))
            if others and clash(others):
                parts = others
    return parts
