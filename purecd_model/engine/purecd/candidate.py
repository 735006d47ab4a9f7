"""A point of the scaled form, with its products and what follows from them."""

import math
from functools import cached_property

from purecd_atoms.compiled import Array
from purecd_atoms.packed import prox_step
from purecd_model.form.matrix import NOTHING
from purecd_model.form.outcome import Point
from purecd_model.form.scaling.part import Part
from purecd_model.form.scaling.scaled import ScaledForm

from ..termination.residuals import Inclusion, Residuals, combine, sums


class Candidate:
    def __init__(
        self,
        form: ScaledForm,
        point: Point,
        step: float,
        eps: float,
        products: tuple[Array, Array] | None = None,
    ):
        self.form = form
        self.step = step
        self.eps = eps
        self.x, self.y = self.point = point
        self.Ax, self.ATy = products or form.A.products(*point)

    def with_step(self, step: float) -> "Candidate":
        if step == self.step:
            return self
        return Candidate(self.form, self.point, step, self.eps, (self.Ax, self.ATy))

    def residual_at(self, step: float) -> float:
        """The residual at another step, if each part of the move is in proportion to its own."""
        in_x, in_y = self.step_lengths
        return math.sqrt(in_x * step / self.step + in_y * self.step / step)

    def on(self, form: ScaledForm, point: Point) -> "Candidate":
        return Candidate(form, point, self.step, self.eps)

    def widened(self, part: Part) -> "Candidate":
        """This point of a part as one of its whole. The skipped rows' share of A'y is known."""
        products = part.whole.A.products(self.x, NOTHING)[0], self.ATy + part.skipped_ATy
        return Candidate(part.whole, part.widen(self.point), self.step, self.eps, products)

    @cached_property
    def lengths(self) -> tuple[float, float]:
        return math.sqrt(self.x @ self.x), math.sqrt(self.y @ self.y)

    @property
    def norms(self) -> tuple[float, float]:
        """The lengths of the user's x and y."""
        return self.lengths[::-1] if self.form.dualized else self.lengths

    @property
    def finite(self) -> bool:
        return math.isfinite(sum(self.lengths))

    @cached_property
    def _step(self) -> tuple[Point, tuple[float, float]]:
        g, h_star = self.form.g, self.form.h_star
        step = float(self.step)
        x, dx = prox_step(g.packed, self.x, -self.ATy, step, g.widest)
        y, dy = prox_step(h_star.packed, self.y, self.Ax, 1 / step, h_star.widest)
        return Point(x, y), (dx / step, dy * step)

    @property
    def stepped(self) -> Point:
        """One prox-gradient step in x and in y."""
        return self._step[0]

    @property
    def step_lengths(self) -> tuple[float, float]:
        """The squared lengths of that step's two parts, in the norm in which PURE-CD contracts."""
        return self._step[1]

    @property
    def residual(self) -> float:
        """The fixed-point residual."""
        return math.sqrt(sum(self.step_lengths))

    @cached_property
    def estimate(self) -> Residuals:
        """Of the residuals on the user's form, with typical sizes in place of exact ones."""
        return combine(self.sums, self.form.constant, 0.0)

    @cached_property
    def sums(self) -> tuple[tuple[float, ...], ...]:
        """Those behind the estimate, for g and for h."""
        form = self.form
        rows, columns = self.sizes()
        primal = Inclusion(form.g, self.x, -self.ATy, columns)
        dual = Inclusion(form.h_star, self.y, self.Ax, rows)
        if form.dualized:
            primal, dual = dual, primal
        return sums(primal, dual._replace(cap=form.caps), self.eps)

    def sizes(self) -> tuple[Array, Array]:
        """Of the terms of Ax and of A'y, if x and y had typical entries."""
        rows, columns = self.form.l1_norms
        typical_x = self.lengths[0] / math.sqrt(max(len(self.x), 1))
        typical_y = self.lengths[1] / math.sqrt(max(len(self.y), 1))
        return rows * typical_x, columns * typical_y
