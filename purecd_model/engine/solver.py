"""The engine's interface: a `Solver` is set up once, and then updated and solved."""

from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Response, Solution
from purecd_model.form.saddle import SaddleForm
from purecd_model.runtime.threads import single_threaded_blas

from . import loop
from .choice import Memory, choose_methods
from .progress import Progress
from .stand_ins import around_stand_ins
from .task import Task
from .termination import verdicts
from .termination.budgets import meet_budgets
from .termination.criteria import epochs_to_refine
from .termination.optimality import Optimality
from .termination.prices import with_modest_prices
from .termination.rebased import Rebased
from .termination.tails import with_exact_tails

# The smallest term may shrink as it gets right, so the solve aims at this share of what it needs.
REFINING_MARGIN = 0.3


class Solver:
    """It holds all that a re-solve keeps. Each part is checked against the form before it is used,
    so any form may follow any other."""

    def __init__(self, form: SaddleForm):
        self.form = form
        self._memory = Memory()
        self._factor_is_of_answer = False

    def update(self, form: SaddleForm) -> None:
        """The next solve is of this form. The more it shares with the last, the less that costs."""
        self.form = form

    def prepare(self) -> None:
        """Order the form's matrix for the active set now, so that no re-solve takes longer."""
        self._memory.active_set.prepare(self.form)

    def solve(self, task: Task) -> Solution:
        self._factor_is_of_answer = False
        with np.errstate(all="ignore"):
            each = partial(_solve_every_term, progress=Progress(task), memory=self._memory)
            solution = around_stand_ins(self.form, task, each)
        self._factor_is_of_answer = solution.method == "active_set" and self._memory.active_set.has(
            self.form
        )
        if solution.status == "infeasible" and solution.ray is not None:
            self._memory.active_set.keep_ray(solution.ray, self.form)
        return solution

    def adjoint(self, tilt: Array) -> Response | None:
        """The change of the last answer if <tilt, x> joined the objective, by the last factor.

        None unless the active set found that answer, and it is regular. `adjoint.response` then
        gives a least-squares one.
        """
        if not self._factor_is_of_answer:
            return None
        return self._memory.active_set.respond(tilt)


def solve(form: SaddleForm, task: Task | None = None) -> Solution:
    """For a form that is solved only once."""
    return Solver(form).solve(task or Task())


def _solve_every_term(form: SaddleForm, task: Task, progress: Progress, memory: Memory) -> Solution:
    """An optimal solve goes on until its smallest term is right too, as far as that can be had."""
    solution = _solve(form, task, progress, memory)
    if solution.status == "unbounded":
        return _with_feasible_point(solution, form, task, progress)
    if solution.eps_for_terms is None:
        return solution
    most = progress.epochs + epochs_to_refine(progress.epochs)
    most = min(most, task.settings.max_epochs or most)
    while solution.eps_for_terms is not None and not progress.out_of_time():
        eps = REFINING_MARGIN * solution.eps_for_terms
        finer = replace(task.settings, eps=eps, exact=False, max_epochs=most)
        again = replace(
            task,
            settings=finer,
            start=solution.point,
            start_found_by=solution.method,
            start_is_near=False,
            term_ends=None,
        )
        found = _solve(form, again, progress, memory)
        if found.limit in ("interrupt", "callback"):
            return found
        solution = verdicts.refined(solution, found, form, task)
        if solution.point is not found.point or found.status != "optimal":
            break
    return solution


def _solve(form: SaddleForm, task: Task, progress: Progress, memory: Memory) -> Solution:
    """`progress` holds the counters of any solves that this one continues."""
    progress.begin_form(task.settings)
    with closing(choose_methods(form, task, progress, memory)) as methods:
        solution, optimality = loop.run(methods, progress)
        if solution.method == "active_set" and solution.basis is None:  # its budgets hold
            return with_exact_tails(solution, optimality) or solution
        return _finished(solution, optimality, progress)


@single_threaded_blas()
def _finished(solution: Solution, optimality: Optimality, progress: Progress) -> Solution:
    task = optimality.task
    if solution.basis is not None and task.may_change_basis and solution.limit == "stall":
        rebased = Rebased(solution.basis, optimality, solution.point)
        again = replace(rebased.task, start_found_by=solution.method)
        solution = rebased.restore(_solve(rebased.form, again, progress, Memory()))
    solution = with_modest_prices(solution, optimality)
    return with_exact_tails(solution, optimality) or meet_budgets(solution, optimality)


def _with_feasible_point(
    descent: Solution, form: SaddleForm, task: Task, progress: Progress
) -> Solution:
    """A direction of descent proves a form unbounded only if the form is feasible."""
    domains = SaddleForm(form.matrix, form.g.domain(), form.h.domain())
    task = Task(task.settings, task.started, row_sizes=task.row_sizes)
    found = _solve(domains, task, progress, Memory())
    if found.status == "optimal":
        return replace(descent, point=found.point, epochs=found.epochs)
    return replace(found, check=descent.check)
