"""The optimality conditions against formulas, and infeasibility in a modeler's words."""

import cvxpy as cp
import numpy as np
import pytest

from purecd_model import kkt
from purecd_model.frontend.recover import diagnosis


def test_a_rough_solve_shows_its_true_residuals():
    rng, x = np.random.default_rng(0), cp.Variable(30)
    F, A, b = rng.standard_normal((90, 30)), rng.standard_normal((20, 30)), rng.random(20) / 9
    rows = [A[:15] @ x <= b[:15], A[15:] @ x == b[15:]]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(F @ x - 1) / 2e3), rows)
    problem.solve(solver="PURECD", eps=0.1, polish=False)
    table, miss, y = kkt(problem), A @ x.value - b, np.hstack([row.dual_value for row in rows])
    assert table[rows[0]].violation == pytest.approx(np.maximum(miss[:15], 0), abs=1e-12)
    assert table[rows[1]].violation == pytest.approx(np.abs(miss[15:]), abs=1e-12)
    assert table[rows[0]].complementarity == pytest.approx(np.abs(y * miss)[:15], abs=1e-12)
    gradient = np.abs(F.T @ (F @ x.value - 1) / 1e3 + y @ A)
    assert gradient.max() > 1e-8
    assert table[x].stationarity == pytest.approx(gradient, abs=1e-2 * gradient.max())


@pytest.mark.parametrize("weight", [1e-3, 1, 1e4])
def test_curvature_does_not_hide_a_gradient(weight):
    rng, x = np.random.default_rng(0), cp.Variable(30)
    F, b = rng.standard_normal((90, 30)), rng.standard_normal(90)
    loss = cp.sum_squares(F @ x - b) + 5 * cp.sum_squares(x)
    problem = cp.Problem(cp.Minimize(weight * loss))
    problem.solve(solver="PURECD", eps=0.1, polish=False)
    gradient = 2 * weight * np.abs(F.T @ (F @ x.value - b) + 5 * x.value)
    assert gradient.max() > 1e-9 * weight
    assert kkt(problem)[x].stationarity == pytest.approx(gradient, abs=1e-3 * gradient.max())


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("squares", [cp.sum_squares, lambda x: x[0] ** 2 + cp.square(x[1])])
def test_stationarity_is_that_of_the_constraint_as_written(squares, level):
    x, cost = cp.Variable(2), np.array([1.0, 2.0])
    disc = squares(x) <= level
    problem = cp.Problem(cp.Minimize(cost @ x), [disc])
    problem.solve(solver="PURECD", eps=1e-3)
    gradient = np.abs(cost + 2 * disc.dual_value * x.value)
    assert kkt(problem)[x].stationarity == pytest.approx(gradient, abs=1e-9)


def test_stationarity_is_left_blank_where_it_cannot_be_told():
    x, other = cp.Variable(2), cp.Variable()
    cost = cp.norm1(np.array([[1, 2], [3, 1]]) @ x - 1) + cp.square(other - 1)
    problem = cp.Problem(cp.Minimize(cost), [cp.sum_squares(x) <= 0])
    problem.solve(solver="PURECD")
    table = kkt(problem)
    assert np.isnan(table[x].stationarity).all() and table[other].stationarity < 1e-6


def test_kinks_bounds_and_cones_hold_at_an_optimum():
    x, c = cp.Variable(4, bounds=[-0.2, 2]), np.array([3.0, -2, 0.1, 1])
    cone = cp.SOC(cp.Constant(1.0), x)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - c) + cp.norm1(x)), [cone, x[3] <= 0.1])
    problem.solve(solver="PURECD", eps=1e-8)
    table = kkt(problem)
    assert np.max(table[x][1:]) < 1e-6 and table[cone].multiplier > 1
    assert max(table[cone].violation, *table[cone][2:]) < 1e-6 and not table.notes


@pytest.mark.parametrize(("level", "grows"), [(0, True), (1e-9, False), (1, False)])
def test_a_multiplier_that_grows_without_bound_is_named(level, grows):
    x = cp.Variable(name="x")
    problem = cp.Problem(cp.Minimize(x), [x >= -5, (cp.square(x) <= level).set_label("pin")])
    problem.solve(solver="PURECD")
    table, words = kkt(problem), "constraint 1 (pin) grows without bound"
    assert table[problem.constraints[1]].unbounded == grows == (words in str(table))
    assert (words in problem.solver_stats.extra_stats.reason) == grows


def report_of(constraints):
    problem = cp.Problem(cp.Minimize(0), constraints)
    assert problem.solve(solver="PURECD") == np.inf
    return problem.solver_stats.extra_stats


def stock():
    buy, held = cp.Variable(20, "buy", bounds=[0, 1]), cp.Variable((4, 2), "held", nonneg=True)
    need = np.zeros((4, 2))
    need[3, 0] = 5.0
    supply = held[3, 0] / 2 <= 1.5 * buy[17] + buy[3] / 4
    return [(held == need).set_label("balance"), supply.set_label("supply")]


def test_a_conflict_leads_with_the_limit_that_asks_most_and_gives_the_least_change():
    report = report_of(stock())
    assert report.reason == (
        "No point satisfies balance[3, 0] == 5, buy[17] <= 1, buy[3] <= 1 and supply together. "
        "The least change that makes the model feasible: raise the limit of buy[17] <= 1 by 0.5."
    )
    assert report.repair == (("buy[17] <= 1", pytest.approx(0.5, 1e-5)),)


def test_without_time_for_that_the_certificate_bounds_the_change(monkeypatch):
    report = report_of(stock())
    assert report.conflict
    monkeypatch.setattr(diagnosis.Deadline, "of", lambda task: diagnosis.Deadline(0.0))
    assert report.repair == () and "must move by at least 0.5 in all" in report.reason


@pytest.mark.parametrize("seed", range(4))
def test_the_change_mends_the_model_and_is_the_least(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(3)
    A, b = rng.standard_normal((12, 3)), rng.uniform(0, 1, 12)
    report = report_of([(A @ x >= b).set_label("need")])
    least = cp.Problem(cp.Minimize(cp.sum(cp.pos(b - A @ x)))).solve(solver="HIGHS")
    assert sum(abs(amount) for _, amount in report.repair) == pytest.approx(least, 1e-3)
    for name, amount in report.repair:
        b[int(name[5:-1])] += amount
    assert cp.Problem(cp.Minimize(0), [A @ x >= b - 1e-6]).solve(solver="HIGHS") == 0


def test_bounds_that_other_parts_depend_on():
    x, s = cp.Variable(name="x", bounds=[2, 3]), cp.Variable(name="s", nonneg=True)
    report = report_of([cp.perspective(cp.square(x), s) <= 1, s <= 1])
    excess = cp.pos(cp.perspective(cp.square(x), s) - 1) + cp.pos(s - 1)
    least = cp.Problem(cp.Minimize(excess)).solve(solver="CLARABEL")
    assert sum(amount for _, amount in report.repair) == pytest.approx(least, 1e-2)
    top = cp.Parameter(value=1.0)
    y = cp.Variable(name="y", bounds=[None, top])
    assert report_of([y / 2 >= 2]).repair[0][1] == pytest.approx(-1.5, 1e-4)
    assert report_of([2 * y >= 8]).repair == (("y <= 1", pytest.approx(3, 1e-4)),)
