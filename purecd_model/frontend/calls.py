"""`Problem.solve` and `Problem.get_problem_data`, where they name PURECD."""

import math
from contextlib import nullcontext
from typing import Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiler.timing import clock
from purecd_model.runtime.threads import single_threaded_blas

from . import gradients
from . import internals as cvx
from .bisection import asking, solve_quasiconvex
from .canon.integers import Integers, in_force
from .errors import warn_the_caller
from .options import CVXPY_ARGUMENTS, check_options, enforce_on_limit, without_cvxpys
from .parametric.mapper import is_small
from .recover.reporting import FRAGILE, count_compiling
from .session import Reading, session_for, session_of
from .solver import CITATION, PURECD

AS_IT_IS = nullcontext()


def solve(problem: cp.Problem, solver: "str | PURECD", *args: Any, **kwargs: Any) -> Any:
    started = clock()
    if bisection := asking.get():
        return bisection.solve(problem)
    configured = dict(getattr(solver, "_options", ()))
    passed = dict(zip(CVXPY_ARGUMENTS, args, strict=False)) | kwargs if args else kwargs
    given = configured | passed
    _check_request(problem, given)
    integers = Integers.of(problem, given.get("integers"), bool(given.get("gp")))
    with AS_IT_IS if integers is in_force() else integers.applied():
        if given.get("qcp") and not problem.is_dcp():
            _store(problem, solve_quasiconvex(problem, configured, passed), fragile=False)
        else:
            # A first solve quiets BLAS once for all of its stages.
            with AS_IT_IS if session_of(problem) else single_threaded_blas():
                _solve_convex(problem, given, started)
    integers.put_back(problem)
    report = problem.solver_stats.extra_stats
    count_compiling(report, started)
    if report.limit == "interrupt":  # the best point is stored, and the user's program must stop
        raise KeyboardInterrupt
    if report.status == "user_limit":
        warn_the_caller(f"Solution may be inaccurate. {report.reason}")
    return problem.value


def get_problem_data(
    problem: cp.Problem,
    solver: "str | PURECD",
    gp: bool = False,
    enforce_dpp: bool = False,
    ignore_dpp: bool = False,
    verbose: bool = False,
    canon_backend: str | None = None,
    solver_opts: dict[str, Any] | None = None,
) -> tuple[Any, Any, Any]:
    """Our chain has one step, which takes the whole problem where others take cones."""
    check_options(solver_opts)
    _check_request(problem, {"gp": gp, "enforce_dpp": enforce_dpp, "ignore_dpp": ignore_dpp})
    step = PURECD(**dict(getattr(solver, "_options", ())))
    chain = cvx.SolvingChain(reductions=[step])
    choice = (dict(step._options) | (solver_opts or {})).get("integers")
    with Integers.of(problem, choice, gp).applied():
        step._session = session_for(problem, gp)
        data, inverse = chain.apply(problem)
    return data, chain, inverse


def _check_request(problem: cp.Problem, given: dict[str, Any]) -> None:
    """CVXPY's own errors, for its own arguments."""
    gp, qcp = given.get("gp"), given.get("qcp")
    if given.get("nlp"):
        raise cp.SolverError("PURECD solves convex models. Remove nlp=True, or use IPOPT.")
    if qcp and given.get("requires_grad"):
        raise ValueError("Cannot compute gradients of DQCP problems.")
    if gp and qcp:
        raise ValueError("At most one of `gp` and `qcp` can be True.")
    if qcp and not problem.is_dcp() and not problem.is_dqcp():
        raise cp.error.DQCPError("The problem is not DQCP.")
    if given.get("enforce_dpp") and given.get("ignore_dpp"):
        raise cp.error.DPPError("Cannot set enforce_dpp = True and ignore_dpp = True.")
    if given.get("enforce_dpp") and not qcp and not problem.is_dpp("dgp" if gp else "dcp"):
        cvx.check_rules(problem, bool(gp))
        raise cp.error.DPPError("The problem is not DPP. PURECD can solve it without enforce_dpp.")


def _solve_convex(problem: cp.Problem, given: dict[str, Any], started: float) -> None:
    options = check_options(given and without_cvxpys(given))
    verbose = given.get("solver_verbose", given.get("verbose", False))
    if given.get("verbose") and given.get("bibtex"):
        print(CITATION)
    session = session_for(problem, bool(given.get("gp")))
    warm = given.get("warm_start", True)
    model = session.read(problem, started, options.settings.time_limit, warm and options.may_map)
    reading = Reading(problem, model, clock() - started)
    is_mapped = model is not None and model.inputs is not None
    calls_no_blas = model is not None and is_mapped and is_small(model)  # outside of the engine
    with AS_IT_IS if calls_no_blas else single_threaded_blas():
        solution = session.solve(reading, options, warm, verbose)
    enforce_on_limit(solution.attr[cp.settings.EXTRA_STATS], options)
    _store(problem, solution, solution.attr[FRAGILE])
    if given.get("requires_grad"):
        gradients.prepare(problem, session)
    if warm and options.may_map and not is_mapped:
        session.set_up_resolves()


def _store(problem: cp.Problem, solution: cvx.Solution, fragile: bool) -> None:
    """`fragile` says that CVXPY should not evaluate the objective."""
    if not fragile:
        with np.errstate(all="ignore"):
            cvx.store(problem, solution)
    # CVXPY gets NaN for an objective that is a rounding error outside its domain.
    if fragile or (value := problem.value) is None or not math.isfinite(value):
        cvx.store(problem, solution, solution.attr[cp.settings.EXTRA_STATS].objective)
