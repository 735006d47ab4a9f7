import cvxpy as cp
import numpy as np
import pytest

import purecd_model  # noqa: F401
from purecd_model.frontend.labels import label_from_file


def solved(objective, *constraints, **options):
    problem = cp.Problem(objective, list(constraints))
    problem.solve(solver="PURECD", **options)
    return problem, problem.solver_stats.extra_stats


def test_the_conflict_is_the_users_objects_with_rows():
    x = cp.Variable((2, 3), name="x")
    floor, budget = x >= 1, (x[0, 1] + x[1, 2] <= 1).set_label("budget")
    problem, report = solved(cp.Maximize(cp.sum(x)), x <= 9, floor, cp.sum(x) <= 40, budget)
    assert (problem.status, problem.value, x.value) == ("infeasible", -np.inf, None)
    assert report.conflict == (floor, budget)
    assert report.conflict_rows == ((1, 5), (0,))
    assert "x[0, 1] >= 1, x[1, 2] >= 1 and budget" in report.reason
    assert "budget" in report.reason


def test_crossed_bounds():
    x = cp.Variable(3)
    low, high = 2 * x >= np.array([0, 4, 0]), x <= 1
    _, report = solved(cp.Minimize(cp.sum(x)), cp.sum(x) <= 9, low, high)
    assert (report.conflict, report.conflict_rows) == ((low, high), ((1,), (1,)))
    assert 2 * low.dual_value == pytest.approx(high.dual_value)
    assert high.dual_value[1] > 0


def test_crossed_range():
    x = cp.Variable(2)
    low, high = cp.sum(x) >= 2, cp.sum(x) <= 1
    assert solved(cp.Minimize(0), low, x >= -5, high)[1].conflict == (low, high)


def test_bounds_that_cross_by_rounding_do_not_clash():
    x = cp.Variable()
    problem, _ = solved(cp.Minimize(x), 3 * x <= 0.3, x >= 0.1)
    assert problem.value == pytest.approx(0.1)


def test_an_attribute_takes_part():
    x = cp.Variable(3, nonneg=True, name="stock")
    total = cp.sum(x) == -1
    _, report = solved(cp.Minimize(cp.sum_squares(x)), x[0] - x[1] <= 50, total)
    assert report.conflict == (total,)
    assert "stock[0] >= 0, stock[1] >= 0 and stock[2] >= 0" in report.reason


def test_a_domain_takes_part():
    x = cp.Variable(2)
    total = cp.sum(x) <= -1
    _, report = solved(cp.Maximize(cp.sum(cp.sqrt(x))), total)
    assert report.conflict == (total,)
    assert "the domain of" in report.reason


def test_a_nonlinear_constraint_takes_part():
    x = cp.Variable(3)
    ball, plane = cp.norm(x) <= 1, cp.sum(x) >= 3
    assert solved(cp.Minimize(x[0]), ball, x <= 50, plane)[1].conflict == (ball, plane)


@pytest.mark.parametrize("false", [False, cp.Constant(2) <= 1])
def test_a_false_constant(false):
    x = cp.Variable()
    problem, report = solved(cp.Minimize(cp.square(x)), x >= 1, false)
    assert report.conflict == (problem.constraints[1],)


def test_no_variables():
    assert solved(cp.Minimize(cp.Constant(3)))[0].value == 3
    assert solved(cp.Minimize(3), False)[0].status == "infeasible"


def test_runaway_variables_are_named():
    a, b, c = (cp.Variable(2, name=name) for name in ("make", "sell", "rest"))
    problem, report = solved(cp.Maximize(cp.sum(b) - cp.sum_squares(c - 1)), b <= a, a >= c)
    assert (problem.status, problem.value) == ("unbounded", np.inf)
    assert set(report.runaway) == {"make", "sell"}
    assert "rises without end" in report.reason
    assert "sell" in report.reason


def test_named_entries_are_called_by_their_names():
    x = cp.Variable(3)
    floor, cap = (x >= 1).set_label("lower bound"), (x[:2] + x[1:] <= [9, 1]).set_label("row")
    for item in (x, floor):
        label_from_file(item, np.array(["oats", "milk", "eggs"], object))
    label_from_file(cap, np.array(["fat", "salt"], object))
    reason = solved(cp.Minimize(0), floor, cap)[1].reason
    assert "satisfies milk >= 1, eggs >= 1 and salt <= 1 together." in reason
    assert solved(cp.Minimize(x[0] - x[1] + x[2]), floor)[1].runaway == ("milk",)


def test_an_l1_ball_takes_part():
    x = cp.Variable(30)
    ball, total = cp.norm1(x) <= 1, cp.sum(x) == 2
    assert solved(cp.Minimize(x[0]), ball, x[0] - x[1] <= 50, total)[1].conflict == (ball, total)
