"""`vertex=True`, and the refusal of a model that is no LP."""

from collections.abc import Callable
from functools import partial

import cvxpy as cp

from purecd_model.engine.conflicts.extreme import with_extreme_ray
from purecd_model.engine.simplex.pieces import is_linear
from purecd_model.engine.simplex.vertex import to_vertex
from purecd_model.engine.task import Task
from purecd_model.form.outcome import Solution
from purecd_model.form.saddle import SaddleForm

from .canon.model import Model


def is_lp(model: Model) -> bool:
    return not model.gp and is_linear(model.form.g) and is_linear(model.form.h)


def vertex_stage(model: Model) -> Callable[[Solution, Task], Solution]:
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
    return partial(_finish, model.form)


def _finish(form: SaddleForm, solution: Solution, task: Task) -> Solution:
    if solution.status in ("infeasible", "unbounded"):
        return with_extreme_ray(form, solution, task)
    return to_vertex(form, solution, task) if solution.status == "optimal" else solution
