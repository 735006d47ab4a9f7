"""Gradients where a slot is far smaller than the point, against closed forms."""

import cvxpy as cp
import numpy as np
import pytest

import purecd_model  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error:The solution may not be differentiable")


def backward(problem, x, weights):
    problem.solve(solver="PURECD", requires_grad=True)
    x.gradient = weights
    problem.backward()


@pytest.mark.parametrize("weight", [1e-3, 1e-6, 1e-8])
def test_a_logarithm_beside_its_pole_is_no_corner(weight):
    t, x = cp.Parameter(nonneg=True, value=weight), cp.Variable()
    backward(cp.Problem(cp.Maximize(3 * x + t * cp.log(2 - x) + t * cp.log(2 + x))), x, 1.0)
    assert t.gradient == pytest.approx((weight / np.hypot(weight, 6) - 1) / 3, rel=1e-3)


def test_a_large_entry_does_not_make_a_small_slack_look_active():
    target, x = cp.Parameter(3, value=[8e4, 0.2, 0.001]), cp.Variable(3)
    limits = [x >= 0, x[0] + x[1] <= 1e5, x[1] + x[2] <= 0.205]
    backward(cp.Problem(cp.Minimize(cp.sum_squares(x - target)), limits), x, np.ones(3))
    np.testing.assert_allclose(target.gradient, 1, rtol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_a_ball_that_is_only_just_active_is_held_with_a_warning(seed):
    point, weights = np.random.default_rng(seed).normal(size=(2, 5))
    point /= np.linalg.norm(point)
    target, x = cp.Parameter(5, value=point), cp.Variable(5)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [cp.norm(x) <= 1])
    with pytest.warns(UserWarning, match="only just active"):
        backward(problem, x, weights)
    np.testing.assert_allclose(target.gradient, weights - point * (point @ weights), atol=1e-3)
