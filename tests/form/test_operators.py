"""Each operator is the matrix that it stands for, judged against NumPy and SciPy."""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from purecd_model.form.matrix import LinearMap, OperatorMap, SparseMap
from purecd_model.form.matrix.blocks import is_mostly_stencils, with_differences
from purecd_model.form.matrix.marginals import Marginals
from purecd_model.form.matrix.operators import (
    AxisSums,
    Convolution,
    Differences,
    Kronecker,
    Placement,
    Selection,
)

RNG = np.random.default_rng(0)
DENSE, TAPS = RNG.standard_normal((3, 4)), RNG.standard_normal(7) * [1, 1, 0, 1, 1, 1, 1]
SPARSE = RNG.standard_normal((11, 9)) * (RNG.random((11, 9)) < 0.6)
SECOND_DIFFERENCES = np.diff(np.eye(20), 2, axis=0)

OPERATORS = {
    "dense by sparse": (Kronecker(DENSE, sp.csc_array(SPARSE)), np.kron(SPARSE, DENSE)),
    "sparse by dense": (Kronecker(sp.csr_array(SPARSE), DENSE), np.kron(DENSE, SPARSE)),
    "short taps": (Convolution.full(TAPS, 12), scipy.linalg.convolution_matrix(TAPS, 12)),
    "long taps": (Convolution.full(TAPS, 3), scipy.linalg.convolution_matrix(TAPS, 3)),
    "middle axis": (AxisSums(2, 3, 4), np.kron(np.eye(2), np.kron(np.ones(3), np.eye(4)))),
    "differences": (Differences.found_in(sp.csr_array(SECOND_DIFFERENCES))[0], SECOND_DIFFERENCES),
}


def whole(operator):
    rows, columns = (Selection.of(np.arange(n), np.arange(n), 1.0, n) for n in operator.shape)
    return OperatorMap(
        [Placement(operator, rows, columns)], SparseMap(sp.csr_array(operator.shape))
    )


def assert_is(A, full):
    rng = np.random.default_rng(1)
    x, y = rng.standard_normal(full.shape[1]), rng.standard_normal(full.shape[0])
    assert np.concatenate(A.products(x, y)) == pytest.approx(np.append(full @ x, y @ full))
    sizes = np.concatenate(A.products(x, y, absolute=True))
    assert sizes == pytest.approx(np.append(abs(full) @ x, y @ abs(full)))
    quick = np.ones(len(full))
    A.add_product(x, quick)
    assert quick == pytest.approx(1 + full @ x)
    assert A.to_dense() == pytest.approx(full) and A.entries == np.count_nonzero(full)
    assert A.row_counts().tolist() == np.count_nonzero(full, axis=1).tolist()
    assert A.column_counts().tolist() == np.count_nonzero(full, axis=0).tolist()
    assert A.row_norms(2) == pytest.approx(np.linalg.norm(full, axis=1))


@pytest.mark.parametrize("name", OPERATORS)
def test_an_operator_and_its_parts_have_their_entries(name):
    operator, full = OPERATORS[name]
    A, rng = whole(operator), np.random.default_rng(2)
    assert_is(A, full)
    assert_is(A.T, full.T)
    rows, columns = rng.integers(len(full), size=9), rng.permutation(full.shape[1])[:3]
    assert_is(A.take_rows(rows), full[rows])
    assert_is(A.take(rows, columns), full[np.ix_(rows, columns)])
    r, c = np.arange(len(full)) - 2.0, np.arange(full.shape[1]) - 1.0
    assert_is(A.scaled(r, c), r[:, None] * full * c)


def test_each_entry_of_a_convolution_has_its_own_digits():
    taps = np.exp(-(np.linspace(-6, 6, 101) ** 2))
    x = np.random.default_rng(3).random(1000) * np.logspace(0, -20, 1000)
    x[300:500] = 0
    A, truth = whole(Convolution.full(taps, len(x))), np.convolve(taps, x)
    np.testing.assert_allclose(A @ x, truth, rtol=1e-12)
    np.testing.assert_allclose(A @ -x, -truth, rtol=1e-12)


@pytest.mark.parametrize("weights", [np.full(40, -3.0), np.linspace(1, 2, 40)])
def test_differences_are_found_among_other_rows(weights):
    other = np.random.default_rng(4).standard_normal((3, 41))
    full = np.vstack([other[:1], weights[:, None] * np.diff(np.eye(41), axis=0), other[1:]])
    A = with_differences(LinearMap.of(sp.csr_array(full)))
    assert A.rest.entries == other.size
    assert_is(A, full)


def test_a_grid_is_mostly_stencils_and_a_random_graph_is_not():
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(49, 50))
    grid = sp.vstack([sp.kron(steps, sp.eye_array(50)), sp.kron(sp.eye_array(50), steps)]).tocsr()
    assert is_mostly_stencils(LinearMap.of(grid))
    assert not is_mostly_stencils(LinearMap.of(grid[:, np.random.default_rng(5).permutation(2500)]))


def test_marginals_are_sorted_into_blocks_however_their_rows_are_ordered():
    shape, rng = (2, 3, 4), np.random.default_rng(6)
    places = np.indices(shape).reshape(3, -1)
    full = np.vstack([places[axis] == np.arange(shape[axis])[:, None] for axis in range(3)])
    full = (full * rng.uniform(-2, 2, (len(full), 1)))[rng.permutation(len(full))]
    marginals = Marginals.of(LinearMap.of(sp.csr_array(full)))
    assert sorted(map(len, marginals.blocks)) == list(shape)
    x, factors = rng.random(math.prod(shape)), rng.random(len(full))
    scaled = x * np.where(full != 0, factors[:, None], 1).prod(axis=0)
    for number, rows in enumerate(marginals.blocks):
        sums = marginals.sums(number, x, factors)
        assert marginals.entries[rows] * sums == pytest.approx(full[rows] @ scaled)
    full[0, full[0].nonzero()[0][0]] *= 2
    assert Marginals.of(LinearMap.of(sp.csr_array(full))) is None
