"""The methods of a `cvxpy.Problem` that we stand in front of, and what a solve stores in it."""

import contextlib
import functools
import inspect
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

CONSTRUCT_CHAIN, UNPACK_RESULTS = cp.Problem._construct_chain, cp.Problem.unpack_results
SOLVE = cp.Problem._solve
SOLVE_ARGUMENTS = tuple(inspect.signature(SOLVE).parameters)[2:-1]
"""The arguments of `solve` that CVXPY keeps for itself, in their order after the solver."""


def install(solver: Any, solve: Any, construct_chain: Any, unpack_results: Any) -> None:
    """List the solver, and put these in the place of the three methods of `cvxpy.Problem`."""
    cp.Problem._solve = functools.wraps(SOLVE)(solve)
    cp.Problem._construct_chain = functools.wraps(CONSTRUCT_CHAIN)(construct_chain)
    cp.Problem.unpack_results = functools.wraps(UNPACK_RESULTS)(unpack_results)
    SOLVER_MAP_CONIC[solver.name()] = solver


def session_of(problem: Any) -> Any:
    """Our session in a problem's cache, or None if another solver's chain is there."""
    return getattr(getattr(problem._cache.solving_chain, "solver", None), "_session", None)


def store(problem: Any, solution: Any, solver: str) -> None:
    """Give a problem its status, its values and its `solver_stats`."""
    problem.unpack(solution)
    problem._solver_stats = SolverStats.from_dict(solution.attr, solver)


def store_optimum(problem: Any, solution: Any, solver: str, evaluate: bool) -> None:
    """What CVXPY does at the end of a solve, without its walks over the problem."""
    for variable in problem.variables():
        variable.save_value(solution.primal_vars[variable.id])
    for constraint in problem._constraints:
        if constraint.id in solution.dual_vars:
            constraint.save_dual_value(solution.dual_vars[constraint.id])
    problem._value = problem.objective.value if evaluate else np.float64(solution.opt_val)
    problem._status, problem._solution = solution.status, solution
    problem._solver_stats = stats = SolverStats.from_dict(solution.attr, solver)
    problem._compilation_time, problem._solve_time = stats.setup_time, stats.solve_time


@contextlib.contextmanager
def values_kept_on_error(problem: Any) -> Iterator[None]:
    duals = [dual for constraint in problem.constraints for dual in constraint.dual_variables]
    held = [(leaf, leaf._value) for leaf in (*problem.variables(), *duals)]
    try:
        yield
    except BaseException:
        for leaf, value in held:
            leaf._value = value
        raise


def set_value(problem: Any, value: float) -> None:
    problem._value = value


@contextlib.contextmanager
def known_value(problem: Any, value: float) -> Iterator[None]:
    """Meanwhile, CVXPY evaluates this number in place of the problem's objective."""
    objective, problem._objective = problem.objective, cp.Constant(value)
    try:
        yield
    finally:
        problem._objective = objective
