"""A solved problem is freed as soon as it is dropped, and its report outlives it."""

import gc
import weakref

import cvxpy as cp
import numpy as np
import pytest

OBJECTIVES = {
    "linear": lambda x: cp.sum(x),
    "quad_form": lambda x: cp.quad_form(x, np.eye(3) + 1),
    "nested": lambda x: cp.maximum(cp.norm(x), 0.1),
    "entropy": lambda x: -cp.sum(cp.entr(x)),
}


@pytest.fixture
def no_cycle_collection():
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("solves", [1, 3])
def test_a_dropped_problem_is_freed_at_once(name, solves, no_cycle_collection):
    x, level = cp.Variable(3), cp.Parameter()
    problem = cp.Problem(cp.Minimize(OBJECTIVES[name](x)), [np.tri(3) @ x >= level, x >= 0])
    for level.value in range(1, solves + 1):
        problem.solve(solver="PURECD")
    report, held = problem.solver_stats.extra_stats, weakref.ref(problem)
    session = weakref.ref(problem._purecd_session)
    del problem
    assert held() is None and session() is None
    assert report.violations == pytest.approx((0, 0), abs=1e-7)
    assert report.reason.startswith("Every constraint")
