"""Solving a `SaddleForm`: presolve, the loop, and the further solves that some endings need."""

from dataclasses import replace

import numpy as np

from purecd_atoms import Separable, piecewise
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.outcome import Solution
from purecd_model.form.presolve import presolve
from purecd_model.form.saddle import SaddleForm
from purecd_model.runtime import threads

from . import loop
from .budgets import meet_budgets
from .corners.attempt import attempt
from .history import History
from .progress import Progress
from .stages import Stages
from .task import Task
from .termination.decision import Termination
from .termination.inspection import solved_by_inspection, uncrossed
from .termination.optimality import Optimality
from .termination.rebased import Rebased
from .workspace import Workspace


def solve(
    form: SaddleForm, task: Task | None = None, workspace: Workspace | None = None,
    earlier: Progress | None = None,
) -> Solution:  # fmt: skip
    """`earlier` holds the counters of a solve that this one continues."""
    task, workspace = task or Task(), workspace or Workspace()
    with threads.single_threaded_blas(), np.errstate(all="ignore"):
        if (solution := attempt(form, task, workspace)) is None:
            progress = earlier or Progress(task)
            progress.begin_form()
            with progress.timing("presolve"):
                reduced = presolve(uncrossed(form), progress.out_of_time, task.settings.polish)
                optimality = Optimality(form, task, reduced)
                history = History(progress, optimality.restore, task.observe)
                termination = Termination(optimality, progress, history)
            try:
                solution = solved_by_inspection(termination) or loop.run(
                    Stages(optimality, progress, workspace), progress, history, termination
                )
            except KeyboardInterrupt:
                solution = termination.at_limit("interrupt")
            solution = _finished(solution, optimality, progress, outermost=earlier is None)
    workspace.has_solved = solution.status == "optimal" and solution.dependent is None
    return solution


def _finished(
    solution: Solution, optimality: Optimality, progress: Progress, outermost: bool
) -> Solution:
    task = optimality.task
    if solution.basis is not None and task.may_change_basis and solution.limit == "stall":
        rebased = Rebased(solution.basis, optimality, solution.point)
        solution = rebased.restore(solve(rebased.form, rebased.task, None, progress))
    if solution.status == "unbounded" and outermost:
        return _with_feasible_point(solution, optimality.form, task, progress)
    return meet_budgets(solution, optimality)


def _with_feasible_point(
    descent: Solution, form: SaddleForm, task: Task, progress: Progress
) -> Solution:
    """A direction of descent proves a form unbounded only if the form is feasible."""
    domains = SaddleForm(form.A, _domain(form.g), _domain(form.h))
    found = solve(domains, replace(task, start=None, verify=None, observe=None), None, progress)
    if found.status == "optimal":
        return replace(descent, point=found.point, epochs=found.epochs)
    return replace(found, check=descent.check)


def _domain(f: Separable) -> Separable:
    """A function with the domain of f that is bounded below, and constant where it can be."""
    table = piecewise.table(lower=f.table[:, LOWER], upper=f.table[:, UPPER], size=f.size)
    groups = []
    for group in f.groups:
        side = group.family.primal
        if side.interval is not None:
            lower, upper = side.interval(group.params)
            inner = Separable(piecewise.table(lower=lower, upper=upper, size=len(group.index)))
            table[group.index[:, 0]] = inner.compose(group.scale, group.shift[:, 0]).table
        elif side.project is not None:
            groups.append(replace(group, slope=0 * group.slope))
    return Separable(table, tuple(groups))
