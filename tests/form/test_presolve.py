"""Presolve on small forms with known answers, and on large ones that it must leave alone."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from purecd_atoms import Separable, absolute, box, equal, hinge, linear, piecewise, square
from purecd_model.form.outcome import Point
from purecd_model.form.presolve import presolve
from purecd_model.form.saddle import SaddleForm

INF = np.inf


def lp(A, cost, lower, upper, row_lower, row_upper):
    A = sp.csr_array(np.array(A, dtype=float))
    g = box(A.shape[1], lower, upper).tilt(np.array(cost, dtype=float))
    return SaddleForm(A, g, box(A.shape[0], row_lower, row_upper))


def solved(form):
    done = presolve(form)
    assert done.form.shape == (0, 0) and done.clash is None
    return done.restore(Point(np.zeros(0), np.zeros(0))), done.form.constant


def test_the_tightest_singleton_row_gets_the_dual():
    (x, y), value = solved(lp([[2], [-4], [1]], [-3], 0, 9, [-INF, -8, -INF], [10, INF, 7]))
    assert (x.tolist(), y.tolist(), value) == ([2], [0, -0.75, 0], -6)


def test_a_forcing_row_gets_the_least_dual_that_holds_its_columns():
    (x, y), value = solved(lp([[1, 2], [1, -1]], [-1, -6], 0, INF, -INF, [0, 5]))
    assert (x.tolist(), y.tolist(), value) == ([0, 0], [3, 0], 0)


def test_a_free_singleton_column_prices_its_row():
    (x, y), value = solved(lp([[2, 1]], [4, 1], [-INF, 0], [INF, 3], 7, 7))
    assert (x.tolist(), y.tolist(), value) == ([2, 3], [-2], 11)


def svm_with_slacks(X):
    m, n = X.shape
    A = sp.hstack([sp.csr_array(X), sp.eye_array(m)], format="csr")
    return SaddleForm(A, Separable.stack([square(n), box(m, 0).tilt(2.0)]), box(m, 1))


@pytest.mark.parametrize("rows", [20, 10_000])
def test_penalized_slacks_become_hinges(rows):
    X = np.random.default_rng(0).normal(size=(rows, 4))
    done = presolve(svm_with_slacks(X))
    w = np.array([1.0, -2, 0.5, 3])
    assert done.form.shape == X.shape
    assert done.form.objective(w) == pytest.approx(w @ w + 2 * np.maximum(1 - X @ w, 0).sum())
    slack = done.restore(Point(w, np.zeros(rows))).x[4:]
    assert slack == pytest.approx(np.maximum(1 - X @ w, 0))
    assert np.all(slack[X @ w > 1] == 0)


def test_an_allowance_gives_exact_zeros_only_where_the_dual_agrees():
    A = np.array([[1, 2, 1, 0, 0], [3, 1, 0, 1, 0], [1, -1, 0, 0, 1.0]])
    g = Separable.stack([square(2), absolute(3)])
    done = presolve(SaddleForm(A, g, equal(3, [3 + 1e-7, 4 + 1e-7, 0.5])))
    point = Point(np.ones(2), np.array([0.3, -1.0, 0.3]))
    assert done.restore(point).x[2:] == pytest.approx([1e-7, 1e-7, 0.5])
    x = done.restore(point, allowance=1e-6).x
    assert x[2] == 0 and x[3:] == pytest.approx([1e-7, 0.5])


@pytest.mark.parametrize("end", [piecewise.LOWER, piecewise.UPPER])
def test_a_bound_passed_through_a_doubleton_comes_back_exactly(end):
    rng = np.random.default_rng(1)
    for _ in range(30):
        a, b, level, lower = rng.uniform(0.1, 3, 4)
        A = np.vstack([[a, b, 0, 0], rng.normal(size=(3, 4))])
        g = Separable(
            piecewise.table(1.0, lower=[lower, -INF, -INF, -INF], upper=[7.1, *[INF] * 3])
        )
        done = presolve(SaddleForm(A, g, Separable.stack([equal(1, level), square(3)])))
        assert done.form.shape == (3, 3)
        x = np.array([done.form.g.table[0, end], 0, 0])
        assert done.restore(Point(x, np.zeros(3))).x[0] in (lower, 7.1)


@pytest.mark.parametrize(
    ("form", "certificate"),
    [
        (lp([[0, 0], [1, 1]], [1, 1], 0, 1, [2, 0], [3, 1]), [-1, 0]),
        (lp([[2], [-1]], [1], -INF, INF, -INF, [2, -3]), [0.5, 1]),
        (lp([[1, 1], [1, -1]], [1, 1], 0, 1, [2.001, -INF], [INF, 0]), [-1, 0]),
        (lp([[1, 2, 1], [2, 4, 2]], [1, 1, 1], -INF, INF, [1, -INF], [INF, 1.9]), [-1, 0.5]),
    ],
)
def test_a_clash_comes_with_its_certificate(form, certificate):
    y = presolve(form).clash
    assert y / np.abs(y).max() == pytest.approx(certificate)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
def test_a_clash_of_rounding_is_an_equality(scale):
    bound = (0.1 + 0.2) * scale
    (x, _), _ = solved(lp([[3]], [1], bound, INF, -INF, 0.9 * scale * (1 - 1e-15)))
    assert x[0] == bound
    ends = np.array([0.1, 0.2, -0.3]) * scale
    (x, _), _ = solved(lp([[1, 1, 1]], [1, 1, 1], ends, ends, 0, 0))
    assert np.array_equal(x, ends)


def test_a_small_range_beside_large_numbers_is_not_closed():
    (x, _), _ = solved(lp([[1, 1]], [0, -1], [1e8, 0], [1e8, INF], -INF, 1e8 + 1e-3))
    assert x[1] == pytest.approx(1e-3, rel=1e-4)


def test_an_empty_column_without_a_minimizer_stays():
    done = presolve(lp([[0, 1]], [-1, 1], 0, INF, 1, INF))
    assert done.form.shape == (0, 1)
    assert done.restore_rays(Point(np.array([2.0]), np.zeros(0))).x.tolist() == [2, 0]


def test_large_forms_with_nothing_to_gain_are_returned_as_they_are():
    rng = np.random.default_rng(2)
    dense = rng.normal(size=(400, 100))
    data = sp.random_array((20_000, 300), density=0.01, format="csr", rng=rng)  # has empty rows
    ones, eye = np.ones((1, 150)), sp.eye_array(150)
    transport = sp.vstack([sp.kron(ones, eye), sp.kron(eye, ones)], format="csc")
    for form in (
        SaddleForm(dense, absolute(100), square(400)),
        SaddleForm(dense.T, absolute(400), equal(100, 1.0)),
        SaddleForm(data, square(300), hinge(20_000)),
        SaddleForm(transport, box(22_500, 0).tilt(rng.random(22_500)), equal(300, 1.0)),
    ):
        assert presolve(form).form is form


@pytest.mark.parametrize("order", "CF")
def test_a_large_dense_matrix_is_trimmed_and_never_written(order):
    rng = np.random.default_rng(3)
    A = np.array(rng.normal(size=(400, 100)), order=order)
    A.flags.writeable = False
    g = Separable.stack([equal(30, 2.0).tilt(1.0), square(70)])
    form = SaddleForm(A, g, Separable.stack([linear(50, 0.5), square(350, center=1.0)]))
    done = presolve(form)
    assert isinstance(done.form.A, np.ndarray) and done.form.shape == (350, 70)
    point = Point(rng.normal(size=70), rng.normal(size=350))
    x, y = done.restore(point)
    assert form.objective(x) == pytest.approx(done.form.objective(point.x))
    assert form.dual().objective(y) == pytest.approx(done.form.dual().objective(point.y))


def test_the_form_is_untouched_and_the_result_can_be_pickled():
    form = svm_with_slacks(np.random.default_rng(4).normal(size=(8, 3)))
    for array in (form.A.data, form.A.indices, form.g.table, form.h.table):
        array.flags.writeable = False
    done, point = presolve(form), Point(np.ones(3), np.zeros(8))
    assert np.array_equal(pickle.loads(pickle.dumps(done)).restore(point).x, done.restore(point).x)
