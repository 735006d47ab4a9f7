"""Presolve on random forms that are full of reducible structure, against Clarabel and HiGHS."""

from collections import Counter

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from purecd_atoms import Separable, l2_norm, logistic, piecewise
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.outcome import Point
from purecd_model.form.presolve import presolve
from purecd_model.form.saddle import SaddleForm

LAYOUTS = [sp.csr_array, sp.csc_array, np.ascontiguousarray, np.asfortranarray]


def reducible_matrix(rng):
    m, n = rng.integers(2, 14, 2)
    A = rng.choice([-3, -1, -0.7, 0.3, 1, 2], (m, n)) * (rng.random((m, n)) < rng.uniform(0.1, 0.5))
    for lines in (A, A.T):
        for _ in range(rng.integers(3)):
            lines[rng.integers(len(lines))] = rng.choice([-2, 1, 0.3]) * rng.choice(lines)
    return A


def network_matrix(rng):
    """Two or three entries in each column, which leaves work for the later steps."""
    m = rng.integers(4, 10)
    A = np.zeros((m, m + rng.integers(1, 8)))
    for column in A.T:
        rows = rng.choice(m, rng.integers(2, 4), replace=False)
        column[rows] = rng.choice([-1, 1, 0.3, -2], len(rows))
    return A


def functions_through(rng, t, linear):
    """Random functions, each with a subgradient at t. Many are degenerate there."""
    size = len(t)

    def sometimes(chance):
        return (rng.random(size) < chance) * rng.integers(1, 4, size)

    lower = np.where(rng.random(size) < 0.35, -np.inf, t - sometimes(0.4))
    upper = np.where(rng.random(size) < 0.45, np.inf, t + sometimes(0.5))
    curvature, jump = (sometimes(0 if linear else 0.2) for _ in range(2))
    kink = t + sometimes(0.5) * rng.choice([-1, 1], size)
    slope = curvature * (t - kink) + jump * np.where(t == kink, rng.random(size), t > kink)
    slope += (t == upper) * sometimes(0.6) - (t == lower) * sometimes(0.6)
    table = piecewise.table(curvature, kink, 0.0, jump, lower, upper, rng.normal(size=size))
    return Separable(table), slope


def planted(seed, linear=False):
    rng = np.random.default_rng(seed)
    A = network_matrix(rng) if seed % 5 < 2 else reducible_matrix(rng)
    x = rng.choice([0, 0, 1, -2, 0.1], A.shape[1])
    h, y = functions_through(rng, A @ x, linear)
    g, slope = functions_through(rng, x, linear)
    return SaddleForm(LAYOUTS[seed % 4](A), g.tilt(-A.T @ y - slope), h, 1.5), Point(x, y)


def as_cvxpy(f, t):
    q, kink, left, right, lower, upper, level = f.table.T
    low, high = np.isfinite(lower), np.isfinite(upper)
    cost, kinked = left @ (t - kink) + level.sum(), left < right
    cost += (right - left)[kinked] @ cp.pos((t - kink)[kinked]) if kinked.any() else 0
    cost += 0.5 * q @ cp.square(t - kink) if q.any() else 0
    equal = lower == upper
    low, high = low & ~equal, high & ~equal
    bounds = [t[equal] == lower[equal], t[low] >= lower[low], t[high] <= upper[high]]
    return cost, [bound for bound in bounds if bound.size]


def padded(form):
    """One more row and column, since CVXPY and HiGHS want at least one of each."""
    zero = Separable(piecewise.table(lower=0.0, upper=0.0))
    A = sp.block_diag([sp.csr_array(form.A), sp.csr_array([[1.0]])], format="csr")
    g, h = Separable.stack([form.g, zero]), Separable.stack([form.h, Separable(piecewise.table())])
    return SaddleForm(A, g, h, form.constant)


def by_peer(form):
    form = padded(form)
    x, t = cp.Variable(form.g.size), cp.Variable(form.h.size)
    (g, on_x), (h, on_t) = as_cvxpy(form.g, x), as_cvxpy(form.h, t)
    link = form.A @ x == t
    problem = cp.Problem(cp.Minimize(g + h + form.constant), [link, *on_x, *on_t])
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    assert problem.status == "optimal"
    return Point(form.g.evaluate(x.value)[0][:-1], link.dual_value[:-1]), problem.value


def errors(form, point):
    """Primal and dual infeasibility, and the gap."""
    t, z = form.A @ point.x, -(form.A.T @ point.y)
    primal = [form.g.evaluate(point.x), form.h.evaluate(t)]
    dual = [form.g.evaluate_conjugate(z), form.h.evaluate_conjugate(point.y)]
    nearest = np.concatenate([part[0] for part in primal + dual])
    miss = np.abs(nearest - np.concatenate([point.x, t, z, point.y])).max(initial=0)
    return max(miss, abs(sum(part[1].sum() for part in primal + dual)))


def dual_value(form, y):
    return -form.dual().objective(y)


def proves_infeasible(form, y):
    y = y / np.abs(y).max()
    z = -(form.A.T @ y)
    (near_y, rows), (near_z, columns) = form.h.support(y), form.g.support(z)
    miss = max(np.abs(near_y - y).max(), np.abs(near_z - z).max())
    return miss < 1e-9 and rows.sum() + columns.sum() < -1e-6


def best_ray(form):
    """The certificate of infeasibility in the unit box that HiGHS finds strongest, if any."""
    form = padded(form)
    (m, n), ends = form.shape, np.concatenate([form.h.table, form.g.table])
    cost = np.concatenate([ends[:, UPPER], -ends[:, LOWER]])  # positive parts, then negative
    link = sp.hstack([form.A.T, sp.eye_array(n)])
    bounds = [(0, float(np.isfinite(c))) for c in cost]
    cost = np.where(np.isfinite(cost), cost, 0)
    found = linprog(cost, A_eq=sp.hstack([link, -link]), b_eq=np.zeros(n), bounds=bounds)
    return (found.x[:m] - found.x[m + n : 2 * m + n])[:-1] if found.fun < -1e-5 else None


@pytest.mark.parametrize("seed", range(60))
def test_an_optimal_pair_of_the_reduced_form_restores_to_one_of_the_original(seed):
    form, best = planted(seed, linear=seed % 3 == 0)
    done = presolve(form)
    assert done.clash is None
    point, value = by_peer(done.form)
    assert value == pytest.approx(form.objective(best.x), abs=1e-6)
    x, y = done.restore(point)
    assert errors(form, Point(x, y)) < 1e-6
    assert np.array_equal(form.g.evaluate(x)[0], x)


@pytest.mark.parametrize("linear", [True, False])
def test_the_planted_optimum_survives_a_round_trip(linear):
    kinds = Counter()
    for seed in range(300):
        form, best = planted(seed, linear)
        done = presolve(form)
        assert done.clash is None, seed
        reduced = done.reduce(best)
        reduced = Point(done.form.g.evaluate(reduced.x)[0], reduced.y)
        assert errors(done.form, reduced) < 1e-9, seed
        assert errors(form, done.restore(reduced)) < 1e-9, seed
        assert errors(form, done.restore(reduced, allowance=1e-3)) < 1e-9, seed
        kinds.update({type(step).__name__ for step in done.steps})
    assert len(kinds) == 11 and min(kinds.values()) >= 5, kinds  # every step was put to the test


@pytest.mark.parametrize("linear", [True, False])
def test_no_inverse_makes_an_objective_worse(linear):
    """Far from the optimum too. Bounds are wide but finite, so that every y has a dual value."""
    for seed in range(150):
        form, best = planted(seed, linear)
        table = form.g.table.copy()
        table[:, LOWER : UPPER + 1] = np.clip(table[:, LOWER : UPPER + 1], -50, 50)
        form = SaddleForm(form.A, Separable(table), form.h)
        done, rng = presolve(form), np.random.default_rng(seed)
        y = done.form.h.evaluate_conjugate(rng.normal(size=done.form.h.size))[0]
        x = done.form.g.evaluate(done.reduce(best).x)[0]
        restored = done.restore(Point(x, y))
        assert dual_value(form, restored.y) >= dual_value(done.form, y) - 1e-8, seed


def test_units_of_rows_and_columns_make_no_difference():
    for seed in range(300):
        form, best = planted(seed, linear=seed % 2 == 0)
        rng = np.random.default_rng(seed)
        r, c = (rng.choice([1e-6, 1, 1, 1, 7e5], size) for size in form.shape)
        A = r[:, None] * sp.csr_array(form.A).toarray() * c
        done = presolve(SaddleForm(A, form.g.compose(c), form.h.compose(1 / r)))
        assert done.clash is None, seed
        x, y = done.reduce(Point(best.x / c, best.y / r))
        x, y = done.restore(Point(done.form.g.evaluate(x)[0], y))
        assert errors(form, Point(x * c, y * r)) < 1e-8, seed


def test_groups_stay_whole_and_take_up_shifts_and_costs():
    for seed in range(100):
        form, best = planted(seed)
        (m, n), rng = form.shape, np.random.default_rng(seed)
        A = rng.integers(-2, 3, (m + 3, n + 2)) * (rng.random((m + 3, n + 2)) < 0.25) * 1.0
        A[:m, :n] = sp.csr_array(form.A).toarray()
        x = np.concatenate([best.x, [0.0, 0.0]])
        y = np.concatenate([best.y, 1 / (1 + np.exp(-A[m:] @ x))])
        g = Separable.stack([form.g, l2_norm(1, 2)])
        g = g.tilt(np.concatenate([A[:m, :n].T @ best.y, [0.0, 0.0]]) - A.T @ y)
        form = SaddleForm(sp.csr_array(A), g, Separable.stack([form.h, logistic(3)]))
        done = presolve(form)
        assert [group.index.shape for group in done.form.g.groups] == [(1, 2)]
        assert [group.index.shape for group in done.form.h.groups] == [(3, 1)]
        reduced = done.reduce(Point(x, y))
        assert errors(done.form, reduced) < 1e-9, seed
        assert errors(form, done.restore(reduced)) < 1e-9, seed
        assert dual_value(done.form, reduced.y) == pytest.approx(form.objective(x), abs=1e-9)


def contradicted(form, rng):
    """With one more row: a combination of a few rows and bounds, asked for more than they allow."""
    (y, rows), (z, columns) = (
        f.support(rng.integers(-2, 3, f.size) * (rng.random(f.size) < 0.3) * 1.0)
        for f in (form.h, form.g)
    )
    A = sp.vstack([sp.csr_array(form.A), sp.csr_array([form.A.T @ y + z])], format="csr")
    demand = Separable(piecewise.table(lower=rows.sum() + columns.sum() + 0.5))
    return SaddleForm(A, form.g, Separable.stack([form.h, demand]))


def test_certificates_of_infeasibility_come_back():
    by_presolve = by_highs = 0
    for seed in range(300):
        form, _ = planted(seed, linear=seed % 2 == 0)
        form = contradicted(form, np.random.default_rng(seed))
        done = presolve(form)
        if done.clash is not None:
            assert proves_infeasible(form, done.clash), seed
            by_presolve += 1
        ray = done.restore_rays(Point(np.zeros(done.form.g.size), best_ray(done.form)))
        assert proves_infeasible(form, ray.y), seed
        by_highs += done.clash is None
    assert min(by_presolve, by_highs) > 20


def test_unbounded_directions_come_back():
    found = 0
    for seed in range(300):
        form, _ = planted(seed, linear=True)
        rng = np.random.default_rng(seed)
        form = SaddleForm(form.A, form.g.tilt(3 * rng.normal(size=form.g.size)), form.h)
        done = presolve(form)
        x = best_ray(done.form.dual())
        assert (x is None) == (best_ray(form.dual()) is None), seed
        if x is not None:
            ray = done.restore_rays(Point(-x, np.zeros(done.form.h.size)))
            assert proves_infeasible(form.dual(), -ray.x), seed
            found += 1
    assert found > 50
