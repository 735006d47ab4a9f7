"""Large semidefinite cones in the interior point: the Schur complement, turning and cliques."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

import purecd_model
from engine.planted_forms import FAMILIES, planted
from engine.test_interior import assert_solved
from purecd_atoms.spectral.matrices import order_of
from purecd_model.engine.interior import settings, steps
from purecd_model.engine.interior.builder import graph_of
from purecd_model.form.presolve import presolve
from purecd_model.linalg import chordal


@pytest.fixture(autouse=True)
def rewrite_however_little_it_saves(monkeypatch):
    monkeypatch.setattr(settings, "LEAST_REWRITTEN_WORK", 0.0)


def symmetric(rng, order):
    square = rng.normal(size=(order, order))
    return square + square.T


def band(rng, order, offsets=(1, 3)):
    upper = sum(np.diag(rng.normal(size=order - k), k) for k in offsets)
    return upper + upper.T


def cut(rng, order=14, weights=symmetric):
    """The bounds keep the cone in the rows, so it must be turned."""
    X = cp.Variable((order, order), PSD=True)
    return cp.Problem(cp.Maximize(cp.vdot(weights(rng, order), X)), [cp.diag(X) == 1])


def shifted_and_scaled(rng):
    X, floor = cp.Variable((12, 12), symmetric=True), symmetric(rng, 12)
    rows = [cp.vdot(symmetric(rng, 12), X - floor / 3) == 1 for _ in range(4)]
    rules = [3 * X >> floor, X[0, 1] >= 2, *rows]
    return cp.Problem(cp.Minimize(cp.trace(X) + X[2, 5] + 7), rules)


def dense_inequality(rng):
    x = cp.Variable(20)
    matrix = sum(x[k] * symmetric(rng, 11) for k in range(20))
    return cp.Problem(cp.Maximize(rng.normal(size=20) @ x), [matrix << np.eye(11), x >= -1, x <= 1])


def several_inequalities(rng):
    P = cp.Variable((9, 9), symmetric=True)
    plants = [rng.normal(size=(9, 9)) / 5 - np.eye(9) for _ in range(3)]
    return cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << -np.eye(9) for A in plants])


def touching_cones(rng):
    """Only one of two cones that share edges can be eliminated."""
    X, B = cp.Variable((9, 9), PSD=True), rng.normal(size=(9, 9))
    return cp.Problem(cp.Minimize(cp.trace(X)), [B @ X @ B.T + X >> symmetric(rng, 9)])


def beside_narrow_cones(rng):
    X, channels = cp.Variable((10, 10), PSD=True), rng.normal(size=(4, 10))
    gains = cp.hstack([h @ X @ h for h in channels])
    rules = [cp.trace(X) <= 1, cp.sum(cp.exp(-gains)) <= 1, cp.SOC(gains[0], gains[1:3])]
    return cp.Problem(cp.Minimize(cp.vdot(symmetric(rng, 10), X)), rules)


def banded_inequality(rng, order=40):
    d = cp.Variable(order)
    return cp.Problem(cp.Minimize(cp.sum(d)), [cp.diag(d) >> band(rng, order)])


def banded_cut(rng):
    return cut(rng, 40, band)


def separate_blocks(rng):
    """The pattern falls apart, and its last row and column are empty but for the diagonal."""
    d, coupling = cp.Variable(41), np.zeros((41, 41))
    coupling[:40, :40] = np.kron(np.eye(4), symmetric(rng, 10))
    return cp.Problem(cp.Minimize(cp.sum(d)), [cp.diag(d) >> coupling])


def presolved(problem):
    return presolve(purecd_model.canonicalize(problem), lambda: False, True).form


def orders(blocks):
    return [order_of(block.shape[1]) for block in blocks for _ in block]


# The orders of the cones that are eliminated whole, or None where there should be cliques.
MODELS = {
    cut: [14],
    shifted_and_scaled: [12],
    dense_inequality: [11],
    several_inequalities: [9, 9, 9],
    touching_cones: [9],
    beside_narrow_cones: [10],
    banded_inequality: None,
    banded_cut: None,
    separate_blocks: None,
}


@pytest.mark.parametrize("model", MODELS)
def test_the_answer_and_its_duals_are_clarabels(model):
    problem = model(np.random.default_rng(0))
    cones = graph_of(presolved(problem)).cones
    if MODELS[model]:
        assert orders(cones.eliminated) == MODELS[model]
    else:
        assert max(orders(cones.eliminated + cones.semidefinite)) <= 20
    best = problem.solve(solver="CLARABEL")
    theirs = [constraint.dual_value for constraint in problem.constraints]
    problem.solve(solver="PURECD", warm_start=False)
    report = problem.solver_stats.extra_stats
    assert (report.method, problem.value) == ("interior_point", pytest.approx(best, rel=1e-6))
    assert report.epochs <= 25
    for constraint, dual in zip(problem.constraints, theirs, strict=True):
        assert np.max(constraint.violation()) < 1e-6
        if isinstance(constraint, cp.PSD):
            assert np.linalg.eigvalsh(constraint.dual_value)[0] > -1e-9
        # Such a dual is not unique between the blocks, and a cone's comes in parts.
        if model is not separate_blocks and not isinstance(constraint, cp.SOC):
            assert constraint.dual_value == pytest.approx(
                dual, abs=1e-2 * np.abs(dual).max() + 1e-6
            )
    for variable in problem.variables():
        if variable.attributes["PSD"]:
            assert np.linalg.eigvalsh(variable.value)[0] > -1e-7


def has_matrices(name):
    (group, *_) = FAMILIES[name](np.random.default_rng(0)).groups or [None]
    return group is not None and group.family.primal.prox_work(group.index.shape[1]) > 0


@pytest.mark.parametrize("conjugated", [False, True])
@pytest.mark.parametrize("in_g", [False, True])
@pytest.mark.parametrize("name", list(filter(has_matrices, FAMILIES)))
def test_each_matrix_family_through_the_rewrites(name, in_g, conjugated, monkeypatch):
    monkeypatch.setattr(settings, "LEAST_LARGE_ORDER", 2)
    monkeypatch.setattr(settings, "MOST_NEIGHBOURS_PER_NODE", np.inf)
    assert_solved(*planted(FAMILIES[name], 0, in_g, conjugated), 60)
    assert_solved(*planted(FAMILIES[name], 1, in_g, conjugated, 3), 60)


@pytest.mark.parametrize("model", [cut, banded_cut])
def test_a_rewritten_cone_proves_that_there_is_no_optimum(model):
    problem = model(np.random.default_rng(0))
    (X,) = problem.variables()
    impossible = [X[0, 1] == 0.9, X[1, 2] == 0.9, X[0, 2] == -0.9]
    infeasible = cp.Problem(problem.objective, problem.constraints + impossible)
    unbounded = cp.Problem(problem.objective, [X[0, 0] == 1])
    for changed, status in ((infeasible, "infeasible"), (unbounded, "unbounded")):
        changed.solve(solver="PURECD")
        assert (changed.status, changed.solver_stats.extra_stats.method) == (
            status,
            "interior_point",
        )


def test_a_new_pattern_of_costs_gets_new_cliques():
    rng = np.random.default_rng(0)
    X, weights = cp.Variable((30, 30), PSD=True), cp.Parameter((30, 30))
    problem = cp.Problem(cp.Maximize(cp.vdot(weights, X)), [cp.diag(X) == 1])
    for weights.value in (band(rng, 30), band(rng, 30), band(rng, 30, (2, 5)), symmetric(rng, 30)):
        best = cp.Problem(problem.objective, problem.constraints).solve(solver="SCS", eps=1e-7)
        assert problem.solve(solver="PURECD") == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("loss", [cp.sum_squares, cp.normNuc, lambda X: -cp.log_det(X)])
def test_a_block_that_is_too_large_is_never_laid_out(loss):
    order = 100
    X = cp.Variable((order, order), PSD=True)
    target = symmetric(np.random.default_rng(0), order)
    form = presolved(cp.Problem(cp.Minimize(loss(X - target) + cp.norm1(X)), [cp.trace(X) == 1]))
    steps.plan(presolved(cut(np.random.default_rng(0))), np.inf, np.inf)  # loads the kernels
    tracemalloc.start()
    try:
        assert steps.plan(form, 1e8, 5e7) is None
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < order**4 / 8  # bytes; a block has as many numbers


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("rank", [1, 3, 30])
def test_cliques_cover_a_pattern_and_complete_it(seed, rank):
    rng = np.random.default_rng(seed)
    rows, columns = np.nonzero(np.triu(rng.random((30, 30)) < 0.08))
    tree = chordal.cliques(30, rows, columns, lambda own, shared: 50 + (own + shared) ** 3, 30)
    assert sorted(vertex for clique in tree for vertex in clique.own) == list(range(30))
    known = np.zeros((30, 30), bool)
    for number, clique in enumerate(tree):
        known[np.ix_(clique.vertices, clique.vertices)] = True
        assert clique.parent < number
        assert set(clique.shared) <= set(tree[clique.parent].vertices)
    assert known[rows, columns].all() and not known.all()
    root = rng.normal(size=(30, rank))
    filled = chordal.completed(known * (root @ root.T), tree)
    np.testing.assert_allclose(filled[known], (root @ root.T)[known], atol=1e-10)
    assert np.linalg.eigvalsh(filled)[0] > -1e-10
    if rank == 30:  # the largest determinant has an inverse with the same pattern
        np.testing.assert_allclose(np.linalg.inv(filled)[~known], 0, atol=1e-10)
