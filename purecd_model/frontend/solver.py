"""The solver that CVXPY sees."""

import contextlib
import math
import time
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from purecd_atoms import piecewise
from purecd_model.form.threads import single_threaded_blas
from purecd_model.report.form import ModelForm

from . import internals as cvx
from .model import read_model
from .options import check_options
from .parameters import Memory
from .session import Session
from .verdict import FRAGILE

NAME = "PURECD"
CITATION = """@article{alacaoglu2022complexity,
  title   = {On the Complexity of a Practical Primal-Dual Coordinate Method},
  author  = {Alacaoglu, Ahmet and Cevher, Volkan and Wright, Stephen J.},
  journal = {arXiv preprint arXiv:2201.07684},
  year    = {2022}
}"""


class PURECD(cvx.Solver):  # type: ignore[misc]
    """PURE-CD as a CVXPY solver. Pass `solver="PURECD"` or `solver=PURECD()` to `solve`."""

    _session: Session

    def __eq__(self, other: object) -> bool:
        # CVXPY keys a problem's cache by the solver, and a new instance should find it.
        return isinstance(other, PURECD) or other == NAME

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
        _ = piecewise.compose.dispatcher  # Numba starts up here, which no time_limit should pay for
        started = time.perf_counter()
        model = self._session.read(problem)
        return {"form": model.form, "model": model, "seconds": time.perf_counter() - started}, {}

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> Any:
        options = check_options(solver_opts)
        return self._session.solve(data["model"], data["seconds"], options, warm_start, verbose)

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        return solution


def canonicalize(problem: cp.Problem, gp: bool = False) -> ModelForm:
    """The problem as: minimize g(x) + h(Ax) + constant, at its parameters' present values.

    A `Maximize` is negated. With `gp=True`, the form is that of the problem's logarithm.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"canonicalize takes a cvxpy.Problem, not a {type(problem).__name__}.")
    return read_model(problem, gp, Memory()).form


def register() -> None:
    cvx.install(PURECD(), _chain_for, _unpacking)


def _chain_for(
    problem: Any,
    solver: Any,
    gp: bool = False,
    enforce_dpp: bool = False,
    *_: Any,
    solver_opts: Any = None,
    **__: Any,
) -> Any:
    """A chain of one step if the solver is ours, and None if it is not."""
    if not (isinstance(solver, PURECD) or (isinstance(solver, str) and solver.upper() == NAME)):
        return None
    check_options(solver_opts)
    if enforce_dpp and not problem.is_dpp("dgp" if gp else "dcp"):
        cvx.check_rules(problem, gp)
        raise cp.error.DPPError("The problem is not DPP. PURECD can solve it without enforce_dpp.")
    own = PURECD()
    own._session = Session(gp)
    return cvx.SolvingChain(reductions=[own])


@contextlib.contextmanager
def _unpacking(problem: Any, solution: Any) -> Iterator[None]:
    """What goes before and after CVXPY's storing of the values."""
    report = solution.attr[cp.settings.EXTRA_STATS]
    with contextlib.ExitStack() as stack:
        stack.enter_context(np.errstate(all="ignore"))
        stack.enter_context(single_threaded_blas())  # or its threads spin through the next solve
        if solution.attr[FRAGILE]:
            stack.enter_context(cvx.known_value(problem, report.objective))
        yield
    if problem.value is None or not math.isfinite(problem.value):
        # CVXPY evaluates the objective itself, and gets NaN a rounding error outside a domain.
        cvx.set_value(problem, report.objective)
    if report.limit == "interrupt":  # the best point is stored, and the user's program must stop
        raise KeyboardInterrupt
