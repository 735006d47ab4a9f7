"""A graph that is being rewritten, with the way back from its points."""

from dataclasses import replace

import numpy as np

from purecd_atoms import piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LEVEL, LOWER, RIGHT, UPPER
from purecd_atoms.spectral.matrices import order_of
from purecd_model.linalg.kkt.complement import Incidence
from purecd_model.linalg.kkt.coupling import Coupling, Edges
from purecd_model.linalg.kkt.structure import Cones

from .. import settings
from ..graph import Graph, Undo


def large_cones(cones: Cones) -> list[Array]:
    """The nodes of each semidefinite cone that may be worth a rewrite."""
    return [nodes for block in cones.semidefinite if _is_large(block) for nodes in block]


def _is_large(block: Array) -> bool:
    return order_of(block.shape[1]) >= settings.LEAST_LARGE_ORDER


class Draft:
    """Nodes keep their numbers until `finish` drops those that are no longer `alive`.

    `slope` has all of a node's linear cost if it `is_linear`, as a cone's nodes are.
    """

    def __init__(self, graph: Graph):
        self._graph = graph
        self.side, self.constant = graph.side, graph.constant
        table, self.slope = graph.table.copy(), graph.linear.copy()
        self.is_linear = (table[:, CURVATURE] == 0) & (table[:, LEFT] == table[:, RIGHT])
        self.is_linear &= (table[:, LOWER] == -np.inf) & (table[:, UPPER] == np.inf)
        for curve in graph.curves:
            self.is_linear[curve.nodes] = False
        lines = np.flatnonzero(self.is_linear)
        self.slope[lines] += table[lines, LEFT]
        levels = table[lines, LEVEL] - table[lines, LEFT] * table[lines, KINK]
        self.constant += float(self.side[lines] @ levels)
        table[lines] = piecewise.table()
        self._table = table
        self.alive = np.ones(self.size, bool)
        stretch = np.ones(self.size)
        stretch[: len(graph.stretch)] = graph.stretch
        first, second, values = graph.coupling.without_panel().edges
        self.edges = Edges(first, second, values * stretch[first] * stretch[second])
        self.cones = large_cones(graph.cones)
        self.small_cones = [block for block in graph.cones.semidefinite if not _is_large(block)]
        self.other_cones = replace(graph.cones, semidefinite=[])
        self.eliminated: list[Array] = []
        self.undo: list[Undo] = []

    @property
    def size(self) -> int:
        return len(self.side)

    @property
    def is_changed(self) -> bool:
        return bool(self.undo or self.eliminated)

    def incidence(self) -> Incidence:
        return Incidence.of(self.cones, self.edges, self.size)

    def degrees(self) -> Array:
        first, second, _ = self.edges
        return np.bincount(first, minlength=self.size) + np.bincount(second, minlength=self.size)

    def distinct(self, cones: Array, nodes: Array) -> Array:
        """For each of `self.cones`, how many different nodes these pairs give it."""
        keys = np.sort(cones * self.size + nodes)
        is_new = np.diff(keys, prepend=-1) > 0
        return np.bincount(keys[is_new] // self.size, minlength=len(self.cones))

    def marked(self, blocks: list[Array]) -> Array:
        """Which nodes are in these blocks."""
        marks = np.zeros(self.size, bool)
        for block in blocks:
            marks[block] = True
        return marks

    def add_nodes(self, sides: Array) -> Array:
        """Free ones, with no cost."""
        new = np.arange(self.size, self.size + len(sides))
        self.side = np.concatenate([self.side, sides])
        self.slope = np.concatenate([self.slope, np.zeros(len(new))])
        self.is_linear, self.alive = (
            np.concatenate([marks, np.ones(len(new), bool)])
            for marks in (self.is_linear, self.alive)
        )
        return new

    def link(self, nodes: Array, opposites: Array, values: Array) -> None:
        new = Edges(np.minimum(nodes, opposites), np.maximum(nodes, opposites), values)
        self.edges = Edges.join(self.edges, new)

    def unlink(self, edges: Array) -> None:
        is_kept = np.ones(len(self.edges.values), bool)
        is_kept[edges] = False
        self.edges = Edges(*(part[is_kept] for part in self.edges))

    def tie(self, nodes: Array, others: Array) -> None:
        """Hold each node equal to the other, which is on its side."""
        multipliers = self.add_nodes(-self.side[nodes])
        signs = np.repeat([1.0, -1.0], len(nodes))
        self.link(np.concatenate([nodes, others]), np.tile(multipliers, 2), signs)

    def finish(self) -> Graph:
        graph, kept = self._graph, np.flatnonzero(self.alive)
        names = (self.alive.cumsum() - 1).astype(np.int32)
        old = kept[kept < len(self._table)]
        added = np.tile(piecewise.table(), (len(kept) - len(old), 1))
        first, second, values = self.edges
        others = self.other_cones
        cones = Cones(
            second_order=[names[block] for block in others.second_order],
            semidefinite=[names[block] for block in self.small_cones + by_width(self.cones)],
            nonsymmetric=[names[block] for block in others.nonsymmetric],
            exponents=others.exponents,
            eliminated=[names[block] for block in by_width(self.eliminated)],
        )
        size = self.size

        def widened(u: Array, is_ray: bool) -> Array:
            whole = np.zeros(size)
            whole[kept] = u
            return whole

        def stretched(u: Array, is_ray: bool) -> Array:
            return graph.stretch * u[: len(graph.stretch)]

        return replace(
            graph,
            side=self.side[kept],
            table=np.concatenate([self._table[old], added]),
            linear=self.slope[kept],
            coupling=Coupling(Edges(names[first], names[second], values), None),
            curves=[curve._replace(nodes=names[curve.nodes]) for curve in graph.curves],
            cones=cones,
            constant=self.constant,
            stretch=np.ones(len(kept)),
            undo=(widened, *reversed(self.undo), stretched),
        )


def by_width(cones: list[Array]) -> list[Array]:
    """As blocks that have one cone in each row."""
    widths = sorted({len(nodes) for nodes in cones})
    return [np.array([nodes for nodes in cones if len(nodes) == width]) for width in widths]
