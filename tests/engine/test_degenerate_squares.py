"""QPs in which a bound and its multiplier are both zero, so that mu falls slowly to the end."""

import cvxpy as cp
import numpy as np
import pytest

import purecd_model  # noqa: F401


def degenerate_qp(seed):
    """The problem and its optimal value. The costs are chosen to fit a known point and prices."""
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 80)
    m = rng.integers(1, n)
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 3 / n + 0.05)
    kind = rng.integers(0, 3, n)  # off its bound, pressed on it, or only touching it
    best = np.where(kind == 0, rng.integers(1, 9, n), 0.0)
    pressure = np.where(kind == 1, rng.integers(1, 9, n), 0.0)
    prices = rng.integers(-3, 4, m)
    curvature = rng.integers(1, 9, n) * (rng.random(n) < rng.choice([0.1, 0.5, 1]))
    cost = pressure - prices @ A - curvature * best
    x = cp.Variable(n)
    goal = cp.Minimize(curvature @ cp.square(x) / 2 + cost @ x)
    problem = cp.Problem(goal, [A @ x == A @ best, x >= 0, x <= 20])
    return problem, curvature @ best**2 / 2 + cost @ best


def test_the_last_steps_do_not_jam():
    for seed in range(200):
        problem, optimum = degenerate_qp(seed)
        assert problem.solve(solver="PURECD") == pytest.approx(optimum, rel=2e-8, abs=2e-8), seed
        report = problem.solver_stats.extra_stats
        assert report.accuracy < 2e-8 and report.epochs < 50, seed
