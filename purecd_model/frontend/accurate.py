"""Solving to the digits that tell which constraints are active."""

from dataclasses import replace

import cvxpy as cp

from purecd_model.engine.conflicts.solving import solved
from purecd_model.engine.task import Settings, Task
from purecd_model.engine.termination.verdicts import within
from purecd_model.form.outcome import Point, Solution

from .canon.model import Model, read_model
from .canon.parameters import Memory
from .canon.private_copy import private_copy
from .last import Last

# At this accuracy, a constraint that is active stands out from one that is nearly so.
ACCURATE_EPS = 1e-9
# The further digits may take this many times the epochs of the solve itself,
EXTRA_EFFORT = 20
# or this many, since a solve that ended early says little about the cost of those digits.
LEAST_EXTRA_EPOCHS = 5_000


def read(problem: cp.Problem) -> Model:
    return read_model(private_copy(problem), False, Memory())


def sharpened(model: Model, solution: Solution, settings: Settings) -> Solution:
    """A more exact optimum if one is found in time, and else the same."""
    if solution.check.error <= ACCURATE_EPS:
        return solution
    epochs = max(EXTRA_EFFORT * solution.epochs, LEAST_EXTRA_EPOCHS)
    finer = _solve(model, replace(settings, eps=ACCURATE_EPS, max_epochs=epochs), solution.point)
    finer = within(finer, solution.check.error)
    return finer if finer.status == "optimal" else solution


def solve_like(model: Model, last: Last) -> Solution:
    """An accurate solve of a model that is close to the last one, with that solve's options."""
    settings = replace(last.options.settings, max_epochs=None)
    epochs = max(EXTRA_EFFORT * last.solution.epochs, LEAST_EXTRA_EPOCHS)
    finer = replace(settings, eps=min(settings.eps, ACCURATE_EPS), max_epochs=epochs)
    found = _solve(model, finer, None)
    found = within(found, settings.eps)
    return _solve(model, settings, found.point) if found.status == "user_limit" else found


def _solve(model: Model, settings: Settings, start: Point | None) -> Solution:
    return solved(model.form, Task(settings, start=start, row_sizes=model.assembly.row_sizes))
