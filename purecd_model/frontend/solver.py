"""The solver that CVXPY sees."""

import contextlib
import math
from contextvars import ContextVar
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import clock
from purecd_model.form.saddle import form_of
from purecd_model.report.form import ModelForm
from purecd_model.runtime.threads import single_threaded_blas

from . import gradients
from . import internals as cvx
from .bisection import asking, solve_quasiconvex
from .options import SOLVE_OPTIONS, check_options, enforce_on_limit
from .recover.reporting import FRAGILE
from .session import Reading, Session

NAME = "PURECD"
CITATION = """@article{alacaoglu2022complexity,
  title   = {On the Complexity of a Practical Primal-Dual Coordinate Method},
  author  = {Alacaoglu, Ahmet and Cevher, Volkan and Wright, Stephen J.},
  journal = {arXiv preprint arXiv:2201.07684},
  year    = {2022}
}"""


class Call(NamedTuple):
    """A call of `solve`. CVXPY hands no options to the step that reads the model."""

    problem: Any
    started: float
    time_limit: float | None


_call: ContextVar[Call | None] = ContextVar("call", default=None)


class PURECD(cvx.Solver):  # type: ignore[misc]
    """PURE-CD as a CVXPY solver. Pass `solver="PURECD"` or `solver=PURECD()` to `solve`.

    Args:
        **options: Options for every solve with this instance. Those given to `solve` win.
    """

    _session: Session
    _options: tuple[tuple[str, Any], ...] = ()

    def __init__(self, **options: Any) -> None:
        super().__init__()
        check_options(_own(options))
        self._options = tuple(sorted(options.items()))

    def __repr__(self) -> str:
        return f"{NAME}({', '.join(f'{name}={value!r}' for name, value in self._options)})"

    def __eq__(self, other: object) -> bool:
        # CVXPY keys a problem's cache by the solver, and a new instance should find it.
        if isinstance(other, PURECD):
            return self._options == other._options
        return not self._options and other == NAME

    def __hash__(self) -> int:
        return hash(NAME)

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """It is installed wherever this runs."""

    def cite(self, data: Any) -> str:
        return CITATION

    def accepts(self, problem: Any) -> bool:
        return bool(problem.is_dcp() and not problem.is_mixed_integer())

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        call = _call.get()
        direct = call is None or call.problem is not problem  # a call of `get_problem_data`
        if call is None or direct:
            call = Call(problem, clock(), None)
        model = self._session.read(problem, call.started, call.time_limit)
        reading = Reading(problem, model, clock() - call.started)
        form = model and (model.labelled if direct else model.form)
        return {"form": form, "model": model, "reading": reading}, {}

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Any:
        options = check_options(_own(dict(self._options)) | (solver_opts or {}))
        with single_threaded_blas():
            solution = self._session.solve(data["reading"], options, warm_start, verbose)
        enforce_on_limit(solution.attr[cp.settings.EXTRA_STATS], options)
        return solution

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        return solution


def canonicalize(problem: cp.Problem, gp: bool = False) -> ModelForm:
    """The problem as: minimize g(x) + h(Ax) + constant, at its parameters' present values.

    A `Maximize` is negated. With `gp=True`, the form is that of the problem's logarithm.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"canonicalize takes a cvxpy.Problem, not a {type(problem).__name__}.")
    model = Session(gp).read(problem)
    assert model is not None  # there is no time limit
    return model.labelled


def register() -> None:
    cvx.install(PURECD(), _solve, _construct_chain, _unpack_results)
    gradients.install()
    form_of.register(cp.Problem, canonicalize)


def _own(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in SOLVE_OPTIONS}


def _is_ours(solver: Any) -> bool:
    return isinstance(solver, PURECD) or (isinstance(solver, str) and solver.upper() == NAME)


def _solve(problem: Any, solver: Any = None, *args: Any, **kwargs: Any) -> Any:
    if not _is_ours(solver):
        return cvx.SOLVE(problem, solver, *args, **kwargs)
    started, given = clock(), dict(zip(cvx.SOLVE_ARGUMENTS, args, strict=False)) | kwargs
    if bisection := asking.get():
        return bisection.solve(problem)
    configured, session = dict(getattr(solver, "_options", ())), cvx.session_of(problem)
    if session is not None and (found := session.shortcut.solve(configured | given, started)):
        cvx.store_optimum(problem, found[0], NAME, evaluate=not found[1])
        return problem.value
    bisects = given.get("qcp") and not (given.get("gp") or given.get("requires_grad"))
    if bisects and not problem.is_dcp() and problem.is_dqcp():
        return solve_quasiconvex(problem, configured, given)
    given = configured | given
    if (limit := given.get("time_limit")) is not None:
        limit = check_options({"time_limit": limit}).settings.time_limit
    arguments = dict(given)
    differentiates = gradients.requested(given)
    token = _call.set(Call(problem, started, limit))
    try:
        with single_threaded_blas():  # once for all stages, since setting it takes time
            value = cvx.SOLVE(problem, NAME, **given)  # by name, so all instances share one cache
    finally:
        _call.reset(token)
    if differentiates:
        gradients.prepare(problem)
    elif session := cvx.session_of(problem):
        session.prepare_shortcut(arguments)
    return value


def _construct_chain(
    problem: Any, solver: Any = None, gp: bool = False, enforce_dpp: bool = False, *args: Any,
    **kwargs: Any,
) -> Any:  # fmt: skip
    """Our chain has one step, which takes the whole problem where others take cones."""
    if not _is_ours(solver):
        return cvx.CONSTRUCT_CHAIN(problem, solver, gp, enforce_dpp, *args, **kwargs)
    check_options(kwargs.get("solver_opts"))
    if enforce_dpp and not problem.is_dpp("dgp" if gp else "dcp"):
        cvx.check_rules(problem, gp)
        raise cp.error.DPPError("The problem is not DPP. PURECD can solve it without enforce_dpp.")
    own = PURECD(**dict(getattr(solver, "_options", ())))
    own._session = Session(gp)
    return cvx.SolvingChain(reductions=[own])


def _unpack_results(problem: Any, solution: Any, chain: Any, *args: Any, **kwargs: Any) -> None:
    if not isinstance(getattr(chain, "solver", None), PURECD):
        return cvx.UNPACK_RESULTS(problem, solution, chain, *args, **kwargs)
    report = solution.attr[cp.settings.EXTRA_STATS]
    # Left free, the threads of BLAS would spin through the next solve.
    with np.errstate(all="ignore"), single_threaded_blas():
        if solution.status == "optimal":
            cvx.store_optimum(problem, solution, NAME, evaluate=not solution.attr[FRAGILE])
        else:
            known = cvx.known_value(problem, report.objective)
            with known if solution.attr[FRAGILE] else contextlib.nullcontext():
                cvx.UNPACK_RESULTS(problem, solution, chain, *args, **kwargs)
    if problem.value is None or not math.isfinite(problem.value):
        # CVXPY evaluates the objective itself, and gets NaN a rounding error outside a domain.
        cvx.set_value(problem, report.objective)
    if report.limit == "interrupt":  # the best point is stored, and the user's program must stop
        raise KeyboardInterrupt
