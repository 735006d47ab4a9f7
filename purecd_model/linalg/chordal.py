"""The cliques of a sparse symmetric pattern, and the completion of a matrix given on them.

Entries on a chordal pattern have a positive semidefinite completion exactly if each clique's
submatrix is positive semidefinite (Grone, Johnson, Sa and Wolkowicz, 1984).
"""

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array

# A matrix whose eigenvalues are all over this share of the largest is definite despite rounding.
DEFINITE_MARGIN = 4e-15


class Clique(NamedTuple):
    """Cliques are listed with parents first."""

    own: list[int]
    """The vertices that no earlier clique has."""
    shared: list[int]
    """The others. Its parent has them all."""
    parent: int

    @property
    def vertices(self) -> list[int]:
        return self.shared + self.own


def cliques(
    order: int, rows: Array, columns: Array, work: Callable[[int, int], float], largest: int
) -> list[Clique] | None:
    """Of a chordal pattern that holds these entries. None if one would be over the `largest` size.

    `work(own, shared)` is a clique's, from its two counts. It joins its parent if it holds all of
    that, or if that lowers the work for each own vertex of both.
    """
    eliminated = _eliminated(order, rows, columns, largest)
    if eliminated is None:
        return None
    turn = {vertex: number for number, (vertex, _) in enumerate(eliminated)}
    own = {vertex: [vertex] for vertex, _ in eliminated}
    shared = dict(eliminated)
    parents = {v: min(later, key=turn.__getitem__) for v, later in eliminated if later}
    for vertex, parent in parents.items():
        below, above = ((len(own[each]), len(shared[each])) for each in (vertex, parent))
        joined = below[0] + above[0], above[1]
        least_rate = min(work(*counts) / counts[0] for counts in (below, above))
        if below[1] == sum(above) or work(*joined) / joined[0] <= least_rate:
            own[parent] += own.pop(vertex)
    heads = list(reversed(own))
    holder = {vertex: number for number, head in enumerate(heads) for vertex in own[head]}
    return [
        Clique(own[v], sorted(shared[v]), holder[parents[v]] if shared[v] else -1) for v in heads
    ]


def _eliminated(
    order: int, rows: Array, columns: Array, largest: int
) -> list[tuple[int, set[int]]] | None:
    """Each vertex, in an order of minimum degree, with the neighbours that it has at its turn."""
    neighbours: list[set[int]] = [set() for _ in range(order)]
    for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
        if i != j:
            neighbours[i].add(j)
            neighbours[j].add(i)
    waiting = sorted((len(own), vertex) for vertex, own in enumerate(neighbours))
    eliminated: dict[int, set[int]] = {}
    while waiting:
        degree, vertex = heapq.heappop(waiting)
        later = neighbours[vertex]
        if vertex in eliminated or degree != len(later):
            continue
        if degree >= largest:
            return None
        eliminated[vertex] = later
        for other in later:
            neighbours[other] |= later
            neighbours[other] -= {vertex, other}
            heapq.heappush(waiting, (len(neighbours[other]), other))
    return list(eliminated.items())


def completed(matrix: Array, tree: list[Clique]) -> Array:
    """With the entries outside the cliques filled in, for the largest determinant.

    If a clique's submatrix falls short of being definite, the diagonal is first raised by that.
    """
    sequence = np.array([vertex for clique in tree for vertex in clique.own])
    place = sequence.argsort()
    X = matrix[np.ix_(sequence, sequence)]
    members = [place[clique.vertices] for clique in tree]
    shift = 0.0
    for size in {len(vertices) for vertices in members}:
        alike = np.array([vertices for vertices in members if len(vertices) == size])
        shift = max(shift, shortfall(X[alike[:, :, None], alike[:, None, :]]))
    X[np.diag_indices(len(X))] += shift
    done = 0
    for clique in tree:
        own, shared = slice(done, done + len(clique.own)), place[clique.shared]
        known, rows = X[own, shared], X[shared]
        X[own, :done] = np.linalg.solve(rows[:, shared], known.T).T @ rows[:, :done]
        X[own, shared] = known
        X[:done, own] = X[own, :done].T
        done = own.stop
    return X[np.ix_(place, place)]


def shortfall(matrices: Array) -> float:
    """A multiple of the identity that makes each of them definite, with a little to spare."""
    values = np.linalg.eigvalsh(matrices)
    margins = DEFINITE_MARGIN * np.abs(values).max(axis=1) + np.finfo(float).tiny
    return max(2 * float((margins - values[:, 0]).max()), 0.0)
