"""`vertex=True`: the stage that moves an LP's optimum to a vertex."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiler.timing import clock
from purecd_model.form.outcome import Point, Solution
from purecd_model.form.saddle import SaddleForm

from ..task import Task
from ..termination.optimality import Optimality
from ..termination.residuals import Residuals
from ..termination.verdicts import cut_short, moved
from . import settings
from .crossover import cross_over, optimal_basis, sharpened
from .deadline import Deadline, OutOfTime
from .factor import Breakdown
from .standard import standard_lp
from .tableau import Tableau


class Vertex(NamedTuple):
    tableau: Tableau
    point: Point
    residuals: Residuals


def optimal_vertex(
    form: SaddleForm, start: Point, task: Task, deadline: Deadline, of_prices_only: bool = False
) -> Vertex:
    """A vertex near an optimal point. It passes the task's check, or `Breakdown` is raised.

    With `of_prices_only`, a column that has a choice may stay between its bounds.
    """
    to_basis = optimal_basis if of_prices_only else cross_over
    lp, z, prices = standard_lp(form, start)
    optimality = Optimality(form, task)
    eps = task.settings.eps
    optimality.note_magnitude(float(np.abs(lp.c) @ np.abs(z)))

    def checked(tableau: Tableau) -> Vertex:
        return Vertex(tableau, *optimality.check(lp.point(*tableau.cleaned())))

    best = last = checked(to_basis(lp, z, prices, deadline))
    for _ in range(settings.MOST_SHARPENINGS):
        before = last.residuals
        if before.worst <= min(settings.VERTEX_ERROR_AIM, eps):
            break
        with contextlib.suppress(Breakdown, OutOfTime):
            last = checked(sharpened(last.tableau))
        if last.residuals.worst < best.residuals.worst:
            best = last
        elif last.residuals == before:
            break
    if not best.residuals.worst <= eps:
        deadline.check()
        raise Breakdown
    return best


def to_vertex(form: SaddleForm, solution: Solution, task: Task) -> Solution:
    """If no vertex is reached, the optimum is kept, with the status "user_limit"."""
    began = clock()
    deadline = Deadline.of(task)
    try:
        with np.errstate(all="ignore"):
            _, point, residuals = optimal_vertex(form, solution.point, task, deadline)
        solution = replace(moved(solution, point, residuals), method="simplex", eps_for_terms=None)
    except Breakdown:
        solution = cut_short(solution, "stall")
    except OutOfTime:
        solution = cut_short(solution, "time_limit")
    except KeyboardInterrupt:
        solution = cut_short(solution, "interrupt")
    return replace(solution, timings=solution.timings | {"vertex": clock() - began})
