"""`repair`, against HiGHS's least change of the same limits."""

import re

import cvxpy as cp
import numpy as np
import pytest

import purecd_model
from benchmarks.conflicts import supply_network
from purecd_model import repair
from purecd_model.frontend import errors


def feasibility(*constraints):
    return cp.Problem(cp.Minimize(0), list(constraints))


@pytest.mark.parametrize("seed", range(4))
def test_the_chosen_limits_move_least_and_then_hold(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(4, bounds=[-1, 1])
    A, b, E = rng.normal(size=(3, 4, 4)), rng.uniform(1, 9, (3, 4)), rng.normal(size=(2, 4))
    values = cp.vstack([a @ x for a in A])
    need, fixed = (values >= b).set_label("need"), (E @ x == [5, 0]).set_label("fixed")
    rest = cp.sum(x) <= 0
    changes = repair(feasibility(need, fixed, rest), [need, fixed])
    misses = cp.sum(cp.pos(b - values)) + cp.norm1(E @ x - [5, 0])
    amounts = [abs(amount) for _, amount in changes]
    least = cp.Problem(cp.Minimize(misses), [rest]).solve(solver="HIGHS")
    assert sum(amounts) == pytest.approx(least, 1e-3) and amounts == sorted(amounts)[::-1]
    limits = {"need": b, "fixed": np.array([5.0, 0.0])}
    for name, amount in changes:
        limits[name.partition("[")[0]][tuple(map(int, re.findall(r"\d", name)))] += amount
    assert feasibility(values >= b, E @ x == limits["fixed"], rest).solve(solver="HIGHS") == 0


def test_balances_and_signs_make_no_goods_from_nothing():
    ore, metal = cp.Variable(name="ore"), cp.Variable(name="metal")
    scrap = cp.Variable(name="scrap")
    smelt, sign = (metal == 0.5 * ore - 3 * scrap).set_label("smelt"), scrap >= 0
    problem = feasibility(smelt, sign, ore <= 10, (2 * metal >= 18).set_label("order"))
    assert sum(abs(amount) for _, amount in repair(problem)) == pytest.approx(8)
    assert repair(problem, smelt) == (("smelt", pytest.approx(4)),)
    assert repair(problem, problem.constraints) == (("scrap >= 0", pytest.approx(-4 / 3)),)
    problem.solve(solver="PURECD")
    assert problem.solver_stats.extra_stats.repair == repair(problem)


def test_a_balance_bends_if_nothing_else_will_do():
    x = cp.Variable(2)
    balance, cone = (x[0] == 0).set_label("balance"), cp.SOC(x[0] - 2, x[1:])
    changes = repair(feasibility(balance, cone, (x[1] >= 1).set_label("floor")))
    assert dict(changes) == pytest.approx({"balance": 2, "floor": -1}, rel=1e-3)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_the_domain_of_the_objective_stays(sense):
    x = cp.Variable(3)
    worth = cp.sum(cp.sqrt(x - 2)) - cp.sum_squares(x)
    objective = sense(worth if sense is cp.Maximize else -worth)
    changes = repair(cp.Problem(objective, [(cp.sum(x) <= 1).set_label("budget")]))
    assert changes == (("budget", pytest.approx(5)),)


def test_a_tie_moves_the_limit_that_is_out_of_line():
    ship = cp.Variable((4, 6), nonneg=True)
    supply = (cp.sum(ship, axis=1) <= [100, 120, 1.1, 90]).set_label("supply")
    changes = repair(feasibility(cp.sum(ship, axis=0) >= 60, supply))
    assert changes == (("supply[2]", pytest.approx(48.9)),)


def test_a_small_change_is_kept_beside_a_huge_one():
    x = cp.Variable(2, "x", bounds=[0, 1])
    need = (x >= [1e7, 1.01]).set_label("need")
    assert dict(repair(feasibility(need), [need])) == pytest.approx(
        {"need[0]": 1 - 1e7, "need[1]": -0.01}
    )
    assert [name for name, _ in repair(feasibility(need), [x])] == ["x[0] <= 1", "x[1] <= 1"]


def test_a_network_is_mended_by_its_demands():
    problem = supply_network(4, 10, 5, "typo")
    (name, amount), *_ = repair(problem, bend=problem.constraints[2:])
    assert name == "demand[17, 2]" and -1e6 < amount < -9.8e5


def test_the_problem_is_left_as_it_was():
    x, need = cp.Variable(bounds=[0, 1]), cp.Parameter(value=0.5)
    problem = cp.Problem(cp.Minimize(x), [(x >= need).set_label("need")])
    problem.solve(solver="PURECD")
    assert repair(problem) == ()
    need.value = 3.0
    assert repair(problem, problem.constraints) == (("need", pytest.approx(-2)),)
    assert (problem.status, x.value) == ("optimal", pytest.approx(0.5))


def test_a_row_with_no_variables_moves_its_limit_and_not_its_zero():
    assert repair(feasibility((cp.Constant(0) >= 5).set_label("b"))) == (("b", -5),)
    assert repair(feasibility((cp.Constant(0) <= -5).set_label("b"))) == (("b", 5),)


def test_what_still_clashes_is_named():
    x = cp.Variable(2, "x")
    spare = x[0] >= 9
    problem = feasibility(spare, x[1] >= 3, x <= 1)
    with pytest.raises(ValueError, match=r"satisfies x\[1\] >= 3 and x\[1\] <= 1 together"):
        repair(problem, [spare])
    with pytest.raises(ValueError, match="cones, declared signs"):
        repair(feasibility(cp.SOC(cp.Constant(-1), x), spare))


def test_bad_arguments(monkeypatch):
    x = cp.Variable(2, "x", nonneg=True)
    problem = feasibility(x <= -1, cp.SOC(x[0], x[1:]))
    for bend, error, words in [
        ([x <= -1], ValueError, r"bend\[0\] is not part"),
        ("demand", TypeError, r"bend\[0\] is a str"),
        (3, TypeError, r"bend\[0\] is a int"),
        ([x], ValueError, "x has no `bounds`"),
        (problem.constraints, ValueError, r"constraint 1 .*is a cone"),
    ]:
        with pytest.raises(error, match=words):
            repair(problem, bend)
    with pytest.raises(TypeError, match="not a list"):
        purecd_model.repair(problem.constraints)
    monkeypatch.setattr(errors, "clock", lambda: 1e300)
    with pytest.raises(cp.SolverError, match="time_limit of 5 s ran out"):
        repair(problem, time_limit=5)
