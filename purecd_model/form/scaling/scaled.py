"""The form that the kernels run on, and the ways between it and a `SaddleForm`."""

import numpy as np

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LEFT, LEVEL, match_corners

from ..matrix import Layout
from ..outcome import Point
from ..saddle import SaddleForm
from .orient import lift, oriented
from .plan import Plan


class ScaledForm:
    """The saddle function <Ax, y> - h_star(y) + g(x), with g piecewise and unit rows in A."""

    A: Layout
    g: Separable
    h_star: Separable
    starts: Array  # block b is the rows starts[b] to starts[b + 1]
    constant: float
    caps: Array | None = None  # on the sizes of the user's rows, in the order and units here
    dualized: bool  # whether the user's variables are the y here

    @property
    def l1_norms(self) -> tuple[Array, Array]:
        """Of the rows and the columns."""
        raise NotImplementedError


class WholeForm(ScaledForm):
    """A `SaddleForm`, taken down through a plan."""

    def __init__(self, form: SaddleForm, plan: Plan, caps: Array | None = None):
        self.plan = plan
        self.constant = form.constant
        self.dualized = plan.dualized
        self.A = plan.arranged.layout
        self.starts = plan.arranged.starts
        if plan.deflation:
            form = plan.deflation.extend(form)
            caps = None if caps is None else np.append(caps, np.full(len(plan.deflation.W), np.inf))
        g, h_star = oriented(form, plan.dualized)
        g, h_star, self._lifted, self._cost = lift(g, h_star, plan.lifted)
        self.unscaled = g.take(plan.arranged.columns), h_star.take(plan.arranged.rows)
        self.g = self.unscaled[0].compose(plan.column_scale)
        self.h_star = self.unscaled[1].compose(plan.row_scale)
        if caps is not None and not plan.dualized:
            caps = np.concatenate([caps, np.full(len(plan.lifted), np.inf)])
            self.caps = caps[plan.arranged.rows] * plan.row_scale
        elif caps is not None and plan.whitening is None:
            self.caps = caps[plan.arranged.columns] * plan.column_scale
        if plan.whitening is not None:  # what is left of g is linear
            slope = plan.whitening[0].T @ self.g.table[:, LEFT]
            level = self.g.table[:, LEVEL]
            self.g = Separable(piecewise.table(left=slope, right=slope, level=level))

    @property
    def l1_norms(self) -> tuple[Array, Array]:
        return self.plan.l1_norms

    def enter(self, point: Point, ATy: Array, Ax: Array) -> Point:
        """A point of the form, given with its products, as a point here."""
        plan = self.plan
        point = plan.deflation.enter(point) if plan.deflation else point
        x, y, slope = (point.y, -point.x, Ax) if plan.dualized else (*point, -ATy)
        y = np.concatenate([y, slope[plan.lifted] - self._cost])
        y = y[plan.arranged.rows] / plan.row_scale
        x = x[plan.arranged.columns] / plan.column_scale
        x = x if plan.whitening is None else plan.whitening[1] @ x
        return Point(self.g.nearest(x), self.h_star.nearest(y))

    def leave(self, point: Point, step: float | None = None) -> Point:
        """A point here as a point of the form, given the primal step; without it, a ray."""
        plan = self.plan
        inner_x = point.x if plan.whitening is None else plan.whitening[0] @ point.x
        inner_x, inner_y = inner_x * plan.column_scale, point.y * plan.row_scale
        if step is not None:  # rounding must not take a point off its kink or bound
            if plan.whitening is None:
                match_corners(inner_x, point.x, self.g.table, self.unscaled[0].table)
            match_corners(inner_y, point.y, self.h_star.table, self.unscaled[1].table)
        x, y = np.empty(len(inner_x)), np.empty(len(inner_y))
        x[plan.arranged.columns], y[plan.arranged.rows] = inner_x, inner_y
        y, slope = np.split(y, [len(y) - len(plan.lifted)])
        if step is not None and len(plan.lifted):
            steps = np.empty(len(inner_y))
            steps[plan.arranged.rows] = step / plan.row_scale**2
            steps = steps[len(y) :]
            g = self._lifted
            stepped = g.prox(x[plan.lifted] + steps * slope, steps)
            x[plan.lifted] = np.where(g.plain, settle(g, x[plan.lifted], stepped), stepped)
        point = Point(-y, x) if plan.dualized else Point(x, y)
        return plan.deflation.leave(point) if plan.deflation else point


def settle(f: Separable, t: Array, stepped: Array) -> Array:
    """t, moved onto the kinks, bounds and zeros that a prox step from it reaches."""
    settled = t.copy()
    match_corners(settled, stepped, f.table, f.table)
    for group in f.groups:
        zeroed = ((stepped == 0) & (t != 0))[group.index].any(axis=1, keepdims=True)
        settled[group.index] = np.where(zeroed, stepped[group.index], t[group.index])
    return settled
