"""`requires_grad=True`, which CVXPY itself allows with one solver only."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from purecd_atoms.compiler.timing import compiling
from purecd_hook.dispatch import DERIVATIVES
from purecd_model.runtime.threads import single_threaded_blas

from .session import Session
from .solved import ADVICE


class Derivatives(NamedTuple):
    """Serves `Problem.backward` and `Problem.derivative` until the problem is solved again."""

    stats: Any
    solution_map: Any
    """None unless the solve was optimal."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a pickled or copied problem must be solved again

    def belong_to(self, problem: Any) -> bool:
        return self.stats is problem.solver_stats

    def backward(self, problem: Any) -> None:
        self._require_optimum(problem, cp.SolverError, "Backpropagating")
        with single_threaded_blas(), np.errstate(all="ignore"):
            self.solution_map.backward()

    def derivative(self, problem: Any) -> None:
        self._require_optimum(problem, ValueError, "Differentiating")
        with single_threaded_blas(), np.errstate(all="ignore"):
            self.solution_map.derivative()

    def _require_optimum(self, problem: Any, error: type[Exception], doing: str) -> None:
        """The errors have the types and the first words of CVXPY's."""
        if self.solution_map is None:
            kind = "unfinished" if problem.status == "user_limit" else "infeasible/unbounded"
            raise error(
                f"{doing} through {kind} problems is not possible, and the status is "
                f'"{problem.status}". {ADVICE[problem.status]}'
            )


def prepare(problem: Any, session: Session) -> None:
    """Keep what the derivatives of the solve that just ended need."""
    with compiling:
        from purecd_model.analysis.derivatives.solution_map import SolutionMap

    found = None
    if problem.status == "optimal" and (last := session.last) is not None:
        with np.errstate(all="ignore"):
            found = SolutionMap(problem, last)
    setattr(problem, DERIVATIVES, Derivatives(problem.solver_stats, found))
