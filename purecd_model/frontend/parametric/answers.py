"""`Answers`: the members of one batch, and all that is done for one of them at a time."""

import math
from functools import partial
from typing import Any

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.engine.active_set.batch import judged
from purecd_model.engine.solver import Solver
from purecd_model.engine.task import Settings, Task
from purecd_model.form.matrix import LinearMap
from purecd_model.form.outcome import Point, Solution
from purecd_model.form.scaling.offsets import shows_an_offset
from purecd_model.report.report import Report

from ..canon.model import Model
from ..recover import answer, evaluation, reporting
from .many_inputs import ManyInputs, Values
from .map import Filled, ParameterMap
from .mapper import limited


class Answers:
    """Each array has a first axis for the members."""

    def __init__(
        self,
        mapping: ParameterMap,
        inputs: ManyInputs,
        values: Values,
        count: int,
        settings: Settings,
    ):
        self._map, self._inputs, self.values, self.settings = mapping, inputs, values, settings
        self.others = inputs.others(values)
        self.points = np.zeros((count, sum(mapping.shape)))
        """(x, y) in the parameter map's form."""
        self.is_optimal = np.zeros(count, bool)
        self.objectives = np.zeros(count)
        """In the user's terms."""
        self.steps = np.zeros(count, int)
        self._solutions: dict[int, tuple[Model, Solution]] = {}
        """Of the optimal members that have had more than the batch's own check."""

    def filled(self, members: Array) -> tuple[Array, Filled] | None:
        """Those of the members that the map can take, if any, with their numbers."""
        while len(members):
            filled = self._map.fill(*self._inputs.read(self.values, self.others, members))
            if filled.valid.all():
                return members, filled
            members = members[filled.valid]
        return None

    def model(self, member: int) -> Model | None:
        inputs, valid = self._inputs.read(self.values, self.others, np.array([member]))
        return self._map.model_at(inputs[0]) if valid[0] else None

    def keep(self, members: Array, points: Array, objectives: Array) -> None:
        """They have passed the batch's check."""
        self.points[members], self.objectives[members] = points, objectives
        self.is_optimal[members] = True
        for member in members.tolist() if self._solutions else ():
            self._solutions.pop(member, None)

    def true_objective(self, inputs: Array, point: Array, claimed: float, size: float) -> float:
        """What the user's model minimizes, at a point that has passed on its form with this
        objective and size. NaN unless it passes `Task.verify` too."""
        model, eps = self._map.bare_model(inputs), self.settings.eps
        own = self._split(point)
        if not evaluation.worst_error(model, eps, own, claimed, eps * size) <= 1:
            return math.nan
        true = evaluation.objective(model, evaluation.with_auxiliaries(model, own.x))
        return true if true >= claimed - eps * size else math.nan

    def judge(self, member: int, point: Array) -> None:
        """Give a point of the active set the full check, and keep it if it passes."""
        model, solution = self._judged(member, point)
        if solution is not None:
            self._keep_solution(member, model, solution)

    def solve_by_any_method(self, member: int) -> bool:
        """Whether a solve from nothing has found this member's optimum."""
        if (model := self.model(member)) is None:
            return False
        solution = Solver(model.form).solve(_task(model, limited(self.settings, model)))
        if solution.limit == "interrupt":
            raise KeyboardInterrupt
        if solution.status != "optimal" or solution.eps_for_terms is not None:
            return False
        self._keep_solution(member, model, solution)
        return True

    @np.errstate(all="ignore")
    def solution(self, member: int) -> tuple[Model, Solution]:
        """Of an optimal member, as the next two are."""
        if member in self._solutions:
            return self._solutions[member]
        model, solution = self._judged(member, self.points[member].copy())
        # The full check's sums may differ in their last bits, and ask for a second solve.
        return model, solution or Solver(model.form).solve(_task(model, self.settings))

    def values_and_duals(self, member: int) -> tuple[dict[int, Any], dict[int, Any]]:
        """By the id of each variable and constraint."""
        model, (x, y) = self.model(member), self._split(self.points[member])
        assert model is not None
        slopes = answer.slopes(model, y)
        multipliers = answer.multipliers(model, slopes, False)
        return answer.values(model, x), answer.duals(model, slopes, multipliers, False)

    def report(self, member: int, seconds: float) -> Report:
        """`seconds` is its share of the batch's time."""
        model, solution = self.solution(member)
        check = reporting.in_user_units(model, solution.check._replace(seconds=seconds))
        report = reporting.describe(model, solution, self.settings, lambda: (check,), 0.0)
        report.timings.update(dict.fromkeys(report.timings, 0.0), polish=seconds, total=seconds)
        return report

    def _split(self, point: Array) -> Point:
        width = self._map.shape[1]
        return Point(point[:width], point[width:])

    def _judged(self, member: int, point: Array) -> tuple[Model, Solution | None]:
        model = self.model(member)
        assert model is not None
        task, offset = _task(model, self.settings), partial(has_offset, model.form.matrix)
        return model, judged(model.form, task, self._split(point), int(self.steps[member]), offset)

    def _keep_solution(self, member: int, model: Model, solution: Solution) -> None:
        self.points[member], self.is_optimal[member] = np.concatenate(solution.point), True
        self.objectives[member] = reporting.objective(model, solution, self.settings)
        self._solutions[member] = model, solution


def _task(model: Model, settings: Settings) -> Task:
    verify = None if model.literal else partial(evaluation.worst_error, model, settings.eps)
    caps, ends = model.assembly.row_sizes, model.term_ends
    return Task(settings, row_sizes=caps, term_ends=ends, verify=verify)


def has_offset(A: LinearMap) -> bool:
    return shows_an_offset(A, np.arange(A.shape[1]))
