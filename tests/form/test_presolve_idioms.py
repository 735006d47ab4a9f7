"""Models written with slack and residual variables come down to the form without them."""

import cvxpy as cp
import numpy as np
import pytest

import purecd_model
from purecd_model.form.outcome import Point
from purecd_model.form.presolve import presolve

N, D = 40, 4
RNG = np.random.default_rng(0)
X, Y, C = RNG.normal(size=(N, D)), RNG.normal(size=N), RNG.uniform(0.5, 2, N)

# Each gives a cost and constraints, from the residuals r and as many new variables t.
REDUCIBLE = {
    "abs": lambda r, t: (C @ t, [r <= t, -r <= t]),
    "abs, nonnegative": lambda r, t: (cp.sum(t), [cp.abs(r) <= t, t >= 0]),
    "two lines": lambda r, t: (C @ t, [t >= 0.9 * r + 1, -3 * t <= 0.7 * r - C]),
    "two rising lines": lambda r, t: (C @ t, [t >= r, t >= 2 * r + 1]),
    "concave": lambda r, t: (-C @ t, [2 * t <= r + 1, t <= -r, t <= 5]),
    "huber": lambda r, t: (C @ cp.huber(t, 0.4), [t == r]),
    "logistic with a cost": lambda r, t: (cp.sum(cp.logistic(t)) - C @ t / 4, [C - r == 2 * t]),
    "log": lambda r, t: (-cp.sum(cp.log(t)), [cp.multiply(C, t) == r + 9]),
    "norm": lambda r, t: (cp.norm2(t), [-3 * t == r]),
    "ball": lambda r, t: (cp.sum(r), [t == r, cp.norm2(t) <= 9]),
}
IRREDUCIBLE = {
    "a bound that binds": lambda r, t: (C @ t, [r <= t, -r <= t, t >= 0.3]),
    "a bound above": lambda r, t: (C @ t, [r <= t, -r <= t, t <= 2.5]),
    "rows that differ": lambda r, t: (C @ t, [r <= t, -r[np.arange(N) - 1] <= t]),
    "a block in mixed units": lambda r, t: (cp.norm2(t), [cp.multiply(C, t) == r]),
}
MODELS = REDUCIBLE | IRREDUCIBLE


def model(name):
    w = cp.Variable(D)
    cost, constraints = MODELS[name](X @ w - Y, cp.Variable(N))
    return cp.Problem(cp.Minimize(cost + cp.sum_squares(w)), constraints)


@pytest.mark.parametrize("name", MODELS)
def test_only_the_weights_are_left(name):
    shape = presolve(purecd_model.canonicalize(model(name))).form.shape
    assert (shape == (N, D)) == (name in REDUCIBLE)


@pytest.mark.parametrize("name", MODELS)
def test_values_and_duals_are_those_of_clarabel(name):
    ours, theirs = model(name), model(name)
    assert ours.solve(solver="PURECD", eps=1e-9) == pytest.approx(theirs.solve(solver="CLARABEL"))
    for a, b in zip(ours.variables(), theirs.variables(), strict=True):
        assert a.value == pytest.approx(b.value, abs=1e-3)
    for a, b in zip(ours.constraints, theirs.constraints, strict=True):
        if name != "abs, nonnegative":  # whose duals are not unique
            assert a.dual_value == pytest.approx(b.dual_value, abs=1e-3)


@pytest.mark.parametrize("name", [name for name in REDUCIBLE if name != "ball"])
def test_any_point_keeps_its_objectives_on_the_way_back(name):
    form, rng = purecd_model.canonicalize(model(name)), np.random.default_rng(1)
    done = presolve(form)
    x = 0.1 * rng.normal(size=D)
    y = done.form.h.conjugate().prox(rng.normal(size=N))
    whole = done.restore(Point(x, y))
    assert form.objective(whole.x) == pytest.approx(done.form.objective(x))
    assert form.dual().objective(whole.y) == pytest.approx(done.form.dual().objective(y))
    assert np.concatenate(done.reduce(whole)) == pytest.approx(np.concatenate([x, y]))


def test_a_large_fit_with_slacks_is_worth_presolving():
    data, w, t = RNG.normal(size=(3000, 10)), cp.Variable(10), cp.Variable(3000)
    problem = cp.Problem(cp.Minimize(cp.sum(t)), [data @ w - 1 <= t, 1 - data @ w <= t])
    assert presolve(purecd_model.canonicalize(problem)).form.shape == data.shape


@pytest.mark.parametrize("name", ["two rising lines", "logistic with a cost", "log"])
def test_verdicts_come_back(name):
    w = cp.Variable(D)
    cost, constraints = MODELS[name](np.abs(X) @ w - Y, cp.Variable(N))
    runaway = cp.Problem(cp.Minimize(cost - (name != "two rising lines") * 99 * w[0]), constraints)
    clash = cp.Problem(cp.Minimize(cost), [*constraints, X[:3] @ w >= 1, X[:3].sum(0) @ w <= 2])
    for problem, status in ((runaway, "unbounded"), (clash, "infeasible")):
        problem.solve(solver="PURECD", max_epochs=20_000)
        assert problem.status == status


def test_a_dense_fit_is_dense_again_without_its_slacks():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((600, 20)), rng.standard_normal(600)
    w, slack = cp.Variable(20), cp.Variable(600)
    problem = cp.Problem(cp.Minimize(cp.sum(slack)), [X @ w - y <= slack, y - X @ w <= slack])
    form = presolve(purecd_model.canonicalize(problem)).form
    assert form.shape == (600, 20) and form.matrix.is_full
