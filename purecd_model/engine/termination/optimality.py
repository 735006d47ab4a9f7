"""The check behind "optimal": on the caller's form, in its units, at the point returned."""

import math
from functools import cached_property

import numpy as np

from purecd_atoms.compiled import REORDER, Array, kernel
from purecd_atoms.separable import ROUNDING
from purecd_model.form.layout import Operator
from purecd_model.form.outcome import Point
from purecd_model.form.presolve import Presolved
from purecd_model.form.saddle import SaddleForm

from ..task import Task
from .residuals import ZERO, Inclusion, Residuals, combine, sums

MOST_MISS = 1e3  # times eps: the error reported for a point that fails on the user's own model
FLOOR = 1e-3  # of the mean size: what a coordinate near zero adds to the size of its row or column


class Optimality:
    def __init__(self, form: SaddleForm, task: Task, presolved: Presolved | None = None):
        self.form, self.task, self.eps = form, task, task.settings.eps
        self.A, self.caps = Operator(form.A, task.settings.workers), task.caps(form)
        self.presolved = presolved or Presolved.unchanged(form)
        self.magnitude = 0.0

    @cached_property
    def presolved_operator(self) -> Operator:
        A = self.presolved.form.A
        return self.A if A is self.form.A else Operator(A, self.task.settings.workers)

    @cached_property
    def _trivial(self) -> tuple[float, float]:
        """The dual objective at y = 0, and the objective at x = 0. Few solves need them."""
        lower, upper, magnitude = _at_zero(self.form)
        self.magnitude = max(self.magnitude, magnitude)
        return lower, upper

    def whole_magnitude(self) -> float:
        """The size of the terms at zero, or at an early point."""
        _ = self._trivial
        return self.magnitude

    def restore(self, point: Point) -> Point:
        """Undo presolve. Putting a variable on its bound may use half a row's tolerance."""
        return self.presolved.restore(point, 0.5 * self.eps * self.caps)

    def note_magnitude(self, magnitude: float) -> None:
        """The size of the terms at an early point, for when they all vanish at the solution."""
        if math.isfinite(magnitude):
            self.magnitude = max(self.magnitude, magnitude)

    def check(self, point: Point) -> tuple[Point, Residuals]:
        """The point as it would be returned, and its errors, those on the user's model included."""
        point, residuals = self.measure(point)
        # Residuals relative to a vector that tends to zero never shrink; zero itself may pass.
        first = point
        for dual in (True, False):
            if residuals.worst > self.eps and self.near_trivial(residuals, dual):
                x, y = first
                other = self.measure(Point(x, 0 * y) if dual else Point(0 * x, y))
                point, residuals = other if other[1].worst < residuals.worst else (point, residuals)
        if residuals.worst <= self.eps and self.task.verify is not None:
            ratio = self.task.verify(point, self.eps * residuals.objective_size)
            if not ratio <= 1:
                residuals = residuals._replace(
                    primal=self.eps * min(np.nan_to_num(ratio, nan=9), MOST_MISS)
                )
        return point, residuals

    def near_trivial(self, residuals: Residuals, dual: bool) -> bool:
        """Whether y = 0 (if `dual`), or else x = 0, would about close the gap."""
        lower, upper = self._trivial
        slack = self.eps * max(residuals.objective_size, min(1.0, ZERO * self.magnitude))
        if dual:
            return residuals.primal <= self.eps and residuals.objective - lower <= slack
        return residuals.dual <= self.eps and upper - residuals.dual_objective <= slack

    def measure(self, point: Point) -> tuple[Point, Residuals]:
        g, h_star = self.form.g, self.form.h.conjugate()
        (x, of_x), (y, of_y) = g.evaluate(point.x), h_star.evaluate(point.y)
        sizes = floored(x), floored(y)
        (rows, columns), (Ax, ATy) = self.A.two_products(sizes, (x, y), absolute=True)
        primal = Inclusion(g, x, -ATy, columns, None, of_x)
        dual = Inclusion(h_star, y, Ax, rows, self.caps, of_y)
        sides, constant = sums(primal, dual, self.eps), self.form.constant
        residuals = combine(sides, constant, self.magnitude)
        # A larger magnitude can only excuse more, and does so only if the objective is near zero.
        if not (
            residuals.gap <= self.eps and residuals.objective_size > ZERO * residuals.magnitude
        ):
            residuals = combine(sides, constant, self.whole_magnitude())
        return Point(x, y), residuals


def _at_zero(form: SaddleForm) -> tuple[float, float, float]:
    """The dual objective at y = 0, the objective at x = 0, and the size of the terms there."""
    lower = upper = form.constant
    magnitude = 0.0
    for f in (form.g, form.h):
        zero = np.zeros(f.size)
        nearest, values = f.evaluate_conjugate(zero)
        lower -= np.inf if nearest.any() else values.sum()
        nearest, values = f.evaluate(zero)
        upper += np.inf if np.abs(nearest).max(initial=0) > ROUNDING else values.sum()
        magnitude += np.abs(values).sum(where=np.isfinite(values))
    return lower, upper, magnitude


def floored(v: Array) -> Array:
    _floor(v, size := np.empty(len(v)))
    return size


@kernel("in f8[], f8[]", REORDER)
def _floor(v: Array, size: Array) -> None:
    total = 0.0
    for i in range(len(v)):
        total += abs(v[i])
    for i in range(len(v)):
        size[i] = abs(v[i]) + FLOOR * total / len(v)
