"""The support function of a set at a constant, which CVXPY would ask another solver for."""

from typing import Any

import cvxpy as cp

from .. import internals as cvx

EPS = 1e-9  # the value becomes a number of the model, so it must be finer than the model's answer


def support_value(node: Any, direction: Any) -> float:
    """By duality it is the least value of the atom's own cone form."""
    bound, cones = cvx.EXPANSIONS[type(node)](node, [cp.Constant(direction)], solver_context=None)
    problem = cp.Problem(cp.Minimize(bound), cones)
    return float(problem.solve(solver="PURECD", eps=EPS, on_limit="raise"))
