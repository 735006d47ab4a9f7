"""What the matrix functions' forms for the interior point are made of.

A form writes its function as the least value of a `Total` under matrix inequalities. The total is
a cost where the function is a term, and is held below a bound where it is a limit.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import piecewise
from ..compiled import Array
from ..families.exponential import ENTROPY_PIECE
from ..interior import LOGARITHM, Builder, Formula, InteriorForm, SmoothPiece
from .matrices import ROOT_TWO, order_of, places, triangle


class Total(Protocol):
    """A sum for each block. Nodes have one block in each row."""

    def add(self, nodes: Array, coefficient: ArrayLike) -> None: ...

    def add_negative_logs(self, nodes: Array) -> None: ...

    def add_entropies(self, nodes: Array) -> None:
        """t log t of each."""


Bound = Callable[[Builder, Array, Array, Total], None]
"""(builder, u, params, total): make the least value of the total the function of u."""


class Cost:
    def __init__(self, builder: Builder, weight: Array):
        self._builder, self._weight = builder, weight[:, None]

    def add(self, nodes: Array, coefficient: ArrayLike) -> None:
        self._builder.add_cost(nodes, self._weight * np.asarray(coefficient))

    def add_negative_logs(self, nodes: Array) -> None:
        self._add_smooth(nodes, SmoothPiece(Formula(LOGARITHM)))

    def add_entropies(self, nodes: Array) -> None:
        self._add_smooth(nodes, ENTROPY_PIECE)
        self.add(nodes, 1.0)

    def _add_smooth(self, nodes: Array, piece: SmoothPiece) -> None:
        self._builder.smooth(nodes.ravel(), self._weight.repeat(nodes.shape[1]), piece)


class Limit:
    """A total that is at most each block's `level`."""

    def __init__(self, builder: Builder, level: Array):
        table = piecewise.table(left=level, right=level, lower=0.0, size=len(level))
        self._builder, self._multipliers = builder, builder.add(table, opposite=True)[:, None]

    def add(self, nodes: Array, coefficient: ArrayLike) -> None:
        self._builder.link(nodes, self._multipliers, coefficient)

    def add_negative_logs(self, nodes: Array) -> None:
        self._builder.exponential_cones(self._subtracted(nodes), self._ones(nodes), nodes)

    def add_entropies(self, nodes: Array) -> None:
        self._builder.exponential_cones(self._subtracted(nodes), nodes, self._ones(nodes))

    def _subtracted(self, like: Array) -> Array:
        new = self._builder.variables(like.shape)
        self.add(new, -1.0)
        return new

    def _ones(self, like: Array) -> Array:
        new = self._builder.variables(like.shape)
        self._builder.constrain((1.0, new), to=1.0)
        return new


class MatrixInequality:
    """F >= 0 in each block, for a symmetric F that begins as `constant`, (blocks, order, order).

    It is the term -<Y, F> for opposite nodes Y in the cone, so it needs no nodes for F itself.
    """

    def __init__(self, builder: Builder, constant: Array):
        blocks, order, _ = constant.shape
        rows, columns, factors = triangle(order)
        slopes = (constant[:, rows, columns] * factors).ravel()
        table = piecewise.table(left=slopes, right=slopes, size=len(slopes))
        self._builder, self._places = builder, places(order)
        self._multipliers = builder.add(table, opposite=True).reshape(blocks, -1)
        builder.semidefinite_cones(self._multipliers)

    def add(self, rows: Array, columns: Array, nodes: Array, coefficient: ArrayLike = 1.0) -> None:
        """Add coefficient * nodes to these entries of F, and to their mirror images."""
        factors = np.where(rows == columns, 1.0, ROOT_TWO)
        multipliers = self._multipliers[:, self._places[rows, columns]]
        self._builder.link(nodes, multipliers, -factors * np.asarray(coefficient))

    def add_symmetric(self, first: int, nodes: Array, sign: float = 1.0) -> None:
        """Add sign times the symmetric matrices that these blocks hold, from F[first, first] on."""
        rows, columns, factors = triangle(order_of(nodes.shape[1]))
        self.add(first + rows, first + columns, nodes, sign / factors)


def diagonal(nodes: Array) -> Array:
    """Of the symmetric matrices that these blocks hold."""
    return nodes[:, places(order_of(nodes.shape[1])).diagonal()]


def as_term(bound: Bound) -> InteriorForm:
    return lambda builder, u, params, weight: bound(builder, u, params, Cost(builder, weight))


def as_ball(bound: Bound) -> InteriorForm:
    """Of a norm whose first parameter is its factor, and the ball's radius."""

    def form(builder: Builder, u: Array, params: Array, weight: Array) -> None:
        bound(builder, u, np.ones(params.shape), Limit(builder, params[:, 0]))

    return form


def as_epigraph(bound: Bound) -> InteriorForm:
    def form(builder: Builder, u: Array, params: Array, weight: Array) -> None:
        total = Limit(builder, np.zeros(len(u)))
        total.add(u[:, :1], -1.0)
        bound(builder, u[:, 1:], params, total)

    return form


def mirrored(form: InteriorForm) -> InteriorForm:
    """The form of t -> f(-t)."""

    def of_negative(builder: Builder, u: Array, params: Array, weight: Array) -> None:
        builder.rescale(u, -1.0)
        form(builder, u, params, weight)

    return of_negative


def conjugated(form: InteriorForm) -> InteriorForm:
    """The form of f*(u), the most of <u, t> - f(t)."""

    def of_conjugate(builder: Builder, u: Array, params: Array, weight: Array) -> None:
        t = builder.add(piecewise.table(size=u.size), opposite=True).reshape(u.shape)
        builder.link(u, t, weight[:, None])
        builder.switch_side()
        form(builder, t, params, weight)

    return of_conjugate


def dense_work(rows: float) -> float:
    """Modelled nanoseconds to fill and factor a full block of Newton's matrix."""
    return 5 * rows**2 + rows**3 / 120
