"""The Jacobian of a prox: by its family's formula, by its conjugate's, or by differences."""

from typing import NamedTuple

import numpy as np

from . import piecewise
from .compiled import Array
from .family import Family, Group, Side
from .jacobians import Complement, Jacobian, ProxPoint, Scalar, Spectrum, quotient, spectrum_of
from .packed import pack, prox_all

# Relative to the point. A central difference then errs about equally by rounding and by bending.
DIFFERENCE_STEP = 1e-6
# Such differences leave up to this much of an eigenvalue that is exactly 0 or 1.
DIFFERENCE_NOISE = 1e-7


def prox_jacobian(group: Group, v: Array, step: Array) -> Jacobian:
    """At v, (m, k), with a step for each block. A group's scale cancels in its Jacobian."""
    inner = group.scale[:, None] * (v - step[:, None] * group.slope) + group.shift
    inner_step = step * (group.weight * group.scale**2)
    return family_jacobian(group.family, prox_point(group.family, inner, inner_step, group.params))


def family_jacobian(family: Family, at: ProxPoint) -> Jacobian:
    side = family.primal
    if side.curvature is not None:
        with np.errstate(all="ignore"):
            return Scalar((at.step * side.curvature(at))[:, None])
    if side.jacobian is not None:
        with np.errstate(all="ignore"):
            return side.jacobian(at)
    if _has_formula(family.dual):
        conjugate = family.conjugate()
        mirrored = prox_point(conjugate, at.v / at.step[:, None], 1 / at.step, at.params)
        return Complement(family_jacobian(conjugate, mirrored))
    return _Differences(family, at)


def _has_formula(side: Side) -> bool:
    return side.curvature is not None or side.jacobian is not None


def prox_point(family: Family, v: Array, step: Array, params: Array) -> ProxPoint:
    """Taken in the family's own coordinates, where the prox lands exactly on a corner."""
    group = Group.of(family, np.arange(v.size).reshape(v.shape), params)
    packed = pack(piecewise.table(size=v.size), (group,))
    width = v.shape[1]
    image = prox_all(packed, v.ravel(), step.repeat(width), v.ravel(), width)
    return ProxPoint(v, image.reshape(v.shape), step, params)


class _Differences(NamedTuple):
    """Central differences, for a family that gives no formula on either side."""

    family: Family
    at: ProxPoint

    def times(self, w: Array) -> Array:
        v, image, step, params = self.at
        size = (np.abs(v) + np.abs(image)).max(axis=1, keepdims=True)
        size = np.where(size > 0, size, 1.0)
        length = quotient(DIFFERENCE_STEP * size, np.abs(w).max(axis=1, keepdims=True))
        above = prox_point(self.family, v + length * w, step, params).image
        below = prox_point(self.family, v - length * w, step, params).image
        return quotient(above - below, 2 * length)

    def spectrum(self) -> Spectrum:
        blocks, width = self.at.v.shape
        columns = [self.times(np.tile(axis, (blocks, 1))) for axis in np.eye(width)]
        matrices = np.stack(columns, axis=1)
        return spectrum_of((matrices + matrices.mT) / 2, DIFFERENCE_NOISE)
