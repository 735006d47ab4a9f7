"""A gradient does not depend on the units of the variables, of the rows or of the cones."""

import cvxpy as cp
import numpy as np
import pytest

import purecd_model  # noqa: F401

pytestmark = pytest.mark.filterwarnings("error")

# Each takes x in plain units, its image under a matrix, a Parameter, and two units.
MODELS = {
    "lasso": lambda x, r, q, v: (cp.sum_squares(r - q) + cp.norm1(x), []),
    "box": lambda x, r, q, v: (cp.sum_squares(r) + q @ x, [x <= 0.5]),
    "ball": lambda x, r, q, v: (q @ x, [v[0] * cp.norm(r) <= v[0]]),
    "two balls": lambda x, r, q, v: (
        q @ x,
        [cp.norm(v[0] * r[:3]) <= v[0], cp.norm(v[1] * r[3:]) <= v[1]],
    ),
    "softmax": lambda x, r, q, v: (cp.log_sum_exp(r + q) + cp.sum_squares(x - 1), []),
}


def gradient(model, seed, powers_of_ten, solved_before):
    rng = np.random.default_rng(seed)
    units = 10 ** (powers_of_ten * np.r_[-0.5, 0.5, rng.uniform(-0.5, 0.5, 4)])
    row_units = 10 ** (powers_of_ten * rng.uniform(-0.5, 0.5, 4))
    costs, limits = 2 * rng.normal(size=6), rng.uniform(0.3, 1, 4)
    G, R = rng.normal(size=(4, 6)), np.eye(6) + 0.3 * rng.normal(size=(6, 6))
    raw, q, b = cp.Variable(6), cp.Parameter(6, value=1.01 * costs), cp.Parameter(4, value=limits)
    x = cp.multiply(1 / units, raw)
    objective, constraints = MODELS[model](x, R @ x, q, row_units)
    rows = cp.multiply(row_units, G @ x) <= cp.multiply(row_units, b)
    problem = cp.Problem(cp.Minimize(objective), [rows, *constraints])
    if solved_before:
        problem.solve(solver="PURECD")
    q.value = costs
    problem.solve(solver="PURECD", requires_grad=True)
    raw.gradient = rng.normal(size=6) / units
    problem.backward()
    return np.r_[q.gradient, b.gradient]


@pytest.mark.parametrize("solved_before", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_units_far_apart(model, solved_before):
    for seed in range(6):
        expected = gradient(model, seed, 0, False)
        for powers_of_ten in (14, 18):
            found = gradient(model, seed, powers_of_ten, solved_before)
            assert np.allclose(found, expected, atol=1e-5 * max(np.abs(expected).max(), 0.1))
