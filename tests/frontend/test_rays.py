"""The ray of an unbounded model, and the duals of an infeasible one, as decompositions use them."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest

import purecd_model


def report_of(problem, **options):
    problem.solve(solver="PURECD", **options)
    return problem.solver_stats.extra_stats


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_ray_keeps_every_constraint_and_improves(seed, polish):
    rng, X, t = np.random.default_rng(seed), cp.Variable((3, 4), nonneg=True), cp.Variable()
    A, price = rng.normal(size=(2, 3)) * [[1e3], [1e-2]], rng.uniform(1, 2, (3, 4))
    A[:, 2] = -A[:, :2].sum(axis=1)
    rules = [A @ price == A @ X, cp.abs(X[0, 0] - X[0, 1]) <= t + 1, X[:, 3] <= 7]
    ray = report_of(cp.Problem(cp.Maximize(cp.vdot(price, X) - t), rules), polish=polish).ray
    assert ray[X].shape == (3, 4) and ray[t].shape == () and ray[X].min() >= 0
    assert max(ray[X].max(), abs(ray[t])) == 1 and not ray[X][:, 3].any()
    assert np.abs(A @ ray[X] / np.abs(A).sum(axis=1, keepdims=True)).max() < 1e-9
    assert abs(ray[X][0, 0] - ray[X][0, 1]) <= ray[t] + 1e-9
    assert np.vdot(price, ray[X]) - ray[t] > 0.1


def test_a_ray_of_structured_complex_and_geometric_variables():
    S, D = cp.Variable((2, 2), symmetric=True), cp.Variable((2, 2), diag=True)
    ray = report_of(
        cp.Problem(cp.Maximize(S[0, 1]), [cp.diag(S) == 0, S[1, 0] * np.eye(2) == D])
    ).ray
    assert np.allclose(ray[S], 1 - np.eye(2)) and np.allclose(ray[D], np.eye(2))
    z = cp.Variable(complex=True)
    assert report_of(cp.Problem(cp.Minimize(cp.imag(z)), [cp.real(z) == 1])).ray[z] == -1j
    a, b = cp.Variable(pos=True), cp.Variable(pos=True)
    ray = report_of(cp.Problem(cp.Maximize(a), [a * b**2 == 1]), gp=True).ray
    assert (ray[a], ray[b]) == pytest.approx((1, -0.5))


def test_a_ray_survives_pickling_copying_and_a_sweep():
    x, price = cp.Variable(2, "x", nonneg=True), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(price * cp.sum(x)), [x[0] - 2 * x[1] == 3])
    report = report_of(problem)
    assert pickle.loads(pickle.dumps(report)).ray[x] == pytest.approx([1, 0.5])
    twin_x, twin_ray = copy.deepcopy((x, report.ray))
    assert twin_ray[twin_x] == pytest.approx([1, 0.5])
    with pytest.raises(KeyError, match="Variable objects, such as x"):
        report.ray["x"]
    bounded, unbounded = purecd_model.sweep(problem, {price: [-1, 1]})
    assert unbounded.report.ray[x] == pytest.approx([1, 0.5]) and not bounded.report.ray
    with pytest.raises(KeyError, match="unbounded"):
        bounded.report.ray[x]
