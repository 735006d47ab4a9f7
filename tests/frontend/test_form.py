"""What `canonicalize` makes of the models that people write."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import purecd_model
from purecd_atoms.piecewise import LOWER, UPPER

RNG = np.random.default_rng(0)
X, Y = RNG.standard_normal((40, 6)), RNG.standard_normal(40)


def form_of(cost, *constraints):
    return purecd_model.canonicalize(cp.Problem(cp.Minimize(cost), list(constraints)))


LOSSES = {
    "hinge": lambda r: cp.sum(cp.pos(1 - cp.multiply(np.sign(Y), r))),
    "squared hinge": lambda r: cp.sum_squares(cp.pos(1 - r)),
    "squared neg": lambda r: cp.sum(cp.neg(r) ** 2),
    "squares": lambda r: cp.sum_squares(r - Y) / 2,
    "squared norm": lambda r: cp.norm(r - Y) ** 2,
    "absolute": lambda r: cp.norm1(Y - r),
    "quantile": lambda r: cp.sum(cp.maximum(0.9 * (Y - r), -0.1 * (Y - r))),
    "scalene": lambda r: cp.sum(cp.scalene(r - Y, 0.9, 0.1)),
    "two losses": lambda r: cp.norm1(2 * (Y - r)) + Y**2 @ cp.square(r + 1),
    "dead zone": lambda r: cp.sum(cp.pos(cp.abs(r - Y) - 0.5)),
    "floored": lambda r: Y**2 @ cp.maximum(3 + Y**2, 2 * cp.abs(r)[::-1] + 1),
    "column norm": lambda r: cp.norm(cp.reshape(r, (40, 1), order="F"), 1),
    "power of abs": lambda r: cp.sum(cp.abs(r - Y) ** 1.5),
    "huber of abs": lambda r: cp.sum(cp.huber(cp.abs(r))),
    "norm of abs": lambda r: cp.norm(cp.abs(r)),
    "largest of two": lambda r: cp.sum(cp.max(cp.reshape(r, (20, 2), order="C"), axis=1)),
    "least of two": lambda r: -cp.sum(cp.min(cp.reshape(r, (2, 20), order="C"), axis=0)),
    "largest magnitudes": lambda r: cp.sum(cp.max(cp.abs(cp.reshape(r, (2, 20), "F")), axis=0)),
    "shifted branches": lambda r: -cp.sum(cp.minimum(2 * r + 1, Y - r)),
    "parallel branches": lambda r: cp.sum(cp.maximum(r + 1, r - Y)),
    "huber": lambda r: np.abs(Y) @ cp.huber(r - Y, 0.3),
    "logistic": lambda r: cp.sum(cp.logistic(r)) - (Y > 0) @ r,
    "poisson": lambda r: cp.sum(cp.exp(r) - cp.multiply(Y, r)),
}


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_fit_has_one_row_a_sample_and_the_same_objective(loss, storage):
    w, b = cp.Variable(6), cp.Variable()
    cost = LOSSES[loss](storage(X) @ w + b) + 0.3 * cp.norm1(w) + cp.sum_squares(w - 1) + 2
    form = form_of(cost)
    assert form.shape == (40, 7)
    w.value, b.value = RNG.standard_normal(6), 0.4
    assert form.objective(np.r_[w.value, b.value]) == pytest.approx(cost.value)


@pytest.mark.parametrize("data", [X, sp.random_array((400, 60), density=0.05, rng=0)])
def test_data_is_not_copied(data):
    w, matrix = cp.Variable(data.shape[1]), cp.Constant(data)
    for form in (
        form_of(cp.sum_squares(1 - matrix @ w) + cp.norm1(w)),
        form_of(cp.sum(cp.pos(cp.multiply(np.arange(1, data.shape[0] + 1), matrix @ w)))),
    ):
        assert form.A is matrix.value


def test_a_range_is_one_row_and_a_bound_is_none():
    x = cp.Variable(6)
    form = form_of(cp.sum(x), X[:9] @ x <= 2, -X[3:9] @ x <= 1, x[:2] >= 0, np.eye(6) @ x <= 3)
    assert form.shape == (9, 6)
    assert np.isfinite(form.h.table[:, [LOWER, UPPER]]).sum(axis=1).tolist() == [1] * 3 + [2] * 6
    assert form.g.table[:, LOWER].tolist() == [0, 0] + [-np.inf] * 4
    assert form.g.table[:, UPPER].tolist() == [3] * 6


def test_a_norm_bound_on_the_variable_is_a_box():
    x = cp.Variable(6)
    assert form_of(cp.sum(x), cp.abs(x - 1) <= 2, cp.norm_inf(x) <= 2).shape == (0, 6)


def test_a_second_kink_becomes_a_row():
    x = cp.Variable(3)
    cost = cp.norm1(x) + cp.norm1(x[:2] - 1) + cp.sum(cp.pos(x))
    form, x.value = form_of(cost), np.array([-1.0, 0.5, 2])
    assert form.shape == (2, 3)
    assert form.objective(x.value) == pytest.approx(cost.value)


def test_groups_join_g_unless_a_bound_matters():
    W, x = cp.Variable((2, 3)), cp.Variable(4, nonneg=True)
    assert form_of(cp.sum(cp.norm(W, 2, axis=0)) + cp.sum(W)).shape == (0, 6)
    assert form_of(cp.mixed_norm(W, 2, 1)).shape == (0, 6)
    assert form_of(-cp.sum(cp.entr(x))).shape == (0, 4)
    assert form_of(-cp.sum(cp.entr(x)), x >= 0.5).shape == (4, 4)


def test_multinomial_is_one_block_a_sample():
    W, labels = cp.Variable((6, 3)), np.eye(3)[RNG.integers(3, size=40)]
    cost = cp.sum(cp.log_sum_exp(X @ W, axis=1)) - cp.sum(cp.multiply(labels, X @ W))
    form, W.value = form_of(cost), RNG.standard_normal((6, 3))
    assert (form.shape, form.h.widest) == ((120, 18), 3)
    assert form.objective(W.value.ravel("F")) == pytest.approx(cost.value)


def test_maximize_is_negated():
    x = cp.Variable(2)
    form = purecd_model.canonicalize(cp.Problem(cp.Maximize(3 - cp.sum_squares(x))))
    assert form.maximize
    assert form.objective([1, 2]) == 2


def test_repeated_sparse_entries_add_up_and_the_users_matrix_stays():
    data, rows, pointers = np.array([1, 2, 0, 4]), np.array([1, 1, 0, 1]), np.array([0, 2, 4])
    matrix, x = sp.csc_array((data, rows, pointers)), cp.Variable(2)
    assert form_of(cp.sum_squares(matrix @ x)).objective([1, 1]) == 49
    assert (matrix.data.tolist(), matrix.indices.tolist()) == ([1, 2, 0, 4], [1, 1, 0, 1])


def test_a_tree_deeper_than_the_dcp_check_can_recurse():
    x = cp.Variable(130)
    level = cp.abs(x[0])
    for k in range(1, 130):
        level = 0.9 * level + x[k]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + level))
    expected = -sum(0.9 ** (2 * k) for k in range(129)) / 4
    assert problem.solve(solver="PURECD") == pytest.approx(expected, rel=1e-4)


def test_long_cumsum_stays_sparse():
    x, target = cp.Variable(300), np.sin(np.arange(300) / 20)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cp.cumsum(x) - target) + cp.sum_squares(x)))
    assert purecd_model.canonicalize(problem).A.size < 1000
    L = np.tri(300)
    best = np.linalg.solve(L.T @ L + np.eye(300), L.T @ target)
    expected = np.sum((L @ best - target) ** 2) + best @ best
    assert problem.solve(solver="PURECD") == pytest.approx(expected, rel=1e-4)
