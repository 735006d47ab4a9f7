"""Ranges of degenerate LPs against re-solves with HiGHS, by every route that ranging can take."""

import contextlib
import itertools
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from benchmarks.sensitivity import LP, MODELS, confirmations
from purecd_model import sensitivity
from purecd_model.analysis.progress import Progress
from purecd_model.engine.simplex import settings, sparse_factor
from purecd_model.engine.simplex.deadline import Deadline
from purecd_model.engine.simplex.factor import Breakdown, Factor, with_stored_diagonal
from purecd_model.engine.simplex.tableau import Tableau


def solved(lp):
    problem = lp.problem()
    problem.solve(solver="PURECD", vertex=True)
    return problem


def figures(table):
    return table.to_pandas().drop(columns="kind").to_numpy(float, na_value=np.nan)


def ties_everywhere(rng, variables):
    """Most rows pass through one point that has many zeros, and most reduced costs are zero."""
    A = rng.choice([-1, 0, 1, 2], (variables // 2, variables), p=[0.1, 0.7, 0.15, 0.05])
    point, prices = rng.choice([0, 0, 0, 1, 2], variables), rng.choice([0, 1, 2], len(A))
    cost = prices @ A + (point == 0) * rng.choice([0, 1, 3], variables)
    limits = A @ point - (prices == 0) * rng.choice([0, 1], len(A))
    return LP.of(cost, (sp.csr_array(A), ">", limits))


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize("model", [MODELS["supply"], MODELS["transport"], MODELS["assignment"]])
def test_networks(model, as_rows):
    lp = model(np.random.default_rng(0), 200)
    lp = lp.with_bounds_as_rows() if as_rows else lp
    problem = solved(lp)
    assert set(confirmations(lp, problem, sensitivity(problem), 25)) == {True}


@pytest.mark.parametrize("seed", range(4))
def test_ties_on_both_sides(seed):
    lp = ties_everywhere(np.random.default_rng(seed), 30)
    lp = lp.with_bounds_as_rows() if seed % 2 else lp
    problem = solved(lp)
    assert set(confirmations(lp, problem, sensitivity(problem), 45)) == {True}


@pytest.mark.parametrize("work", [-(10**9), 10**9])
def test_keeping_pivots_or_taking_them_back_changes_no_figure(work, monkeypatch):
    problem = solved(MODELS["assignment"](np.random.default_rng(5), 1600))
    expected = figures(sensitivity(problem))
    monkeypatch.setattr(settings, "WORK_PER_FACTOR", work)
    assert np.allclose(figures(sensitivity(problem)), expected, equal_nan=True)


def test_a_new_factor_after_each_pivot_changes_no_figure(monkeypatch):
    problem = solved(ties_everywhere(np.random.default_rng(5), 24))
    expected, table = figures(sensitivity(problem)), sensitivity(problem)
    monkeypatch.setattr(settings, "READS_PER_FACTOR", -(10**9))
    with mock.patch.object(Tableau, "refactor", autospec=True, side_effect=Tableau.refactor) as spy:
        assert np.allclose(figures(table), expected, equal_nan=True)
    assert spy.call_count > 10


@pytest.mark.parametrize("model", ["supply_with_rows", "transport", "assignment"])
def test_threads_change_no_bit(model):
    lp, found = MODELS[model](np.random.default_rng(2), 1500), []
    for threads in (1, 3):
        problem = lp.problem()
        problem.solve(solver="PURECD", vertex=True, threads=threads)
        table = sensitivity(problem)
        found.append(figures(table))
    assert np.array_equal(*found, equal_nan=True)
    assert set(confirmations(lp, problem, table, 10)) == {True}


def test_ctrl_c_among_threads_loses_nothing(monkeypatch):
    monkeypatch.setattr(settings, "WORK_BETWEEN_PAUSES", 100)
    problem = MODELS["assignment"](np.random.default_rng(0), 900).problem()
    problem.solve(solver="PURECD", vertex=True, threads=2)
    expected, table, looks = figures(sensitivity(problem)), sensitivity(problem), itertools.count()

    def advance(*_):
        if next(looks) == 300:
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "advance", advance)
    with pytest.raises(KeyboardInterrupt):
        table.rows()
    assert next(looks) <= 302
    assert np.array_equal(figures(table), expected, equal_nan=True)


def test_the_printed_rows_are_those_of_the_whole_table():
    problem = solved(MODELS["assignment"](np.random.default_rng(1), 2500))
    table = sensitivity(problem)
    first = str(table)
    table.rows()
    assert str(table) == first


def test_ctrl_c_between_any_two_pivots_loses_nothing(monkeypatch):
    monkeypatch.setattr(settings, "WORK_BETWEEN_PAUSES", 1)
    problem = solved(MODELS["assignment"](np.random.default_rng(0), 25))
    expected = figures(sensitivity(problem))

    def advance(*_):
        if next(looks) == last:
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "advance", advance)
    for last in itertools.count(0, 3):  # noqa: B007
        table, looks = sensitivity(problem), itertools.count()
        with contextlib.suppress(KeyboardInterrupt):
            table.rows()
            break
        assert np.array_equal(figures(table), expected, equal_nan=True)
    assert last > 50


def test_a_range_is_blank_if_no_factor_can_be_made(monkeypatch):
    problem = solved(ties_everywhere(np.random.default_rng(5), 24))
    expected, table = figures(sensitivity(problem)), sensitivity(problem)

    def singular(*_, **__):
        raise Breakdown

    monkeypatch.setattr(settings, "READS_PER_FACTOR", -(10**9))
    monkeypatch.setattr(Tableau, "refactor", singular)
    found = figures(table)
    known = ~np.isnan(found[:, 6:8])
    assert 0 < known.mean() < 1 and np.allclose(found[:, 6:8][known], expected[:, 6:8][known])


def test_the_bar_counts_each_entry_once(monkeypatch, capsys):
    lp = ties_everywhere(np.random.default_rng(0), 30)
    problem = solved(lp)
    sensitivity(problem).rows()
    assert capsys.readouterr().err == ""
    sensitivity(problem, progress=True).rows()
    assert "finding the ranges: 100%" in capsys.readouterr().err
    steps = []
    monkeypatch.setattr(Progress, "advance", lambda _, entries: steps.append(entries))
    sensitivity(problem).rows()
    assert sum(steps) == sum(lp.A.shape)


def test_bounds_written_as_scaled_rows():
    x = cp.Variable(3)
    rows = [2 * x[0] >= 2, -4 * x[1] <= -8, 3 * x[2] == 6, x[0] >= 1, x[1] <= 5, cp.sum(x) <= 9]
    problem = cp.Problem(cp.Minimize(np.array([6, 2, -3]) @ x), rows)
    problem.solve(solver="PURECD")
    table = sensitivity(problem)
    slopes = [table[row][3:5] for row in rows[:4]]
    assert np.allclose(slopes, [(3, 0), (-0.5, -0.5), (-1, -1), (6, 0)])
    assert table[rows[1]][5:7] == (np.inf, 12) and table[rows[2]][5:7] == (12, np.inf)
    assert np.allclose(table[x].decrease, [6, 2, np.inf])


@pytest.mark.parametrize("seed", range(5))
def test_a_basis_with_a_singular_pattern_is_a_breakdown(seed):
    rng = np.random.default_rng(seed)
    dense = rng.normal(size=(60, 60)) * (rng.random((60, 60)) < 0.08)
    dense[2:, :3] = 0  # three columns within two rows
    dense[rng.integers(60)] = 0
    basis = with_stored_diagonal(sp.csc_array(dense))
    assert np.array_equal(basis.toarray(), dense)
    assert basis.nnz == np.count_nonzero(np.abs(dense) + np.eye(60))
    with pytest.raises(Breakdown):
        Factor(basis, Deadline())


def test_sparse_solves_agree_with_dense_ones():
    rng, size = np.random.default_rng(0), 5000  # past one word of `busy`
    basis = sp.eye_array(size) + 0.4 * sp.random_array((size, size), density=1 / size, rng=rng)
    factor = Factor(sp.csc_array(basis), Deadline())
    sparse, v = sparse_factor.SparseFactor(factor), sparse_factor.SparseVector(size)
    for name in ("solve", "solve_transposed"):
        for _ in range(20):
            v.values[:], v.indices[:5], v.count = 0, rng.choice(size, 5, replace=False), 5
            v.values[v.indices[:5]] = rng.normal(size=5)
            expected = getattr(factor, name)(v.values.copy())
            getattr(sparse_factor, name)(sparse, v)
            assert np.allclose(v.values, expected, rtol=0, atol=1e-13)
            assert sorted(v.indices[: v.count]) == list(np.flatnonzero(v.values))
