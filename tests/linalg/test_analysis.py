"""The ordering's fill, and the limits of the analysis."""

from math import inf

import numpy as np
import pytest
import qdldl
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from benchmarks import matrices
from purecd_model.linalg import ordering
from purecd_model.linalg.graph import graph_of, upper_triangle
from purecd_model.linalg.ldl import analyze


def pattern(K):
    upper = sp.triu(K, format="csc")
    return upper.indptr.astype(np.int64), upper.indices.astype(np.int32)


def heights(K, order):
    """Of the factor's columns, by elimination on a table of booleans."""
    filled = K.toarray()[np.ix_(order, order)] != 0
    for k in range(len(order)):
        below = k + np.flatnonzero(filled[k:, k])
        filled[np.ix_(below, below)] = True
    return np.tril(filled).sum(axis=0)


def with_hubs(seed):
    """Degrees spread widely, so that many lists go stale."""
    rng = np.random.default_rng(seed)
    weights = rng.pareto(1.2, 500) + 0.3
    edges = rng.random((500, 500)) < np.outer(weights, weights) / rng.uniform(1000, 8000)
    return sp.csc_array(edges + edges.T + np.eye(500))


@pytest.mark.parametrize("kind", matrices.KINDS)
def test_the_fill_is_close_to_that_of_suitesparse(kind):
    K = matrices.generate(kind, 0.05)
    order = analyze(*pattern(K)).order
    plan, upper = analyze(*pattern(K)), sp.triu(K, format="csc")
    theirs = qdldl.Solver(upper, upper=True).factors()[0].nnz + len(order)  # it calls AMD
    assert np.array_equal(order, plan.order)
    assert np.array_equal(np.sort(order), np.arange(len(order)))
    # Panels also store zeros, and the whole square of their diagonal block.
    assert plan.entries <= (2.1 if plan.tallest else 1.15) * theirs
    assert nonzeros_of_factor(K, order) <= 1.15 * theirs


def nonzeros_of_factor(K, order):
    """Counted by SuperLU, on a matrix of that pattern in which nothing pivots or cancels."""
    edges = sp.csc_array(abs(K) + abs(K.T) != 0, dtype=float)[order][:, order]
    dominant = sp.csc_array(sp.diags_array(edges.sum(axis=0) + 1) - edges)
    return splu(dominant, "NATURAL", 0.0, relax=1, options={"SymmetricMode": True}).L.nnz


def test_a_tree_has_no_fill_whatever_its_degrees(monkeypatch):
    monkeypatch.setattr(ordering, "DENSE_DEGREE_PER_ROOT", inf)  # so the long lists stay in it
    rng, size = np.random.default_rng(0), 20_000
    parents = (np.arange(1, size) * rng.random(size - 1) ** 6).astype(int)
    edges = sp.coo_array((np.ones(size - 1), (parents, np.arange(1, size))), shape=(size, size))
    assert analyze(*pattern(edges + sp.eye_array(size))).entries == 2 * size - 1


def test_a_pool_that_must_grow_gives_the_same_order(monkeypatch):
    graph = graph_of(*pattern(matrices.generate("grid", 0.01)))
    roomy = ordering.minimum_degree(graph, inf, inf)
    eliminate, pools = ordering.eliminate, set()
    monkeypatch.setattr(ordering, "FIRST_POOL_PER_GRAPH", 1)
    monkeypatch.setattr(ordering, "eliminate", lambda *a: (pools.add(len(a[0])), eliminate(*a)))
    assert np.array_equal(ordering.minimum_degree(graph, inf, inf), roomy)
    assert len(pools) > 1


def test_dense_columns_go_last():
    K = matrices.generate("arrow", 0.05)
    assert set(analyze(*pattern(K)).order[-5:]) == set(np.argsort(np.diff(K.indptr))[-5:])


@pytest.mark.parametrize("seed", range(12))
def test_a_limit_refuses_exactly_the_factors_that_pass_it(seed):
    K = with_hubs(seed) if seed % 2 else matrices.generate("scattered", 0.01 * (seed + 1))
    plan = analyze(*pattern(K))
    assert analyze(*pattern(K), plan.work, plan.entries).entries == plan.entries
    assert analyze(*pattern(K), max_work=0.999 * plan.work) is None
    assert analyze(*pattern(K), max_entries=plan.entries - 1) is None

    true = heights(K, plan.order)
    assert true.sum() <= plan.entries
    graph, products = graph_of(*pattern(K)), (true * (true - 1) / 2).sum()
    assert ordering.minimum_degree(graph, float(true.sum()), products) is not None


def test_a_hopeless_ordering_is_left_early(monkeypatch):
    A = sp.random_array((3000, 3000), density=0.01, rng=np.random.default_rng(0))
    K = sp.block_array([[sp.eye_array(3000), A.T], [A, sp.eye_array(3000)]])
    eliminate, done = ordering.eliminate, []

    def watched(*arguments):
        eliminate(*arguments)
        done.append(arguments[4][1])

    monkeypatch.setattr(ordering, "eliminate", watched)
    assert analyze(*pattern(K), max_entries=200_000) is None
    assert 0 < done[-1] < 2000


@pytest.mark.parametrize(
    ("indptr", "indices", "culprit"),
    [
        ([], [], "indptr"),
        ([0, 1, 1], [0], "indptr"),
        ([0, 1, 3], [0, 1], "indptr"),
        ([0, 2, 3], [0, 1, 1], "column 0"),
        ([0, 9, 3], [0, 0, 1], "column 0"),
        ([0, 1, 3], [0, 1, 0], "column 1"),
        ([0, 1, 3], [0, -1, 1], "column 1"),
        ([0, 1, 2, 5], [0, 1, 0, 0, 2], "column 2"),
    ],
)
def test_a_malformed_pattern_is_named(indptr, indices, culprit):
    with pytest.raises(ValueError, match=culprit):
        analyze(indptr, indices)


@pytest.mark.parametrize("seed", range(8))
def test_stale_lists_lose_no_edge(seed, monkeypatch):
    """The ordering's own count of the factor is exact only if its graph stays exact."""
    monkeypatch.setattr(ordering, "DENSE_DEGREE_PER_ROOT", inf)
    eliminate, totals = ordering.eliminate, []

    def watched(*arguments):
        eliminate(*arguments)
        totals.append(arguments[5][0])

    monkeypatch.setattr(ordering, "eliminate", watched)
    K = with_hubs(seed)
    order = ordering.minimum_degree(graph_of(*pattern(K)), inf, inf)
    assert totals[-1] == heights(K, order).sum() - len(order) / 2  # it counts half the diagonal


@pytest.mark.parametrize("in_order", [True, False])
@pytest.mark.parametrize("count", [0, 1, 200])
def test_the_triangle_of_edges_that_may_repeat(count, in_order):
    rng = np.random.default_rng(count)
    second = rng.integers(1, 20, count, np.int32)
    first = rng.integers(0, second, dtype=np.int32)
    if in_order:
        first, second = (end[np.lexsort((first, second))] for end in (first, second))
    whole = np.eye(22)
    whole[first, second] = 1
    indptr, indices, places = upper_triangle(first, second, 22)
    assert all(map(np.array_equal, (indptr, indices), pattern(sp.csc_array(whole))))
    assert np.array_equal(indices[places], first)
    assert np.array_equal(indptr.searchsorted(places, "right") - 1, second)


def test_a_chain_is_eliminated_from_both_ends_with_no_fill():
    plan = analyze(*pattern(sp.diags_array([1.0, 1.0], offsets=[0, 1], shape=(100, 100))))
    assert plan.entries == 199
    assert (np.abs(np.diff(plan.order[:90])) > 1).all()
