"""The interior point's answers have exact zeros, also beside small values and in mixed units."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from purecd_atoms import box, equal
from purecd_model.engine.active_set.snapping import on_corners
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
def test_a_gentle_move_tells_a_small_value_from_a_zero(unit):
    A = np.array([[1.0, 1.0, 1.0], [1.0, 2.0, 3.0]]) / [1.0, unit, unit]
    x, y = np.array([1.0, 1e-7 * unit, 1e-14 * unit]), np.ones(2)
    form = SaddleForm(A, box(3, lower=0.0), equal(2, A @ x))
    usual = on_corners(form, form.matrix, Point(x, y), gap=1e-6)
    gentle = on_corners(form, form.matrix, Point(x, y), gap=1e-6, harm=1e-10)
    assert usual.x.tolist() == [1.0, 0.0, 0.0]
    assert gentle.x.tolist() == [1.0, x[1], 0.0]


@pytest.mark.parametrize("seed", range(40))
def test_planted_zeros_are_exact_beside_small_values_in_mixed_units(seed):
    rng = np.random.default_rng(seed)
    m, n = 150, 120
    units = 10 ** rng.uniform(-3, 3, n)
    A = sp.random_array((m, n), density=4 / n, rng=rng).toarray() + np.eye(m, n)
    A *= rng.choice([-1, 1], A.shape) / units
    best = units * rng.random(n) * rng.choice([0, 1e-6, 1], n, p=[0.4, 0.05, 0.55])
    y = rng.random(m) * (rng.random(m) < 0.5)
    cost = (best == 0) * rng.uniform(0.5, 1, n) / units - y @ A
    x = cp.Variable(n, nonneg=True)
    problem = cp.Problem(cp.Minimize(cost @ x), [A @ x <= A @ best + (y == 0) * rng.random(m)])
    assert problem.solve(solver="PURECD") == pytest.approx(cost @ best, rel=1e-7)
    assert not x.value[best == 0].any()
