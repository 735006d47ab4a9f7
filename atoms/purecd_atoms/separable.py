"""A sum of convex functions, each on its own coordinate or block of coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import piecewise
from .checks import require
from .compiled import Array, Kernel
from .differentiation import family_jacobian, prox_jacobian
from .family import Family, Group, Side, interval_support
from .jacobians import Jacobian, ProxPoint
from .notation import Notation
from .packed import Packed, pack, prox_all
from .piecewise import CURVATURE, LEFT, LEVEL, LOWER, PIECEWISE, RIGHT, UPPER

ZERO_FUNCTION = piecewise.table()


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Separable(Notation):
    """f(t) = sum of f_i(t_i). Nothing here changes its arrays, so they may be shared.

    A coordinate is either a row of `table` (see `piecewise`) or a member of one group, in which
    case its row of the table is the zero function.

    `f(t)` is the value, `2 * f` a multiple and `f + g` a sum. A function of one coordinate takes
    an array of any shape, entry by entry, in `f(t)`, `prox`, `envelope` and `subgradient`.
    """

    table: Array
    groups: tuple[Group, ...] = ()
    size: int = field(init=False)
    """The number of coordinates."""

    def __init__(self, table: Array, groups: tuple[Group, ...] = ()):
        vars(self).update(table=table, groups=groups, size=len(table))

    @classmethod
    def of(
        cls, family: Family, blocks: int, width: int = 1, params: Array | None = None
    ) -> "Separable":
        """A family's function on each of `blocks` runs of `width` consecutive coordinates."""
        index = np.arange(blocks * width).reshape(blocks, width)
        groups = (Group.of(family, index, params),) if index.size else ()
        return cls(piecewise.table(size=index.size), groups)

    @classmethod
    def stack(cls, parts: Sequence["Separable"]) -> "Separable":
        """The parts side by side. Groups of one family and width are joined."""
        if len(parts) == 1:
            return parts[0]
        alike: dict[tuple[Side, int, int], list[tuple[Group, int]]] = {}
        start = 0
        for part in parts:
            for group in part.groups:
                key = (group.family.primal, group.index.shape[1], group.params.shape[1])
                alike.setdefault(key, []).append((group, start))
            start += len(part.table)
        groups = tuple(map(_joined, alike.values()))
        return cls(np.concatenate([np.empty((0, 7)), *(part.table for part in parts)]), groups)

    @cached_property
    def widest(self) -> int:
        """The size of the largest block."""
        return max([group.index.shape[1] for group in self.groups], default=1)

    @property
    def has_plain(self) -> bool:
        """If not, the table holds only the zero function, which no scale or shift changes."""
        return sum([group.index.size for group in self.groups]) < self.size

    @cached_property
    def plain(self) -> Array:
        """Which coordinates are rows of the table."""
        plain = np.ones(self.size, bool)
        for group in self.groups:
            plain[group.index] = False
        return plain

    @cached_property
    def packed(self) -> Packed:
        return pack(self.table, self.groups)

    def __getstate__(self) -> dict[str, Any]:
        return {"table": self.table, "groups": self.groups}  # addresses die with the process

    def __setstate__(self, state: dict[str, Any]) -> None:
        Separable.__init__(self, state["table"], state["groups"])

    def repeated(self, count: int) -> "Separable":
        """This many copies, side by side."""
        groups = []
        for group in self.groups:
            copies = group.take(np.tile(np.arange(len(group.index)), count))
            shifts = np.repeat(self.size * np.arange(count), len(group.index))
            groups.append(replace(copies, index=copies.index + shifts[:, None]))
        return Separable(np.tile(self.table, (count, 1)), tuple(groups) if count else ())

    def nearest(self, t: ArrayLike) -> Array:
        """The domain's nearest point."""
        t = self._vector(t)
        nearest = Separable(self.table).evaluate(t)[0]
        for group in self.groups:
            nearest[group.index] = group.nearest(t[group.index])[0]
        return nearest

    def evaluate(self, t: ArrayLike) -> tuple[Array, Array]:
        """The domain's nearest point, and each term there (a block's at its first coordinate)."""
        return self._evaluate(piecewise.evaluate, self.groups, self._vector(t))

    def evaluate_conjugate(self, s: ArrayLike) -> tuple[Array, Array]:
        """`evaluate` for the conjugate, without building it."""
        return self._evaluate(piecewise.evaluate_conjugate, self._conjugates, self._vector(s))

    def prox(self, v: ArrayLike, step: ArrayLike = 1.0, guess: Array | None = None) -> Array:
        """argmin f(t) + sum (t - v)^2 / (2 step). A block uses its first coordinate's step."""
        if self.size == 1 and np.size(v) != 1:
            return self.repeated(np.size(v)).prox(np.ravel(v), np.ravel(step)).reshape(np.shape(v))
        v, step = self._vector(v), self._vector(step)
        # An iteration that has overflowed spoils its point with its step, and sees that itself.
        if not step.min(initial=1) > 0 and np.isfinite(v).all():
            require(step > 0, "step", step, "positive")
        return prox_all(self.packed, v, step, v if guess is None else guess, self.widest)

    def prox_jacobians(self, v: Array, step: Array) -> list[Jacobian]:
        """For each group, the Jacobian of its prox at v."""
        return [prox_jacobian(g, v[g.index], step[g.index[:, 0]]) for g in self.groups]

    def prox_and_derivative(self, v: Array, step: Array) -> tuple[Array, Array]:
        """The prox of a function with no blocks, and its derivative in v, entry by entry.

        v and the positive steps are contiguous vectors of floats, and are not checked. It is
        quickest for groups that have no weight, scale, shift or slope.
        """
        if self.widest > 1:
            raise ValueError("a prox on blocks has a matrix for a derivative: use prox_jacobians")
        image = prox_all(self.packed, v, step, v, 1)
        if self.has_plain:
            derivative = 1 / (1 + step * piecewise.curvatures(self.table, image))
        else:
            derivative = np.empty(self.size)
        for group in self.groups:
            index = group.index
            if group.is_bare:
                at = ProxPoint(v[index], image[index], step[index[:, 0]], group.params)
                jacobian = family_jacobian(group.family, at)
            else:
                jacobian = prox_jacobian(group, v[index], step[index[:, 0]])
            derivative[index] = jacobian.times(np.ones(index.shape))
        return image, derivative

    def prox_conjugate(self, v: ArrayLike, step: ArrayLike = 1.0) -> Array:
        return self.conjugate().prox(v, step)

    def conjugate(self) -> "Separable":
        """f*(s) = sup <s, t> - f(t)."""
        return self._conjugate

    def strong_convexity(self) -> Array:
        """The modulus of each coordinate."""
        modulus = self.table[:, CURVATURE].copy()
        for group in self.groups:
            modulus[group.index] = group.modulus()[:, None]
        return modulus

    def support(self, direction: Array) -> tuple[Array, Array]:
        """The nearest direction in which the domain is bounded, and its extent, term by term."""
        nearest, values = interval_support(direction, self.table[:, LOWER], self.table[:, UPPER])
        for group in self.groups:
            nearest[group.index], values[group.index[:, 0]] = group.support(direction[group.index])
        return nearest, values

    def domain(self) -> "Separable":
        """A function with this domain that is bounded below, and constant where it can be."""
        lower, upper = self.table[:, LOWER], self.table[:, UPPER]
        table = piecewise.table(lower=lower, upper=upper, size=self.size)
        groups = []
        for group in self.groups:
            side = group.family.primal
            if side.interval is not None:
                low, high = side.interval(group.params)
                inner = Separable(piecewise.table(lower=low, upper=high, size=len(group.index)))
                table[group.index[:, 0]] = inner.compose(group.scale, group.shift[:, 0]).table
            elif side.closure is not None:
                cone = replace(group, family=side.closure, params=group.params[:, :0])
                groups.append(replace(cone, slope=0 * group.slope))
            elif side.project is not None:
                groups.append(replace(group, slope=0 * group.slope))
        return Separable(table, tuple(groups))

    def compose(self, scale: ArrayLike = 1.0, shift: ArrayLike = 0.0) -> "Separable":
        """t -> f(scale * t + shift). Scales are nonzero, and equal within a block."""
        scale, shift = self._vector(scale), self._vector(shift)
        table = self.table
        if self.has_plain:
            table = np.empty_like(self.table)
            piecewise.compose(self.table, scale, shift, table)
        groups = tuple(g.compose(scale[g.index[:, 0]], shift[g.index]) for g in self.groups)
        return Separable(table, groups)

    def times(self, weight: ArrayLike) -> "Separable":
        """weight * f. Weights are positive, and equal within a block."""
        return weigh(Separable(self.table.copy(), self.groups), self._vector(weight))

    def tilt(self, slope: ArrayLike) -> "Separable":
        """f(t) + <slope, t>."""
        slope = self._vector(slope)
        table = self.table.copy()
        own = np.where(self.plain, slope, 0.0)
        table[:, LEFT] += own
        table[:, RIGHT] += own
        table[:, LEVEL] += own * table[:, piecewise.KINK]
        groups = tuple(replace(g, slope=g.slope + slope[g.index]) for g in self.groups)
        return Separable(table, groups)

    def take(self, coordinates: Array) -> "Separable":
        """The function of these distinct coordinates, in this order. Blocks must be whole."""
        groups = []
        if self.groups:
            place = np.full(self.size, -1)
            place[coordinates] = np.arange(len(coordinates))
            for group in self.groups:
                block = np.full(self.size, -1)
                block[group.index[:, 0]] = np.arange(len(group.index))
                kept = block[coordinates]  # in the new order, so that memory is read in order
                kept = kept[kept >= 0]
                if kept.size:
                    group = group.take(kept)
                    groups.append(replace(group, index=place[group.index]))
        return Separable(self.table.take(coordinates, axis=0), tuple(groups))

    @cached_property
    def _conjugates(self) -> tuple[Group, ...]:
        return tuple(group.conjugate() for group in self.groups)

    @cached_property
    def _conjugate(self) -> "Separable":
        table = np.empty_like(self.table)
        fits = np.empty(self.size, bool)
        piecewise.conjugate(self.table, table, fits)
        groups, originals = [], []
        for group, original in zip(self._conjugates, self.groups, strict=True):
            if group.family.primal is PIECEWISE.primal:  # as for Huber: back into the table
                inner = Separable(group.params).compose(group.scale, group.shift[:, 0])
                rows = inner.times(group.weight).tilt(group.slope[:, 0]).table
                rows[:, LEVEL] += group.level
                table[group.index[:, 0]] = rows
            else:
                table[group.index.ravel()] = ZERO_FUNCTION
                groups.append(group)
                originals.append(original)
        if np.count_nonzero(fits) < self.size:
            rest = np.flatnonzero(~fits)
            groups.append(Group.of(PIECEWISE.conjugate(), rest[:, None], self.table[rest]))
            originals.append(groups[-1].conjugate())
        conjugate = Separable(table, tuple(groups))
        vars(conjugate)["_conjugates"] = tuple(originals)  # as f** is f
        return conjugate

    def _evaluate(self, rows: Kernel, groups: tuple[Group, ...], t: Array) -> tuple[Array, Array]:
        nearest, values = np.empty(self.size), np.empty(self.size)
        if len(groups) == 1 and groups[0].index.size == self.size and groups[0].in_order:
            width = groups[0].index.shape[1]
            values = np.zeros(self.size)
            nearest, values[::width] = groups[0].evaluate(t.reshape(-1, width))
            return nearest.ravel(), values
        rows(self.table, t, nearest, values)
        for group in groups:
            nearest[group.index], values[group.index[:, 0]] = group.evaluate(t[group.index])
        return nearest, values

    def _vector(self, values: ArrayLike) -> Array:
        vector = np.asarray(values, dtype=float, order="C")
        if vector.shape == self.table.shape[:1]:
            return vector
        if vector.size == 1:
            return vector.repeat(self.size)
        raise ValueError(f"expected a scalar or {self.size} values, but got shape {vector.shape}")


def _joined(members: list[tuple[Group, int]]) -> Group:
    """Groups of one family and width, each with the number of coordinates before its own."""
    if len(members) == 1:
        group, start = members[0]
        return replace(group, index=group.index + start) if start else group
    names = ("params", "weight", "scale", "shift", "slope", "level")
    index = np.concatenate([group.index + start for group, start in members])
    rest = (np.concatenate([getattr(group, name) for group, _ in members]) for name in names)
    return Group(members[0][0].family, index, *rest)


def weigh(f: Separable, weight: Array) -> Separable:
    """`f.times(weight)` for a function that nothing else holds, whose table it overwrites."""
    if f.has_plain:
        for column in (CURVATURE, LEFT, RIGHT, LEVEL):
            f.table[:, column] *= weight
    return Separable(f.table, tuple(g.times(weight[g.index[:, 0]]) for g in f.groups))
