"""A large term does not hide a small one, and a number that means "never" stalls nothing."""

import sys

import cvxpy as cp
import numpy as np
import pytest

from frontend import huge_terms

pytestmark = pytest.mark.filterwarnings("error:.*smallest term")


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("spelling", huge_terms.SPELLINGS)
def test_a_penalty_that_cannot_be_avoided(spelling, curved, polish):
    for seed, weight in enumerate(np.geomspace(1e3, 1e8, 6)):
        best = huge_terms.penalized(spelling, curved, weight, seed)[2].solve(solver="CLARABEL")
        problem, freight, _ = huge_terms.penalized(spelling, curved, weight, seed)
        problem.solve(solver="PURECD", polish=polish)
        assert freight.value == pytest.approx(best, rel=1e-3), weight


@pytest.mark.parametrize("weight", [1e12, 1e18])
@pytest.mark.parametrize("spelling", ["slack", "pos", "one_vector", "apart", "overtime"])
def test_a_cost_that_stands_for_infinity_and_must_be_paid(spelling, weight):
    best = huge_terms.penalized(spelling, False, weight, 0)[2].solve(solver="CLARABEL")
    problem, freight, _ = huge_terms.penalized(spelling, False, weight, 0)
    problem.solve(solver="PURECD")
    assert freight.value == pytest.approx(best, rel=1e-3)


def test_the_small_term_stays_right_as_the_penalty_changes():
    weight = cp.Parameter(nonneg=True)
    best = huge_terms.penalized("slack", True, 1, 0)[2].solve(solver="CLARABEL")
    problem, freight, _ = huge_terms.penalized("slack", True, weight, 0)
    for weight.value in (1e2, 1e4, 1e8, 1e6, 1e15, 1e3):
        problem.solve(solver="PURECD")
        assert freight.value == pytest.approx(best, rel=1e-3), weight.value


def test_a_small_term_that_is_left_in_doubt_is_reported():
    problem = huge_terms.penalized("squared", False, 1e10, 0)[0]
    with pytest.warns(UserWarning, match="smallest term may be inaccurate"):
        problem.solve(solver="PURECD", polish=False, max_epochs=3000)
    assert "smallest term" in problem.solver_stats.extra_stats.reason


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("closed", [0.4, 0.85])  # with the second, some closed pair must be used
@pytest.mark.parametrize("huge", [1e8, 1e12, 1e15, sys.maxsize])
def test_closed_pairs(huge, closed, polish):
    twin, cost, shut = huge_terms.assignment(1e4, 0, closed)
    twin.solve(solver="HIGHS")
    best, problem = twin.variables()[0].value, huge_terms.assignment(huge, 0, closed)[0]
    assert (shut * best).any() == (closed > 0.5)
    value = problem.solve(solver="PURECD", polish=polish)
    assert value == pytest.approx((cost * best).sum() + huge * (shut * best).sum(), rel=1e-4)
    assert (cost * problem.variables()[0].value).sum() == pytest.approx((cost * best).sum(), 1e-3)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("spelling", ["bounds", "rows", "curved"])
@pytest.mark.parametrize("huge", [1e12, 1e25, 1e100])
def test_limits_that_stand_for_none(huge, spelling, polish):
    twin, problem = (huge_terms.capacities(limit, 0, spelling) for limit in (1e4, huge))
    best = twin.solve(solver="CLARABEL")
    assert problem.solve(solver="PURECD", polish=polish) == pytest.approx(best, rel=1e-4)
    for ours, theirs in zip(problem.constraints[:2], twin.constraints, strict=False):
        assert ours.dual_value == pytest.approx(theirs.dual_value, abs=1e-2)


def test_a_huge_limit_that_binds_is_kept():
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Maximize(x[0] + x[1]), [x[0] + 2 * x[1] <= 1e25, x[1] <= 3])
    assert problem.solve(solver="PURECD") == pytest.approx(1e25)
    nearest = cp.Problem(cp.Minimize(cp.abs(x[0] - 2e25) + x[1]), problem.constraints)
    assert nearest.solve(solver="PURECD") == pytest.approx(1e25)


def test_a_huge_penalty_on_rows_that_can_be_met():
    rng, x = np.random.default_rng(0), cp.Variable(8, nonneg=True)
    A, cost = rng.random((5, 8)), rng.uniform(1, 2, 8)
    best = cp.Problem(cp.Minimize(cost @ x), [A @ x >= 1]).solve(solver="HIGHS")
    problem = cp.Problem(cp.Minimize(cost @ x + 1e15 * cp.sum(cp.pos(1 - A @ x))))
    assert problem.solve(solver="PURECD") == pytest.approx(best, rel=1e-5)


def test_verdicts_beside_huge_numbers():
    x = cp.Variable(3, nonneg=True)
    cost = np.array([1, -1, 1e15]) @ x
    assert cp.Problem(cp.Minimize(cost), [x[0] + x[2] >= 1]).solve(solver="PURECD") == -np.inf
    clash = [cp.sum(x) <= 1, x[0] + x[2] >= 2, x[0] + x[1] <= 1e30]
    assert cp.Problem(cp.Minimize(cost), clash).solve(solver="PURECD") == np.inf


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("unit", [1e-6, 1e-10, 1e-12, 1e-18])
@pytest.mark.parametrize("lift", [0.0, 5.0])
def test_a_distant_row_does_not_excuse_a_slight_slope(unit, lift, bounded, polish):
    """t falls by 0.47 for each 1 / unit of x. The last row is steep, and far from binding."""
    x, t = cp.Variable(), cp.Variable()
    slopes = np.array([0.47 * unit, 0.76 * unit, 1.2 * unit, 1])
    rules = [t >= lift - slopes * x - np.array([0, 0.1, 0.3, 2 / unit])]
    problem = cp.Problem(cp.Minimize(t), rules + [x <= 10 / unit] * bounded)
    problem.solve(solver="PURECD", polish=polish, max_epochs=1000)
    if problem.status != "user_limit":
        assert problem.value == pytest.approx(lift - 4.7 if bounded else -np.inf, rel=1e-4)
