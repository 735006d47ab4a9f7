"""`qcp=True`: CVXPY's bisection, with our options in each of its solves and one report for all."""

import math
from collections import Counter
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiler.timing import clock
from purecd_model.engine.termination.criteria import epochs_to_refine
from purecd_model.report.report import Report

from . import internals as cvx
from .canon.parameters import current
from .options import Options, check_options, enforce_on_limit, without_cvxpys
from .recover.reporting import attributes
from .session import Reading, Session

ARGUMENTS = ("low", "high", "eps", "max_iters", "max_iters_interval_search")  # the bisection's own
# CVXPY's default for its `eps`, the width at which the bisection stops.
DEFAULT_WIDTH = 1e-6
# A solve must tell apart levels that close, so it is this many times as accurate.
EPS_PER_WIDTH = 100
# Below this, rounding decides.
FINEST_EPS = 1e-11
# A value this far above its level, relatively, is no error of the solve.
LEAST_JUMP = 1e-3


asking: ContextVar["Bisection | None"] = ContextVar("asking", default=None)
"""The bisection whose levels CVXPY is solving. The solver argument may not carry it there, since a
wrapper of `Problem.solve` can replace that."""


class _Stop(Exception):
    """Ends the bisection, which would go on after a SolverError. Its cause is a refusal, if any."""


class Bisection:
    """Each of its solves asks whether one level can be reached."""

    def __init__(self, problem: cp.Problem, options: Options, eps: float, warm: bool) -> None:
        """Each level is solved to the eps of the options and then, if it passes, to this one."""
        self.eps, self.epochs, self.unsettled, self.stopped = eps, 0, 0, False
        self.problem, self.warm, self.started = problem, warm, clock()
        self.options = replace(options, settings=replace(options.settings, exact=False))
        self.sign = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
        self.chain = cvx.quasiconvex_chain(problem)
        self.family = self.chain.reduce()
        self.level, self.tighten = cvx.bisection_level(self.family)
        self.bound = 0.0 if self.level.is_nonneg() else -math.inf
        """No point has a lower level."""
        self.reached = math.inf
        self.reports: list[Report] = []
        self.best: cvx.Solution | None = None
        self.lowest: cp.Problem | None = None  # the question that `reached` answers

    def solve(self, query: cp.Problem) -> None:
        level = self.level.value  # None at first, when only the constraints are tried
        if self.reached - self.bound <= self.eps * abs(self.reached) < math.inf:
            raise _Stop  # at this size, the solves cannot tell the levels that are left apart
        token = asking.set(None)  # a callback may solve problems of its own
        try:
            solution = self._decide(query)
        except cp.SolverError as error:
            raise _Stop from error
        finally:
            asking.reset(token)
        query.unpack(solution)
        if solution.status == "optimal" or (self.best is None and solution.status == "user_limit"):
            self.best = solution
        if solution.status == "user_limit":  # CVXPY would take the level for one that is reached
            self.stopped = True
            raise _Stop
        if level is not None and solution.status == "optimal":
            self.reached, self.lowest = min(self.reached, float(level)), query
        elif level is not None:
            self.bound = max(self.bound, float(self.tighten(level)))

    def _decide(self, query: cp.Problem) -> cvx.Solution:
        """A level at the very optimum may never be settled to the finer eps, so that is capped."""
        session, options = Session(False), self.options
        solution = self._solve(session, query, options, self.warm)
        settings = options.settings
        if solution.status != "optimal" or self.eps == settings.eps:
            return solution
        cap = self.epochs + epochs_to_refine(self.reports[-1].epochs)
        capped = settings.max_epochs is None or cap < settings.max_epochs
        finer = replace(settings, eps=self.eps, max_epochs=cap if capped else settings.max_epochs)
        query.unpack(solution)
        refined = self._solve(session, query, replace(options, settings=finer), True)
        if capped and self.reports[-1].limit == "max_epochs":
            self.unsettled += 1
            return solution
        return refined

    def _solve(
        self, session: Session, query: cp.Problem, options: Options, warm: bool
    ) -> cvx.Solution:
        began = clock()
        model = session.read(query, self.started, options.settings.time_limit)
        reading = Reading(query, model, clock() - began, began - self.started, self.epochs)
        solution = session.solve(reading, options, warm, False)
        self.reports.append(solution.attr[cp.settings.EXTRA_STATS])
        self.epochs += self.reports[-1].epochs
        return solution

    def run(self, arguments: dict[str, Any], verbose: bool) -> cvx.Solution:
        """CVXPY's kind of solution, with the values stored."""
        if self.sign < 0:
            low, high = arguments.get("low"), arguments.get("high")
            arguments["low"], arguments["high"] = (v if v is None else -v for v in (high, low))
        token = asking.set(self)
        try:
            solution = cvx.bisect(self.family, solver="PURECD", verbose=verbose, **arguments)
        except _Stop as stop:
            if stop.__cause__ is not None:
                raise stop.__cause__ from None
            assert self.best is not None  # the first question is answered before any stop
            solution = self.best
            solution.status = "user_limit" if self.stopped else "optimal"
        finally:
            asking.reset(token)
        solution = self.chain.retrieve(solution)
        for variable in self.problem.variables():  # CVXPY gives a scalar to one that is not used
            value = solution.primal_vars.get(variable.id) if self.best else None
            if value is not None and np.shape(value) != variable.shape:
                value = solution.primal_vars[variable.id] = np.full(variable.shape, value)
            variable.save_value(value)
        if solution.status == "optimal" and self.lowest is not None:
            self._move_inside(solution, self.lowest)
        solution.attr = attributes(self._report(solution.status))
        return solution

    def _move_inside(self, solution: cvx.Solution, lowest: cp.Problem) -> None:
        """CVXPY closes an open level set, such as ceil(x) >= 16, whose edge has another value."""
        with np.errstate(all="ignore"):
            value = self.sign * self.problem.objective.value
        if value <= self.reached + LEAST_JUMP * abs(self.reached):
            return
        own, margin = {each.id for each in self.problem.constraints}, cp.Variable()
        rows = [
            row.expr + margin <= 0 if isinstance(row, cvx.Inequality) and row.id not in own else row
            for row in lowest.constraints
        ]
        self.level.value = self.reached
        inside = cp.Problem(cp.Maximize(margin), [*rows, margin <= 1])
        found = self._solve(Session(False), inside, self.options, False)
        if found.status == "optimal" and found.opt_val > 0:
            for variable in self.problem.variables():
                if variable.id in found.primal_vars:
                    variable.save_value(found.primal_vars[variable.id])
                    solution.primal_vars[variable.id] = variable.value
        else:
            self.reports.pop()

    def _report(self, status: str) -> Report:
        last, constraints = self.reports[-1], self.problem.constraints
        timings: Counter[str] = Counter()
        for report in self.reports:
            timings.update(report.timings)
        del timings["compile"]  # it is counted once for the whole call
        total = replace(
            last,
            status=status,
            reason="",
            epochs=self.epochs,
            limit=last.limit if self.stopped else None,
            timings={**timings, "total": clock() - self.started},
            conflict=(),
            conflict_rows=(),
            conflict_limits=(),
            irreducible=False,
            repair=(),
        )
        if status == "infeasible":
            own = {constraint.id: constraint for constraint in constraints}
            pairs = zip(last.conflict, last.conflict_rows, strict=True)
            clash = {each.id: rows for each, rows in pairs if each.id in own}
            return replace(
                total,
                reason="No point satisfies the constraints and lies in the atoms' domains.",
                objective=self.sign * math.inf,
                dual_objective=self.sign * math.inf,
                violation=math.inf,
                violations=(math.inf,) * len(constraints),
                worst="",
                conflict=tuple(own[key] for key in clash),
                conflict_rows=tuple(clash.values()),
            )
        with np.errstate(all="ignore"):
            objective = float(self.problem.objective.value)
            violations = tuple(float(np.max(each.violation())) for each in constraints)
        solves = len(self.reports)
        reason = f"The bisection closed after {solves} solves, at eps = {self.eps:g}."
        if self.unsettled:
            reason += f" {self.unsettled} of its levels held only to {self.options.settings.eps:g}."
        if status == "user_limit":
            reason = f"The bisection ended at solve {solves}. {last.reason}"
        gap = abs(objective - self.sign * self.bound)
        return replace(
            total,
            reason=reason,
            objective=objective,
            dual_objective=self.sign * self.bound,
            gap=math.inf if math.isnan(gap) else gap,
            violation=max(violations, default=0.0),
            violations=violations,
            worst=f"constraint {np.argmax(violations)}" if any(violations) else "",
        )


def solve_quasiconvex(
    problem: cp.Problem, configured: dict[str, Any], given: dict[str, Any]
) -> cvx.Solution:
    """CVXPY's kind of solution. In the arguments `given` to `solve`, `eps` is the bisection's."""
    arguments = {name: given[name] for name in ARGUMENTS if given.get(name) is not None}
    given = configured | {name: value for name, value in given.items() if name not in ARGUMENTS}
    own = without_cvxpys(given)
    eps = own.get("eps") or max(
        min(arguments.get("eps", DEFAULT_WIDTH), DEFAULT_WIDTH) / EPS_PER_WIDTH, FINEST_EPS
    )
    options, verbose = check_options(own), given.get("verbose", False)
    for parameter in problem.parameters():
        current(parameter)
    with cvx.values_kept_on_error(problem):
        solution = Bisection(problem, options, eps, given.get("warm_start", True)).run(
            arguments, verbose
        )
        report = solution.attr[cp.settings.EXTRA_STATS]
        if verbose:
            print(report, flush=True)
        enforce_on_limit(report, options)
    return solution
