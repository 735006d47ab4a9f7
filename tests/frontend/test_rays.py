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


@pytest.mark.parametrize("options", [{}, {"vertex": True}, {"polish": False}])
def test_benders_cuts_reach_the_optimum(options):
    """Depots of size `built` serve demands. The dual of the sizes gives either kind of cut."""
    rng, ship = np.random.default_rng(0), cp.Variable((4, 6), nonneg=True)
    rent, freight = rng.uniform(1, 3, 4), rng.uniform(1, 9, (4, 6))
    demand, open_lanes = rng.uniform(5, 9, 6), np.eye(4, 6) + np.eye(4, 6, 1) + np.eye(4, 6, 2)
    size, later, built = cp.Variable(4, nonneg=True), cp.Variable(nonneg=True), cp.Parameter(4)
    served = cp.sum(cp.multiply(open_lanes, ship), axis=0) >= demand
    room = cp.sum(ship, axis=1) <= built
    inner, cuts, statuses = cp.Problem(cp.Minimize(cp.vdot(freight, ship)), [room, served]), [], []
    whole = cp.Minimize(rent @ size + cp.vdot(freight, ship))
    truth = cp.Problem(whole, [served, cp.sum(ship, axis=1) <= size]).solve(solver="HIGHS")
    for _ in range(15):
        bound = cp.Problem(cp.Minimize(rent @ size + later), cuts).solve(solver="HIGHS")
        assert bound <= truth * (1 + 1e-4)
        if bound >= truth * (1 - 1e-4):
            break
        built.value = size.value + 1e-4
        inner.solve(solver="PURECD", **options)
        statuses.append(inner.status)
        cut = served.dual_value @ demand - room.dual_value @ size
        cuts.append(cut <= (0 if inner.status == "infeasible" else later))
    assert bound >= truth * (1 - 1e-4) and set(statuses) == {"infeasible", "optimal"}


@pytest.mark.parametrize("options", [{}, {"vertex": True}])
def test_column_generation_starts_from_a_certificate(options):
    """Cutting stock. While the patterns cannot meet the orders, Farkas's prices find the next."""
    widths, orders = np.array([3, 5, 7, 9]), np.array([25.0, 20, 15, 9])
    every = np.array([p for p in np.ndindex(7, 5, 3, 3) if 0 < widths @ p <= 20])
    rolls = cp.Variable(len(every), nonneg=True)
    truth = cp.Problem(cp.Minimize(cp.sum(rolls)), [rolls @ every >= orders]).solve(solver="HIGHS")
    patterns, statuses = [[6, 0, 0, 0]], []
    while len(patterns) < 30:
        rolls = cp.Variable(len(patterns), nonneg=True)
        met = rolls @ np.array(patterns) >= orders
        master = cp.Problem(cp.Minimize(cp.sum(rolls)), [met])
        statuses.append(report_of(master, **options).status)
        worth = every @ met.dual_value
        if worth.max() <= (master.status == "optimal") + 1e-7:
            break
        patterns.append(every[worth.argmax()])
    assert master.value == pytest.approx(truth) and statuses[0] == "infeasible"


@pytest.mark.parametrize(("count", "vertex"), [(60, False), (300, False), (700, True)])
def test_a_certificate_is_an_extreme_ray(count, vertex):
    """All of these rows clash, and all of these columns run away, but few are needed."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(count, 6))
    x, y = cp.Variable(6), cp.Variable(count, nonneg=True)
    rows = A @ x >= 1
    assert report_of(cp.Problem(cp.Minimize(0), [rows]), vertex=vertex).status == "infeasible"
    ray = report_of(cp.Problem(cp.Maximize(cp.sum(y)), [y @ A == 0]), vertex=vertex).ray[y]
    for proof in (rows.dual_value, ray):
        assert proof.min() == 0 and np.count_nonzero(proof) == 7
        assert proof @ A == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("order", [2, 3, 8])
@pytest.mark.parametrize("gain", [0.0, 1.0])
def test_a_log_det_that_nothing_bounds_has_a_ray(order, gain):
    """With no gain it grows only as a logarithm. Either way a feasible point must be found."""
    for normal in (np.arange(1.0, order + 1), *np.random.default_rng(0).normal(size=(5, order))):
        X = cp.Variable((order, order), symmetric=True)
        goal = cp.Maximize(cp.log_det(X) + gain * cp.trace(X))
        report = report_of(cp.Problem(goal, [normal @ X @ normal <= 1]), max_epochs=100)
        assert report.status == "unbounded"
        values = np.linalg.eigvalsh(report.ray[X])
        assert values[0] > -1e-9 and values[-1] > 0.5 and normal @ report.ray[X] @ normal < 1e-7


@pytest.mark.parametrize("weight", [1e-3, 1e-9])
def test_a_log_det_that_a_slight_cost_bounds_has_an_optimum(weight):
    X = cp.Variable((3, 3), symmetric=True)
    problem = cp.Problem(cp.Maximize(cp.log_det(X) - weight * cp.trace(X)))
    assert problem.solve(solver="PURECD") == pytest.approx(-3 * (np.log(weight) + 1))


@pytest.mark.parametrize("seed", range(4))
def test_a_ray_leaves_the_cones_of_bounded_terms_at_their_apexes(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(40)
    A, B, cost = rng.normal(size=(9, 40)), rng.normal(size=(9, 40)), rng.normal(size=40)
    limits = [cp.sum(cp.huber(A @ x - 1)) <= 2, cp.normNuc((B @ x).reshape((3, 3), "F")) <= x[0]]
    report = report_of(cp.Problem(cp.Minimize(cost @ x), [*limits, x[0] <= 3]), max_epochs=60)
    assert report.status == "unbounded" and cost @ report.ray[x] < -0.1
    assert np.abs(np.vstack([A, B]) @ report.ray[x]).max() < 1e-8
