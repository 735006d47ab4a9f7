"""Sums of losses under a limit or a rising function: answers, duals, proofs and work."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest

from purecd_model.engine.nested.search import find
from purecd_model.form.saddle import form_of

N, D = 400, 8
rng = np.random.default_rng(0)
X = rng.standard_normal((N, D)) * rng.uniform(0.3, 3, D) + rng.normal(0, 0.5, D)
TRUE = rng.standard_normal(D)
Y = X @ TRUE + rng.standard_t(4, N)
R = 0.01 * rng.standard_t(4, (N, D)) + 0.008 * rng.standard_t(4, (N, 1)) + 1e-3 * np.arange(D) / 4
MEAN = R.mean(axis=0)
ALONE = {"solver": "PURECD", "polish": False, "max_epochs": 3000}


def margins(w):
    return cp.multiply(np.sign(Y), X @ w)


LOSSES = {
    "abs": lambda w: cp.mean(cp.abs(X @ w - Y)),
    "hinge": lambda w: cp.mean(cp.pos(1 - margins(w))),
    "quantile": lambda w: cp.sum(cp.maximum(0.2 * (X @ w - Y), 0.8 * (Y - X @ w))),
    "huber": lambda w: cp.sum(cp.huber(X @ w - Y, 1.3)),
    "logistic": lambda w: cp.mean(cp.logistic(0.3 - margins(w))),
    "exp": lambda w: cp.mean(cp.exp(0.1 - 0.2 * margins(w))),
    "log": lambda w: -cp.mean(cp.log(40 + margins(w))),
    "entr": lambda w: -cp.mean(cp.entr(2 - 0.02 * margins(w))),
    "log_sum_exp": lambda w: cp.log_sum_exp(-0.2 * margins(w)),
    "squares and a norm": lambda w: cp.mean(cp.square(X @ w - Y)) + cp.norm1(w) / 10,
    "sum_squares": lambda w: cp.sum_squares(X @ w - Y),
    "norm2 and a line": lambda w: cp.norm2(X @ w - Y) + w[0],
    "norm2 of pos": lambda w: cp.norm2(cp.pos(1 - margins(w))),
    "norm2 of neg, and a line": lambda w: cp.norm2(3 * cp.neg(X @ w - Y)) + w[0],
    "squares of pos": lambda w: cp.sum_squares(cp.pos(Y - X @ w)),
    "pnorm": lambda w: cp.pnorm(X @ w - Y, 3),
    "pnorm below two": lambda w: cp.pnorm((Y - X @ w) / 2, 1.5),
    "norm1 and a line": lambda w: cp.norm1(X @ w - Y) + w[0],
}


def limited(name, level=None):
    w = cp.Variable(D)
    level = LOSSES[name](cp.Constant(0.7 * TRUE)).value if level is None else level
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), [LOSSES[name](w) <= level])


def cvar_limit(spelling, limit=0.032, budget=True):
    w, level = cp.Variable(D), cp.Variable()
    rows = [cp.sum(w) == 1, w >= 0] if budget else []
    if spelling == "atom":
        risk = cp.cvar(-R @ w, 0.9)
    elif spelling == "pos":
        risk = level + cp.sum(cp.pos(-R @ w - level)) / (0.1 * N)
    else:
        excess = cp.Variable(N)
        rows += [excess >= 0, R @ w + level + excess >= 0]
        risk = level + cp.sum(excess) / (0.1 * N)
    return cp.Problem(cp.Maximize(MEAN @ w), [risk <= limit, *rows])


@cache
def equal_weights_cvar():
    return float(cp.cvar(-R.mean(axis=1), 0.9).value)


def agrees(problem, epochs, **peer):
    """With Clarabel, in value and in the first constraint's dual, on one row a sample."""
    structure = find(form_of(problem))
    assert structure is not None and len(structure.rows) <= 1.1 * N
    problem.solve(**peer or {"solver": "CLARABEL"})
    value, duals = problem.value, np.ravel([c.dual_value for c in problem.constraints[:1]])
    problem.solve(**ALONE, warm_start=False)
    assert problem.status == "optimal" and problem.value == pytest.approx(value, rel=3e-5)
    assert np.ravel([c.dual_value for c in problem.constraints[:1]]) == pytest.approx(
        duals, 2e-2, 1e-7
    )
    assert problem.solver_stats.num_iters <= epochs


@pytest.mark.parametrize("name", LOSSES)
def test_a_limit_on_a_sum_of_losses(name):
    agrees(limited(name), 800)


@pytest.mark.parametrize("spelling", ["atom", "pos", "slacks"])
@pytest.mark.parametrize("budget", [True, False])
def test_a_limit_on_cvar_in_each_spelling(spelling, budget):
    problem = cvar_limit(spelling, 1.1 * equal_weights_cvar(), budget)
    assert find(form_of(problem)).matrix().shape == (N + 1 + budget, D + 1)
    agrees(problem, 1500)


RISING = {
    "max": lambda w: cp.max(
        cp.hstack([cp.mean(cp.huber((X @ w - Y)[k::4] + k)) for k in range(4)])
    ),
    "square": lambda w: cp.square(cp.norm1(X @ w - Y) / N) + cp.norm1(w) / 3,
    "pos": lambda w: 5 * cp.pos(LOSSES["huber"](w) / N - 3) + cp.norm1(w),
    "exp": lambda w: cp.exp(LOSSES["abs"](w) / 3) + cp.norm1(w),
    "norm2": lambda w: cp.norm2(X @ w - Y) + 3 * cp.norm1(w),
}


@pytest.mark.parametrize("name", RISING)
def test_a_rising_function_of_sums(name):
    peer = {"solver": "SCS", "eps": 1e-6} if name == "exp" else {}  # Clarabel fails on that one
    agrees(cp.Problem(cp.Minimize(RISING[name](cp.Variable(D)))), 400, **peer)


@pytest.mark.parametrize("unit", [1.0, 1e3])
def test_a_maximum_of_unlike_losses_in_raw_units(unit):
    w = cp.Variable(D)
    r = X @ w - unit * Y
    worst = cp.maximum(cp.norm1(r[::2]), cp.norm1(r[1::2]), 11 * cp.norm2(r[:30]))
    agrees(cp.Problem(cp.Minimize(2 * worst + cp.norm1(w))), 1500)


def test_a_ball_beyond_reach_of_a_budget_is_infeasible():
    w = cp.Variable(D)
    rows = [cp.sum_squares(X @ w - Y) <= 0.5 * N, cp.sum(w) == 1]
    problem = cp.Problem(cp.Minimize(cp.norm2(w)), rows)
    problem.solve(**ALONE)
    assert problem.status == "infeasible"


def test_a_limit_that_does_not_bind_has_no_price():
    w = cp.Variable(D)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(w - 1) + 1), [LOSSES["hinge"](w) <= 100])
    agrees(problem, 400)
    assert problem.constraints[0].dual_value == 0


@pytest.mark.parametrize("name", ["abs", "huber", "hinge"])
def test_a_limit_below_the_least_loss_is_infeasible(name):
    least = cp.Problem(cp.Minimize(LOSSES[name](cp.Variable(D)))).solve(solver="CLARABEL")
    for factor, status in ((0.9, "infeasible"), (1.1, "optimal")):
        problem = limited(name, factor * least)
        problem.solve(**ALONE)
        assert problem.status == status


def test_an_unbounded_model_falls_back_to_the_ordinary_solve():
    w = cp.Variable(D)
    problem = cp.Problem(cp.Maximize(cp.sum(w)), [cp.mean(cp.pos(1 - np.abs(X) @ w)) <= 1])
    assert find(form_of(problem)) is not None
    problem.solve(**ALONE)
    assert problem.status == "unbounded"


def test_limits_and_callbacks_hold_across_rounds():
    problem, seen = limited("logistic"), []
    with pytest.warns(UserWarning):
        problem.solve(**ALONE | {"max_epochs": 7})
    assert problem.status == "user_limit" and problem.solver_stats.num_iters <= 7
    assert np.isfinite(problem.value)
    with pytest.warns(UserWarning):
        limited("logistic").solve(**ALONE, callback=lambda r: seen.append(r.epochs) or seen[2:])
    assert len(seen) == 3 and seen == sorted(seen)


@pytest.mark.parametrize("name", ["abs", "hinge", "logistic", "sum_squares"])
def test_a_new_limit_starts_from_the_last_answer(name):
    level = cp.Parameter(value=limited(name).constraints[0].args[1].value)
    problem = limited(name, level)
    problem.solve(**ALONE)
    cold = len(problem.solver_stats.extra_stats.history)
    level.value *= 1.001
    value = problem.solve(**ALONE)
    rounds = len(problem.solver_stats.extra_stats.history) - 1  # the first check is of the start
    assert rounds <= 2 < cold and problem.solver_stats.num_iters <= 50
    assert value == pytest.approx(problem.solve(solver="CLARABEL"), rel=3e-5)


def test_a_penalty_and_a_budget_are_left_alone():
    w = cp.Variable(N, nonneg=True)
    assert find(form_of(cp.Problem(cp.Minimize(LOSSES["abs"](cp.Variable(D)))))) is None
    assert find(form_of(cp.Problem(cp.Maximize(Y @ w), [cp.sum(w) <= 1, X.T @ w == 0]))) is None
