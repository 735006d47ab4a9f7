"""Piecewise-linear atoms."""

from typing import Any

import numpy as np

import purecd_atoms as atoms
from purecd_atoms import piecewise
from purecd_atoms.compiled import Array

from ..affine.atoms import sum_rows
from ..affine.function import Affine
from ..affine.parts import alike
from ..builder import identity
from .use import Rule, Use, each


def _absolute(use: Use, weights: Array) -> bool:
    return _magnitudes(use, use.argument(), weights)


def _magnitudes(use: Use, argument: Affine, weights: Array) -> bool:
    inner = use.node.args[0]
    if argument.auxiliary and inner.is_nonneg() and not inner.is_affine():
        use.builder.pay(argument, weights)  # as in mixed_norm: the inner atoms keep their own prox
    else:
        use.builder.term(atoms.absolute(argument.size), argument, weights)
    return True


def _absolute_epigraph(use: Use, bound: Affine) -> bool:
    argument = use.argument()
    use.builder.limit(argument - bound)
    use.builder.limit(-argument - bound)
    return True


def _norm1(use: Use, weights: Array) -> bool:
    argument, width = use.blocks()
    return _magnitudes(use, argument, each(weights, width))


def _extreme_epigraph(*signs: float) -> Any:
    def epigraph(use: Use, bound: Affine) -> bool:
        argument, width = use.blocks()
        bounds = bound.take(each(np.arange(bound.size), width))
        for sign in signs:
            use.builder.limit(argument.times(sign) - bounds)
        return True

    return epigraph


def _branches(use: Use) -> list[Affine]:
    """maximum(a, b) is that of its branches, and minimum(a, b) minus that of theirs."""
    return [use.argument(k).times(use.sign) for k in range(len(use.node.args))]


def _maximum(use: Use, weights: Array) -> bool:
    branches = sorted(_branches(use), key=lambda branch: not branch.parts)
    if len(branches) != 2 or not all(np.isfinite(branch.offset).all() for branch in branches):
        return False
    u, v = branches
    ratio = _ratio(v, u)
    if ratio is None:  # max(u, v) = v + max(u - v, 0)
        use.builder.pay(v, weights)
        use.builder.term(atoms.hinge(u.size), u - v, weights)
        return True
    # v = ratio * u + gap, so the branches cross where u = gap / (1 - ratio).
    gap = v.offset - ratio * u.offset
    kink = np.divide(gap, 1 - ratio, out=np.zeros(u.size), where=ratio != 1)
    level = np.where(ratio == 1, np.maximum(gap, 0), kink)
    table = piecewise.table(0.0, kink, np.minimum(ratio, 1), np.maximum(ratio, 1), level=level)
    use.builder.term(atoms.Separable(table), u, weights)
    return True


def _maximum_epigraph(use: Use, bound: Affine) -> bool:
    for branch in _branches(use):
        use.builder.limit(branch - bound)
    return True


def _sum_largest(use: Use, weights: Array) -> bool:
    """The least value over q of k q + sum(pos(r - q)), so a sample needs no column of its own."""
    base, above = _above_a_level(use)
    use.builder.pay(base, weights)
    use.builder.term(atoms.hinge(above.size), above, each(weights, above.size // base.size))
    use.builder.origin.route = "epigraph"
    return True


def _sum_largest_epigraph(use: Use, bound: Affine) -> bool:
    base, above = _above_a_level(use)
    columns = use.builder.reserve(above.size)
    use.builder.boxes.append((columns, 0.0, np.inf))
    excess = identity(columns, True)
    use.builder.limit(above - excess)
    use.builder.limit(base + sum_rows(excess, np.arange(above.size).reshape(base.size, -1)) - bound)
    return True


def _above_a_level(use: Use) -> tuple[Affine, Affine]:
    """k q and r - q, for a new q in each block. CVXPY's own form is unbounded if k > len(r)."""
    argument, width = use.blocks()
    level = identity(use.builder.reserve(argument.size // width), True)
    above = argument - level.take(each(np.arange(level.size), width))
    return level.times(float(min(use.node.k, width))), above


def _ratio(v: Affine, u: Affine) -> Any:
    """The factors, entry by entry, that turn u's linear part into v's, if there are any."""
    if not v.parts:
        return 0.0
    if len(u.parts) != len(v.parts) or not all(map(alike, u.parts, v.parts)):
        return None
    ratios = [np.divide(b.scale, a.scale) for a, b in zip(u.parts, v.parts, strict=True)]
    ratio = ratios[0]
    if not np.isfinite(ratio).all() or not all(np.allclose(r, ratio, 1e-15, 0) for r in ratios[1:]):
        return None
    # Nearly parallel branches cross so far away that the kink would lose the digits that count.
    return None if np.any((ratio != 1) & (np.abs(ratio - 1) < 1e-4)) else ratio


ABS = Rule(_absolute, _absolute_epigraph)
NORM1 = Rule(_norm1)
MAXIMUM = Rule(_maximum, _maximum_epigraph)
SUM_LARGEST = Rule(_sum_largest, _sum_largest_epigraph)
MAX = Rule(epigraph=_extreme_epigraph(1.0))
MIN = Rule(epigraph=_extreme_epigraph(-1.0))
NORM_INF = Rule(epigraph=_extreme_epigraph(1.0, -1.0))
