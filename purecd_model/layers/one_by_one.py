"""Solving and differentiating a member by itself, as `problem.solve` and `problem.backward` do."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import as_dense
from purecd_model.frontend import internals as cvx
from purecd_model.frontend.derivatives.solution_map import SolutionMap
from purecd_model.frontend.last import Last
from purecd_model.frontend.session import session_of
from purecd_model.report.report import Report
from purecd_model.runtime.threads import single_threaded_blas

from .copies import Copy, Model


def assign(model: Model, values: list[Array]) -> None:
    """They have been checked. CVXPY would refuse the rounding of a matrix in single precision."""
    for parameter, value in zip(model.parameters, values, strict=True):
        if (places := parameter.sparse_idx) is not None:
            value = sp.coo_array((value[places], places), parameter.shape)
        cvx.store_value(parameter, value)


def solve(problem: cp.Problem, options: dict[str, Any], warm: bool) -> Report:
    problem.solve(solver="PURECD", **options | {"warm_start": warm, "on_limit": "return"})
    return problem.solver_stats.extra_stats


def last_answer(copy: Copy) -> tuple[Last, list[Array]]:
    """Of a solve that ended at a point, with the outputs."""
    session = session_of(copy.solved.problem)
    assert session is not None and session.last is not None
    outputs = [
        as_dense(cvx.stored_value(variable)) if pin is None else pin.dual_value
        for variable, pin, _ in copy.outputs
    ]
    return session.last, outputs


@single_threaded_blas()
@np.errstate(all="ignore")
def backward(copy: Copy, answer: Last, weights: list[Array]) -> list[Array]:
    """The gradient in each Parameter, which has its value, from those in the outputs."""
    problem, parameters = copy.solved
    with answer.model.integers.applied():
        solution_map = SolutionMap(problem, answer)
    gradients = [np.zeros(parameter.shape) for parameter in parameters]
    for of_duals in (False, True):
        for variable in problem.variables():
            variable.gradient = np.zeros(variable.shape)
        for (variable, pin, _), weight in zip(copy.outputs, weights, strict=True):
            if (pin is not None) == of_duals:
                variable.gradient += -weight if of_duals else weight
        if any(output.variable.gradient.any() for output in copy.outputs):
            solution_map.backward(as_shifts=of_duals)
            for gradient, parameter in zip(gradients, parameters, strict=True):
                gradient += parameter.gradient
    return gradients
