"""Arguments that single precision has spoiled, and answers that are only noise or in raw units."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from layer_models import call
from purecd_model.layers import Layer, LayerError, one_by_one


def transport():
    X, supply, demand = cp.Variable((3, 4)), cp.Parameter(3), cp.Parameter(4)
    limits = [cp.sum(X, axis=1) == supply, cp.sum(X, axis=0) == demand]
    return Layer(cp.Problem(cp.Maximize(cp.sum(cp.entr(X))), limits), [supply, demand], [X])


@pytest.mark.parametrize("shape", [(6, 4), (4,)])
def test_shares_may_miss_their_sum_by_rounding(shape):
    rng = np.random.default_rng(0)
    supply, demand = (softmax(rng.normal(size=s), -1).astype("f4") for s in ((6, 3), shape))
    (plan,), backward = call(transport(), supply, demand)
    assert_allclose(plan, supply[:, :, None] * demand[..., None, :], atol=1e-6)
    weights = rng.normal(size=plan.shape)
    found, true = backward(weights)[0], (weights * demand[..., None, :]).sum(axis=2)
    assert_allclose(np.diff(found), np.diff(true), atol=1e-5)


def test_shares_that_miss_it_by_more_are_infeasible():
    with pytest.raises(LayerError, match="Member 1 of the batch is infeasible"):
        call(transport(), [[0.2, 0.3, 0.5], [0.2, 0.3, 0.501]], [0.25] * 4)


@pytest.mark.parametrize("sign", ["pos", "nonneg"])
def test_a_weight_may_be_zero_or_a_rounding_error_below(sign):
    x, weights = cp.Variable(3), cp.Parameter(3, name="weights", **{sign: True})
    layer = Layer(
        cp.Problem(cp.Minimize(weights @ cp.abs(x) + cp.sum_squares(x - 1))), [weights], [x]
    )
    assert_allclose(call(layer, [0, -6e-8, 1])[0][0], [[1, 1, 0.5]])
    with pytest.raises(ValueError, match="weights does not have the sign"):
        call(layer, [0, -1e-3, 1])


def test_a_geometric_program_refuses_a_zero():
    x, least = cp.Variable(pos=True), cp.Parameter(pos=True, name="least")
    with pytest.raises(ValueError, match="least for member 1 of the batch holds a zero"):
        call(Layer(cp.Problem(cp.Minimize(x), [x >= least]), [least], [x], gp=True), [1, 0])


def test_a_covariance_of_low_rank_may_be_rounded():
    x, S = cp.Variable(6), cp.Parameter((6, 6), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, S) + cp.sum_squares(x - 1)))
    factors = np.random.default_rng(0).normal(size=(5, 6, 2)).astype("f4")
    matrices = factors @ factors.mT
    (found,), _ = call(Layer(problem, [S], [x]), matrices)
    assert_allclose(found, np.linalg.solve(matrices + np.eye(6), np.ones(6)), atol=1e-5)


@pytest.mark.parametrize("mask", [-1e9, -1e12, -3.4e38])
@pytest.mark.parametrize("is_entropy", [False, True])
def test_a_masked_score_leaves_the_others_their_gradients(is_entropy, mask):
    x, scores = cp.Variable(3), cp.Parameter(3)
    spread = cp.sum(cp.entr(x)) if is_entropy else -cp.sum_squares(x)
    problem = cp.Problem(cp.Maximize(scores @ x + spread), [x >= 0, cp.sum(x) == 1])
    (found,), backward = call(Layer(problem, [scores], [x]), [[1, 1, 0], [1, 1, mask]])
    assert_allclose(found[1], [0.5, 0.5, 0], atol=1e-7)
    assert_allclose(backward([[1, 0, 0]] * 2)[0][1], [0.25, -0.25, 0], atol=1e-6)


CONES = {
    "second_order": lambda x: (0, [cp.SOC(x[0], x[1:])]),
    "shifted": lambda x: (0, [cp.norm(x[1:] - 0.2) <= x[0] - 0.1]),
    "slack": lambda x: (0, [cp.norm(x) <= 2]),
    "power": lambda x: (0, [cp.PowCone3D(x[0], x[1], x[2], 0.4)]),
    "exponential": lambda x: (0, [cp.ExpCone(x[0], x[1], x[2])]),
    "semidefinite": lambda x: (0, [cp.bmat([[x[0], x[1]], [x[1], x[2]]]) >> 0]),
    "norm": lambda x: (3 * cp.norm(x), []),
    "nuclear": lambda x: (3 * cp.normNuc(cp.vstack([x[:2], x[1:]])), []),
}


@pytest.mark.parametrize("name", CONES)
def test_an_answer_may_be_at_the_apex_of_a_cone(name, monkeypatch):
    x, target = cp.Variable(3), cp.Parameter(3)
    penalty, limits = CONES[name](x)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - target) + penalty), limits)
    layer = Layer(problem, [target], [x])
    values, change, weights = np.random.default_rng(0).normal(size=(3, 32, 3))
    high, low = (call(layer, values + step * change)[0][0] for step in (1e-5, -1e-5))
    monkeypatch.delattr(one_by_one, "backward")
    slopes = (call(layer, values)[1](weights)[0] * change).sum(axis=1)
    assert_allclose(slopes, ((high - low) * weights).sum(axis=1) / 2e-5, atol=1e-4)


def two_budgets(x, z, unit):
    return 0, [x >= 0, x[0] + x[1] <= unit, x[2] + x[3] <= 1 / unit]


def two_norms(x, z, unit):
    return cp.norm(x[:2]) / unit + unit * cp.norm(x[2:]), [cp.sum(z) <= 1]


def entropy(x, z, unit):
    return -cp.sum(cp.entr(z)), [cp.sum(z) <= 1, unit * (z[0] - z[3]) <= unit / 10]


@pytest.mark.parametrize("model", [two_budgets, two_norms, entropy])
def test_gradients_do_not_depend_on_the_variables_units(model):
    values, weights = np.random.default_rng(0).normal(0, 1.5, (2, 12, 4))

    def gradient(unit):
        x, target, units = cp.Variable(4), cp.Parameter(4), np.repeat([unit, 1 / unit], 2)
        penalty, limits = model(x, x / units, unit)
        problem = cp.Problem(cp.Minimize(cp.sum_squares(x / units - target) + penalty), limits)
        return call(Layer(problem, [target], [x]), values)[1](weights / units)[0]

    plain = gradient(1.0)
    for unit in (1e2, 1e4, 1e6, 1e8):
        assert_allclose(gradient(unit), plain, atol=2e-5)
