"""A few equalities hold to rounding, and bounds and zeros stay exact."""

import cvxpy as cp
import numpy as np
import pytest

from purecd_model.engine.termination import decision

RISKS = {
    "variance": lambda r: cp.sum_squares(r),
    "deviation": lambda r: cp.norm1(r),
    "cvar": lambda r: cp.cvar(-r, 0.9),
}


@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize("risk", RISKS)
@pytest.mark.parametrize("seed", range(3))
def test_weights_sum_to_one(seed, risk, polish):
    rng = np.random.default_rng(seed)
    R = rng.uniform(0.005, 0.03, 30) * rng.standard_t(4, (300, 30)) + rng.normal(0, 0.01, (300, 1))
    w, beta = cp.Variable(30), rng.uniform(0.5, 1.5, 30)
    rows = [cp.sum(w) == 1, beta @ w == 1, cp.sum(w[:10]) <= 0.2, w >= 0, w <= 0.15]
    problem = cp.Problem(cp.Minimize(RISKS[risk](R @ w)), rows)
    best = problem.solve(solver="CLARABEL")
    value = problem.solve(warm_start=False, solver="PURECD", polish=polish, eps=1e-4)
    assert max(np.max(row.violation()) for row in rows[:3]) < 1e-13
    assert w.value.min() == 0 and w.value.max() <= 0.15
    assert value == pytest.approx(best, rel=2e-4)


def test_a_point_that_cannot_meet_its_budget_is_not_the_last(monkeypatch):
    real, calls = decision.with_budgets_met, []

    def failing_once(solution, optimality):
        calls.append(solution.epochs)
        return real(solution, optimality) if calls[1:] else None

    monkeypatch.setattr(decision, "with_budgets_met", failing_once)
    R, w = np.random.default_rng(0).standard_normal((300, 30)), cp.Variable(30, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.norm1(R @ w)), [cp.sum(w) == 1])
    problem.solve(solver="PURECD", polish=False)
    assert problem.status == "optimal" and problem.solver_stats.num_iters > calls[0]
    assert abs(w.value.sum() - 1) < 1e-13
