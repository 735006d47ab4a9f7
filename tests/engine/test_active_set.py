"""Re-solves of large piecewise forms from the last active set, against cold solves."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from purecd_model.form.matrix import LinearMap
from purecd_model.linalg.kkt import few_columns, pool
from purecd_model.linalg.kkt.few_columns import FewColumns
from purecd_model.linalg.kkt.gram import GramSystem
from purecd_model.linalg.kkt.pool import Pool
from purecd_model.linalg.kkt.system import HELD

ROWS, COLUMNS = 30, 40
STORED = {"C": np.array, "F": np.asfortranarray, "csr": sp.csr_array, "csc": sp.csc_array}


@pytest.mark.parametrize("stored", STORED)
def test_the_kept_gram_matrix_follows_its_columns_and_weights(stored, monkeypatch):
    monkeypatch.setattr(pool, "SPARE", 2)
    rng = np.random.default_rng(0)
    A = rng.standard_normal((ROWS, COLUMNS)) * (rng.random((ROWS, COLUMNS)) < 0.4)
    kept, weights = Pool(LinearMap.of(STORED[stored](A))), np.ones(ROWS)
    for turn, count in enumerate([3, 5, 0, 8, 9, 12, 2, 30, 25, 4, 6]):
        weights = rng.random(ROWS) if turn % 4 == 0 else weights
        columns = np.sort(rng.permutation(COLUMNS)[:count])
        gram, part = kept.gram(kept.places(columns), weights), A[:, columns]
        assert np.triu(gram) == pytest.approx(np.triu(part.T * weights @ part))


@pytest.mark.parametrize("stored", STORED)
@pytest.mark.parametrize(
    ("rows", "columns"), [(ROWS, 7), (ROWS, COLUMNS), (20, 7), (7, 15), (5, 0)]
)
def test_a_step_solves_the_equations_of_the_coordinates_in_play(stored, rows, columns):
    rng = np.random.default_rng(1)
    A, diagonal = rng.standard_normal((ROWS, COLUMNS)), np.full(ROWS + COLUMNS, HELD)
    play = np.append(rng.permutation(COLUMNS)[:columns], COLUMNS + rng.permutation(ROWS)[:rows])
    diagonal[play], (right, z) = 1 + rng.random(len(play)), rng.random((2, ROWS + COLUMNS))
    z[3:COLUMNS] = 0
    system, w = GramSystem(LinearMap.of(STORED[stored](A)), np.inf), np.empty(len(z))
    assert system.factor(diagonal, np.ones(len(z)), z[:COLUMNS], 0.0) < np.inf
    K = np.block([[np.diag(diagonal[:COLUMNS]), A.T], [-A, np.diag(diagonal[COLUMNS:])]])
    step = system.solve(right)
    assert step[play] == pytest.approx(np.linalg.solve(K[np.ix_(play, play)], right[play]))
    assert not np.delete(step, play).any()
    system.multiply(z, w)
    assert w == pytest.approx(np.append(z[COLUMNS:] @ A, A @ z[:COLUMNS]))


@pytest.mark.parametrize("stored", STORED)
def test_a_factor_of_few_columns_follows_them_as_they_join_and_leave(stored):
    rng, size = np.random.default_rng(3), ROWS + COLUMNS
    A, diagonal, own = (
        rng.standard_normal((ROWS, COLUMNS)),
        np.full(size, HELD),
        1 + rng.random(size),
    )
    system, w = FewColumns(LinearMap.of(STORED[stored](A)), np.inf, COLUMNS // 2), np.empty(size)
    diagonal[COLUMNS:] = own[COLUMNS:]
    for turn in range(40):
        for node in rng.integers(size if turn % 5 == 0 else COLUMNS // 2, size=3):
            diagonal[node] = own[node] * rng.choice([1, 2]) if diagonal[node] == HELD else HELD
        if turn == 20:
            system.load(LinearMap.of(STORED[stored](A := A + 1)))
        play, (right, z) = np.flatnonzero(diagonal < HELD), rng.random((2, size))
        assert few_columns.factor(system, diagonal, np.ones(size))
        few_columns.solve(system, step := right.copy())
        K = np.block([[np.diag(diagonal[:COLUMNS]), A.T], [-A, np.diag(diagonal[COLUMNS:])]])
        assert step[play] == pytest.approx(np.linalg.solve(K[np.ix_(play, play)], right[play]))
        assert not np.delete(step, play).any()
        few_columns.multiply(system, z, w, True)
        assert w == pytest.approx(np.append(z[COLUMNS:] @ A, A @ z[:COLUMNS]))
    assert not few_columns.factor(system, own, np.ones(size))


@pytest.mark.parametrize("kind", ["wide", "tall, raw", "sparse", "boxed"])
def test_a_path_takes_a_few_steps_to_each_cold_answer(kind):
    rng, shape = np.random.default_rng(2), (900, 80) if "tall" in kind else (150, 1200)
    X = rng.standard_normal(shape)
    y = X[:, :10] @ rng.standard_normal(10) + rng.standard_normal(len(X))
    X = (X + 3) * 10 ** rng.uniform(-1, 1, shape[1]) if "raw" in kind else X
    X = sp.csr_array(X * (np.abs(X) > 0.9)) if kind == "sparse" else X
    w, b, weight = cp.Variable(shape[1]), cp.Variable(), cp.Parameter(nonneg=True)
    cost = cp.Minimize(cp.sum_squares(X @ w + b - y) + weight * cp.norm1(w))
    path = cp.Problem(cost, [w <= 0.3, w >= -0.5] if kind == "boxed" else [])
    stages = []
    for weight.value in [*np.geomspace(200, 80, 7), 100]:
        found, x = path.solve(solver="PURECD"), w.value
        stages.append((path.solver_stats.extra_stats.method, path.solver_stats.num_iters < 12))
        cold = cp.Problem(cost, path.constraints)
        cold.solve(solver="PURECD", warm_start=False, polish=False, eps=1e-8)
        assert found == pytest.approx(cold.value, rel=1e-5)
        assert x == pytest.approx(w.value, abs=1e-3)
        w.value = x
    assert stages.count(("active_set", True)) >= 5
