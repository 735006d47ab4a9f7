"""A run's points as members of a `Batch`. Their values and reports are made when they are read."""

from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.compiler.timing import clock
from purecd_model.frontend.options import check_options, without_cvxpys
from purecd_model.frontend.parametric.admission import admits
from purecd_model.frontend.parametric.answers import Answers
from purecd_model.frontend.parametric.batch import MOST_SETUPS, Batch, suits_a_batch
from purecd_model.report.deferred import complete, deferred
from purecd_model.report.report import Report

from .jobs import Job, Outcome, Setting, present_values, values_kept

# The points are solved in batches of this many modelled nanoseconds, each from the last answer of
# the one before. The progress bar moves after each, and Ctrl-C keeps those that are finished.
BATCH_WORK = 1e9
# Cones and smooth terms take more steps, and need a start that is nearer.
CURVED_BATCH_WORK = 3e7


class Together:
    """The rest of a run, after a point that was solved by itself."""

    def __init__(self, job: Job, batch: Batch):
        self._job, self._batch = job, batch
        self._settings = check_options(without_cvxpys(job.options)).settings
        self._start: Array | None = None
        self.length = batch.members_in(CURVED_BATCH_WORK if batch.is_curved else BATCH_WORK)
        """The points to solve at a time."""

    @classmethod
    def after(cls, job: Job, tries: int) -> "Together | None":
        """After an optimal point, and so many `tries` at earlier ones."""
        if tries >= MOST_SETUPS or not suits_a_batch(job.options):
            return None
        batch = Batch.after(job.problem, job.problem.parameters())
        time_limit = job.options.get("time_limit")
        return cls(job, batch) if batch and batch.can_keep_to(time_limit) else None

    def solve(self, settings: list[Setting]) -> list[Outcome | None]:
        """None for a point that must be solved by itself."""
        started, is_admitted = clock(), np.ones(len(settings), bool)
        swept = dict(zip(map(id, self._job.parameters), zip(*settings, strict=True), strict=True))
        values = []
        for parameter in self._job.problem.parameters():
            if id(parameter) in swept:
                values.append(_stacked(parameter, swept[id(parameter)]))
                is_admitted &= admits(parameter, values[-1])
            else:
                values.append(np.array(parameter.value, float)[None])
        answers = self._batch.solve(values, self._settings, is_admitted, self._start)
        optimal = np.flatnonzero(answers.is_optimal).tolist()
        outcomes: list[Outcome | None] = [None] * len(settings)
        if not optimal:
            return outcomes
        self._start = answers.points[optimal[-1]]
        members = Members(self._job, self._batch, answers, (clock() - started) / len(settings))
        objectives = answers.objectives.tolist()
        for k in optimal:
            known = {"status": "optimal", "objective": objectives[k], "conflict": (), "broken": ()}
            member = Member(members, k)
            outcomes[k] = Outcome(deferred(Report, known, member), member, objectives[k])
        return outcomes


def _stacked(parameter: cp.Parameter, values: tuple[Any, ...]) -> Array:
    """NaN stands for a value that is not a real array of the Parameter's shape."""
    if parameter.ndim > 1:  # CVXPY reads a nested list in its own way
        values = tuple(None if isinstance(own, list) else own for own in values)
    if (stacked := _real(values, (len(values), *parameter.shape))) is not None:
        return stacked
    found = [_real(own, parameter.shape) for own in values]
    return np.stack([np.full(parameter.shape, np.nan) if own is None else own for own in found])


def _real(value: object, shape: tuple[int, ...]) -> Array | None:
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        return None
    return array.astype(float) if array.shape == shape and array.dtype.kind in "biuf" else None


class Members:
    """The answers of one batch."""

    def __init__(self, job: Job, batch: Batch, answers: Answers, seconds_each: float):
        self._job, self._answers, self._seconds = job, answers, seconds_each
        problem = job.problem
        self.keys = dict.fromkeys(item.id for item in (*problem.variables(), *problem.constraints))
        layouts = batch.model.layouts
        self.plain = {layout.variable.id: layout for layout in layouts if layout.plain}
        self.points = answers.points + 0.0  # the user's own copy, without negative zeros

    def report(self, member: int) -> dict[str, object]:
        return complete(self._answers.report(member, self._seconds))

    def values(self, member: int) -> dict[int, Any]:
        """As CVXPY gives them, which shapes a cone's dual values as it stores them."""
        problem = self._job.problem
        values, duals = self._answers.values_and_duals(member)
        with values_kept(self._job):
            for variable in problem.variables():
                variable.save_value(values[variable.id])
            for constraint in problem.constraints:
                constraint.save_dual_value(duals[constraint.id])
            return present_values(problem)


class Member(Mapping[int, Any]):
    """`Outcome.values`, which is pickled as a dict. Calling it gives the fields of its report.

    It is one small object, since a long sweep would otherwise keep the garbage collector busy.
    """

    __slots__ = ("_all", "_members", "_number")

    def __init__(self, members: Members, number: int):
        self._members, self._number = members, number
        self._all: dict[int, Any] | None = None

    def __call__(self) -> dict[str, object]:
        return self._members.report(self._number)

    def __getitem__(self, key: int) -> Any:
        members = self._members
        if key in members.plain:
            return members.plain[key].value(members.points[self._number])
        if key not in members.keys:
            raise KeyError(key)
        self._all = self._all or members.values(self._number)
        return self._all[key]

    def __contains__(self, key: object) -> bool:
        return key in self._members.keys

    def __iter__(self) -> Iterator[int]:
        return iter(self._members.keys)

    def __len__(self) -> int:
        return len(self._members.keys)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
