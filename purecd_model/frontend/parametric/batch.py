"""`Batch`: one model at many values of its Parameters, solved and differentiated on all cores.

The members are cut into runs, by their number and the model's size alone. A thread takes a run
through the parameter map, the active set and the check, in a few compiled calls. So no answer
depends on the number of threads. A member that this cannot finish is left to the caller.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.engine.active_set.batch import BatchSolver
from purecd_model.engine.active_set.settings import MOST_WORK_WHOLE
from purecd_model.engine.task import Settings
from purecd_model.engine.termination.batch import check_each
from purecd_model.runtime.threads import share_out, single_threaded_blas

from ..canon.model import Model
from ..options import check_options, without_cvxpys
from ..session import session_of
from .answers import Answers, has_offset
from .many_inputs import ManyInputs, Values
from .map import Filled, ParameterMap

Result = TypeVar("Result")

# A run has at least this many modelled nanoseconds of work, to outweigh its calls from Python.
LEAST_RUN_WORK = 2e6
# It has no more work than this, so that Ctrl-C is soon felt,
MOST_RUN_WORK = 2e8
# and no more numbers, so that they stay in the cache.
MOST_RUN_NUMBERS = 500_000
# With this many runs all cores have work, and more members make the runs longer.
ENOUGH_RUNS = 64
# The unsolved members are tried again from a new start as long as that solves this share of them.
USEFUL_SHARE = 0.25
# The search for a member to start from ends after so many that have no optimum.
MOST_FAILED_STARTS = 3
# Compiled steps do not read the clock, so a time_limit must allow this many times their usual work.
TIME_MARGIN = 10
# One member may not suit the parameter map where the next does, so this many are tried.
MOST_SETUPS = 3


def suits_a_batch(arguments: Mapping[str, Any]) -> bool:
    """Whether these arguments of `problem.solve` allow one. Nobody can watch a batch's members."""
    options = check_options(without_cvxpys(arguments))
    is_watched = arguments.get("verbose") or options.callback is not None
    return options.may_map and arguments.get("warm_start", True) and not is_watched


class Batch:
    """It serves one call at a time."""

    def __init__(
        self,
        mapping: ParameterMap,
        model: Model,
        parameters: list[cp.Parameter],
        solver: BatchSolver,
    ):
        """`model` is any that the map has given."""
        self._map, self._solvers = mapping, [solver]
        self._inputs = ManyInputs(mapping.inputs, parameters)
        self.model, self.is_curved = model, solver.is_curved
        self._starts_at_zero = solver.can_start_at_zero(model.form, Settings())

    @classmethod
    @single_threaded_blas()
    def after(
        cls, problem: cp.Problem, parameters: list[cp.Parameter], most_work: float = MOST_WORK_WHOLE
    ) -> "Batch | None":
        """For a problem that has just been solved, whose `parameters` are all of them. None unless
        the parameter map and the active set can take it, with factors of at most `most_work`."""
        session = session_of(problem)
        if session is None or session.last is None or not session.last.is_regular:
            return None
        (model, _, solution), mapper = session.last, session.mapper
        if not (mapper.suits(model, solution) and all(type(p) is cp.Parameter for p in parameters)):
            return None
        with model.integers.applied():
            mapping = mapper.make(model, session.private, session.memory)
        if mapping is None or not mapping.lists_its_matrix or (mapped := mapping.apply()) is None:
            return None
        solver = BatchSolver.like(mapped.form, most_work)
        return cls(mapping, mapped, parameters, solver) if solver else None

    def can_keep_to(self, time_limit: float | None) -> bool:
        return time_limit is None or 1e9 * time_limit > TIME_MARGIN * self._solvers[0].member_work

    def members_in(self, work: float) -> int:
        """How many take this many modelled nanoseconds. It is enough for several runs."""
        return max(math.ceil(work / self._solvers[0].member_work), ENOUGH_RUNS)

    @single_threaded_blas()
    @np.errstate(all="ignore")
    def solve(
        self, values: Values, settings: Settings, wanted: Array, starts: Array | None = None
    ) -> Answers:
        """`wanted` marks the members to solve. `starts` has a point for each, or one for all."""
        answers = Answers(self._map, self._inputs, values, len(wanted), settings)
        left, tries = np.flatnonzero(wanted), MOST_FAILED_STARTS
        if starts is None and self._starts_at_zero:
            starts = np.zeros(answers.points.shape[1])
        if starts is not None:
            left = self._attempt(answers, left, starts)
        while len(left) and tries:
            if not answers.solve_by_any_method(int(left[0])):
                left, tries = left[1:], tries - 1
                continue
            before, left = left[1:], self._attempt(answers, left, answers.points[left[0]].copy())
            if len(left) > (1 - USEFUL_SHARE) * len(before):
                break
        return answers

    @single_threaded_blas()
    @np.errstate(all="ignore")
    def finish(self, answers: Answers) -> None:
        """Give the members that are left to the other methods, up to the first with no optimum."""
        left = np.flatnonzero(~answers.is_optimal)
        for member in left.tolist():
            if not answers.solve_by_any_method(member) and answers.model(member):
                break
        self._attempt(answers, left[answers.is_optimal[left]], answers.points.copy())

    @single_threaded_blas()
    @np.errstate(all="ignore")
    def backward(
        self, answers: Answers, pushes: Array, shifted: Array, totals: list[Array]
    ) -> Array:
        """Add each member's gradient in the Parameters to `totals`, which are shaped as `Values`.

        The pushes are as for `BatchSolver.respond`. Returns the members that are left to do.
        """
        is_left = np.count_nonzero(pushes, axis=1) > 0
        can = answers.is_optimal & self._inputs.has_adjoint(answers.others)
        is_summed = [len(total) < len(pushes) for total in totals]
        job = partial(self._backward_run, answers, pushes, shifted, is_summed)
        in_others = np.zeros((len(pushes), answers.others.shape[1]))
        runs = self._runs(np.flatnonzero(is_left & can))
        for done, gradients, own_others in self._share_out(job, runs, answers.settings):
            is_left[done], in_others[done] = False, own_others
            for total, gradient, summed in zip(totals, gradients, is_summed, strict=True):
                total[slice(None) if summed else done] += gradient
        self._inputs.pull_others(answers.values, answers.others, in_others, totals)
        return np.flatnonzero(is_left)

    def _attempt(self, answers: Answers, members: Array, starts: Array) -> Array:
        """By the active set. Returns those of the members that still have no answer."""
        job = partial(self._solve_run, answers, starts)
        for doubtful, points in self._share_out(job, self._runs(members), answers.settings):
            for member, point in zip(doubtful.tolist(), points, strict=True):
                answers.judge(member, point)
        return members[~answers.is_optimal[members]]

    @np.errstate(all="ignore")
    def _solve_run(
        self, answers: Answers, starts: Array, solver: BatchSolver, run: Array
    ) -> tuple[Array, Array]:
        """Keeps the answers that pass. Returns the members that need the full check, and their
        points."""
        if (found := answers.filled(run)) is None:
            return run[:0], answers.points[:0]
        (run, filled), settings = found, answers.settings
        forms, own_starts = self._map.forms(filled), starts if starts.ndim == 1 else starts[run]
        points, is_solved, answers.steps[run] = solver.solve(forms, own_starts, settings)
        passes, objectives, sizes = check_each(
            forms, points, filled.caps, is_solved, settings.eps, partial(self._has_offset, filled)
        )
        for k in () if self.model.literal else np.flatnonzero(passes).tolist():
            true = answers.true_objective(filled.inputs[k], points[k], objectives[k], sizes[k])
            passes[k], objectives[k] = math.isfinite(true), true
        sign = -1.0 if self.model.form.maximize else 1.0
        answers.keep(run[passes], points[passes], sign * objectives[passes] + 0.0)
        return run[is_solved & ~passes], points[is_solved & ~passes]

    @np.errstate(all="ignore")
    def _backward_run(
        self,
        answers: Answers,
        pushes: Array,
        shifted: Array,
        is_summed: list[bool],
        solver: BatchSolver,
        run: Array,
    ) -> tuple[Array, list[Array], Array]:
        """The members that are done, their gradients, and those in the inputs that are left."""
        filled = self._map.fill(*self._inputs.read(answers.values, answers.others, run))
        forms, points = self._map.forms(filled), answers.points[run]
        response, is_done = solver.respond(forms, points, pushes[run], shifted)
        in_inputs = self._map.adjoints(filled, forms.slots(points), response)
        gradients, in_others = self._inputs.pull(in_inputs if is_done.all() else in_inputs[is_done])
        pairs = zip(gradients, is_summed, strict=True)
        return run[is_done], [g.sum(axis=0) if summed else g for g, summed in pairs], in_others

    def _runs(self, members: Array) -> list[Array]:
        work, size = self._solvers[0].member_work, sum(self.model.form.shape)
        shortest = max(self._solvers[0].least_run, LEAST_RUN_WORK / work)
        longest = min(MOST_RUN_WORK / work, MOST_RUN_NUMBERS / (self._inputs.size + 10 * size))
        # A power of two keeps the usual numbers of cores equally busy.
        count = 1 << round(math.log2(min(max(len(members) / shortest, 1), ENOUGH_RUNS)))
        count = min(max(count, math.ceil(len(members) / longest)), len(members))
        return np.array_split(members, count) if count else []

    def _share_out(
        self, job: Callable[[BatchSolver, Array], Result], runs: list[Array], settings: Settings
    ) -> list[Result]:
        threads = max(min(settings.workers, len(runs)), 1)
        while len(self._solvers) < threads:
            self._solvers.append(self._solvers[0].twin())
        return share_out(job, self._solvers[:threads], runs)

    def _has_offset(self, filled: Filled, member: int) -> bool:
        A = self._map.matrix(filled, member)
        return self._usual_offset if A.same_as(self.model.form.matrix) else has_offset(A)

    @cached_property
    def _usual_offset(self) -> bool:
        return has_offset(self.model.form.matrix)
