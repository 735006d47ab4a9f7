"""Each block's primal weight, which is PDLP's for that block alone.

The bound on the error is a sum over the blocks of w |x - x*|^2 + |y - y*|^2 / w, each in the norms
of that block's steps. It is least where w is the ratio of the two distances, and those travelled
since the last restart stand for them.
"""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point
from purecd_model.form.scaling.blocks import BlockPlan
from purecd_model.form.scaling.scaled import ScaledForm

from .. import settings


class Weights:
    def __init__(self, form: ScaledForm, plan: BlockPlan, step: float):
        self._plan = plan
        first = plan.shares / step
        # Once sigma times the curvature of h* is about one, y keeps up with x, and needs no more.
        curvature = np.minimum.reduceat(form.h_star.strong_convexity(), form.starts[:-1])
        useful = settings.MOST_SIGMA_TIMES_CURVATURE / np.maximum(curvature, 1e-300)
        self._most = np.minimum(first * settings.STEP_RANGE, useful)
        self.values = np.minimum(first, self._most)
        self._least = self.values / settings.STEP_RANGE
        self.are_settling = True
        """Whether the last change was large, so that the next should come soon."""

    @property
    def step(self) -> float:
        """The inverse of a typical weight."""
        return float(np.exp(-np.log(self.values).mean()))

    def update(self, point: Point, anchor: Point, lag: float) -> None:
        """`lag` is the stopping test's error on the side of the rows, over that of the columns.

        Where x drifts along a nearly flat valley, as in a picture, the distances alone let the
        columns' error fall far behind.
        """
        x_length, y_length = self._lengths(point)
        dx, dy = self._lengths(Point(point.x - anchor.x, point.y - anchor.y))
        moved_x = dx > settings.DISTANCE_ROUNDING * x_length
        moved_y = dy > settings.DISTANCE_ROUNDING * y_length
        ratio = dy / np.where(moved_x, dx, 1.0) / self.values
        if lag < settings.DRIFTING_LAG:  # no distance may then hold the weights up
            ratio /= ratio.max(where=moved_x, initial=1.0)
        ratio *= np.clip(lag, 1 / settings.MOST_LAG, settings.MOST_LAG)
        ratio = np.clip(ratio, 1 / settings.MOST_STEP_RATIO, settings.MOST_STEP_RATIO)
        one_sided = settings.ONE_SIDED_STEP_CHANGE ** (1.0 * moved_y - moved_x)
        change = np.where(moved_x & moved_y, ratio**settings.WEIGHT_EXPONENT, one_sided)
        old, new = self.values, np.clip(self.values * change, self._least, self._most)
        self.values = np.minimum(self._with_least_shares(new), self._most)
        largest = np.abs(np.log(self.values / old)).max()
        self.are_settling = largest >= np.log(settings.LARGE_STEP_CHANGE)
        self._plan.shares[:] = self.values * self.step

    def _lengths(self, point: Point) -> tuple[Array, Array]:
        plan = self._plan
        of_y = np.add.reduceat(point.y**2 / plan.sigma, plan.arranged.starts[:-1])
        return np.sqrt(plan.inverse_taus @ point.x**2), np.sqrt(of_y)

    def _with_least_shares(self, weights: Array) -> Array:
        """A block that takes next to none of any column's step frees none by taking less."""
        if len(weights) == 1:
            return weights
        inverse_taus = self._plan.inverse_taus
        shares = weights * (inverse_taus / (weights @ inverse_taus + 1e-300)).max(axis=1)
        least = settings.LEAST_BLOCK_SHARE
        return weights * least / np.where(shares > 0, np.minimum(shares, least), least)
