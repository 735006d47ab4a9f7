"""The terms in which a family describes itself to the interior-point method.

That method works on a graph. Each node is a scalar unknown, which is minimized or maximized over,
and each edge is a product of two nodes. A family's `InteriorForm` adds weight * phi(u) to the
graph, where the given nodes u have one block in each row.

Beside the barrier of its interval, a piece such as t log t, -log t or a power of t >= 0 is
self-concordant (Nesterov and Nemirovskii, 1994, section 5.1), so Newton's method behaves on it.
exp(t) and the logistic loss are not, and are reached through their conjugates.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .compiled import Array

Derivatives = Callable[[Array], Sequence[Array]]
"""t -> the value, the slope and the curvature of a smooth function."""

# The kinds of `Formula`.
ENTROPY = 1  # t log t - t
BINARY_ENTROPY = 2  # t log t + (1 - t) log(1 - t)
LOGARITHM = 3  # factor - log |t|
MONOMIAL = 4  # factor |t|^power


class Formula(NamedTuple):
    """A smooth function that compiled code knows, so that a step need not call Python."""

    kind: int
    factor: Array | float = 0.0
    power: Array | float = 0.0


class SmoothPiece(NamedTuple):
    """A function that is smooth inside an interval."""

    derivatives: Formula | Derivatives
    lower: float = 0.0
    upper: float = np.inf


class Builder(Protocol):
    """What an `InteriorForm` writes to. Nodes are arrays of integers."""

    def variables(self, shape: tuple[int, ...], cost: ArrayLike = 0.0) -> Array:
        """New free nodes with this linear cost, which are minimized over."""

    def add(self, table: Array, opposite: bool = False) -> Array:
        """New nodes with these piecewise functions, which are minimized over. If `opposite`, the
        functions are subtracted and the nodes maximized over."""

    def link(self, nodes: Array, opposites: Array, coefficient: ArrayLike) -> None:
        """Add coefficient * node * opposite."""

    def add_cost(self, nodes: Array, cost: ArrayLike) -> None:
        """Add cost * node, for nodes that `variables` made."""

    def add_constant(self, values: Array) -> None:
        """Add their sum."""

    def constrain(
        self,
        *parts: tuple[float, Array],
        to: ArrayLike = 0.0,
        at_most: bool = False,
        shape: tuple[int, ...] | None = None,
    ) -> None:
        """The sum of coefficient * nodes equals `to`, or is at most that.

        There is one constraint for each entry of `shape` (by default the first part's). Where that
        has length one, a longer part is summed.
        """

    def restrict(self, nodes: Array, lower: ArrayLike, upper: ArrayLike = np.inf) -> None:
        """Bound some nodes that have no bounds yet."""

    def rescale(self, nodes: Array, factor: Array | float) -> None:
        """From now on these given nodes stand for `factor` times what they did."""

    def switch_side(self) -> None:
        """Subtract all that follows, which is then a function of opposite nodes."""

    def smooth(self, nodes: Array, weight: Array, piece: SmoothPiece) -> None:
        """Add weight * piece(node), for some nodes that have no bounds yet."""

    def smooth_conjugate(
        self, nodes: Array, weight: Array, piece: SmoothPiece, sign: float = 1.0
    ) -> Array:
        """Add weight times the most of sign * node * t - piece(t). Returns the new nodes t."""

    def second_order_cones(self, nodes: Array) -> None:
        """Each row is in that cone. A node may be in one cone at most, of any kind."""

    def semidefinite_cones(self, nodes: Array) -> None:
        """Each row is in that cone."""

    def exponential_cones(self, x: Array, y: Array, z: Array) -> None:
        """y exp(x / y) <= z, entry by entry."""

    def power_cones(self, x: Array, y: Array, z: Array, alpha: Array) -> None:
        """x^alpha y^(1 - alpha) >= |z|, entry by entry."""


InteriorForm = Callable[[Builder, Array, Array, Array], None]
"""(builder, u, params, weight), with shapes (m, k), (m, p) and (m,)."""


def smooth(piece: SmoothPiece) -> InteriorForm:
    """The form of a scalar function that is this piece."""

    def form(builder: Builder, u: Array, params: Array, weight: Array) -> None:
        builder.smooth(u[:, 0], weight, piece)

    return form


def conjugate_of(piece: SmoothPiece) -> InteriorForm:
    """The form of a scalar function whose conjugate is this piece."""

    def form(builder: Builder, u: Array, params: Array, weight: Array) -> None:
        builder.smooth_conjugate(u[:, 0], weight, piece)

    return form
