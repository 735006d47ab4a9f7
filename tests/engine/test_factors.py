"""Polish's linear algebra, against dense NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp

import purecd_atoms as atoms
from purecd_model.engine.polish.corners import Corners
from purecd_model.engine.polish.jacobian import derivative
from purecd_model.engine.polish.ldl import SparseFactor, TooLarge
from purecd_model.engine.polish.ordering import minimum_degree


def grid(side):
    path, one = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(side - 1, side)), sp.eye(side)
    return sp.csr_array(sp.vstack([sp.kron(path, one), sp.kron(one, path)]))


def scattered(rows, columns, density):
    return sp.random_array((rows, columns), density=density, format="csr", random_state=0)


MATRICES = {
    "grid": grid(14),
    "sparse": scattered(150, 200, 0.01),
    "filling": scattered(400, 300, 0.04),
    "one long row": sp.csr_array(sp.vstack([grid(12), np.ones((1, 144))])),
    "no rows": sp.csr_array((0, 5)),
}


@pytest.mark.parametrize("name", MATRICES)
def test_the_factor_solves_its_system(name):
    R, rng = MATRICES[name], np.random.default_rng(0)
    diagonal, weights = (10 ** rng.uniform(-2, 2, size) for size in R.shape[::-1])
    factor, rhs = SparseFactor(R, 1e7), rng.standard_normal(R.shape[1])
    assert sum(factor.factor(diagonal, weights)) >= 0
    matrix = np.diag(diagonal) + R.T @ (weights[:, None] * R.toarray())
    assert factor.solve(rhs) == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-8)


def test_a_factor_past_the_cap_is_never_begun():
    with pytest.raises(TooLarge):
        SparseFactor(MATRICES["filling"], 1e4)


def test_the_ordering_halves_the_fill_of_a_grid():
    laplacian = (grid(30).T @ grid(30)).toarray() + np.eye(900)
    pattern = sp.csr_array(laplacian - np.diag(laplacian.diagonal()))
    order = minimum_degree(pattern.indptr.astype(np.int64), pattern.indices).order
    assert sorted(order) == list(range(900))
    natural, ours = (
        np.count_nonzero(np.linalg.cholesky(m)) for m in (laplacian, laplacian[order][:, order])
    )
    assert ours < natural / 2


@pytest.mark.parametrize(
    "f", [atoms.absolute(12), atoms.huber(12), atoms.logistic(12), atoms.l2_norm(4, 3)]
)
def test_the_jacobian_of_a_prox(f):
    v, direction = 2 * np.random.default_rng(0).standard_normal((2, 12))
    step = np.full(12, 0.7)
    diagonal, root = derivative(f, v, step, f.prox(v, step))
    ours = diagonal * direction + (0 if root is None else root.T @ (root @ direction))
    change = f.prox(v + 1e-5 * direction, step) - f.prox(v - 1e-5 * direction, step)
    assert ours == pytest.approx(change / 2e-5, abs=1e-5)


def test_rounded_corners_are_smooth_and_close_to_the_prox():
    v, step = np.linspace(-4, 4, 801), np.full(801, 0.7)
    f = atoms.Separable(atoms.piecewise.table(0.5, 0.2, -1, 0.5, -1, 1.5, size=801))
    exact, corners = f.prox(v, step), Corners(f.table, 0.7, 1e-2)
    smooth = corners.round(v, exact)
    assert 0.01 < np.abs(smooth - exact).max() < 0.1
    slopes = corners.slopes(v, derivative(f, v, step, exact)[0], 1e-2)
    assert slopes == pytest.approx(np.gradient(smooth, v), abs=2e-3)
