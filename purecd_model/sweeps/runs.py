"""Solving a run of neighbouring points, each from the one before. This is all a worker does."""

import pickle
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import cvxpy as cp

from purecd_atoms.compiler.timing import compiling

from .jobs import Job, Outcome, Setting, present_values

if TYPE_CHECKING:
    from .together import Together

# With fewer points left, setting a batch up takes longer than solving them one by one.
LEAST_BATCH = 16


def solve_run(job: Job, settings: list[Setting]) -> Iterator[list[Outcome]]:
    """The outcomes in order, as they are found. After the first optimal point, the others are
    solved in batches if the model allows."""
    alone, done = OneByOne(job), 0
    together, optima = None, 0
    while done < len(settings):
        if together is None:
            outcome = alone.solve(settings[done])
            yield [outcome]
            done += 1
            if outcome.report and outcome.report.status == "optimal":
                together, optima = _together(job, len(settings) - done, optima), optima + 1
            continue
        part, ready = settings[done : done + together.length], list[Outcome]()
        for setting, found in zip(part, together.solve(part), strict=True):
            if found is None:
                yield ready
                ready = []
            ready.append(found or alone.solve(setting))
        yield ready
        done += len(part)


def _together(job: Job, points_left: int, tries: int) -> "Together | None":
    if points_left < LEAST_BATCH:
        return None
    with compiling:
        from .together import Together
    return Together.after(job, tries)


class OneByOne:
    """The first point starts cold, so that no answer depends on where a run was solved."""

    def __init__(self, job: Job):
        self._job, self._is_warm = job, False
        self._number = {constraint.id: k for k, constraint in enumerate(job.problem.constraints)}

    def solve(self, setting: Setting) -> Outcome:
        problem, parameters, options = self._job
        try:
            for parameter, value in zip(parameters, setting, strict=True):
                _assign(parameter, value)
            cold = {} if self._is_warm else {"warm_start": False}
            problem.solve(solver="PURECD", **options | cold)
        except Exception as error:
            return Outcome(None, {}, error=f"{type(error).__name__}: {error}")
        report = problem.solver_stats.extra_stats
        self._is_warm = report.status in ("optimal", "user_limit")
        conflict = tuple(self._number[constraint.id] for constraint in report.conflict)
        report = replace(report, conflict=conflict)
        return Outcome(report, present_values(problem), float(problem.value))


def solve_packed(packed_job: bytes, settings: list[Setting], key: str) -> list[Outcome]:
    """Each run unpacks its own copy, so threads share nothing. `key` keeps Dask's tasks apart."""
    return [outcome for part in solve_run(pickle.loads(packed_job), settings) for outcome in part]


def _assign(parameter: cp.Parameter, value: Any) -> None:
    try:
        setattr(parameter, "value" if parameter.sparse_idx is None else "value_sparse", value)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The Parameter {parameter.name()} cannot take this value: {error}"
        ) from None
