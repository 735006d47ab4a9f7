"""Every kind of `LinearMap` is the matrix that it stands for, judged against plain NumPy."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import purecd_atoms as atoms
from purecd_model import SaddleForm
from purecd_model.form.matrix import LinearMap, OperatorMap, SparseMap, Tile, TiledMap
from purecd_model.form.matrix.operators import Kronecker, Placement, Selection

HEIGHT, WIDTH = 10, 8


def example(kind):
    """A map, and its entries. Some rows have one nonzero or none."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((4, 3))
    X[1, 1:] = 0
    rest = rng.standard_normal((HEIGHT, WIDTH)) * (rng.random((HEIGHT, WIDTH)) < 0.3)
    rows = rng.permutation(HEIGHT)[:8].reshape(2, 4)
    columns = rng.permutation(WIDTH)[:6].reshape(2, 3)
    rest[np.ix_(rows.ravel(), columns.ravel())] = rest[rows[:, 1]] = 0
    full = rest.copy()
    full[np.ix_(rows.ravel(), columns.ravel())] = np.kron(np.eye(2), -2 * X)
    pair = Kronecker(X, sp.eye_array(2, format="csr"))
    own_rows = Selection.of(rows.ravel(), np.arange(8), -2.0, 8)
    placement = Placement(pair, own_rows, Selection.of(columns.ravel(), np.arange(6), 1.0, 6))
    held = {
        "by rows": full.copy(),
        "by columns": np.asfortranarray(full),
        "csr": sp.csr_array(full),
        "csc": sp.csc_array(full),
        "coo": sp.coo_matrix(full),
        "tiled": TiledMap(Tile(X, rows, columns, -2.0), sp.csr_array(rest)),
        "operator": OperatorMap([placement], SparseMap(sp.csr_array(rest))),
    }[kind]
    return LinearMap.of(held), full


every_kind = pytest.mark.parametrize(
    "kind", ["by rows", "by columns", "csr", "csc", "coo", "tiled", "operator"]
)
x, y = np.arange(WIDTH) - 2.5, np.arange(HEIGHT) - 3.5


@every_kind
def test_products(kind):
    A, full = example(kind)
    assert A @ x == pytest.approx(full @ x)
    assert y @ A == pytest.approx(y @ full) and A.T @ y == pytest.approx(y @ full)
    assert pytest.approx(full @ full.T) == A @ full.T
    sizes, plain = A.on_threads(2).two_products((x, y), (x, y), absolute=True)
    assert np.concatenate(sizes) == pytest.approx(np.append(abs(full) @ x, y @ abs(full)))
    assert np.concatenate(plain) == pytest.approx(np.append(full @ x, y @ full))
    assert A.layout().products(x, y)[1] == pytest.approx(y @ full)
    for first in (0, 7):
        assert A.gram(x * x, first) == pytest.approx((full[first:] * x * x) @ full.T)


@every_kind
def test_counts_and_norms(kind):
    A, full = example(kind)
    held = np.ones_like(full) if A.is_full else full != 0
    assert A.entries == held.sum() and A.count_nonzero() == np.count_nonzero(full)
    assert A.row_counts().tolist() == held.sum(axis=1).tolist()
    assert A.column_counts().tolist() == held.sum(axis=0).tolist()
    short = np.flatnonzero(np.count_nonzero(full, axis=1) < 2)
    assert len(short) and A.short_rows(1).tolist() == short[short >= 1].tolist()
    for order in (1, 2):
        assert A.row_norms(order) == pytest.approx(np.linalg.norm(full, order, axis=1))
    rows, columns, values = A.triplets()
    assert np.array_equal([rows, columns], full.nonzero())
    assert values == pytest.approx(full[rows, columns])


@every_kind
def test_parts_and_results(kind):
    A, full = example(kind)
    rows, columns, right = np.array([7, 0, 3]), np.array([1, 2, 6]), sp.csc_array(np.diag(x))
    assert A.sample(rows, columns) == pytest.approx(full[np.ix_(rows, columns)])
    for ours, truth in (
        (A.take_rows(rows), full[rows]),
        (A.take_rows(slice(1, None)), full[1:]),
        (A.take_columns(columns), full[:, columns]),
        (A.take(rows, columns), full[np.ix_(rows, columns)]),
        (A.stack(A.take_rows(rows)), np.vstack([full, full[rows]])),
        (A.scaled(y, x), y[:, None] * full * x),
        (A.times(right), full * x),
        (abs(A), abs(full)),
        (A.squared(), full**2),
        (A.by_rows(), full),
        (A.by_columns(), full),
        (A.filled(0.0), full),
    ):
        assert ours.to_dense() == pytest.approx(truth)
        assert ours.to_csr().toarray() == pytest.approx(truth)


@every_kind
def test_sameness(kind):
    A, other = example(kind)[0], example(kind)[0]
    assert A.same_as(other) and not A.is_identical(other) and A.is_identical(A.on_threads(2))
    assert not (A.same_as(abs(A)) or A.same_as(None) or A.same_pattern(A.T))
    assert A.same_as(pickle.loads(pickle.dumps(A))) and A.same_as(copy.deepcopy(A))


@every_kind
def test_a_form_shows_an_array_whatever_it_was_given(kind):
    A, full = example(kind)
    form = SaddleForm(A, atoms.box(WIDTH), atoms.box(HEIGHT))
    assert form.matrix is A and type(A) not in (sp.csr_array, np.ndarray) and not sp.issparse(A)
    stored = pickle.loads(pickle.dumps(form))
    assert stored.matrix.same_as(A)
    for each in (form, stored, dataclasses.replace(form, constant=1.0), form.dual().dual()):
        assert type(each.A) in (np.ndarray, sp.csr_array, sp.csc_array)
        assert each.A @ x == pytest.approx(full @ x)
