"""Cones that share a variable scale keep one row a sample, and get Clarabel's values and duals."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import logsumexp

from purecd_model.engine.nested.search import find
from purecd_model.form.saddle import form_of

N, D, TAIL = 300, 20, 0.1
rng = np.random.default_rng(0)
R = 0.01 * rng.standard_t(4, (N, D)) + 0.008 * rng.standard_t(4, (N, 1)) + 1e-3 * np.arange(D) / 7
MEAN, ONES = R.mean(axis=0), np.ones(N)
ALONE = {"solver": "PURECD", "polish": False, "max_epochs": 4000}


def evar_of(losses):
    scales = losses.std() * np.logspace(-2, 1, 3000)
    return (scales * (logsumexp(losses / scales[:, None], axis=1) - np.log(TAIL * N))).min()


def evar(losses):
    t, z, u = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(N)
    return t - z * np.log(TAIL * N), [cp.sum(u) <= z, cp.ExpCone(losses - t, z * ONES, u)]


def rlvar(losses, k=0.3):
    """The relativistic value at risk (Cajas, 2023)."""
    t, z, (psi, theta, epsilon, omega) = (
        cp.Variable(),
        cp.Variable(nonneg=True),
        cp.Variable((4, N)),
    )
    log = ((TAIL * N) ** -k - (TAIL * N) ** k) / (2 * k)
    return t + log * z + cp.sum(psi + theta), [
        losses - t + epsilon + omega <= 0,
        cp.PowCone3D(z * (1 + k) / (2 * k) * ONES, psi * (1 + k) / k, epsilon, 1 / (1 + k)),
        cp.PowCone3D(omega / (1 - k), theta / k, -z / (2 * k) * ONES, 1 - k),
    ]


def model(name, limit=1.1, wealth=1.0):
    w, total, growth = cp.Variable(D, nonneg=True), cp.Variable(), cp.Variable(N)
    risk, rows = (rlvar if name == "rlvar" else evar)(-R @ w)
    budget = cp.sum(w) == wealth
    if name in ("evar", "rlvar"):
        return cp.Problem(cp.Minimize(risk), [budget, *rows])
    if name == "limit":
        most = limit * wealth * evar_of(-R.mean(axis=1))
        return cp.Problem(cp.Maximize(MEAN @ w), [risk <= most, budget, *rows])
    if name == "parity":
        return cp.Problem(cp.Minimize(risk), [cp.sum(cp.log(w)) >= 0, *rows])
    if name == "ratio":
        return cp.Problem(cp.Minimize(risk), [MEAN @ w == 1e-3, cp.sum(w) == total, *rows])
    if name == "growth":
        rows = [budget, cp.ExpCone(growth, ONES, 1 + 10 * R @ w)]
    else:
        rows = [cp.norm2(R[:30] @ w) <= 1, cp.sum(w) == total]
        rows += [cp.ExpCone(growth, total * ONES, total + R @ w)]
    return cp.Problem(cp.Maximize(cp.sum(growth) / N), rows)


def duals(problem):
    values = (c.dual_value for c in problem.constraints)
    return [np.ravel(part) for v in values for part in (v if isinstance(v, list) else [v])]


@pytest.mark.parametrize(
    "name", ["evar", "limit", "parity", "ratio", "growth", "growth ratio", "rlvar"]
)
def test_cones_that_share_a_scale(name):
    problem = model(name)
    assert len(find(form_of(problem)).rows) <= (3.1 if name == "rlvar" else 1.2) * N
    value, expected = problem.solve(solver="CLARABEL"), duals(problem)
    assert problem.solve(**ALONE, warm_start=False) == pytest.approx(value, rel=5e-5)
    assert problem.status == "optimal"
    assert problem.solver_stats.num_iters <= (3000 if name == "rlvar" else 1000)
    for ours, theirs in zip(duals(problem), expected, strict=True):
        assert np.abs(ours - theirs).max() <= 2e-2 * np.abs(theirs).max() + 1e-6
    assert not np.isnan([check[2:7] for check in problem.solver_stats.extra_stats.history]).any()


@pytest.mark.parametrize("wealth", [1e-3, 1e6])
def test_the_unit_of_wealth_does_not_matter(wealth):
    problem = model("evar", wealth=wealth)
    value = problem.solve(**ALONE)
    (w,) = (v.value for v in problem.variables() if v.size == D)
    assert problem.status == "optimal" and value == pytest.approx(evar_of(-R @ w), rel=5e-5)
    assert value == pytest.approx(wealth * model("evar").solve(solver="CLARABEL"), rel=5e-5)


def test_a_limit_below_the_least_evar_is_infeasible():
    problem = model("limit", 0.4)
    problem.solve(**ALONE)
    assert problem.status == "infeasible"


def test_a_new_limit_on_evar_starts_from_the_last_answer():
    limit = cp.Parameter(value=1.1)
    problem = model("limit", limit)
    problem.solve(**ALONE)
    cold, limit.value = problem.solver_stats.num_iters, 1.101
    value = problem.solve(**ALONE)
    assert problem.solver_stats.num_iters < cold / 2
    assert value == pytest.approx(problem.solve(solver="CLARABEL"), rel=5e-5)
