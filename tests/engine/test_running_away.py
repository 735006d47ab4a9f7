"""Solves that have no optimum to find, and the point that is returned at a limit."""

import cvxpy as cp
import numpy as np
import pytest
import sympy

import purecd_model

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
PRICES = np.array([1.0, 2, 3, 0])
SLOWLY_UNBOUNDED = {
    "log": lambda x: (cp.sum(cp.log(x)), [PRICES @ x <= 10]),
    "sqrt": lambda x: (cp.sum(cp.sqrt(x)), [PRICES @ x <= 10]),
    "power": lambda x: (cp.sum(cp.power(x + 1, 0.1)), [PRICES @ x <= 10]),
    "no rows": lambda x: (cp.sum(cp.log(x)), []),
    "two that grow together": lambda x: (cp.log(x[0] + x[1]) - cp.square(x[0] - x[1]), []),
    "costs that cancel": lambda x: (cp.log(x[0]) - x[0] + x[1], [x[1] <= x[0] + 1]),
}


def maximize(build, **options):
    objective, constraints = build(cp.Variable(4, name="x"))
    problem = cp.Problem(cp.Maximize(objective), constraints)
    problem.solve(solver="PURECD", **options)
    return problem.solver_stats.extra_stats


@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize("name", SLOWLY_UNBOUNDED)
def test_an_objective_that_rises_ever_more_slowly_is_unbounded(name, polish):
    report = maximize(SLOWLY_UNBOUNDED[name], polish=polish, max_epochs=20_000)
    assert (report.status, report.runaway) == ("unbounded", ("x",))


@pytest.mark.parametrize("price", [1e-3, 1e-6, 1e-9])
def test_the_least_price_bounds_a_log_utility(price):
    prices = np.array([1.0, 2, 3, price])
    report = maximize(lambda x: (cp.sum(cp.log(x)), [prices @ x <= 10]))
    assert report.objective == pytest.approx(np.log(2.5 / prices).sum(), rel=1e-4)
    report = maximize(lambda x: (cp.log(x[0] + x[1]) - price * cp.sum(x), [x >= 0]))
    assert report.objective == pytest.approx(-np.log(price) - 1, rel=1e-4)


def test_an_objective_that_levels_off_is_not_unbounded():
    t = sympy.Symbol("t")
    for decay in (cp.inv_pos, lambda x: cp.exp(-x), purecd_model.atom(sympy.exp(-t), t)):
        report = maximize(
            lambda x, decay=decay: (-decay(x[0] + x[1]), [x[0] >= x[1]]), max_epochs=20_000
        )
        assert report.status in ("optimal", "user_limit") and abs(report.objective) < 1e-2


def test_growth_with_no_proof_is_named():
    t, x = cp.Variable(name="t"), cp.Variable(name="x")
    problem = cp.Problem(cp.Maximize(t), [t <= cp.log(x)])
    problem.solve(solver="PURECD", polish=False, max_epochs=30_000)
    report = problem.solver_stats.extra_stats
    assert (report.status, report.runaway) == ("user_limit", ("x",))
    assert "x keeps growing" in report.reason


@pytest.mark.parametrize("polish", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_part_of_the_model_that_is_zero_does_not_hold_the_rest_up(seed, polish):
    A = np.random.default_rng(seed).standard_normal((6, 3))
    x, t = cp.Variable(3), cp.Variable(bounds=[-1, 1])
    problem = cp.Problem(cp.Minimize(cp.abs(x[0]) + x[2] + t), [A @ x == 0, cp.abs(x) <= 1])
    problem.solve(solver="PURECD", polish=polish)
    assert (problem.status, problem.value) == ("optimal", pytest.approx(-1))


def test_the_point_at_a_limit_is_the_best_that_was_seen():
    rng = np.random.default_rng(0)
    A, x = rng.uniform(size=(60, 80)), cp.Variable(80, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(x)), [A @ x <= 1])
    not_the_last = 0
    for epochs in range(20, 1500, 30):
        options = {"max_epochs": epochs, "seed": epochs}  # one run's error may never rise by much
        problem.solve(solver="PURECD", polish=False, warm_start=False, eps=1e-9, **options)
        history = problem.solver_stats.extra_stats.history
        best = min(history, key=lambda check: check.error)
        if best.error < history[-1].error / 2:
            assert abs(problem.value - best.objective) < abs(problem.value - history[-1].objective)
            not_the_last += 1
    assert not_the_last
