"""`requires_grad=True`, which CVXPY itself allows with one solver only."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiler.timing import compiling
from purecd_hook.dispatch import DERIVATIVES
from purecd_model.runtime.threads import single_threaded_blas

from .derivatives import leaves
from .session import Session
from .solved import ADVICE

if TYPE_CHECKING:
    from .derivatives.solution_map import SolutionMap


class Derivatives:
    """Serves `Problem.backward` and `Problem.derivative` until the problem is solved again.

    Both hold for the Parameters' values at the solve.
    """

    def __init__(self, problem: cp.Problem, session: Session):
        self._problem, self._stats, self._session = problem, problem.solver_stats, session
        self._last = session.last if problem.status == "optimal" else None
        self._values = leaves.present_values(problem)
        if self._last is not None and self._last.model.inputs is None:
            with single_threaded_blas(), np.errstate(all="ignore"):
                _ = self._solution_map  # which refuses at once what it cannot differentiate

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a pickled or copied problem must be solved again

    def belong_to(self, problem: cp.Problem) -> bool:
        return self._stats is problem.solver_stats

    def backward(self, problem: cp.Problem) -> None:
        self._require_optimum(problem, cp.SolverError, "Backpropagating")
        if not self._backward_by_last_factor():
            with single_threaded_blas(), np.errstate(all="ignore"), leaves.at_values(self._values):
                self._solution_map.backward()

    def derivative(self, problem: cp.Problem) -> None:
        self._require_optimum(problem, ValueError, "Differentiating")
        with single_threaded_blas(), np.errstate(all="ignore"), leaves.at_values(self._values):
            self._solution_map.derivative()

    @cached_property
    def _solution_map(self) -> "SolutionMap":
        with compiling:
            from .derivatives.solution_map import SolutionMap

        assert self._last is not None
        with self._last.model.integers.applied():
            return SolutionMap(self._problem, self._last)

    def _backward_by_last_factor(self) -> bool:
        """False unless the parameter map gave the model, and the active set a regular answer."""
        session, last, problem = self._session, self._last, self._problem
        mapping, solver = session.mapper.map, session.solver
        if last is None or last is not session.last or mapping is None or solver is None:
            return False
        if not mapping.has_adjoint(last.model):
            return False
        weights = {v.id: leaves.given(v, "gradient", 1.0) for v in problem.variables()}
        if (response := solver.adjoint(leaves.tilt_of(last.model, weights))) is None:
            return False
        on_inputs = mapping.adjoint(last.solution, response)
        gradients = mapping.inputs.adjoint(on_inputs, self._values)
        for parameter in problem.parameters():
            own = gradients.get(parameter.id)
            own = np.zeros(parameter.shape) if own is None else leaves.in_structure(parameter, own)
            parameter.gradient = own[()]
        return True

    def _require_optimum(self, problem: cp.Problem, error: type[Exception], doing: str) -> None:
        """The errors have the types and the first words of CVXPY's."""
        if self._last is None:
            kind = "unfinished" if problem.status == "user_limit" else "infeasible/unbounded"
            raise error(
                f"{doing} through {kind} problems is not possible, and the status is "
                f'"{problem.status}". {ADVICE[problem.status]}'
            )


def prepare(problem: cp.Problem, session: Session) -> None:
    """Keep what the derivatives of the solve that just ended need."""
    setattr(problem, DERIVATIVES, Derivatives(problem, session))
