"""The pattern of Newton's matrix."""

from dataclasses import dataclass, field

import numpy as np

from purecd_atoms.compiled import Array

from .narrow import WIDE
from .runs import Runs


@dataclass
class Cones:
    """Each array of nodes has one cone in each row."""

    second_order: list[Array] = field(default_factory=list)
    semidefinite: list[Array] = field(default_factory=list)
    nonsymmetric: list[Array] = field(default_factory=list)
    exponents: list[Array] = field(default_factory=list)
    """For each nonsymmetric cone: the exponent of a power cone, or 0 for the exponential cone."""
    eliminated: list[Array] = field(default_factory=list)
    """The semidefinite cones that have no block, since their Schur complement is factored."""

    @property
    def blocks(self) -> list[Array]:
        return self.second_order + self.semidefinite + self.nonsymmetric + self.eliminated


@dataclass(frozen=True, eq=False)
class Pattern:
    """Beside the graph's edges and a diagonal, the matrix has its cones' blocks.

    It has a row for each node, and then those that wide second-order cones add.
    """

    signs: Array  # of the pivots
    first: Array  # the entries of the wide second-order cones, and then of the semidefinite ones
    second: Array
    narrow: Runs | None  # the other second-order cones, and then the nonsymmetric ones
    eliminated: tuple[Array, ...] = ()  # the nodes of each such cone

    @classmethod
    def of(cls, side: Array, cones: Cones) -> "Pattern":
        """`side` is +1 for a node that is minimized over, and -1 for one that is maximized over."""
        signs, none = side, np.empty(0, np.int32)
        if not cones.blocks:
            return cls(signs, none, none, None)
        entries: list[tuple[Array, Array]] = [(none, none)]
        narrow = []
        for nodes in cones.second_order:
            if nodes.shape[1] < WIDE:
                narrow.append(nodes)
                continue
            added = len(signs) + np.arange(2 * len(nodes))
            entries.append((nodes.repeat(2, axis=0).ravel(), added.repeat(nodes.shape[1])))
            signs = np.concatenate([signs, (side[nodes[:, :1]] * [-1, 1]).ravel()])
        for nodes in cones.semidefinite:
            j, i = np.nonzero(np.tri(nodes.shape[1], k=-1, dtype=bool))
            entries.append((nodes[:, i].ravel(), nodes[:, j].ravel()))
        narrow += cones.nonsymmetric
        one, other = (np.concatenate(end).astype(np.int32) for end in zip(*entries, strict=True))
        first, second = np.minimum(one, other), np.maximum(one, other)
        eliminated = tuple(nodes for block in cones.eliminated for nodes in block)
        return cls(signs, first, second, Runs(narrow) if narrow else None, eliminated)
