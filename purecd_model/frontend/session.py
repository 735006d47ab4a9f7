"""One problem's solves: what is read once, what is read again, and where each solve starts."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import cvxpy as cp

from purecd_atoms.compiler.timing import clock, compiling
from purecd_model.engine.task import Task
from purecd_model.form.outcome import Solution
from purecd_model.form.saddle import SaddleForm

from . import internals as cvx
from .canon.integers import in_force
from .canon.model import Model, read_model
from .canon.parameters import Memory, current
from .canon.private_copy import private_copy
from .errors import (
    DataError,
    NotConvexError,
    OutOfTime,
    TooLargeError,
    reading_until,
    warn_the_caller,
)
from .last import Last
from .options import Options
from .parametric.mapper import Mapper, is_plain, is_small, limited
from .recover import evaluation
from .recover.observer import Observer
from .recover.reporting import small_term_doubt
from .recover.unread import unread_solution
from .starts import starting_point

if TYPE_CHECKING:  # it loads the engine, which `canonicalize` and other solvers do not need
    from purecd_model.engine.solver import Solver

LEAST_READING = 0.2  # seconds under any time_limit, so that a small model always gets a full report


class Reading(NamedTuple):
    """A problem, its model unless the time ran out, and the seconds that reading took."""

    problem: cp.Problem
    model: Model | None
    seconds: float
    before: float = 0.0
    """The seconds of `time_limit` that a bisection's earlier solves have used."""
    epochs_before: int = 0


class Session:
    """Lives in an attribute of the problem. A pickled or copied problem starts a new one."""

    def __init__(self, gp: bool) -> None:
        self.gp = gp
        self.integers = in_force()
        self.memory = Memory()
        self.private: cp.Problem | None = None
        self.model: Model | None = None
        """The last that the ordinary reader gave."""
        self.mapper = Mapper()
        self.solver: Solver | None = None
        self.last: Last | None = None
        self._last_point: Last | None = None
        """The same, but kept through solves that had no point, for the parameter map to follow."""
        self._last_refuted: Last | None = None
        """The last infeasible solve, which the map follows while no solve has had a point."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.gp, cvx.next_id())

    def read(
        self,
        problem: cp.Problem,
        started: float = 0.0,
        time_limit: float | None = None,
        may_map: bool = False,
    ) -> Model | None:
        """The model, or None if the time ran out."""
        if may_map and (model := self._mapped()) is not None:
            return model
        seconds = math.inf if time_limit is None else max(time_limit, LEAST_READING)
        try:
            with reading_until(started + seconds):
                return self._read(problem)
        except OutOfTime:
            return None
        except ValueError as error:
            if type(error) is not ValueError:
                raise
            raise DataError(*error.args).with_traceback(error.__traceback__) from None
        except MemoryError as error:
            raise TooLargeError(str(error)) from error

    def _read(self, problem: cp.Problem) -> Model:
        earlier, changes = self.model, self.memory.changes()
        if earlier is not None and earlier.reusable and not changes:
            return earlier
        self.model = None
        self.memory.refresh(changes)
        if self.private is None:  # it is kept, as the memory knows expressions by their identity
            self.private = cvx.detached(private_copy(problem))
        model = read_model(self.private, self.gp, self.memory, earlier)
        if changes and not model.literal:
            _require_declared_signs(problem)
        self.model, model.problem = model, cvx.detached(problem)
        if not self.memory.values:  # with no parameters, nothing will be read again
            self.memory = Memory()
        return model

    def _mapped(self) -> Model | None:
        """The model by the parameter map, once a Parameter has changed after a solve."""
        last, mapper = self._last_point or self._last_refuted, self.mapper
        if last is None or not (mapper.is_usable and (last.is_regular or not self._last_point)):
            return None
        is_first = last.model.inputs is None
        if is_first and not (mapper.suits(last.model, last.solution) and self.memory.changes()):
            return None
        return mapper.apply(last.model, self.private, self.memory)

    def set_up_resolves(self) -> None:
        """After a first solve. A control loop then finds its second as quick as the later ones.

        Only the plainest models are set up so soon: for the others that costs more than a solve.
        """
        last, mapper = self.last, self.mapper
        if mapper.map or not (self.memory.values and last and last.is_regular and self.solver):
            return
        model = last.model
        if not (is_small(model) and is_plain(model) and mapper.suits(model, last.solution)):
            return
        if mapped := mapper.apply(model, self.private, self.memory):
            self.solver.update(mapped.form)
            self.solver.prepare()

    def solve(self, reading: Reading, options: Options, warm: bool, verbose: bool) -> cvx.Solution:
        """Returns CVXPY's kind of solution."""
        problem, model, setup, before, spent = reading
        started, time_limit = clock() - setup - before, options.settings.time_limit
        if model is None:
            result = unread_solution(problem, self.gp, time_limit, started + before)
            if verbose:
                print(result.attr[cp.settings.EXTRA_STATS], flush=True)
            return result
        observer = Observer(model, options, setup, verbose)
        try:
            solution = self._solution(model, options, warm, observer, started, spent)
        except MemoryError as error:
            raise TooLargeError(str(error)) from error
        if model.inputs is not None and self.mapper.falls_short(model, solution, options.settings):
            model = self.read(problem, started, time_limit)
            reading = Reading(problem, model, clock() - started - before, before, spent)
            return self.solve(reading, options, warm, verbose)
        result = observer.finish(solution, started)
        if solution.status == "optimal" and solution.eps_for_terms is not None:
            warn_the_caller(small_term_doubt(solution))
        has_point = solution.status in ("optimal", "user_limit")
        options = options if options.callback is None else replace(options, callback=None)
        self.last = Last(model, options, solution) if has_point else None
        if has_point or not warm:
            self._last_point = self.last
        is_refuted = warm and solution.status == "infeasible"
        self._last_refuted = Last(model, options, solution) if is_refuted else None
        return result

    def _solution(
        self,
        model: Model,
        options: Options,
        warm: bool,
        observer: Observer,
        started: float,
        spent: int,
    ) -> Solution:
        """`spent` is the epochs of `max_epochs` that a bisection's earlier solves have used."""
        finish = options.finish(model) if options.finish else None
        last = self._last_point if model.inputs is not None else self.last if warm else None
        start, is_last_answer = starting_point(model, last) if warm else (None, False)
        if last is not None and is_last_answer:
            if last.answers(model, options):
                return last.repeated(observer.setup)
            if options.schedule not in ("adaptive", last.options.schedule):
                start = None  # a theorem's run would show nothing from another method's answer
        settings = options.settings
        if spent and settings.max_epochs:
            settings = replace(settings, max_epochs=max(settings.max_epochs - spent, 0))
        task = Task(
            settings=limited(settings, model),
            started=started,
            start=start,
            start_is_near=start is not None and last is not None and last.leads_to(model),
            row_sizes=model.assembly.row_sizes,
            term_ends=model.term_ends,
            verify=None
            if model.literal
            else partial(evaluation.worst_error, model, options.settings.eps),
            observe=observer.observe if observer.watching else None,
        )
        if options.schedule == "adaptive":
            solution = self._updated_solver(model.form, warm).solve(task)
        else:
            solution = _follow(model, task, options.schedule)
        return finish(solution, task) if finish else solution

    def _updated_solver(self, form: SaddleForm, warm: bool) -> "Solver":
        """After a cold start, nothing depends on what came before."""
        if self.solver is None or not warm:
            self.solver = _solver_class()(form)
        self.solver.update(form)
        return self.solver

    def outdated(self) -> bool:
        """Whether a Parameter has changed since the last solve that ended at a point."""
        if self.last is None:
            return True
        if self.last.model.inputs is not None:
            return not self.mapper.is_current(self.last.model)
        return self.last.model is not self.model or bool(self.memory.changes())


@cache
@compiling
def _solver_class() -> type["Solver"]:
    from purecd_model.engine.solver import Solver

    return Solver


def _require_declared_signs(problem: cp.Problem) -> None:
    """An edit in place escapes CVXPY's check, and the model's convexity may rest on the sign."""
    for parameter in problem.parameters():
        sign = int(parameter.is_nonneg()) - int(parameter.is_nonpos())
        if sign and (sign * current(parameter)).min() < 0:
            raise NotConvexError(
                f"The Parameter {parameter.name()} was changed in place, and no longer has the "
                "sign that was declared for it. Give it values of that sign."
            )


def session_of(problem: cp.Problem) -> Session | None:
    return getattr(problem, "_purecd_session", None)


def session_for(problem: cp.Problem, gp: bool) -> Session:
    """The problem's session, which is a new one if it has none, or `gp` or `integers` differs."""
    session = session_of(problem)
    if session is None or session.gp != gp or not session.integers.same_as(in_force()):
        session = problem._purecd_session = Session(gp)
    return session


def _unpickled(gp: bool, taken: int) -> Session:
    cvx.skip_ids(taken)
    return Session(gp)


def _follow(model: Model, task: Task, schedule: str) -> Solution:
    from purecd_model.theory import AssumptionError, solve_with_schedule

    try:
        return solve_with_schedule(model.labelled, task, schedule)
    except AssumptionError as error:
        raise cp.SolverError(f"The schedule does not fit this model. {error}") from None
