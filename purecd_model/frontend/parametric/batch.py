"""`Batch`: one model at many values of its Parameters, solved and differentiated on all cores.

The members are cut into runs, by their number and the model's size alone. A thread takes a run
through the parameter map, the active set and the check, in a few compiled calls. So no answer
depends on the number of threads. A member that this cannot finish is left to the caller.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.engine.active_set.batch import BatchSolver, judged
from purecd_model.engine.active_set.settings import MOST_WORK_WHOLE
from purecd_model.engine.solver import Solver
from purecd_model.engine.task import Settings, Task
from purecd_model.engine.termination.batch import check_each
from purecd_model.form.matrix import LinearMap
from purecd_model.form.outcome import Point, Solution
from purecd_model.form.scaling.offsets import shows_an_offset
from purecd_model.report.report import Report
from purecd_model.runtime.threads import share_out, single_threaded_blas

from ..canon.model import Model
from ..options import check_options, without_cvxpys
from ..recover import answer, evaluation, reporting
from ..session import session_of
from .many_inputs import ManyInputs, Values
from .map import ParameterMap
from .mapper import limited

Result = TypeVar("Result")

# A run's first member starts far from its answer, so a run has at least this many.
LEAST_RUN = 8
# It also has this many modelled nanoseconds of work, beside which its calls from Python are cheap.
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


def suits_a_batch(arguments: Mapping[str, Any]) -> bool:
    """Whether these arguments of `problem.solve` allow one. Nobody can watch a batch's members."""
    options = check_options(without_cvxpys(arguments))
    is_watched = arguments.get("verbose") or options.callback is not None
    return options.may_map and arguments.get("warm_start", True) and not is_watched


@dataclass(eq=False)
class Answers:
    """Each array has a first axis for the members."""

    values: Values
    others: Array
    """As `ManyInputs.others` gives them."""
    settings: Settings
    points: Array
    """(x, y) in the parameter map's form."""
    is_optimal: Array
    objectives: Array
    """Those of the form, for the members that have no entry in `solutions`."""
    steps: Array
    solutions: dict[int, tuple[Model, Solution]] = field(default_factory=dict)
    """Of the optimal members that have had more than the batch's own check."""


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
        self._has_offset = lru_cache(1)(_has_offset)

    @classmethod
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
        mapping = mapper.make(model, session.private, session.memory)
        if mapping is None or not mapping.lists_its_matrix or (mapped := mapping.apply()) is None:
            return None
        solver = BatchSolver.like(mapped.form, most_work)
        return cls(mapping, mapped, parameters, solver) if solver else None

    def members_in(self, work: float) -> int:
        """How many take this many modelled nanoseconds. It is enough for several runs."""
        return max(math.ceil(work / self._solvers[0].member_work), LEAST_RUN * LEAST_RUN)

    @single_threaded_blas()
    @np.errstate(all="ignore")
    def solve(
        self, values: Values, settings: Settings, wanted: Array, starts: Array | None = None
    ) -> Answers:
        """`wanted` marks the members to solve. `starts` has a point for each, or one for all."""
        count, size = len(wanted), sum(self.model.form.shape)
        zeros = (
            np.zeros((count, size)),
            np.zeros(count, bool),
            np.zeros(count),
            np.zeros(count, int),
        )
        answers = Answers(values, self._inputs.others(values), settings, *zeros)
        left = np.flatnonzero(wanted)
        if starts is not None or not self.is_curved:  # a quadratic model needs multipliers
            left = self._attempt(answers, left, np.zeros(size) if starts is None else starts)
        tries = MOST_FAILED_STARTS
        while len(left) > 1 and tries:
            if not self._by_any_method(answers, left[0]):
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
            if not self._by_any_method(answers, member) and self._model(answers, member):
                break
        self._attempt(answers, left[answers.is_optimal[left]], answers.points.copy())

    def objectives(self, answers: Answers) -> list[float]:
        """In the user's terms, for the optimal members."""
        sign = -1.0 if self.model.form.maximize else 1.0
        objectives = (sign * answers.objectives + 0.0).tolist()
        for member, (model, solution) in answers.solutions.items():
            objectives[member] = reporting.objective(model, solution, answers.settings)
        return objectives

    def values_and_duals(
        self, answers: Answers, member: int
    ) -> tuple[dict[int, Any], dict[int, Any]]:
        """Of an optimal member, by the id of each variable and constraint."""
        model = self._model(answers, member)
        assert model is not None
        x, y = np.split(answers.points[member], [model.form.g.size])
        slopes = answer.slopes(model, y)
        multipliers = answer.multipliers(model, slopes, False)
        return answer.values(model, x), answer.duals(model, slopes, multipliers, False)

    def report(self, answers: Answers, member: int, seconds: float) -> Report:
        """Of an optimal member, which has had this share of the batch's time."""
        model, solution = self.solution(answers, member)
        check = reporting.in_user_units(model, solution.check._replace(seconds=seconds))
        report = reporting.describe(model, solution, answers.settings, lambda: (check,), 0.0)
        report.timings.update(dict.fromkeys(report.timings, 0.0), polish=seconds, total=seconds)
        return report

    def solution(self, answers: Answers, member: int) -> tuple[Model, Solution]:
        """Of an optimal member."""
        if member in answers.solutions:
            return answers.solutions[member]
        with np.errstate(all="ignore"):
            found = self._judged(answers, member, answers.points[member].copy())
        assert found is not None, "the batch's check is the stricter one"
        return found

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
                if found := self._judged(answers, member, point):
                    _keep(answers, member, *found)
        return members[~answers.is_optimal[members]]

    @np.errstate(all="ignore")
    def _solve_run(
        self, answers: Answers, starts: Array, solver: BatchSolver, run: Array
    ) -> tuple[Array, Array]:
        """Keeps the answers that pass. Returns the members that need the full check, and their
        points."""
        settings = answers.settings
        filled = self._map.fill(*self._inputs.read(answers.values, answers.others, run))
        forms, own_starts = self._map.forms(filled), starts if starts.ndim == 1 else starts[run]
        points, is_solved, answers.steps[run] = solver.solve(
            forms, own_starts, filled.valid, settings
        )
        if self.model.literal and not self.is_curved:
            has_offset = partial(self._may_have_offset, filled.inputs[0], len(forms.entries) == 1)
            passes, answers.objectives[run] = check_each(
                forms, points, filled.caps, is_solved, settings.eps, has_offset
            )
            answers.points[run[passes]], answers.is_optimal[run[passes]] = points[passes], True
            for member in run[passes].tolist() if answers.solutions else ():
                answers.solutions.pop(member, None)
            is_solved &= ~passes
        return run[is_solved], points[is_solved]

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
        response, is_done = solver.respond(forms, points, filled.valid, pushes[run], shifted)
        in_inputs = self._map.adjoints(filled, forms.slots(points), response)
        gradients, in_others = self._inputs.pull(in_inputs if is_done.all() else in_inputs[is_done])
        pairs = zip(gradients, is_summed, strict=True)
        return run[is_done], [g.sum(axis=0) if summed else g for g, summed in pairs], in_others

    def _runs(self, members: Array) -> list[Array]:
        work, size = self._solvers[0].member_work, sum(self.model.form.shape)
        shortest = max(LEAST_RUN, LEAST_RUN_WORK / work)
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

    def _model(self, answers: Answers, member: int) -> Model | None:
        inputs, valid = self._inputs.read(answers.values, answers.others, np.array([member]))
        return self._map.model_at(inputs[0]) if valid[0] else None

    def _may_have_offset(self, inputs: Array, is_shared: bool) -> bool:
        model = self._map.model_at(inputs) if is_shared else None
        return model is None or self._has_offset(model.form.matrix)

    def _judged(self, answers: Answers, member: int, point: Array) -> tuple[Model, Solution] | None:
        model = self._model(answers, member)
        assert model is not None
        form, steps = model.form, int(answers.steps[member])
        has_offset = partial(self._has_offset, form.matrix)
        x, y = point[: form.g.size], point[form.g.size :]
        solution = judged(form, _task(model, answers.settings), Point(x, y), steps, has_offset)
        return (model, solution) if solution else None

    def _by_any_method(self, answers: Answers, member: int) -> bool:
        """Whether a solve from nothing has found this member's optimum."""
        if (model := self._model(answers, member)) is None:
            return False
        solution = Solver(model.form).solve(_task(model, limited(answers.settings, model)))
        if solution.limit == "interrupt":
            raise KeyboardInterrupt
        if solution.status != "optimal" or solution.eps_for_terms is not None:
            return False
        _keep(answers, member, model, solution)
        return True


def _keep(answers: Answers, member: int, model: Model, solution: Solution) -> None:
    answers.points[member], answers.is_optimal[member] = np.concatenate(solution.point), True
    answers.solutions[int(member)] = model, solution


def _task(model: Model, settings: Settings) -> Task:
    verify = None if model.literal else partial(evaluation.worst_error, model, settings.eps)
    return Task(
        settings, row_sizes=model.assembly.row_sizes, term_ends=model.term_ends, verify=verify
    )


def _has_offset(A: LinearMap) -> bool:
    return shows_an_offset(A, np.arange(A.shape[1]))
