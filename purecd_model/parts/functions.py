"""Where a convex function is finite, and how it grows far out."""

import math
from dataclasses import replace

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER

# `domain` leaves a bounded function on a few sets, such as the entropy on a simplex. This weight
# makes it as good as constant.
NEGLIGIBLE_WEIGHT = 1e-12
# As in the stopping test, a row whose terms are all zero gets this share of the rows' mean size.
SHARE_OF_MEAN_SIZE = 1e-3
# A ray or a certificate must be exact for a matrix this near to the real one, entry by entry.
RAY_TOLERANCE = 1e-9


def indicator(f: Separable) -> Separable:
    """Zero on the domain of f."""
    domain = f.domain()
    groups = tuple(
        replace(group, weight=NEGLIGIBLE_WEIGHT * group.weight, level=0 * group.level)
        for group in domain.groups
    )
    return Separable(domain.table, groups)


def restricted(f: Separable) -> Array:
    """Which coordinates cannot take every value."""
    domain = f.domain()
    return np.isfinite(domain.table[:, [LOWER, UPPER]]).any(axis=1) | ~domain.plain


def recession(f: Separable) -> Separable:
    """d -> the limit of f(t + s d) / s, which is the support function of the domain of f*."""
    return indicator(f.conjugate()).conjugate()


def far_slope(f: Separable, direction: Array, sizes: Array) -> float:
    """`recession(f)` at a direction whose entries are sums of terms of these sizes."""
    nearest, slopes = f.conjugate().support(direction)
    is_inside = (np.abs(nearest - direction) <= RAY_TOLERANCE * sizes).all()
    return float(slopes.sum()) if is_inside else math.inf


def allowances(sizes: Array, caps: Array, eps: float) -> Array:
    """How far each row may be violated, given the size of its terms and a cap on that."""
    sizes = sizes + SHARE_OF_MEAN_SIZE * sizes.sum() / max(len(sizes), 1)
    return eps * np.where(sizes > 0, np.minimum(sizes, caps), caps)
