"""Multipliers that could all rise together are returned without that surplus."""

import cvxpy as cp
import numpy as np
import pytest

import purecd_model  # noqa: F401


def balanced(rng, shape, unit):
    cost, flow = unit * rng.integers(5, 17, shape), rng.integers(1, 9, shape)
    ship = cp.Variable(shape, nonneg=True)
    supply = cp.sum(ship, axis=1) <= flow.sum(axis=1)
    demand = cp.sum(ship, axis=0) >= flow.sum(axis=0)
    return cp.Problem(cp.Minimize(cp.vdot(cost, ship)), [supply, demand]), cost, flow


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e5])
@pytest.mark.parametrize("shape", [(2, 3), (3, 4), (5, 8), (12, 15), (30, 40)])
@pytest.mark.parametrize("regions", [1, 3])
def test_balanced_transports_have_prices_of_the_size_of_their_costs(shape, unit, regions):
    rng = np.random.default_rng(shape[0])
    parts = [balanced(rng, shape, unit) for _ in range(regions)]
    value = sum(part[0] for part in parts).solve(solver="PURECD")
    dual_value = 0.0
    for problem, cost, flow in parts:
        supply, demand = (rule.dual_value for rule in problem.constraints)
        assert min(supply.min(), demand.min()) >= 0 and demand.max() < 3 * cost.max()
        assert np.all(demand - supply[:, None] <= cost * (1 + 1e-7))
        dual_value += demand @ flow.sum(axis=0) - supply @ flow.sum(axis=1)
    assert dual_value == pytest.approx(value, rel=1e-7)
