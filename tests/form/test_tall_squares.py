"""Tall least squares are solved on their triangular factor, with the answers of all their rows."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import nnls

import purecd_model  # noqa: F401
from purecd_atoms import Separable, piecewise
from purecd_model.form.matrix import LinearMap
from purecd_model.form.outcome import Point
from purecd_model.form.presolve import presolve
from purecd_model.form.presolve.least_squares import LeastSquares
from purecd_model.form.saddle import SaddleForm

RNG = np.random.default_rng(0)
X = RNG.normal(size=(2600, 45)) + RNG.normal(size=(2600, 1))
Y = X @ RNG.normal(size=45) + RNG.normal(size=2600)
WEIGHTS = RNG.uniform(0.1, 3, 2600)


def form_of(matrix):
    """Weighted squares with slopes and levels, but for five absolute values."""
    table = piecewise.table(WEIGHTS, Y, left=0.3, right=0.3, level=0.1)
    table[::520] = piecewise.table(left=-1.0, right=1.0)
    return SaddleForm(matrix, Separable(piecewise.table(size=45)), Separable(table), 2.0)


def test_the_short_form_has_the_same_values_and_gradients():
    form = form_of(X)
    presolved = presolve(form, thrifty=True)
    short, x = presolved.form, np.random.default_rng(1).normal(size=45)
    assert short.shape == (95, 45)
    value = short.h(short.matrix @ x) + short.constant
    assert value == pytest.approx(form.h(X @ x) + 2.0, rel=1e-12)
    point = Point(x, short.h.subgradient(short.matrix @ x))
    restored = presolved.restore(point)
    assert restored.y == pytest.approx(form.h.subgradient(X @ x), abs=1e-9)
    assert presolved.reduce(restored).y == pytest.approx(point.y)


@pytest.mark.parametrize("distance", [0, 1e-6])
def test_nearly_dependent_columns_keep_their_rows(distance):
    form = form_of(np.column_stack([X[:, 1] + distance * X[:, 0], X[:, 1:]]))
    assert presolve(form, thrifty=True).form is form


@pytest.mark.parametrize("noise", [0, 1])
def test_weighted_fit_in_mixed_units(noise):
    units, roots = np.logspace(-4, 4, 45), np.sqrt(WEIGHTS)
    targets = Y if noise else X @ np.arange(45.0)
    w = cp.Variable(45)
    problem = cp.Problem(cp.Minimize(WEIGHTS @ cp.square((X * units) @ w - targets)))
    problem.solve(solver="PURECD")
    assert problem.status == "optimal"
    truth = np.linalg.lstsq(X * roots[:, None], targets * roots, rcond=None)[0]
    assert w.value * units == pytest.approx(truth, abs=1e-6)


def test_nonnegative_fit_and_its_prices():
    w = cp.Variable(45)
    signs = w >= 0
    cp.Problem(cp.Minimize(cp.sum_squares(X @ w - Y)), [signs]).solve(solver="PURECD")
    truth = nnls(X, Y)[0]
    assert w.value == pytest.approx(truth, abs=1e-6)
    assert signs.dual_value == pytest.approx(2 * (X @ truth - Y) @ X, abs=1e-2)


def test_limits_that_clash_are_still_found():
    w = cp.Variable(45)
    limits = [X[0] @ w >= 1, X[1] @ w >= 1, (X[0] + X[1]) @ w <= 1]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X @ w - Y)), limits)
    problem.solve(solver="PURECD")
    assert problem.status == "infeasible"


def factor_of(kept, matrix=X, weights=WEIGHTS, out_of_time=lambda: False):
    return kept.factor(LinearMap.of(matrix), weights, out_of_time)


def test_a_factor_is_kept_until_its_matrix_or_weights_change():
    kept = LeastSquares()
    first = factor_of(kept)
    assert factor_of(kept, X.copy(), WEIGHTS.copy()) is first
    assert pytest.approx(2 * first.R) == factor_of(kept, weights=4 * WEIGHTS).R
    assert pytest.approx(6 * first.R) == factor_of(kept, 3 * X, 4 * WEIGHTS).R


def test_a_factor_that_ran_out_of_time_is_tried_again():
    kept = LeastSquares()
    assert factor_of(kept, out_of_time=lambda: True) is None
    R = factor_of(kept).R
    assert pytest.approx((X.T * WEIGHTS) @ X) == R.T @ R


def test_re_solves_follow_the_penalty_the_targets_the_weights_and_the_data():
    w, penalty = cp.Variable(45), cp.Parameter(nonneg=True, value=100.0)
    data, targets = cp.Parameter(X.shape, value=X), cp.Parameter(2600, value=Y)
    weights = cp.Parameter(2600, nonneg=True, value=WEIGHTS)
    loss = weights @ cp.square(data @ w - targets)
    problem = cp.Problem(cp.Minimize(loss + penalty * cp.norm2(w)))
    changes = (penalty, 100.0), (penalty, 900.0), (targets, -Y), (weights, WEIGHTS[::-1])
    for parameter, value in (*changes, (data, X[:, ::-1]), (penalty, 50.0)):
        parameter.value = value
        problem.solve(solver="PURECD")
        assert problem.status == "optimal"
        slope = 2 * (weights.value * (data.value @ w.value - targets.value)) @ data.value
        pull = penalty.value * w.value / np.linalg.norm(w.value)
        assert slope == pytest.approx(-pull, abs=1e-4 * penalty.value)
