"""Each theorem holds for the mean over seeds, and fails for a wrong step rule."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import purecd_atoms as atoms
from purecd_model import SaddleForm, canonicalize
from purecd_model.theory import (
    AssumptionError,
    Method,
    Run,
    blocks_to_g,
    bound,
    compare,
    restricted_gap,
    saddle_point,
)

N, D = 24, 12


@cache
def model(kind):
    """The form, and its saddle point."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((N, D)) * (rng.random((N, D)) < 0.5) * rng.uniform(0.3, 1, (N, 1))
    b, x = rng.standard_normal(N), cp.Variable(D)
    inside = rng.standard_normal(D)
    objective, constraints = {
        "deviations": (cp.norm1(A @ x - b), []),
        "projection": (cp.sum_squares(x), [A @ x <= A @ inside + 0.1]),
        "game": (cp.max((A + 0.1) @ x), [x >= 0, cp.sum(x) == 1]),
        "ridge": (cp.sum_squares(A @ x - b) + 0.02 * cp.sum_squares(x), []),
        "svm": (cp.sum(cp.pos(1 - cp.multiply(np.sign(b), A @ x))) + cp.sum_squares(x), []),
        "lasso": (cp.sum_squares(A @ x - b) + 0.3 * cp.norm1(x), []),
    }[kind]
    form = blocks_to_g(cp.Problem(cp.Minimize(objective), constraints))
    return form, saddle_point(form)


THEOREMS = [  # schedule, model, error, and the power of 1/K (None for a linear rate)
    ("dense", "deviations", "objective", 1),
    ("dense", "projection", "objective", 1),
    ("dense", "projection", "infeasibility", 1),
    ("dense", "game", "objective", 1),
    ("dense_gap", "game", "gap", 1),
    ("dense_gap", "deviations", "gap", 1),
    ("sparse", "deviations", "weak_gap", 1),
    ("strongly_convex_concave", "ridge", "distance", None),
    ("strongly_convex", "svm", "x_distance", 2),
    ("strongly_concave", "lasso", "y_distance", 2),
]


def verdicts(method, kind, error, power):
    """Whether the mean error is under the theorem's bound, and whether it falls as fast."""
    form, solution = model(kind)
    passes = np.array([1, 3, 10, 30, 100] + [300, 1000, 3000] * bool(power))
    seeds = 150 if error == "weak_gap" else 10  # a random iterate varies far more
    result = compare(form, method, passes, seeds, error=error, solution=solution)
    mean = result.mean[str(method)]
    limit = bound(form, method.name, passes * form.shape[0], error=error, solution=solution)
    allowed = (passes[-3] / passes[-1]) ** (0.95 * power) if power else limit[-1] / limit[-3]
    return (mean <= limit).all(), mean[-1] <= allowed * mean[-3] < np.inf


@pytest.mark.parametrize(("name", "kind", "error", "power"), THEOREMS)
def test_the_mean_error_is_under_the_bound_and_falls_at_its_rate(name, kind, error, power):
    method = Method(name, gamma=0.5) if name.startswith("dense") else Method(name)
    assert verdicts(method, kind, error, power) == (True, True)


@pytest.mark.parametrize(("name", "kind", "error", "power"), THEOREMS)
def test_a_wrong_step_rule_fails(name, kind, error, power):
    assert not all(verdicts(Method(name, sigma=lambda s: 30 * s), kind, error, power))


def test_without_extrapolation_the_gap_does_not_fall():
    assert not all(verdicts(Method("sparse", theta=0), "deviations", "weak_gap", 1))


def test_bounds_are_the_theorems_formulas():
    """Rows of norm 5, 1 and 2; x* = (1, 2) and y* = (2, 0, -1) are given, not solved for."""
    A, solution = np.array([[3.0, 4], [1, 0], [0, 2]]), ([1, 2], [2, 0, -1])
    half, gap = Method("dense", gamma=0.5), Method("dense_gap", gamma=0.5)

    def at(h, method, K=10, **more):
        return bound(SaddleForm(A, atoms.square(2), h), method, K, solution=solution, **more)

    smooth = atoms.square(3)  # mu_g = 2 and mu_h = 1/2
    assert at(atoms.absolute(3, 2.0), half) == pytest.approx(2 * 8 / 2.5 * (4 * 12 + 5))
    assert at(atoms.equal(3), half, error="infeasibility") == pytest.approx(25.6 * 3 * 5**0.5)
    assert at(atoms.equal(3), half) == pytest.approx(25.6 * (15 + 10))
    assert at(smooth, gap, 2, radius=3) == pytest.approx(6 * 15 * 18 / 0.25 / 1.5)
    assert at(smooth, gap, radius=3) == pytest.approx(6 * 15 * 18 / 0.25 / (7 + 4 / 3))
    assert at(smooth, "sparse", radius=3) == pytest.approx(15 * 18 / 10)
    assert at(smooth, "strongly_convex") == pytest.approx(81 / 100 * 6.25 * 10)
    assert at(smooth, "strongly_concave") == pytest.approx(324 / 100 * 100 * 10)
    weighted = 31 * 5 + 8.5 * 4 + 4 * 1  # the weights are 31 on x, and 8.5, 2.5 and 4 on y
    assert at(smooth, "strongly_convex_concave") == pytest.approx((17 / 18) ** 10 * weighted / 2.5)


def test_the_first_case_of_the_gap_theorem_is_false_without_its_factor():
    """minimize 0 subject to x = 100, three times over. Here K = K_0 = 2."""
    form = SaddleForm(np.ones((3, 1)), atoms.linear(1, 0), atoms.equal(3, 100))
    method, printed = Method("dense_gap", gamma=0.5), 1.5**-2 * 6 * 3 / 0.25
    points = [Run(form, method, seed=seed).step(2).output() for seed in range(5)]
    gaps = [restricted_gap(form, point, radius=100) for point in points]
    assert printed == pytest.approx(32)
    assert 500 * printed < min(gaps) <= max(gaps) <= bound(form, method, 2, radius=100)


def test_dense_has_no_bound_outside_its_two_cases():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(np.array([[1, 2], [3, 1.0]]) @ x - 1)))
    with pytest.raises(AssumptionError, match=r"in the objective is not Lipschitz"):
        bound(problem, "dense", 10)
    assert compare(canonicalize(problem), "dense", 5, 1).bounds == {}


@pytest.mark.parametrize("radius", [0.05, 0.7, 30])
def test_the_restricted_gap_against_a_conic_solver(radius):
    rng = np.random.default_rng(1)
    A, b = rng.standard_normal((5, 4)), rng.standard_normal(5)
    form = SaddleForm(A, atoms.simplex(1, 4), atoms.absolute(5, center=b))
    point = rng.dirichlet(np.ones(4)), rng.uniform(-1, 1, 5)
    x, y = cp.Variable(4), cp.Variable(5)
    gap = y @ (A @ point[0] - b) - point[1] @ (A @ x - b)
    Z = [cp.norm(x - 0.25) <= radius, cp.norm(y) <= radius, x >= 0, cp.sum(x) == 1, cp.abs(y) <= 1]
    expected = cp.Problem(cp.Maximize(gap), Z).solve(solver="CLARABEL")
    assert restricted_gap(form, point, radius) == pytest.approx(expected, abs=1e-6)


def test_the_gap_vanishes_at_a_saddle_point():
    form, solution = model("lasso")
    assert abs(restricted_gap(form, solution)) < 1e-7
