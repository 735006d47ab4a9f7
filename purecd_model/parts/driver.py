"""`decompose`: checking its arguments, choosing the workers, showing progress, and ending early."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from pathlib import PurePath
from typing import Any

import cvxpy as cp

from purecd_model.engine.task import Task
from purecd_model.frontend.errors import OutOfTime, warn_the_caller
from purecd_model.frontend.options import Options, check_options, enforce_on_limit
from purecd_model.sweeps.pools import checked_executor, is_dask

from .method import Ending
from .reading import Build
from .result import Decomposition, DecompositionReport
from .session import Session
from .visits import Visited
from .workers import Cluster, Deadline, Here, Recipe, Workers

OPTIONS = ("eps", "time_limit", "callback", "on_limit", "seed", "threads", "polish", "integers")
# A part is named by its own repr up to this length, and otherwise by its place.
LONGEST_NAME = 60


def decompose(
    build: Build,
    parts: Iterable[Any],
    executor: Executor | None = None,
    *,
    max_rounds: int | None = None,
    progress: bool | None = None,
    verbose: bool = False,
    **options: Any,
) -> Decomposition:
    """Optimize the sum of several problems that have one variable in common.

    Each part is built and kept on a worker. In a round, the workers are sent a value of the shared
    variable, and each part sends back its cost and one cut.

    Args:
        build: `build(part)` returns `(problem, shared_variable)`. It must give the same problem
            each time, as it is called again for the parts of a lost worker.
        parts: What to call `build` with, such as numbers or the names of files.
        executor: Where the parts live: any `concurrent.futures.Executor`, or a Dask client. By
            default, in this process.
        max_rounds: The most rounds.
        progress: Whether to show a bar. By default, on a terminal and in a notebook.
        verbose: Prints each round's value and bound, and then the report.
        **options: `eps`, `time_limit`, `callback` and `on_limit` are for the whole, as in a solve.
            `seed`, `threads`, `polish` and `integers` are for each part. On an executor, `threads`
            defaults to 1.

    Returns:
        The `status`, `value`, `bound`, `shared` and `report`.

    Raises:
        KeyboardInterrupt: After Ctrl-C. Its attribute `result` holds the best point and bound so
            far, as does that of any other exception that ends the rounds.
        SolverError: The rounds have stalled, and `on_limit` is not "return".
    """
    labels = _checked_parts(build, parts)
    checked = _checked_options(options, max_rounds)
    settings = checked.settings
    if executor is not None:
        settings = replace(settings, threads=settings.threads or 1)
    task, deadline = Task(settings), Deadline.after(settings.time_limit)
    names = [_name(label, place) for place, label in enumerate(labels)]
    integers = options.get("integers")
    recipes = [Recipe(build, *pair, integers) for pair in zip(labels, names, strict=True)]
    session = Session(names, task, deadline)
    display = Display(len(labels), False if verbose and progress is None else progress, verbose)

    def watch(report: DecompositionReport) -> object:
        display.show(report)
        return checked.callback and checked.callback(report)

    with closing(display), closing(_workers(recipes, deadline, executor)) as workers:
        try:
            session.build(workers, display.count_part)
            ending = session.run(workers, watch, math.inf if max_rounds is None else max_rounds)
        except OutOfTime:
            ending = Ending("time_limit")
        except BaseException as error:
            if session.method or isinstance(error, KeyboardInterrupt):
                _attach(error, session.result(Ending("interrupt")))
            raise
    result = session.result(ending)
    if verbose:
        print(result.report, flush=True)
    try:
        enforce_on_limit(result.report, checked)
    except cp.SolverError as error:
        _attach(error, result)
        raise
    if result.status == "user_limit":
        warn_the_caller(f"Solution may be inaccurate. {result.report.reason}")
    return result


class Display:
    """A bar that counts the parts as they are built, and then the rounds."""

    def __init__(self, parts: int, progress: bool | None, verbose: bool):
        from tqdm.auto import tqdm

        hidden = None if progress is None else not progress
        self.bar = tqdm(desc="building", total=parts, unit="part", disable=hidden)
        self.verbose = verbose

    def count_part(self) -> None:
        self.bar.update()

    def show(self, report: DecompositionReport) -> None:
        standing = (
            f"value {report.objective:.8g}, bound {report.dual_objective:.8g}, "
            f"gap {report.history[-1].gap:.1e}"
        )
        if report.rounds == 1:
            self.bar.unit, self.bar.total = "round", None
            self.bar.set_description("solving", refresh=False)
            self.bar.reset()
        self.bar.set_postfix_str(standing, refresh=False)
        self.bar.update()
        if self.verbose:
            print(f"round {report.rounds}: {standing}", flush=True)

    def close(self) -> None:
        self.bar.close()


def _workers(recipes: list[Recipe], deadline: Deadline, executor: Executor | None) -> Workers:
    if executor is None or isinstance(executor, ThreadPoolExecutor):
        return Here(recipes, deadline, executor)
    executor = checked_executor(executor)
    return (Cluster if is_dask(executor) else Visited)(recipes, deadline, executor)


def _checked_parts(build: Build, parts: Iterable[Any]) -> list[Any]:
    if not callable(build):
        raise TypeError(
            "decompose takes a function that builds a part and returns (problem, shared_variable), "
            f"not a {type(build).__name__}."
        )
    if not isinstance(parts, Iterable) or isinstance(parts, str | bytes):
        raise TypeError(
            "parts must list what to call build with, such as range(8) or the names of files, but "
            f"it is {reprlib.repr(parts)}."
        )
    if not (labels := list(parts)):
        raise ValueError("parts is empty. decompose needs at least one part.")
    return labels


def _checked_options(options: Mapping[str, Any], max_rounds: int | None) -> Options:
    is_count = isinstance(max_rounds, Integral) and not isinstance(max_rounds, bool)
    if max_rounds is not None and not (is_count and max_rounds >= 0):
        raise ValueError(f"max_rounds must be a whole number, 0 or more, but it is {max_rounds!r}.")
    if unknown := sorted(options.keys() - set(OPTIONS)):
        raise ValueError(
            f"decompose has no option {unknown[0]!r}. Its options are max_rounds, progress, "
            f"verbose, {', '.join(OPTIONS)}."
        )
    return check_options(options)


def _name(label: object, place: int) -> str:
    """Data that was passed as a part makes no name."""
    if isinstance(label, Integral):
        return str(label)
    if isinstance(label, str | PurePath):
        return repr(str(label))
    text = reprlib.repr(label)
    return text if len(text) <= LONGEST_NAME and "..." not in text else f"number {place}"


def _attach(error: BaseException, result: Decomposition) -> None:
    error.result = result  # type: ignore[attr-defined]
    error.add_note("The best point and bound so far are in this exception's attribute `result`.")
