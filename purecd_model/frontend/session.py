"""One problem's solves: what is read once, what is read again, and where each solve starts."""

import time
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from purecd_model.engine.task import Task
from purecd_model.form.outcome import Check, Point, Solution
from purecd_model.form.threads import single_threaded_blas
from purecd_model.report.log import Log

from . import internals as cvx
from . import truth, verdict
from .deletion import smallest_conflict
from .model import Model, read_model
from .options import Options
from .parameters import Memory


class Last(NamedTuple):
    """The last solve that ended at a point."""

    model: Model
    options: Options
    solution: Solution


class Session:
    """Lives in the problem's cache. A pickled or copied problem starts a new one."""

    def __init__(self, gp: bool) -> None:
        self.gp = gp
        self.memory = Memory()
        self.model: Model | None = None
        self.work: dict[str, Any] = {}
        self.last: Last | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.gp, cvx.next_id())

    def read(self, problem: Any) -> Model:
        earlier, changes = self.model, self.memory.changes()
        if earlier is not None and earlier.reusable and not changes:
            return earlier
        self.model = None
        self.memory.refresh(changes)
        self.model = read_model(problem, self.gp, self.memory, earlier)
        if not self.memory.values:  # with no parameters, nothing will be read again
            self.memory = Memory()
        return self.model

    @single_threaded_blas()
    def solve(self, model: Model, setup: float, options: Options, warm: bool, verbose: bool) -> Any:
        """Solve a model that took `setup` seconds to read. Returns CVXPY's kind of solution."""
        from purecd_model.engine.warmup import compile_all

        compile_all()
        started, settings = time.perf_counter() - setup, options.settings
        log = Log(model.form, settings) if verbose else None
        history: list[Check] = []

        def observe(solution: Solution) -> bool:
            history.append(verdict.in_user_units(model, solution.check))
            if log:
                log.row(history[-1])
            if options.callback is None:
                return False
            report = verdict.describe(model, solution, settings, tuple(history), setup)
            return bool(options.callback(report))

        start, assigned = self._start(model) if warm else (None, True)
        last_schedule = self.last.options.schedule if self.last else None
        if not assigned and options.schedule not in ("adaptive", last_schedule):
            start = None  # a theorem's run would show nothing from another method's answer
        if not assigned and self._already_solved(model, options):
            assert self.last is not None
            check = self.last.solution.check._replace(epochs=0, seconds=setup, event="")
            timings = dict.fromkeys(self.last.solution.timings, 0.0)
            solution = replace(self.last.solution, epochs=0, history=(check,), timings=timings)
        else:
            task = Task(
                settings=settings,
                started=started,
                start=start,
                row_sizes=model.assembly.row_sizes,
                verify=None if model.literal else partial(truth.worst_error, model, settings.eps),
                observe=observe if log or options.callback else None,
                memory=self.work if warm else {},
            )
            solution = _run(model, task, options.schedule)
            self.work = task.memory
        checks = tuple(verdict.in_user_units(model, check) for check in _ending(solution))
        conflict = None
        if solution.status == "infeasible":
            conflict = smallest_conflict(model, solution, settings, started)
        report = verdict.describe(model, solution, settings, checks, setup, conflict)
        report.timings["total"] = time.perf_counter() - started
        if log:
            log.finish(report)
        has_point = solution.status in ("optimal", "user_limit")
        self.last = Last(model, replace(options, callback=None), solution) if has_point else None
        return verdict.for_cvxpy(model, solution, report, conflict.duals if conflict else {})

    def _already_solved(self, model: Model, options: Options) -> bool:
        last = self.last
        return (
            last is not None
            and last.model is model
            and last.options == options
            and last.solution.status == "optimal"
        )

    def _start(self, model: Model) -> tuple[Point | None, bool]:
        """The last point, overridden by the values that the variables were given since."""
        rows, columns = model.form.shape
        x, y, assigned = np.zeros(columns), np.zeros(rows), False
        last = self.last.solution.point if self.last else None
        if last is not None:
            shared = columns if len(last.x) == columns else model.own_columns
            x[:shared] = last.x[:shared]
            y = last.y.copy() if len(last.y) == rows else y
        for layout in model.layouts:
            value = None if model.rewrites else layout.assigned()
            own = x[layout.columns]
            if value is not None and not (np.abs(value - own) <= 1e-15 * np.abs(own)).all():
                x[layout.columns], assigned = np.nan_to_num(value, posinf=0, neginf=0), True
        if assigned and not model.literal:
            x = np.nan_to_num(truth.lift(model, x)[model.assembly.kept], posinf=0, neginf=0)
        return Point(x, y) if assigned or last is not None else None, assigned


def _unpickled(gp: bool, taken: int) -> Session:
    cvx.skip_ids(taken)
    return Session(gp)


def _ending(solution: Solution) -> tuple[Check, ...]:
    """The history, ending in the check of the point that is returned."""
    history, final = solution.history, solution.check
    if history and history[-1].epochs == final.epochs and solution.status == "optimal":
        return (*history[:-1], final._replace(event=history[-1].event))
    return history or (final,)


def _run(model: Model, task: Task, schedule: str) -> Solution:
    if schedule == "adaptive":
        from purecd_model.engine.solve import solve

        return solve(model.form, task)
    from purecd_model.theory import AssumptionError, solve_with_schedule

    try:
        return solve_with_schedule(model.form, task, schedule)
    except AssumptionError as error:
        raise cp.SolverError(f"The schedule does not fit this model. {error}") from None
