"""Endings that need no iteration: bounds that cross, a clash in presolve, or no matrix left."""

from dataclasses import replace

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.outcome import Point, Solution
from purecd_model.form.saddle import SaddleForm

from .decision import Termination

# Those of the proximal point method, which span any units.
PROXIMAL_STEPS = 100.0 ** np.arange(-5, 16)


def uncrossed(form: SaddleForm) -> SaddleForm:
    """The form with each upper bound raised to its lower one; itself, if none is below it."""
    g, h = form.g.table, form.h.table
    if not (_crosses(g) or _crosses(h)):
        return form
    g, h = g.copy(), h.copy()
    for table in (g, h):
        table[:, UPPER] = np.maximum(table[:, LOWER], table[:, UPPER])
    return replace(
        form, A=form.matrix, g=Separable(g, form.g.groups), h=Separable(h, form.h.groups)
    )


def _crosses(table: Array) -> bool:
    return bool(np.count_nonzero(table[:, LOWER] > table[:, UPPER]))


def solved_by_inspection(termination: Termination) -> Solution | None:
    optimality = termination.optimality
    if not optimality.is_presolved:
        return None
    form, presolved = optimality.form, optimality.presolved
    if presolved.original is not form or presolved.clash is not None:
        zero = Point(np.zeros(form.g.size), np.zeros(form.h.size))
        if presolved.original is not form:  # two bounds cross
            return termination.proved("infeasible", zero.y, zero, "presolve")
        if solution := termination.try_ray("infeasible", presolved.clash, zero):
            return solution
    if 0 in presolved.form.shape:
        return _uncoupled(termination)
    if termination.progress.out_of_time() and optimality.task.start is None:
        return termination.at_limit("time_limit")
    return None


def _uncoupled(termination: Termination) -> Solution:
    """With no rows or no columns left, each coordinate is minimized by itself."""
    presolved = termination.optimality.presolved
    g, h_star = presolved.form.g, presolved.form.h.conjugate()
    point = Point(np.zeros(g.size), np.zeros(h_star.size))
    rays = presolved.restore_rays(Point(*(-f.evaluate_conjugate(0.0)[0] for f in (g, h_star))))
    if rays.x.any() or rays.y.any():
        start = presolved.restore(point)
        solution = termination.try_ray("infeasible", rays.y, start)
        if solution := solution or termination.try_ray("unbounded", rays.x, start):
            return solution
    for step in PROXIMAL_STEPS:
        before, point = point, Point(g.prox(point.x, step), h_star.prox(point.y, step))
    whole, residuals = termination.optimality.check(presolved.restore(point))
    if residuals.worst <= termination.eps:
        return termination.solution("optimal", whole, residuals, "presolve")
    ray = presolved.restore_rays(Point(point.x - before.x, 0 * point.y)).x
    stalled = termination.solution("user_limit", whole, residuals, "presolve", limit="stall")
    return termination.try_ray("unbounded", ray, whole) or stalled
