"""`vertex=True` and `sensitivity` on ill-conditioned bases and tiny weights."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.polynomial.chebyshev import chebvander
from scipy.special import softmax
from scipy.stats import wasserstein_distance

import purecd_model
from purecd_model.linalg.residuals import residual

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
FITS = {
    "envelope": lambda V, a, f: cp.Problem(cp.Minimize(V.mean(0) @ a), [V @ a >= f]),
    "deviations": lambda V, a, f: cp.Problem(cp.Minimize(cp.norm1(V @ a - f))),
    "minimax": lambda V, a, f: cp.Problem(cp.Minimize(cp.norm_inf(V @ a - f))),
}


def at_a_vertex(problem):
    problem.solve(solver="PURECD", vertex=True, warm_start=False)
    assert problem.status == "optimal", problem.solver_stats.extra_stats.reason
    return problem.value


@pytest.mark.parametrize(("degree", "first", "last"), [(10, 0, 1), (16, -1, 1), (7, 0, 100)])
@pytest.mark.parametrize("kind", FITS)
def test_a_polynomial_in_powers_is_that_in_chebyshevs_basis(kind, degree, first, last):
    u, a = np.linspace(-1, 1, 500), cp.Variable(degree + 1)
    curve, powers = np.abs(u + 0.26), np.vander(np.linspace(first, last, 500), degree + 1)
    truth = FITS[kind](chebvander(u, degree), a, curve).solve(solver="HIGHS", **TIGHT)
    assert at_a_vertex(FITS[kind](powers, a, curve)) == pytest.approx(truth, rel=1e-7)
    misses = np.abs(powers @ a.value - curve)
    touching = misses > misses.max() - 1e-8 if kind == "minimax" else misses < 1e-8
    assert touching.sum() >= degree + 1


def test_the_prices_of_an_envelope_are_a_rule_of_quadrature():
    t, a = np.linspace(-1, 1, 500), cp.Variable(17)
    V, curve = np.vander(t, 17), np.abs(t + 0.26)
    problem = FITS["envelope"](V, a, curve)
    optimum = problem.solve(solver="PURECD")
    weights = purecd_model.sensitivity(problem)[problem.constraints[0]].price
    assert weights.min() >= 0 and np.count_nonzero(weights) <= 17
    assert weights @ V == pytest.approx(V.mean(0), abs=1e-10)
    assert weights @ curve == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("width", [0.08, 0.05, 0.028])  # the last has weights down to 1e-300
@pytest.mark.parametrize(("sources", "sinks"), [(30, 30), (60, 45)])
def test_a_transport_with_far_tails(sources, sinks, width):
    s, t = np.linspace(0, 1, sources), np.linspace(0, 1, sinks)
    a, b = softmax(-(((s - 0.25) / width) ** 2)), softmax(-(((t - 0.7) / (2 * width)) ** 2))
    X = cp.Variable((sources, sinks), nonneg=True)
    rules = [cp.sum(X, axis=1) == a, cp.sum(X, axis=0) == b]
    problem = cp.Problem(cp.Minimize(cp.vdot(np.abs(s[:, None] - t), X)), rules)
    assert at_a_vertex(problem) == pytest.approx(wasserstein_distance(s, t, a, b), rel=1e-12)
    assert np.count_nonzero(X.value) < sources + sinks
    assert problem.solver_stats.extra_stats.violation < 1e-14


@pytest.mark.parametrize("decades", [20, 60, 300])
@pytest.mark.parametrize("where", ["rows", "kernel", "costs"])
def test_tiny_coefficients(where, decades):
    rng, x, u = np.random.default_rng(0), cp.Variable(30, nonneg=True), cp.Variable(60, nonneg=True)
    weights = np.r_[np.ones(5), 10 ** -rng.uniform(0, decades, 55)]
    A, cost, t = rng.random((60, 30)), 1 + rng.random(30), np.linspace(0, 1, 60)
    if where == "rows":
        A *= weights[:, None]
    elif where == "kernel":
        A = 10.0 ** (-decades * (t[:, None] - t[::2]) ** 2)
    fines = weights if where == "costs" else np.ones(60)
    problem = cp.Problem(cp.Minimize(cost @ x + fines @ u), [A @ x + u >= 1 + rng.random(60)])
    truth = problem.solve(solver="HIGHS", **TIGHT)
    assert at_a_vertex(problem) == pytest.approx(truth, rel=1e-8)
    assert np.count_nonzero(x.value) + np.count_nonzero(u.value) <= 60


@pytest.mark.parametrize("seed", range(3))
def test_a_degenerate_lp_in_raw_units(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(70, nonneg=True)
    A = rng.integers(-3, 4, (40, 70)) * (rng.random((40, 70)) < 0.2)
    best, prices = rng.integers(-2, 3, 70).clip(0), rng.integers(-2, 3, 40).clip(0)
    b = A @ best - (prices == 0) * rng.integers(0, 2, 40)
    c = prices @ A + (best == 0) * rng.integers(0, 2, 70)
    rows, columns = 10 ** rng.uniform(-5, 5, 40), 10 ** rng.uniform(-5, 5, 70)
    rules = [(rows[:, None] * A * columns) @ x >= rows * b]
    problem = cp.Problem(cp.Minimize((c * columns) @ x), rules)
    assert at_a_vertex(problem) == pytest.approx(c @ best, abs=1e-9)


def test_constant_problems():
    one = cp.Constant(1.0)
    assert at_a_vertex(cp.Problem(cp.Minimize(0))) == 0
    assert at_a_vertex(cp.Problem(cp.Maximize(3 * one), [one <= 2])) == 3
    assert at_a_vertex(cp.Problem(cp.Minimize(0 * cp.Variable() + 2))) == 2
    problem = cp.Problem(cp.Minimize(one), [one <= 2])
    problem.solve(solver="PURECD")
    assert purecd_model.sensitivity(problem)[problem.constraints[0]].slack == 1


def test_a_residual_keeps_the_digits_that_cancel():
    rng = np.random.default_rng(0)
    A, v = rng.normal(size=(5, 9)), 1e8 * rng.normal(size=9)
    exact = np.vectorize(Fraction)
    truth = (exact(A @ v) - exact(A) @ exact(v)).astype(float)
    assert residual(A @ v, sp.csr_array(A), v) == pytest.approx(truth, rel=1e-12, abs=0)
