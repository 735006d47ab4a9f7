"""`sweep`: checking its arguments, cutting the points into runs, and collecting the results."""

import math
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from numbers import Integral
from operator import length_hint
from typing import Any

import cvxpy as cp
import numpy as np

from purecd_model.frontend.internals import check_rules, stored_value
from purecd_model.frontend.options import check_options

from .jobs import Job, Keep, Outcome, Setting, values_kept
from .naming import Values, split_names
from .point import PointValues, SweepPoint
from .pools import pool_for, solve_on
from .results import Sweep
from .runs import solve_run

SOLVE_ARGUMENTS = ("verbose", "warm_start", "gp")  # CVXPY's own, not PURECD's options


def sweep(
    problem: cp.Problem,
    values: Mapping[cp.Parameter, Iterable[Any]],
    executor: Executor | None = None,
    *,
    names: Iterable[Hashable] | None = None,
    run_length: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Solve a problem at each of many values of its parameters.

    The points are cut into runs of neighbours, and each point of a run starts from the solution
    before it. A point that fails has the status "error" and costs no other. The problem, its
    parameters and its variables are left as they were.

    Args:
        problem: A problem with Parameters.
        values: A sequence of values for each Parameter to vary. Several move together, as in `zip`.
            Each value is copied as it is yielded, so a generator may change one array in place.
            A dict of values, or a pandas table with a row for each point, also names the points.
        executor: Where to solve: any `concurrent.futures.Executor`, such as Dask's
            `Client(address).get_executor()`. By default, in this process.
        names: A name for each point.
        run_length: The points in a run. By default all of them in this process, and about the
            square root of their number on an executor.
        progress: Whether to show a bar. By default, on a terminal and in a notebook.
        **options: Passed to each `problem.solve`. On an executor, `threads` defaults to 1.
            `on_limit` defaults to "return", so a point that stalls keeps its values and report.

    Returns:
        A list with one result for each point, in the order given. It gives a frame and a plot.

    Raises:
        KeyboardInterrupt: After Ctrl-C. Its attribute `points` holds the results so far, as does
            that of any other exception that ends the sweep.
        TimeoutError: A Dask cluster has had no worker for ten minutes.
    """
    from tqdm.auto import tqdm

    _check_parameters(problem, values)
    values, names = split_names(values, names)
    parameters, settings = list(values), _settings(values)
    if names is not None and len(names) != len(settings):
        raise ValueError(f"The sweep has {len(settings)} points, but {len(names)} names.")
    check_options({name: v for name, v in options.items() if name not in SOLVE_ARGUMENTS})
    if run_length is not None and not (isinstance(run_length, Integral) and run_length >= 1):
        raise ValueError(f"run_length must be a whole number, 1 or more, but it is {run_length!r}.")
    with suppress(RecursionError):  # the solver checks a deep model in its own way
        if not (options.get("gp") or problem.is_dcp()):
            check_rules(problem, gp=False)  # raises the DCPError that names the culprit
    if not settings:
        return Sweep()

    options["on_limit"] = options.get("on_limit") or "return"
    # A new Problem around the same parts leaves the user's status and warm start alone.
    job = Job(cp.Problem(problem.objective, problem.constraints), parameters, options)
    if executor is None:
        solve = partial(_solve_here, job)
        length = len(settings)
    else:
        pool = pool_for(executor, job._replace(options={"threads": 1, **options}))
        length = math.ceil(min(len(settings) ** 0.5, len(settings) / pool.workers))
        solve = partial(solve_on, pool)

    outcomes = [Outcome(None, {}, error="The sweep was interrupted.")] * len(settings)
    hidden = None if progress is None else not progress
    try:
        with tqdm(total=len(settings), unit="point", disable=hidden) as bar:

            def keep(first: int, arrived: list[Outcome]) -> None:
                outcomes[first : first + len(arrived)] = arrived
                bar.update(len(arrived))

            solve(settings, _runs(len(settings), run_length or length), keep)
        _warn_of("failed", [outcome.error for outcome in outcomes])
        if executor is not None:  # a warning on a worker does not reach this process
            broken = ["; ".join(report.broken) if report else None for report, *_ in outcomes]
            _warn_of("break what was taken as rounding noise", broken)
        return _results(job, settings, outcomes, names)
    except BaseException as error:
        error.points = _results(job, settings, outcomes, names)  # type: ignore[attr-defined]
        error.add_note("The sweep's results so far are in this exception's attribute `points`.")
        raise


def _warn_of(event: str, causes: list[str | None]) -> None:
    if numbers := [number for number, cause in enumerate(causes) if cause]:
        warnings.warn(
            f"{len(numbers)} of the sweep's {len(causes)} points {event}. Point {numbers[0]}: "
            f"{causes[numbers[0]]}",
            RuntimeWarning,
            stacklevel=3,
        )


def _check_parameters(problem: cp.Problem, values: Values) -> None:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"sweep takes a cvxpy.Problem, not a {type(problem).__name__}.")
    if not isinstance(values, Mapping) or not values:
        raise TypeError("sweep takes the values as a dict, such as {parameter: [0.1, 1, 10]}.")
    unswept = {id(parameter): parameter for parameter in problem.parameters()}
    for parameter in values:
        if not isinstance(parameter, cp.Parameter):
            raise TypeError(f"sweep varies cvxpy.Parameter objects, but a key is {parameter!r}.")
        if unswept.pop(id(parameter), None) is None:
            raise ValueError(f"The Parameter {parameter.name()} is not in the problem.")
    for parameter in unswept.values():
        if parameter.sparse_idx is None and parameter.value is None:
            raise cp.error.ParameterError(
                f"The Parameter {parameter.name()} has no value. Set its `.value`, or sweep it."
            )


def _settings(values: Values) -> list[Setting]:
    """The sequences are read in step, since several may draw on one state that changes."""
    settings = list[Setting]()
    ended = object()
    for setting in zip_longest(*map(_copies, values, values.values()), fillvalue=ended):
        if id(ended) in map(id, setting):
            counts = ", ".join(
                f"{parameter.name()} has {len(settings) if value is ended else _length(own)}"
                for (parameter, own), value in zip(values.items(), setting, strict=True)
            )
            raise ValueError(
                f"The parameters move together and need as many values each: {counts}."
            )
        settings.append(setting)
    return settings


def _copies(parameter: cp.Parameter, values: Iterable[Any]) -> Iterator[Any]:
    # A table's rows are its points, though a DataFrame would iterate over its labels.
    values = values.to_numpy() if hasattr(values, "to_numpy") else values
    try:
        if type(values) is np.ndarray and values.dtype != object:
            return iter(values.copy())
        return map(deepcopy, values)
    except TypeError:
        raise TypeError(f"The values of {parameter.name()} must be a sequence.") from None


def _length(values: Iterable[Any]) -> int | str:
    """An iterator may never end, so it is not counted."""
    return length_hint(values) or "more"


def _runs(count: int, length: int) -> list[range]:
    return [range(start, min(start + length, count)) for start in range(0, count, length)]


def _solve_here(job: Job, settings: list[Setting], runs: list[range], keep: Keep) -> None:
    with values_kept(job):
        for run in runs:
            first = run.start
            for outcomes in solve_run(job, settings[run.start : run.stop]):
                keep(first, outcomes)
                first += len(outcomes)


def _results(
    job: Job, settings: list[Setting], outcomes: list[Outcome], names: list[Hashable] | None
) -> Sweep:
    constraints = job.problem.constraints
    points = Sweep(parameters=job.parameters)
    unknown = dict.fromkeys(item.id for item in (*job.problem.variables(), *constraints))
    unswept = {  # copied, so that a point's expressions do not follow later changes
        parameter.id: deepcopy(stored_value(parameter))
        for parameter in job.problem.parameters()
        if not isinstance(parameter, cp.CallbackParam)
    }
    shared, swept = unknown | unswept, {p.id: k for k, p in enumerate(job.parameters)}
    for setting, (report, found, value, error) in zip(settings, outcomes, strict=True):
        if report is not None and report.conflict:
            report = replace(report, conflict=tuple(constraints[k] for k in report.conflict))
        status = report.status if report else "error"
        name = names[len(points)] if names else None
        known = PointValues(swept, setting, found, shared)
        points.append(SweepPoint(status, value, report, error, known, name))
    return points
