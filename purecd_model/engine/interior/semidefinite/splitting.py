"""Splitting a sparse cone into its cliques (Fukuda, Kojima, Murota and Nakata, 2001).

A cone's node with no edge and no cost matters only to the cone. If most are such, it is enough that
the others have a semidefinite completion, which is one small cone on each clique. That covers a
sparse matrix inequality, whose multiplier is the cone, and a matrix variable of which few entries
are read. An entry that two cliques share has a node in each, and the two are tied.
"""

from functools import cache, partial

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.spectral.matrices import SYMMETRIC, order_of, places, triangle
from purecd_model.linalg import chordal, costs
from purecd_model.linalg.chordal import Clique

from .. import settings
from .costs import block_work, decomposition_work
from .editing import Draft, by_width


def split(draft: Draft) -> None:
    is_used = (draft.degrees() > 0) | (draft.slope != 0)
    whole, pieces, ties = [], [], []
    next_copy = draft.size
    for nodes in draft.cones:
        tree = _tree(order_of(len(nodes)), np.flatnonzero(is_used[nodes]))
        if tree is None:
            whole.append(nodes)
            continue
        own_pieces, originals = _pieces(nodes, tree, next_copy)
        next_copy += len(originals)
        pieces += own_pieces
        ties.append((originals, np.full(len(originals), draft.side[nodes[0]])))
        draft.alive[nodes] = False
        draft.undo.append(partial(_completed, nodes, tree))
    if not pieces:
        return
    originals, sides = map(np.concatenate, zip(*ties, strict=True))
    draft.tie(draft.add_nodes(sides), originals)
    draft.alive[np.concatenate(pieces)] = True
    are_large = [order_of(len(nodes)) >= settings.LEAST_LARGE_ORDER for nodes in pieces]
    draft.cones = whole + [nodes for nodes, large in zip(pieces, are_large, strict=True) if large]
    draft.small_cones += by_width(
        [n for n, large in zip(pieces, are_large, strict=True) if not large]
    )


def _tree(order: int, used: Array) -> list[Clique] | None:
    """None if the cone is cheaper whole."""
    rows, columns, _ = triangle(order)
    if len(used) > settings.MOST_SPLIT_DENSITY * len(rows):
        return None
    largest = int(settings.LARGEST_CLIQUE_SHARE * order)
    tree = chordal.cliques(order, rows[used], columns[used], _clique_work, largest)
    if tree is None:
        return None
    work = sum(_clique_work(len(clique.own), len(clique.shared)) for clique in tree)
    whole = decomposition_work(order) + costs.dense(min(order, len(used)))[0]
    return tree if work < settings.SPLIT_WORK_SHARE * whole else None


@cache
def _clique_work(own: int, shared: int) -> float:
    """Of a step. A clique has the ties to its parent, and about as many to its children."""
    ties = shared * (shared + 1) // 2
    factor = block_work(2 * ties + own) + block_work(2 * ties)
    return settings.CLIQUE_LAYOUT_WORK + decomposition_work(own + shared) + factor


def _pieces(nodes: Array, tree: list[Clique], first_copy: int) -> tuple[list[Array], Array]:
    """Each clique's nodes. The copies among them are numbered in turn, and returned second is the
    node in the parent that each is tied to."""
    whole = nodes[places(order_of(len(nodes)))]
    matrices: list[Array] = []
    pieces, originals = [], [np.empty(0, np.intp)]
    for clique in tree:
        vertices, count = np.array(clique.vertices), len(clique.shared)
        matrix = whole[vertices[:, None], vertices]
        if count:
            above = tree[clique.parent].vertices
            within = np.array([above.index(vertex) for vertex in clique.shared])
            rows, columns, _ = triangle(count)
            originals.append(matrices[clique.parent][within[rows], within[columns]])
            matrix[:count, :count] = first_copy + places(count)
            first_copy += len(rows)
        matrices.append(matrix)
        pieces.append(matrix[triangle(len(vertices))[:2]])
    return pieces, np.concatenate(originals)


def _completed(nodes: Array, tree: list[Clique], u: Array, is_ray: bool) -> Array:
    if np.isfinite(u[nodes]).all():
        matrix = chordal.completed(SYMMETRIC.matrices(u[None, nodes])[0], tree)
        u[nodes] = SYMMETRIC.points(matrix[None])[0]
    return u
