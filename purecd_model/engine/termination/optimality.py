"""The check behind "optimal": on the caller's form, in its units, at the point returned."""

import math
from functools import cached_property

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.notation import DOMAIN_ROUNDING
from purecd_model.form.matrix import NOTHING, LinearMap
from purecd_model.form.outcome import Point, Products
from purecd_model.form.presolve import Presolved
from purecd_model.form.saddle import SaddleForm

from ..task import Task
from .aim import finest
from .residuals import SUM_ROUNDING, ZERO, Inclusion, Measured, Residuals, combine, sums
from .sizes import floors_may_excuse, sizes_in_any_units, slacks_of
from .small_forms import MOST_ENTRIES, measure_small, products_and_sizes, small_matrix
from .small_terms import eps_for_terms, may_hide_a_term, term_sizes

MOST_MISS = 1e3  # times eps: the error reported for a point that fails on the user's own model


class Optimality:
    def __init__(self, form: SaddleForm, task: Task, presolved: Presolved | None = None):
        self.form, self.task, self.eps = form, task, task.settings.eps
        self.caps = task.caps(form)
        self.is_presolved = presolved is not None
        if presolved is not None:
            self.presolved = presolved
        self.magnitude = 0.0
        self.products: Products | None = None
        """Those of the point that was measured last."""

    @cached_property
    def A(self) -> LinearMap:
        return self._on_threads(self.form.matrix)

    @cached_property
    def presolved(self) -> Presolved:
        return Presolved.unchanged(self.form)

    @cached_property
    def presolved_operator(self) -> LinearMap:
        if self.presolved.form is self.form:
            return self.A
        A = self.presolved.form.matrix
        return self.A if A.is_identical(self.A) else self._on_threads(A)

    def _on_threads(self, A: LinearMap) -> LinearMap:
        """Counting the cores takes longer than a small product."""
        is_small = A.is_explicit and A.entries <= MOST_ENTRIES
        return A if is_small else A.on_threads(self.task.settings.workers)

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
        """Undo presolve. Putting a variable on its bound may use half of what a row aims at."""
        if self.presolved.form is self.presolved.original:
            return point
        return self.presolved.restore(point, 0.5 * finest(self.task.settings) * self.caps)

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
            ratio = self.task.verify(
                point, residuals.objective, self.eps * residuals.objective_size
            )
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
        if (small := small_matrix(self.form)) is not None:
            found = measure_small(self.form, small, point, self.caps, self.eps)
        else:
            found = self._measure(point)
        residuals, self.products = self._combine(found), found.products
        point, eps = found.products.point, self.eps
        if residuals.worst > eps:
            return point, residuals
        # The columns' units decide the floors of x, which excuse the rows, and the other way round.
        columns, rows = found.spreads
        objective = max(residuals.terms, residuals.objective_size) or ZERO
        # A row that is far from its limit has too large a floor as well, and so much of one that
        # a residual can pass for rounding.
        slacks, reach = slacks_of(self.form.h, found.products.Ax, point.y)
        if (
            floors_may_excuse(residuals.primal, columns, eps)
            or floors_may_excuse(residuals.dual, rows, eps)
            or floors_may_excuse(max(residuals.dual, SUM_ROUNDING), reach / objective, eps)
        ):
            sizes = sizes_in_any_units(self.A, point, objective, slacks)
            residuals = self._combine(self._measure(point, sizes))
        return point, self._with_terms(residuals, found)

    def _measure(self, point: Point, sizes: tuple[Array, Array] | None = None) -> Measured:
        """`sizes` take the place of the usual ones of the rows and the columns."""
        g, h_star = self.form.g, self.form.h.conjugate()
        (x, of_x), (y, of_y) = g.evaluate(point.x), h_star.evaluate(point.y)
        (_, ATy, columns, _), (_, Ax, rows, _) = products_and_sizes(self.A, Point(x, y))
        rows, columns = sizes or (rows, columns)
        primal = Inclusion(g, x, -ATy, columns, None, of_x)
        dual = Inclusion(h_star, y, Ax, rows, self.caps, of_y)
        products = Products(Point(x, y), Ax, ATy)
        return Measured(products, rows, columns, sums(primal, dual, self.eps), (of_x, of_y))

    def _combine(self, found: Measured) -> Residuals:
        residuals = combine(found.sums, self.form.constant, self.magnitude)
        # A larger magnitude can only excuse more, and does so only if the objective is near zero.
        if residuals.gap <= self.eps and residuals.objective_size > ZERO * residuals.magnitude:
            return residuals
        return combine(found.sums, self.form.constant, self.whole_magnitude())

    def _with_terms(self, residuals: Residuals, found: Measured) -> Residuals:
        error, ends = max(residuals.dual, residuals.gap), self.task.term_ends
        counts_as_zero = residuals.terms < residuals.objective_size
        if ends is None or counts_as_zero or not may_hide_a_term(error):
            return residuals
        ((x, y), Ax, ATy), (of_x, of_y), h = found.products, found.values, self.form.h
        sizes = term_sizes(self.form.g, x, np.abs(x), ATy, of_x, ends[0])
        of_Ax = y * Ax - of_y if h.groups else NOTHING
        sizes += term_sizes(h, Ax, found.rows, y, of_Ax, ends[1], are_atoms=len(ends[1]) > 1)
        needed = eps_for_terms(self.eps, sizes)
        return residuals._replace(eps_for_terms=needed) if needed < error else residuals


def _at_zero(form: SaddleForm) -> tuple[float, float, float]:
    """The dual objective at y = 0, the objective at x = 0, and the size of the terms there."""
    lower = upper = form.constant
    magnitude = 0.0
    for f in (form.g, form.h):
        zero = np.zeros(f.size)
        nearest, values = f.evaluate_conjugate(zero)
        lower -= np.inf if nearest.any() else values.sum()
        nearest, values = f.evaluate(zero)
        upper += np.inf if np.abs(nearest).max(initial=0) > DOMAIN_ROUNDING else values.sum()
        magnitude += np.abs(values).sum(where=np.isfinite(values))
    return lower, upper, magnitude
