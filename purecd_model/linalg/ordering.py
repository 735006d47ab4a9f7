"""A fill-reducing ordering that gives up once the factor must be too large."""

from collections.abc import Callable

import numpy as np

from purecd_atoms.compiled import Array

from . import elimination
from .elimination import eliminate, has_edges, prepare
from .graph import Graph

# A node with more neighbours than this times the square root of the size goes last, unexamined.
# That is the default of SuiteSparse.
DENSE_DEGREE_PER_ROOT = 10.0
# The pool of lists starts at this many times the graph's size, from which it seldom has to grow.
FIRST_POOL_PER_GRAPH = 2
# Compiled code returns after visiting this many entries, to look at the time limit and Ctrl-C.
VISITS_BETWEEN_STOPS = 5_000_000


def minimum_degree(
    graph: Graph,
    max_entries: float,
    max_products: float,
    stop: Callable[[], object] = lambda: False,
) -> Array | None:
    """The nodes in pivot order; None once the factor must pass either limit, or `stop` says so."""
    size = len(graph.starts) - 1
    used = len(graph.neighbours)
    degrees = graph.starts[1:] - graph.starts[:-1]
    crowded = degrees > DENSE_DEGREE_PER_ROOT * size**0.5
    last = crowded.nonzero()[0]
    order = np.empty(size, np.int32)
    count = size - len(last)
    if count < size:
        order[count:] = last[degrees[last].argsort(kind="stable")]

    # Pages that are never touched cost nothing.
    pool = np.empty(FIRST_POOL_PER_GRAPH * (used + size), np.int32)
    pool[:used] = graph.neighbours
    wide = np.zeros((elimination.WIDE_ROWS, size), np.int64)
    narrow = np.full((elimination.NARROW_ROWS, size + 1), -1, np.int32)
    prepare(graph.starts, crowded.view(np.int8), pool, wide, narrow)
    counters = np.array([used, 0, 0])
    totals = np.zeros(3)
    # However n nodes with m edges are ordered, they cost m entries and about m^2 / 2n products.
    pause = min(max_entries, (2 * size * max_products) ** 0.5) if size else 0.0
    while True:
        eliminate(pool, wide, narrow, order[:count], counters, totals, pause, VISITS_BETWEEN_STOPS)
        used, done, _ = counters.tolist()
        if done == count:
            return order
        if stop():
            return None
        if used + count - done > len(pool):
            pool, old = np.empty(2 * len(pool), np.int32), pool
            pool[:used] = old[:used]
            continue
        if totals[elimination.CLIQUE_EDGES] <= pause:
            continue
        left = count - done
        entries, products, _ = totals.tolist()
        if entries > max_entries or products > max_products:
            return None
        most = min(max_entries - entries, (2 * left * (max_products - products)) ** 0.5)
        # Approximate degrees only bound the edges from above, so a census has the last word.
        stale = narrow[elimination.MISSED_READS] > 0
        bounds = np.where(stale, float(left), narrow[elimination.NODE_DEGREE])
        suspect = (narrow[elimination.NODE_WEIGHT] * bounds)[:size].sum() > 2 * most
        if suspect and has_edges(pool, wide, narrow, counters, most):
            return None
        pause = 2 * totals[elimination.CLIQUE_EDGES]
