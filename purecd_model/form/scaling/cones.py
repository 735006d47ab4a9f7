"""Scaling within cones, by linear maps that take each cone onto itself.

A block's rows share one step, so a cone whose entries differ much in size converges at the pace of
its worst: x^2 <= t has sides t and 1. The data does not show those sizes, so a point gives them.
A log-determinant is scaled as the semidefinite cone is, which changes it only by a constant.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_atoms.spectral.matrices import order_of, places, triangle

from ..matrix import LinearMap, Matrix
from ..matrix.arrange import VECTORIZED_SHARE
from ..outcome import Point
from ..saddle import SaddleForm

# A cone whose sizes differ by less than this ratio gains too little to pay for a new scaling.
UNEVEN_RATIO = 4.0
# No larger ratio is undone at once, since an early point may mislead.
LARGEST_UNDONE_RATIO = 100.0
# Two sums of the same terms differ by less than this share, which is rounding.
SAME_SIDES_ROUNDING = 1e-9
# A matrix function whose rows hold this share of A's entries takes most of an epoch by itself.
ONE_MATRIX_SHARE = 0.2

# Given combinations of a block's entries, as (entry, coefficient) pairs: their size in each block.
Sizes = Callable[..., Array]


class BlockMaps(NamedTuple):
    """A map within each block, and its inverse. All have entries at the same places."""

    rows: Array
    columns: Array
    forward: Array  # (blocks, entries)
    inverse: Array


class Invertible(NamedTuple):
    forward: sp.csr_array
    inverse: sp.csr_array


class ConeScaling:
    """`form` has the variables z = N x and the rows M A x."""

    def __init__(self, original: SaddleForm, N: Invertible, M: Invertible):
        self._N, self._N_inverse = N
        self._M, self._M_inverse = M
        A = LinearMap.of(M.forward @ original.matrix.explicit() @ N.inverse)
        if not A.is_full or A.count_nonzero() < VECTORIZED_SHARE * A.entries:
            entries = A.to_csr()
            entries.sum_duplicates()
            entries.eliminate_zeros()
            A = LinearMap.of(entries)
        self.form = SaddleForm(A, _mapped(original.g, N), _mapped(original.h, M), original.constant)

    @classmethod
    def at(cls, form: SaddleForm, x: Array) -> "ConeScaling | None":
        """None if the cones are even enough at x."""
        N = _evening_map(form.g, sp.eye_array(len(x), format="csr"), x)
        M = _evening_map(form.h, form.matrix.by_rows().explicit(), x)
        even = all((each.forward.diagonal() == 1).all() for each in (N, M))
        return None if even else cls(form, N, M)

    def row_sizes(self, sizes: Array) -> Array:
        return abs(self._M) @ sizes

    def enter(self, point: Point) -> Point:
        return Point(self._N @ point.x, point.y @ self._M_inverse)

    def leave(self, point: Point) -> Point:
        """For a point or a ray."""
        return Point(self._N_inverse @ point.x, point.y @ self._M)


def has_scalable_cones(form: SaddleForm) -> bool:
    return any(_rule(group) for group in form.g.groups + form.h.groups)


def has_determinants(form: SaddleForm) -> bool:
    return any(group.family.primal.is_log_det for group in form.g.groups + form.h.groups)


def is_mostly_one_matrix(form: SaddleForm) -> bool:
    """Whether one matrix function reads so much of A that there is little else to sample."""
    sides = ((group, group.family.primal) for group in form.h.groups)
    blocks = [g.index for g, side in sides if side.prox_work(g.index.shape[1]) and not side.cone]
    if not blocks or not form.matrix.is_explicit:
        return False
    counts = form.matrix.row_counts()
    return bool(max(counts[b].sum(axis=1).max() for b in blocks) > ONE_MATRIX_SHARE * counts.sum())


def _evening_map(f: Separable, A: Matrix, x: Array) -> Invertible:
    """A matrix that evens out the cones of f at the argument Ax."""
    rows, columns, forward, inverse = [], [], [], []
    alone = np.ones(f.size, bool)
    for group in f.groups:
        if rule := _rule(group):
            maps = rule(partial(_sizes, group, A, x), group.index.shape[1])
            rows.append(group.index[:, maps.rows].ravel())
            columns.append(group.index[:, maps.columns].ravel())
            forward.append(maps.forward.ravel())
            inverse.append(maps.inverse.ravel())
            alone[group.index] = False
    rest = np.flatnonzero(alone)
    where = np.concatenate([rest, *rows]), np.concatenate([rest, *columns])

    def matrix(values: list[Array]) -> sp.csr_array:
        entries = np.concatenate([np.ones(len(rest)), *values])
        return sp.csr_array((entries, where), shape=(f.size, f.size))

    return Invertible(matrix(forward), matrix(inverse))


def _sizes(
    group: Group, A: Matrix, x: Array, *parts: tuple[Array | int, float], constant: bool = True
) -> Array:
    linear = sum(c * A[group.index[:, k].ravel()] for k, c in parts)
    shift = np.abs(sum(c * group.shift[:, k] for k, c in parts))
    terms = (abs(linear) @ np.abs(x)).reshape(shift.shape)
    return (np.abs(group.scale) * terms.T).T + constant * shift


def _mapped(f: Separable, M: Invertible) -> Separable:
    """t -> f(M^-1 t). Only the cones' shifts and slopes change."""
    shift, slope = np.zeros((2, f.size))
    for group in f.groups:
        shift[group.index], slope[group.index] = group.shift, group.slope
    shift, slope = M.forward @ shift, slope @ M.inverse
    groups = (replace(g, shift=shift[g.index], slope=slope[g.index]) for g in f.groups)
    return Separable(f.table, tuple(_with_determinant(group, M) for group in groups))


def _with_determinant(group: Group, M: Invertible) -> Group:
    """-log det X is -log det(D X D) + log det(D^2). An epigraph's first entry is its bound."""
    side = group.family.primal
    if not side.is_log_det:
        return group
    matrices = group.index[:, side.heads :]
    diagonal = matrices[:, places(order_of(matrices.shape[1])).diagonal()]
    change = np.log(M.forward.diagonal()[diagonal]).sum(axis=1)
    if not side.heads:
        return replace(group, level=group.level + group.weight * change)
    return replace(group, shift=np.column_stack([group.shift[:, 0] - change, group.shift[:, 1:]]))


def _ratio(wanted: Array, present: Array) -> Array:
    """Of two sizes; 1 where they are near enough, or where one of them is unknown."""
    known = (wanted > 0) & (present > 0)
    ratio = np.divide(wanted, present, np.ones(known.shape), where=known)
    ratio = np.clip(ratio, 1 / LARGEST_UNDONE_RATIO, LARGEST_UNDONE_RATIO)
    return np.where(np.maximum(ratio, 1 / ratio) > UNEVEN_RATIO, ratio, 1.0)


def _second_order(sizes: Sizes, width: int) -> BlockMaps:
    """A boost that evens out t + u and t - u, the two sides of a rotated cone.

    Its u is the first or the last entry of the vector, as both CVXPY and users write it.
    """
    ends = (1, width - 1)
    ratios = []
    for k in ends:
        sides = [((0, 1), (k, sign)) for sign in (-1, 1)]
        minus, plus = (sizes(*side, constant=False) for side in sides)
        rotated = np.abs(minus - plus) > SAME_SIDES_ROUNDING * (
            minus + plus
        )  # t and u share variables
        ratios.append(_ratio(rotated * sizes(*sides[0]), sizes(*sides[1])))
    k = int(np.abs(np.log(ratios[1])).sum() > np.abs(np.log(ratios[0])).sum())
    angle = np.log(ratios[k])[:, None] / 2
    every = np.arange(width)
    diagonal = np.where((every == 0) | (every == ends[k]), np.cosh(angle), 1.0)
    forward, inverse = (np.hstack([diagonal, *2 * [np.sinh(a)]]) for a in (angle, -angle))
    rows, columns = np.append(every, [0, ends[k]]), np.append(every, [ends[k], 0])
    return BlockMaps(rows, columns, forward, inverse)


def _semidefinite(sizes: Sizes, width: int) -> BlockMaps:
    """X -> D X D, with an even diagonal."""
    diagonal = sizes((places(order_of(width)).diagonal(), 1))
    known = diagonal > 0
    logs = np.log(np.where(known, diagonal, 1.0)).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    return _entry_by_entry(_congruence(np.exp(logs)[:, None], diagonal))


def _log_det_limit(sizes: Sizes, width: int) -> BlockMaps:
    """X -> D X D, which gives log det a slope of about 1.

    A projection then moves X about as far as it moves the bound, which comes first and is kept.
    """
    order = order_of(width - 1)
    diagonal = sizes((1 + places(order).diagonal(), 1))
    factors = _congruence(np.full(diagonal.shape, np.sqrt(order)), diagonal)
    return _entry_by_entry(np.hstack([np.ones((len(factors), 1)), factors]))


def _congruence(wanted: Array, diagonal: Array) -> Array:
    """The factor of each entry in the D X D whose diagonal is nearer to that wanted."""
    first, second, _ = triangle(diagonal.shape[1])
    d = np.sqrt(_ratio(wanted, diagonal))
    return d[:, first] * d[:, second]


def _entry_by_entry(factors: Array) -> BlockMaps:
    every = np.arange(factors.shape[1])
    return BlockMaps(every, every, factors, 1 / factors)


def _exponential(sizes: Sizes, width: int) -> BlockMaps:
    """(x, y, z) -> (x + c y, y, e^c z), which gives z the size of y."""
    ratio = _ratio(sizes((1, 1)), sizes((2, 1)))
    forward, inverse = (np.column_stack([r**0, r**0, r, np.log(r)]) for r in (ratio, 1 / ratio))
    return BlockMaps(np.array([0, 1, 2, 0]), np.array([0, 1, 2, 1]), forward, inverse)


Rule = Callable[[Sizes, int], BlockMaps]
RULES: dict[str | None, Rule] = {
    "second_order": _second_order,
    "semidefinite": _semidefinite,
    "exponential": _exponential,
}


def _rule(group: Group) -> Rule | None:
    side = group.family.primal
    if group.index.shape[1] <= 2:
        return None
    if side.is_log_det:
        return _log_det_limit if side.heads else _semidefinite
    return RULES.get(side.cone)
