"""Samples that are written as cones of three members: a loss T, its argument D and a constant c.

Such a cone says T >= E(D). With p a slope of E, its multipliers are -1 on T, p on D, and
-E*(p) / c on c, since the three products add up to zero.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

import purecd_atoms as atoms
from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.families.exponential_cone import EXPONENTIAL_CONE
from purecd_atoms.families.power_cone import POWER_CONE
from purecd_atoms.families.second_order import SECOND_ORDER_CONE
from purecd_atoms.family import Group
from purecd_model.form.outcome import Point

from .samples import Samples, State
from .tops import Tops

Curve = Callable[[Array], Separable]  # E, given each cone's parameters


class Members:
    """For each row, its cone among those of one group and its place there; else -1."""

    def __init__(self, group: Group, rows: int):
        self.group = group
        self.block, self.place = np.full((2, rows), -1)
        self.block[group.index], self.place[group.index] = np.indices(group.index.shape)

    def take(self, rows: Array) -> Group:
        return self.group.take(self.block[rows])

    def is_scale(self, place: int, c: Array) -> Array:
        """Whether c may stand there. Only the last member of a power cone may be negative."""
        return c != 0 if place == 2 and self.group.family.primal is POWER_CONE.primal else c > 0


def cones(tops: Tops, members: Members) -> Iterator[Samples]:
    yield from curves(tops, members)
    if members.group.family.primal is SECOND_ORDER_CONE.primal:
        yield from squares(tops, members)
    if members.group.family.primal is EXPONENTIAL_CONE.primal:
        yield from logistic(tops, members)


# For each cone: the places of T, D and c, whether the member is T or -T, and E where c is 1.
# The cone says T >= c E(D / c). Where the member is T, E is never negative.
CURVES: dict[object, list[tuple[tuple[int, int, int], float, Curve]]] = {
    EXPONENTIAL_CONE.primal: [
        ((2, 0, 1), 1.0, lambda a: atoms.exp(len(a))),
        ((0, 2, 1), -1.0, lambda a: atoms.negative_log(len(a))),
        ((0, 1, 2), -1.0, lambda a: atoms.entropy(len(a))),
    ],
    POWER_CONE.primal: [
        ((0, 2, 1), 1.0, lambda a: atoms.power(len(a), 1 / a[:, 0])),
        ((1, 2, 0), 1.0, lambda a: atoms.power(len(a), 1 / a[:, 1])),
        ((2, 0, 1), -1.0, lambda a: atoms.power(len(a), a[:, 0])),
        ((2, 1, 0), -1.0, lambda a: atoms.power(len(a), a[:, 1])),
        ((1, 0, 2), 1.0, lambda a: atoms.power(len(a), -a[:, 0] / a[:, 1])),
        ((0, 1, 2), 1.0, lambda a: atoms.power(len(a), -a[:, 1] / a[:, 0])),
    ],
}


@dataclass(frozen=True, eq=False)
class Cones(Samples):
    """`prices` are the multipliers of each row for one unit of T, of D and of c."""

    prices: Array  # (samples, 3 rows, 3)
    shift: Array  # r + shift is zero where D is

    def fill(self, state: State, point: Point) -> None:
        # The constants in T and D are the loss's own, so its conjugate holds their share.
        conjugate = self.loss.evaluate_conjugate(state.slope)[1] + state.slope * self.shift
        parts = np.column_stack([np.ones(len(conjugate)), state.slope, conjugate])
        point.y[self.rows] = np.einsum("ijk,ik,i->ij", self.prices, parts, state.weight)


def curves(tops: Tops, members: Members) -> Iterator[Samples]:
    """exp, log, entr and powers."""
    chosen, rows, a = tops.with_rows(1)
    for (top, data, fixed), sign, curve in CURVES.get(members.group.family.primal, ()):
        fits = (members.place[rows[:, 0]] == top) & (tops.lengths(rows[:, 0]) == 1)
        cones = members.take(rows[fits, 0])
        rate, c = sign * cones.scale * a[fits, 0], cones.shift[:, fixed]
        good = (rate > 0) & members.is_scale(fixed, c) & (tops.lengths(cones.index[:, fixed]) == 0)
        least = -cones.shift[:, top] / rate if sign > 0 else -np.inf
        good &= tops.floor(chosen[fits]) <= least
        if not good.any():
            continue
        cones, rate, c = cones.take(good), rate[good], c[good]
        level, shift = sign * cones.shift[:, top], cones.shift[:, data]
        size = np.abs(c)
        loss = curve(cones.params).compose(cones.scale / size, shift / size).times(size)
        loss = lowered(loss, level, rate)
        prices = np.zeros((len(c), 3, 3))
        prices[:, top, 0], prices[:, data, 1] = -sign * cones.scale / rate, 1.0
        prices[:, fixed, 0], prices[:, fixed, 2] = cones.scale * level / rate / c, -cones.scale / c
        index = cones.index
        yield Cones(
            chosen[fits][good], index[:, data], index, index[:, :0], loss, prices,
            shift / cones.scale,
        )  # fmt: skip


def lowered(f: Separable, level: Array, rate: Array) -> Separable:
    """(f - level) / rate: what is left for t, if T = rate * t + level."""
    table = f.table.copy()
    table[:, piecewise.LEVEL] -= np.where(f.plain, level, 0.0)
    groups = tuple(replace(g, level=g.level - level[g.index[:, 0]]) for g in f.groups)
    return Separable(table, groups).times(1 / rate)


@dataclass(frozen=True, eq=False)
class Squares(Cones):
    """Two helpers v >= 0 may take over the part of r beyond `ends`, at a linear cost."""

    ends: Array  # (samples, 2)
    reach: Array  # the helpers' entries in the row of r

    def fill(self, state: State, point: Point) -> None:
        super().fill(state, point)
        excess = np.clip(state.r, *self.ends.T) - state.r
        point.x[self.helpers] = np.maximum(excess[:, None] / self.reach, 0.0)


def squares(tops: Tops, members: Members) -> Iterator[Samples]:
    """|(T - c, D)| <= T + c, which is D^2 <= 4 c T. With helpers, it is Huber's or a hinge's."""
    A, g = tops.A, tops.form.g
    chosen, rows, a = tops.with_rows(2)
    lengths = tops.lengths(rows)
    paired = (members.place[rows] == (0, 1)).all(axis=1) & np.isinf(tops.floor(chosen))
    paired &= (members.block[rows[:, 0]] == members.block[rows[:, 1]]) & (a[:, 0] == a[:, 1])
    for count in (0, 1, 2):
        fits = paired & (lengths == count + 1).all(axis=1)
        if not fits.any():
            continue
        cones, own = members.take(rows[fits, 0]), tops.columns[chosen[fits]]
        spots = A.indptr[cones.index[:, :2], None] + np.arange(count + 1)
        columns, entries = A.indices[spots], A.data[spots]
        good = ((columns[:, 0] == columns[:, 1]) & (entries[:, 0] == entries[:, 1])).all(axis=1)
        others, shape = columns[:, 0] != own[:, None], (len(own), count)
        helpers, costs = columns[:, 0][others].reshape(shape), entries[:, 0][others].reshape(shape)
        reach = np.zeros(shape)
        if count:
            reach = A[np.repeat(cones.index[:, 2], count), helpers.ravel()].reshape(shape)
        signed = g.plain & (tops.column_counts == 3)
        for column, value in zip(g.table.T, piecewise.table(lower=0.0)[0], strict=True):
            signed &= column == value
        good &= (signed[helpers] & (reach != 0)).all(axis=1)
        rate, (first, second, shift) = cones.scale * a[fits, 0], cones.shift.T
        c, level = (first - second) / 2, (first + second) / 2
        good &= (rate > 0) & (c > 0) & (cones.scale[:, None] * costs <= 0).all(axis=1)
        good &= np.sign(reach).sum(axis=1) == 0 if count == 2 else True
        if not good.any():
            continue
        cones, helpers, reach = cones.take(good), helpers[good], reach[good]
        rate, c, level, shift = (v[good] for v in (rate, c, level, shift))
        # The slopes of E at which a helper becomes the cheaper way.
        slopes = costs[good] / reach * np.ones((len(c), 1))
        facing = cones.scale[:, None] * reach
        least = np.where(facing > 0, slopes, -np.inf).max(axis=1, initial=-np.inf)
        most = np.where(facing < 0, slopes, np.inf).min(axis=1, initial=np.inf)
        curve = Separable(piecewise.table(2 * c, lower=least, upper=most)).conjugate()
        loss = lowered(curve.compose(cones.scale, shift), level, rate)
        ends = (2 * c[:, None] * np.column_stack([least, most]) - shift[:, None]) / cones.scale[
            :, None
        ]
        prices, half = np.zeros((len(c), 3, 3)), cones.scale / 2
        prices[:, 0, 0], prices[:, 1, 0] = (
            half * (level / c - 1) / rate,
            -half * (level / c + 1) / rate,
        )
        prices[:, 0, 2], prices[:, 1, 2], prices[:, 2, 1] = -half / c, half / c, 1.0
        index = cones.index
        yield Squares(
            chosen[fits][good], index[:, 2], index, helpers, loss, prices, shift / cones.scale,
            np.sort(ends, axis=1), reach,
        )  # fmt: skip


@dataclass(frozen=True, eq=False)
class Logistic(Samples):
    """exp(-t) <= u and exp(r + shift - t) <= 1 - u."""

    def fill(self, state: State, point: Point) -> None:
        p, q, ones = state.slope, 1 - state.slope, np.ones(len(state.r))
        prices = [q, q - xlogy(q, q), -ones, p, p - xlogy(p, p), -ones]
        point.x[self.helpers[:, 0]] = np.exp(-state.value)
        point.y[self.rows] = state.weight[:, None] * np.column_stack(prices)


def logistic(tops: Tops, members: Members) -> Iterator[Samples]:
    """As the front end writes it."""
    A, g = tops.A, tops.form.g
    chosen, rows, a = tops.with_rows(2)
    fits = ((members.place[rows] == 0) & (a == -1)).all(axis=1) & np.isinf(tops.floor(chosen))
    first, second = members.take(rows[fits, 0]), members.take(rows[fits, 1])
    index, shift = np.hstack([first.index, second.index]), np.hstack([first.shift, second.shift])
    good = (first.scale == 1) & (second.scale == 1)
    good &= (shift[:, [0, 1, 2, 4, 5]] == (0, 1, 0, 1, 1)).all(axis=1)
    good &= (tops.lengths(index[:, [0, 1, 2, 4, 5]]) == (1, 0, 1, 0, 1)).all(axis=1)
    chosen, index, shift = chosen[fits][good], index[good], shift[good, 3]
    spots = A.indptr[index[:, [2, 5]]]
    u, again = A.indices[spots].T
    good = (u == again) & (A.data[spots] == (1, -1)).all(axis=1) & (tops.column_counts[u] == 2)
    good &= g.plain[u] & (g.table[u] == piecewise.table()).all(axis=1)
    if good.any():
        loss = atoms.logistic(int(good.sum())).compose(1.0, shift[good])
        yield Logistic(chosen[good], index[good, 3], index[good], u[good, None], loss)
