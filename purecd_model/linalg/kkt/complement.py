"""Eliminating semidefinite cones from Newton's matrix: the pattern and the cost.

A cone of order n has a block H of n^4 / 4 entries, but H and its inverse are both congruences
X -> W X W. So its nodes can be eliminated without that block. What remains is the Schur complement
<A_i, W A_j W> on its neighbours, where A_j is the matrix of neighbour j's edges into the cone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.lanes import LANES
from purecd_atoms.spectral.matrices import order_of, triangle

from .. import costs
from .coupling import Edges

# So many matrices W A_j W are kept side by side, and their inner products are taken together.
BATCH = 4 * LANES
# A link with this share of a matrix's entries is quicker to multiply as a full matrix.
FULL_LINK_SHARE = 0.1
# Modelled nanoseconds for a pair of entries, where an inner product is taken entry by entry.
PAIR_WORK = 2.5
# For an entry of A_i against one of the matrices that are side by side.
LANE_WORK = 0.1
# For an entry of W A_j W, which is folded and stored.
PRODUCT_ENTRY_WORK = 1.5
# For a multiplication and an addition along a row.
ROW_WORK = 0.35
# For beginning an inner product, and storing it.
COMPLEMENT_ENTRY_WORK = 4.0
# For an entry of the complement, on its way to the factor.
STORED_ENTRY_WORK = 3.0


class Incidence(NamedTuple):
    """The edges that end in some cones. An edge between two of them is listed twice."""

    edges: Array
    cones: Array
    slots: Array
    """The place of that end within its cone."""
    ends: Array
    others: Array

    @classmethod
    def of(cls, cones: list[Array], edges: Edges, size: int) -> "Incidence":
        """Each of `cones` is one cone's nodes, among `size` in all."""
        cone, slot = np.full(size, -1), np.zeros(size, np.intp)
        for number, nodes in enumerate(cones):
            cone[nodes], slot[nodes] = number, np.arange(len(nodes))
        by_first, by_second = (np.flatnonzero(cone[end] >= 0) for end in edges[:2])
        ends = np.concatenate([edges.first[by_first], edges.second[by_second]])
        others = np.concatenate([edges.second[by_first], edges.first[by_second]])
        return cls(np.concatenate([by_first, by_second]), cone[ends], slot[ends], ends, others)


@dataclass(frozen=True, eq=False)
class Complement:
    """Each cone has a run of links, one to each neighbour. Each link has a run of entries."""

    cones: list[Array]
    link_starts: Array
    sparse_starts: Array
    """From this link of each cone on, inner products are taken entry by entry."""
    offsets: Array
    """Where each cone's triangle of the complement begins, after the `kept` edges."""
    neighbours: Array
    ranks: Array
    """Of each link's neighbour in that triangle."""
    entry_starts: Array
    sources: Array
    """Each entry's edge."""
    slots: Array
    rows: Array
    columns: Array
    kept: Array
    """The edges that end in no eliminated cone."""
    triangles: list[Array]
    """The nodes of each triangle, rising."""
    work: float
    """Of forming it."""

    @classmethod
    def of(
        cls, cones: list[Array], edges: Edges, size: int, max_work: float, max_entries: float
    ) -> "Complement | None":
        """No edge joins two of the cones. None if it is sure to exceed a limit."""
        incidence = Incidence.of(cones, edges, size)
        by_cone = np.argsort(incidence.cones, kind="stable")
        shares = np.split(by_cone, np.bincount(incidence.cones, minlength=len(cones)).cumsum()[:-1])
        widest = max(int(np.count_nonzero(np.bincount(incidence.others[own]))) for own in shares)
        if costs.dense(widest)[0] > max_work or widest**2 > max_entries:
            return None
        parts = [
            _Links.of(order_of(len(nodes)), incidence.slots[own], incidence.others[own])
            for nodes, own in zip(cones, shares, strict=True)
        ]
        triangles, offsets, ranks = _triangles([part.neighbours for part in parts])
        pairs = sum(len(nodes) ** 2 for nodes in triangles) / 2
        work = sum(part.work for part in parts) + STORED_ENTRY_WORK * pairs
        if work > max_work or pairs > max_entries:
            return None
        entries = np.concatenate(
            [own[part.entries] for own, part in zip(shares, parts, strict=True)]
        )
        link_starts = _starts([len(part.neighbours) for part in parts])
        is_kept = np.ones(len(edges.values), bool)
        is_kept[incidence.edges] = False
        return cls(
            cones=cones,
            link_starts=link_starts,
            sparse_starts=link_starts[:-1] + [part.products for part in parts],
            offsets=offsets,
            neighbours=np.concatenate([part.neighbours for part in parts], dtype=np.int64),
            ranks=ranks,
            entry_starts=_starts(np.concatenate([part.lengths for part in parts])),
            sources=incidence.edges[entries],
            slots=incidence.slots[entries].astype(np.int32),
            rows=np.concatenate([part.rows for part in parts]).astype(np.int32),
            columns=np.concatenate([part.columns for part in parts]).astype(np.int32),
            kept=np.flatnonzero(is_kept),
            triangles=triangles,
            work=work,
        )

    @property
    def entries(self) -> int:
        return sum(len(nodes) * (len(nodes) - 1) // 2 for nodes in self.triangles)

    def reduced(self, edges: Edges) -> Edges:
        """The pattern that is factored: the kept edges, and then the triangles by columns."""
        parts = [Edges(*(part[self.kept] for part in edges))]
        for nodes in self.triangles:
            later, earlier = np.tri(len(nodes), k=-1, dtype=bool).nonzero()
            parts.append(Edges(nodes[earlier], nodes[later], np.zeros(len(later))))
        return Edges.join(*parts)


class _Links(NamedTuple):
    """One cone's, with the longest first, since each is multiplied only with those after it."""

    neighbours: Array
    lengths: Array
    entries: Array
    rows: Array
    columns: Array
    products: int
    """How many of the first links are worth forming W A W for."""
    work: float

    @classmethod
    def of(cls, order: int, slots: Array, others: Array) -> "_Links":
        counts = np.bincount(others)
        neighbours = np.flatnonzero(counts)
        neighbours = neighbours[np.argsort(-counts[neighbours], kind="stable")]
        lengths = counts[neighbours]
        counts[neighbours] = np.arange(len(neighbours))
        links = counts[others]
        # An entry stands for its mirror image too, so it is put in the fuller of its two rows.
        i, j = (line[slots] for line in triangle(order)[:2])
        cells = order * len(neighbours)
        fullness = np.bincount(np.concatenate([order * links + i, order * links + j]), None, cells)
        rows = np.where(fullness[order * links + i] >= fullness[order * links + j], i, j)
        entries = np.argsort(order * links + rows, kind="stable")
        used_rows = (
            (np.bincount(order * links + rows, None, cells) > 0).reshape(-1, order).sum(axis=1)
        )
        products, work = _routes(order, lengths, used_rows)
        columns = i + j - rows
        return cls(neighbours, lengths, entries, rows[entries], columns[entries], products, work)


def _routes(order: int, lengths: Array, used_rows: Array) -> tuple[int, float]:
    """How many links take the product's route, and the work of all (Fujisawa et al., 1997)."""
    later = lengths[::-1].cumsum()[::-1].astype(float)
    by_pairs = PAIR_WORK * lengths * later
    by_product = (PRODUCT_ENTRY_WORK + 2 * costs.DENSE_PRODUCT * used_rows) * order**2
    by_product += ROW_WORK * order * np.minimum(lengths, FULL_LINK_SHARE * order**2)
    by_product += LANE_WORK * later
    savings = _starts(by_pairs - by_product, float)
    products = int(savings.argmax())
    work = by_pairs.sum() - savings[products] + COMPLEMENT_ENTRY_WORK * len(lengths) ** 2 / 2
    return products, float(work)


def _triangles(neighbours: list[Array]) -> tuple[list[Array], Array, Array]:
    """One triangle for all cones if that is smaller, as for several inequalities on one matrix."""
    union = np.unique(np.concatenate(neighbours))
    if len(union) ** 2 <= sum(len(own) ** 2 for own in neighbours):
        ranks = np.searchsorted(union, np.concatenate(neighbours))
        return [union], np.zeros(len(neighbours), np.int64), ranks
    offsets = _starts([len(own) * (len(own) - 1) // 2 for own in neighbours])
    ranks = np.concatenate([own.argsort().argsort() for own in neighbours])
    return [np.sort(own) for own in neighbours], offsets, ranks


def _starts(lengths: Array | list[int], dtype: type = np.int64) -> Array:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(dtype)
