"""Building a form's graph, from what each family says of itself (`purecd_atoms.interior`)."""

import numpy as np
from numpy.typing import ArrayLike

from purecd_atoms import piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_atoms.interior import SmoothPiece
from purecd_model.form.matrix import LinearMap
from purecd_model.form.saddle import SaddleForm
from purecd_model.linalg.kkt.coupling import Coupling, Edges
from purecd_model.linalg.kkt.structure import Cones

from . import settings
from .graph import Curve, Graph
from .semidefinite import rewritten


def graph_of(form: SaddleForm) -> Graph | None:
    """None if a family has no form for the interior point."""
    builder = GraphBuilder(form)
    for side, f in ((1.0, form.g), (-1.0, form.h.conjugate())):
        for group in f.groups:
            describe = group.family.primal.interior
            if describe is None:
                return None
            describe(builder, builder.enter(group, side), group.params, group.weight)
    return rewritten(builder.finish())


class GraphBuilder:
    """The atoms' `Builder`. It adds to the function of the side of the group last entered."""

    def __init__(self, form: SaddleForm):
        m, n = form.shape
        self._form = form
        self._size = n + m
        self._side = 1.0
        self._constant = form.constant
        rows = np.zeros((4, n + m))
        rows[:2] = 1.0
        rows[0, n:] = -1.0
        self._sides, self._stretch, self._offset, self._slope = [rows[0]], rows[1], rows[2], rows[3]
        self._tables = [np.concatenate([form.g.table, form.h.conjugate().table])]
        self._edges: list[Edges] = []
        self._curves: list[Curve] = []
        self._costs: list[tuple[Array, ArrayLike]] = []
        self._bounds: list[tuple[Array, ArrayLike, ArrayLike]] = []
        self._cones = Cones()

    def enter(self, group: Group, side: float) -> Array:
        """Make the group's nodes stand for the arguments of its family, and return them."""
        nodes = group.index if side > 0 else group.index + self._form.g.size
        scale = group.scale[:, None]
        self._side = side
        self._stretch[nodes] = 1 / scale
        self._offset[nodes] = -group.shift / scale
        self._slope[nodes] = group.slope
        self.add_constant(group.level)
        return nodes

    def variables(self, shape: tuple[int, ...], cost: ArrayLike = 0.0) -> Array:
        return self.add(_lines(shape, cost, -np.inf)).reshape(shape)

    def add(self, table: Array, opposite: bool = False) -> Array:
        self._tables.append(table)
        self._sides.append(np.full(len(table), -self._side if opposite else self._side))
        self._size += len(table)
        return np.arange(self._size - len(table), self._size)

    def link(self, nodes: Array, opposites: Array, coefficient: ArrayLike) -> None:
        shape = np.broadcast(nodes, opposites, coefficient).shape
        first, second, values = np.empty(shape, int), np.empty(shape, int), np.empty(shape)
        np.minimum(nodes, opposites, out=first)
        np.maximum(nodes, opposites, out=second)
        np.multiply(coefficient, self._side, out=values)
        self._edges.append(Edges(first.ravel(), second.ravel(), values.ravel()))

    def add_cost(self, nodes: Array, cost: ArrayLike) -> None:
        self._costs.append((nodes, cost))

    def add_constant(self, values: Array) -> None:
        self._constant += self._side * float(values.sum())

    def constrain(
        self,
        *parts: tuple[float, Array],
        to: ArrayLike = 0.0,
        at_most: bool = False,
        shape: tuple[int, ...] | None = None,
    ) -> None:
        shape = shape or parts[0][1].shape
        multipliers = self.add(_lines(shape, to, 0.0 if at_most else -np.inf), opposite=True)
        for coefficient, nodes in parts:
            self.link(nodes, multipliers.reshape(shape), coefficient)

    def restrict(self, nodes: Array, lower: ArrayLike, upper: ArrayLike = np.inf) -> None:
        self._bounds.append((nodes, lower, upper))

    def rescale(self, nodes: Array, factor: Array | float) -> None:
        self._stretch[nodes] /= factor

    def switch_side(self) -> None:
        self._side = -self._side

    def smooth(self, nodes: Array, weight: Array, piece: SmoothPiece) -> None:
        self.restrict(nodes, piece.lower, piece.upper)
        self._curves.append(Curve(nodes, weight, *piece))

    def smooth_conjugate(
        self, nodes: Array, weight: Array, piece: SmoothPiece, sign: float = 1.0
    ) -> Array:
        intervals = piecewise.table(lower=piece.lower, upper=piece.upper, size=len(nodes))
        new = self.add(intervals, opposite=True)
        self.link(nodes, new, sign * weight)
        self._curves.append(Curve(new, weight, *piece))
        return new

    def second_order_cones(self, nodes: Array) -> None:
        self._cones.second_order.append(nodes)

    def semidefinite_cones(self, nodes: Array) -> None:
        self._cones.semidefinite.append(nodes)

    def exponential_cones(self, x: Array, y: Array, z: Array) -> None:
        """The barriers hold it as x <= y log(z / y), and know it by the exponent zero."""
        self.power_cones(y, z, x, np.zeros(x.shape))

    def power_cones(self, x: Array, y: Array, z: Array, alpha: Array) -> None:
        self._cones.nonsymmetric.append(np.column_stack([x.ravel(), y.ravel(), z.ravel()]))
        self._cones.exponents.append(np.broadcast_to(alpha, x.shape).ravel())

    def finish(self) -> Graph:
        form, stretch, offset = self._form, self._stretch, self._offset
        columns = form.g.size
        given = len(stretch)
        side = _joined(self._sides)
        slope = self._slope
        constant = self._constant
        if np.count_nonzero(offset):
            A = form.matrix
            pushed = np.concatenate([offset[columns:] @ A, -(A @ offset[:columns])])
            constant += float((side[:given] * (slope + 0.5 * pushed)) @ offset)
            slope = slope + pushed
        linear = np.zeros(self._size)
        linear[:given] = slope * stretch
        for nodes, cost in self._costs:
            linear[nodes] += np.asarray(cost)
        table = _joined(self._tables)
        for nodes, lower, upper in self._bounds:
            table[nodes, piecewise.LOWER] = lower
            table[nodes, piecewise.UPPER] = upper
        edges, panel = Coupling.of(_dense_if_quicker(form))
        if self._edges:
            inverse = np.ones(self._size)
            inverse[:given] /= stretch
            added = (Edges(a, b, values * inverse[a] * inverse[b]) for a, b, values in self._edges)
            edges = Edges.join(edges, *added)
        return Graph(
            shape=form.shape,
            side=side,
            table=table,
            linear=linear,
            coupling=Coupling(edges, panel),
            curves=self._curves,
            cones=self._cones,
            constant=constant,
            form_constant=form.constant,
            stretch=stretch,
            offset=offset,
        )


def _joined(parts: list[Array]) -> Array:
    return np.concatenate(parts) if len(parts) > 1 else parts[0]


def _lines(shape: tuple[int, ...], slope: ArrayLike, lower: float) -> Array:
    table = np.zeros((*shape, 7))
    table[..., piecewise.LEFT] = table[..., piecewise.RIGHT] = slope
    table[..., piecewise.LOWER] = lower
    table[..., piecewise.UPPER] = np.inf
    return table.reshape(-1, 7)


def _dense_if_quicker(form: SaddleForm) -> LinearMap:
    short, long = sorted(form.shape)
    tiny = long * short**2 <= settings.TINY_FACTOR_PRODUCTS and not (form.g.groups or form.h.groups)
    return form.matrix.filled(0.0 if tiny else settings.NEARLY_FULL_SHARE)
