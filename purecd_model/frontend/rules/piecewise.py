"""Piecewise-linear atoms."""

from typing import Any

import cvxpy as cp
import numpy as np

import purecd_atoms as atoms
from purecd_atoms import piecewise
from purecd_atoms.compiled import Array

from ..affine.atoms import select, sum_rows
from ..affine.function import Affine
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


def _extreme_of_one(use: Use, weights: Array) -> bool:
    """As in norm(w, 1) of a column, which CVXPY writes as the largest of one column's norms."""
    argument, width = use.blocks()
    if width == 1:
        use.builder.pay(argument, use.sign * weights)
    return width == 1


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
    if not v.parts and _dead_zone(use, u - v, weights):
        use.builder.pay(v, weights)
        return True
    ratio = v.over(u)
    # Nearly parallel branches cross so far away that the kink would lose the digits that count.
    if ratio is None or np.any((ratio != 1) & (np.abs(ratio - 1) < 1e-4)):
        use.builder.pay(v, weights)  # max(u, v) = v + max(u - v, 0)
        use.builder.term(atoms.hinge(u.size), u - v, weights)
        return True
    # v = ratio * u + gap, so the branches cross where u = gap / (1 - ratio).
    gap = v.offset - ratio * u.offset
    kink = np.divide(gap, 1 - ratio, out=np.zeros(u.size), where=ratio != 1)
    level = np.where(ratio == 1, np.maximum(gap, 0), kink)
    table = piecewise.table(0.0, kink, np.minimum(ratio, 1), np.maximum(ratio, 1), level=level)
    use.builder.term(atoms.Separable(table), u, weights)
    return True


def _dead_zone(use: Use, excess: Affine, weights: Array) -> bool:
    """max(a |r| - b, 0), the loss of support vector regression, as one function of r."""
    pick = excess.as_pick() if excess.auxiliary else None
    atom = use.reader.atom_at(pick.columns) if pick else None
    if pick is None or atom is None or type(atom.node) is not cp.abs:
        return False
    if not np.all((pick.scale > 0) & (excess.offset < 0)):
        return False
    width = -excess.offset / pick.scale
    conjugate = piecewise.table(left=-width, right=width, lower=-1.0, upper=1.0)
    argument = select(atom.operands[0], pick.columns - atom.columns.start)
    use.builder.term(atoms.Separable(conjugate).conjugate(), argument, weights * pick.scale)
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


ABS = Rule(_absolute, _absolute_epigraph)
NORM1 = Rule(_norm1)
MAXIMUM = Rule(_maximum, _maximum_epigraph)
SUM_LARGEST = Rule(_sum_largest, _sum_largest_epigraph)
MAX = Rule(_extreme_of_one, _extreme_epigraph(1.0))
MIN = Rule(_extreme_of_one, _extreme_epigraph(-1.0))
NORM_INF = Rule(epigraph=_extreme_epigraph(1.0, -1.0))
