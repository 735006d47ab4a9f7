"""`vertex=True`: the stage that moves an LP's optimum to a vertex."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiler.timing import clock
from purecd_model.engine.task import Task
from purecd_model.engine.termination.optimality import Optimality
from purecd_model.form.outcome import Solution
from purecd_model.form.saddle import SaddleForm

from .simplex.crossover import cross_over
from .simplex.factor import Breakdown
from .simplex.standard import is_linear, standard_lp
from .simplex.tableau import OutOfTime


def is_lp(model: Any) -> bool:
    return not model.gp and is_linear(model.form.g) and is_linear(model.form.h)


def vertex_stage(model: Any) -> Callable[[Solution, Task], Solution]:
    if not is_lp(model):
        curved = [term.origin for term in model.assembly.terms if not is_linear(term.function)]
        culprit = "it is a geometric program"
        if not model.gp:
            source = curved[0].source
            place = f"constraint {source}" if source >= 0 else "the objective"
            culprit = f"the {curved[0].what} in {place} is not piecewise linear"
            if source < -1:
                culprit = f"the variable {curved[0].what} lies in a cone"
        raise cp.SolverError(f"vertex=True is for LPs, but {culprit}. Solve without it.")
    return partial(_to_vertex, model.form)


def _to_vertex(form: SaddleForm, solution: Solution, task: Task) -> Solution:
    """If no vertex is reached, the optimum is kept, with the status "user_limit"."""
    began, limit = clock(), task.settings.time_limit

    def ending(**changes: Any) -> Solution:
        return replace(solution, timings=solution.timings | {"vertex": clock() - began}, **changes)

    def late() -> bool:
        return limit is not None and clock() - task.started >= limit

    try:
        with np.errstate(all="ignore"):
            lp, z, prices = standard_lp(form, solution.point)
            tableau = cross_over(lp, z, prices, late)
            optimality = Optimality(form, task)
            optimality.note_magnitude(float(np.abs(lp.c) @ np.abs(z)))
            point, residuals = optimality.check(lp.point(*tableau.cleaned()))
    except Breakdown:
        return ending(status="user_limit", limit="stall")
    except OutOfTime:
        return ending(status="user_limit", limit="time_limit")
    except KeyboardInterrupt:
        return ending(status="user_limit", limit="interrupt")
    if not residuals.worst <= task.settings.eps:
        return ending(status="user_limit", limit="stall")
    check = solution.check._replace(
        objective=residuals.objective,
        dual_objective=residuals.dual_objective,
        primal_error=residuals.primal,
        dual_error=residuals.dual,
        gap=residuals.gap,
    )
    return ending(point=point, check=check)
