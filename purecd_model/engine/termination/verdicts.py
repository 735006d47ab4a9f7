"""The status of a solve that another solve, or a move to a vertex, has carried further."""

from dataclasses import replace

from purecd_model.form.outcome import Point, Solution, StoppedBy
from purecd_model.form.saddle import SaddleForm

from ..task import Task
from .aim import EXACT, NEAR_ENOUGH
from .optimality import Optimality
from .residuals import Residuals
from .small_terms import still_needed


def moved(solution: Solution, point: Point, residuals: Residuals) -> Solution:
    """The solution at another point, which has had the full check."""
    check = solution.check._replace(
        objective=residuals.objective,
        dual_objective=residuals.dual_objective,
        primal_error=residuals.primal,
        dual_error=residuals.dual,
        gap=residuals.gap,
    )
    return replace(solution, point=point, check=check)


def moved_if_optimal(solution: Solution, point: Point, optimality: Optimality) -> Solution | None:
    """None unless the point passes the full check too, and leaves no small term in new doubt."""
    point, residuals = optimality.check(point)
    hides_a_term = residuals.eps_for_terms and not solution.eps_for_terms
    if not residuals.worst <= optimality.eps or hides_a_term:
        return None
    return replace(moved(solution, point, residuals), eps_for_terms=residuals.eps_for_terms)


def is_as_exact(other: Solution, solution: Solution) -> bool:
    return other.check.error <= max(solution.check.error, NEAR_ENOUGH * EXACT)


def rechecked(solution: Solution, optimality: Optimality) -> Solution | None:
    """A related form's solution, with the figures of this one. None if only that one is solved."""
    point, residuals = optimality.check(solution.point)
    if solution.status == "optimal" and not residuals.worst <= optimality.eps:
        return None
    return moved(solution, point, residuals)


def within(found: Solution, eps: float) -> Solution:
    """A solve that aimed below `eps` and reached a limit is optimal if it met `eps`."""
    if found.status != "user_limit" or found.rank_unknown or not found.check.error <= eps:
        return found
    return replace(found, status="optimal", limit=None, drift=None)


def refined(solution: Solution, found: Solution, form: SaddleForm, task: Task) -> Solution:
    """The better of an optimal solution and what a finer solve from it has found."""
    found = within(found, task.settings.eps)
    if found.status != "optimal" or not found.check.error < solution.check.error:
        return replace(solution, epochs=found.epochs)
    residuals = Optimality(form, task).measure(found.point)[1]
    return replace(found, eps_for_terms=still_needed(residuals.eps_for_terms, found.check))


def cut_short(solution: Solution, limit: StoppedBy) -> Solution:
    """An optimal solution, where the user asked for more that could not be had."""
    return replace(solution, status="user_limit", limit=limit)
