"""How each term bends at the optimum, read from the Jacobian J of its prox.

Along an eigenvector of J, a change dt of the argument changes the slope by (1/J - 1) dt / step.
J = 0 is a corner, which pins the argument, and J = 1 is a flat piece, which fixes the slope.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.jacobians import Jacobian
from purecd_atoms.piecewise import CURVATURE
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from .sizes import Sizes, block_means, slot_sizes

# A slot this near to a corner, in its own unit, is taken to be about to reach it or to leave it.
CORNER_REACH = 1e-7
# So is one within this many times its own residual, which could have put it on either side.
ERROR_MARGIN = 10
# The worst residual of all may have moved any slot this many times as far, by ill conditioning.
SHARED_ERROR_MARGIN = 1e3
# Even a point with no residual has this error, relative to its typical entry.
POINT_ROUNDING = 1e-15
# A second difference of a prox above this share of its step shows a corner, and not a curve.
CORNER_BEND = 0.05
# Above this share it is more than a curve leaves, and may come from a move along a corner.
GRAZING_BEND = 1e-5
# A smaller eigenvalue is a corner to all the digits of the equations, and may overflow them.
LEAST_EIGENVALUE = 1e-30
# A smaller entry of a unit axis is rounding, and would only fill the matrix.
AXIS_ROUNDING = 1e-12


class Local:
    """A function near a point `at` where it has the given slope.

    `own` has the sizes of the numbers that each slot meets, which may be zero. `whole` adds those
    of a typical slot.
    """

    def __init__(self, f: Separable, at: Array, slope: Array, own: Sizes, whole: Sizes):
        self.f = f
        self._own = Sizes(*(block_means(f, sizes) for sizes in own))
        self.size, self.slope_size = (block_means(f, sizes) for sizes in whole)
        self.step = self.size / self.slope_size
        self._slope = slope
        self._v = at + self.step * slope
        self._image = f.prox(self._v, self.step)
        self._error = np.abs(at - self._image)
        for group in f.groups:
            self._error[group.index] = self._error[group.index].max(axis=1, keepdims=True)
        self.relative_error = float((self._error / self.size).max(initial=0))
        """Of the whole point. `localize` raises it to the other function's, if that is larger."""

    @cached_property
    def pinned(self) -> Array:
        """The piecewise slots that a corner holds, or is about to."""
        return self._on_corner(self._image) | (self.weak & self.f.plain)

    @cached_property
    def weak(self) -> Array:
        """The slots that are about to reach a corner, or to leave one."""
        f, image = self.f, self._image
        reach, above, below = self._probe
        on_corner = np.array([self._on_corner(t) for t in (above, image, below)])
        weak = np.asarray(on_corner.any(axis=0) & ~on_corner.all(axis=0))
        bent = np.abs(above + below - 2 * image) > CORNER_BEND * np.abs(reach)
        for group in f.groups:
            weak[group.index] = bent[group.index] & group.family.primal.has_corners
        return weak

    def jacobian_times(self, w: Array) -> Array:
        product = np.where(self.pinned, 0.0, w / (1 + self.step * self.f.table[:, CURVATURE]))
        for group, jacobian in zip(self.f.groups, self._jacobians, strict=True):
            product[group.index] = jacobian.times(w[group.index])
        return product

    def principal(self) -> tuple[Array, sp.csc_array | None]:
        """The curvatures, infinite at a corner, and their orthogonal axes (None: the slots')."""
        f = self.f
        curvature = np.where(self.pinned, np.inf, f.table[:, CURVATURE])
        plain = np.flatnonzero(f.plain)
        triplets = [(plain, plain, np.ones(len(plain)))]
        for group, jacobian in zip(f.groups, self._jacobians, strict=True):
            slots = group.index
            values, complements, axes = jacobian.spectrum()
            bend = complements / np.maximum(values, LEAST_EIGENVALUE) / self.step[slots]
            curvature[slots] = np.where(values < LEAST_EIGENVALUE, np.inf, bend)
            block, i, j = np.nonzero(np.abs(axes) > AXIS_ROUNDING)
            triplets.append((slots[block, i], slots[block, j], axes[block, i, j]))
        if f.widest == 1:
            return curvature, None
        rows, columns, entries = map(np.concatenate, zip(*triplets, strict=True))
        return curvature, sp.csc_array((entries, (rows, columns)), (f.size, f.size))

    @cached_property
    def _probe(self) -> tuple[Array, Array, Array]:
        """A move of v as far as it is in doubt, and the prox after that move and its opposite."""
        # A block's move must cross its corner. Most corners face the slope, and ties need unequal
        # entries.
        reach = self._reach() * np.random.default_rng(0).uniform(1, 2, self.f.size)
        reach[self._slope < 0] *= -1
        above, below = self._either_way(reach)
        bend, turned = above + below - 2 * self._image, reach.copy()
        for group in self.f.groups:
            turned[group.index] = _turned_to(bend[group.index], reach[group.index])
        if np.array_equal(turned, reach):
            return reach, above, below
        return turned, *self._either_way(turned)

    def _either_way(self, reach: Array) -> tuple[Array, Array]:
        above, below = (self.f.prox(self._v + d, self.step, self._image) for d in (reach, -reach))
        return above, below

    @cached_property
    def _jacobians(self) -> list[Jacobian]:
        """A weak block is held too: its Jacobian is from the side where the prox moves less."""
        reach, above, below = self._probe
        bend = reach * (above + below - 2 * self._image)
        v = self._v.copy()
        for group in self.f.groups:
            slots = group.index[self.weak[group.index].any(axis=1)]
            v[slots] -= np.sign(bend[slots].sum(axis=1, keepdims=True)) * reach[slots]
        return self.f.prox_jacobians(v, self.step)

    def _on_corner(self, t: Array) -> Array:
        return self.f.plain & piecewise.on_corner(self.f.table, t)

    def _reach(self) -> Array:
        """How far v is in doubt. The rest of the point counts only as far as it has an error.

        A slot leaves a corner by a change of its slope, and reaches one by that of its argument.
        """
        by_argument, by_slope = self._own.argument, self.step * self._own.slope
        unit = np.where(self._on_corner(self._image), by_slope, by_argument)
        unit = np.where(self.f.plain, unit, by_argument + by_slope)
        shared = min(SHARED_ERROR_MARGIN * (self.relative_error + POINT_ROUNDING), CORNER_REACH)
        return np.maximum(CORNER_REACH * unit, shared * self.size) + ERROR_MARGIN * self._error


def localize(form: SaddleForm, point: Point) -> tuple[Local, Local]:
    """g and h at an optimum."""
    x, y = point
    Ax, force = form.matrix @ x, -(y @ form.matrix)
    columns, rows = slot_sizes(form, (x, force), (Ax, y))
    g, h = Local(form.g, x, force, *columns), Local(form.h, Ax, y, *rows)
    g.relative_error = h.relative_error = max(g.relative_error, h.relative_error)
    return g, h


def _turned_to(bends: Array, moves: Array) -> Array:
    """A block's move may graze its corner. Its slight bend shows which way the corner faces."""
    bend, move = (np.linalg.norm(each, axis=1, keepdims=True) for each in (bends, moves))
    grazes = (bend > GRAZING_BEND * move) & (bend < CORNER_BEND * move)
    sign = np.copysign(1.0, (bends * moves).sum(axis=1, keepdims=True))
    return moves + sign * bends * np.divide(move, bend, np.zeros_like(move), where=grazes)  # type: ignore[no-any-return]
