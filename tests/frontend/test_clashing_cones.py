"""A loop in which a cone clashes with other limits, each time in another place."""

import cvxpy as cp
import numpy as np
import pytest


def test_each_clash_is_proved_and_many_by_the_active_set():
    rng = np.random.default_rng(0)
    x, cost, centre = cp.Variable(4), cp.Parameter(4), cp.Parameter(4)
    ball, box = cp.norm(x - centre) <= 1, cp.abs(x) <= 2
    problem, methods = cp.Problem(cp.Minimize(cost @ x), [ball, box]), []
    for step in range(40):
        away = np.eye(4)[rng.integers(4)] * rng.choice([-4, 4]) * (step % 2)
        cost.value, centre.value = rng.normal(size=4), rng.uniform(-0.5, 0.5, 4) + away
        value, report = problem.solve(solver="PURECD"), problem.solver_stats.extra_stats
        if step % 2:
            assert report.status == "infeasible" and len(report.conflict) == 2
            methods.append(report.method)
        else:
            assert value == pytest.approx(cost.value @ centre.value - np.linalg.norm(cost.value))
    assert methods.count("active_set") > len(methods) / 3
