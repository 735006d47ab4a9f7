"""`sweep`: checking its arguments, cutting the points into runs, and collecting the results."""

import math
import warnings
from collections.abc import Generator, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import replace
from numbers import Integral
from typing import Any

import cvxpy as cp

from purecd_model.frontend.internals import check_rules
from purecd_model.frontend.options import check_options

from .point import SweepPoint
from .pools import pool_for, solve_on
from .runs import Job, Outcome, Setting, solve_run, values_kept

SOLVE_ARGUMENTS = ("verbose", "warm_start", "gp")  # CVXPY's own, not PURECD's options


def sweep(
    problem: cp.Problem,
    values: Mapping[cp.Parameter, Iterable[Any]],
    executor: Executor | None = None,
    *,
    run_length: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[SweepPoint]:
    """Solve a problem at each of many values of its parameters.

    The points are cut into runs of neighbours, and each point of a run starts from the solution
    before it. A point that fails has the status "error" and costs no other. The problem, its
    parameters and its variables are left as they were.

    Args:
        problem: A problem with Parameters.
        values: A sequence of values for each Parameter to vary. Several move together, as in `zip`.
        executor: Where to solve: any `concurrent.futures.Executor`, such as Dask's
            `Client(address).get_executor()`. By default, in this process.
        run_length: The points in a run. By default all of them in this process, and about the
            square root of their number on an executor.
        progress: Whether to show a bar. By default, on a terminal and in a notebook.
        **options: Passed to each `problem.solve`. On an executor, `threads` defaults to 1.

    Returns:
        One result for each point, in the order given.

    Raises:
        KeyboardInterrupt: After Ctrl-C. Its attribute `points` holds the results so far.
    """
    from tqdm.auto import tqdm

    parameters, settings = _points(problem, values)
    check_options({name: v for name, v in options.items() if name not in SOLVE_ARGUMENTS})
    if run_length is not None and not (isinstance(run_length, Integral) and run_length >= 1):
        raise ValueError(f"run_length must be a whole number, 1 or more, but it is {run_length!r}.")
    with suppress(RecursionError):  # the solver checks a deep model in its own way
        if not (options.get("gp") or problem.is_dcp()):
            check_rules(problem, gp=False)  # raises the DCPError that names the culprit
    if not settings:
        return []

    # A new Problem around the same parts leaves the user's status and warm start alone.
    job = Job(cp.Problem(problem.objective, problem.constraints), parameters, options)
    if executor is None:
        arrivals = _solve_here(job, settings, _runs(len(settings), run_length or len(settings)))
    else:
        pool = pool_for(executor, job._replace(options={"threads": 1, **options}))
        length = math.ceil(min(len(settings) ** 0.5, len(settings) / pool.workers))
        arrivals = solve_on(pool, settings, _runs(len(settings), run_length or length))

    outcomes = [Outcome(None, {}, error="The sweep was interrupted.")] * len(settings)
    hidden = None if progress is None else not progress
    try:
        with closing(arrivals), tqdm(total=len(settings), unit="point", disable=hidden) as bar:
            for number, outcome in arrivals:
                outcomes[number] = outcome
                bar.update()
    except KeyboardInterrupt as interrupt:
        interrupt.points = _results(job, settings, outcomes)  # type: ignore[attr-defined]
        raise
    if failed := [number for number, outcome in enumerate(outcomes) if outcome.error]:
        warnings.warn(
            f"{len(failed)} of the sweep's {len(settings)} points failed. Point {failed[0]}: "
            f"{outcomes[failed[0]].error}",
            RuntimeWarning,
            stacklevel=2,
        )
    return _results(job, settings, outcomes)


def _points(problem: Any, values: Any) -> tuple[list[Any], list[Setting]]:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"sweep takes a cvxpy.Problem, not a {type(problem).__name__}.")
    if not isinstance(values, Mapping) or not values:
        raise TypeError("sweep takes the values as a dict, such as {parameter: [0.1, 1, 10]}.")
    unswept, columns = {id(parameter): parameter for parameter in problem.parameters()}, []
    for parameter, own in values.items():
        if not isinstance(parameter, cp.Parameter):
            raise TypeError(f"sweep varies cvxpy.Parameter objects, but a key is {parameter!r}.")
        if unswept.pop(id(parameter), None) is None:
            raise ValueError(f"The Parameter {parameter.name()} is not in the problem.")
        try:  # a table's rows are its points, though a DataFrame would iterate over its labels
            columns.append(list(own.to_numpy() if hasattr(own, "to_numpy") else own))
        except TypeError:
            raise TypeError(f"The values of {parameter.name()} must be a sequence.") from None
    if len({len(column) for column in columns}) > 1:
        counts = ", ".join(f"{p.name()} has {len(c)}" for p, c in zip(values, columns, strict=True))
        raise ValueError(f"The parameters move together and need as many values each: {counts}.")
    for parameter in unswept.values():
        if parameter.sparse_idx is None and parameter.value is None:
            raise cp.error.ParameterError(
                f"The Parameter {parameter.name()} has no value. Set its `.value`, or sweep it."
            )
    return list(values), list(zip(*columns, strict=True))


def _runs(count: int, length: int) -> list[range]:
    return [range(start, min(start + length, count)) for start in range(0, count, length)]


def _solve_here(
    job: Job, settings: list[Setting], runs: list[range]
) -> Generator[tuple[int, Outcome], None, None]:
    with values_kept(job):
        for run in runs:
            yield from zip(run, solve_run(job, settings[run.start : run.stop]), strict=True)


def _results(job: Job, settings: list[Setting], outcomes: list[Outcome]) -> list[SweepPoint]:
    constraints, points = job.problem.constraints, []
    unknown = dict.fromkeys(item.id for item in (*job.problem.variables(), *constraints))
    for setting, (report, found, value, error) in zip(settings, outcomes, strict=True):
        if report is not None:
            report = replace(report, conflict=tuple(constraints[k] for k in report.conflict))
        given = {parameter.id: own for parameter, own in zip(job.parameters, setting, strict=True)}
        status = report.status if report else "error"
        points.append(SweepPoint(status, value, report, error, unknown | found | given))
    return points
