"""Piecewise-linear atoms."""

from typing import cast

import cvxpy as cp
import numpy as np

import purecd_atoms as atoms
from purecd_atoms import piecewise
from purecd_atoms.compiled import Array
from purecd_model.form.matrix.building.parts import Block

from ..affine.entries import select, sum_rows
from ..affine.function import Affine, interleave
from ..builder import identity
from .use import Rule, Use, each, nonnegative, repeated

# With fewer entries or blocks than this, an epigraph is small, and keeps an LP an LP.
FEWEST_FOR_A_PROX = 20
# Wider blocks are better sampled row by row, as an epigraph.
WIDEST_FOR_A_PROX = 100
# Branches whose slopes differ by a smaller share cross so far away that a kink there would lose
# the digits that count.
NEARLY_PARALLEL = 1e-4


def _absolute(use: Use, weights: Array) -> bool:
    return _magnitudes(use, use.argument(), weights)


def _of_sizes(use: Use, argument: Affine) -> bool:
    """Whether the argument is made of nonnegative atoms, as in mixed_norm."""
    if not argument.auxiliary:
        return False
    inner = use.node.args[0]
    return use.reader.memory.ask(lambda: inner.is_nonneg() and not inner.is_affine())


def _magnitudes(use: Use, argument: Affine, weights: Array) -> bool:
    if _of_sizes(use, argument):  # the inner atoms keep their own prox
        use.builder.add_cost(argument, weights)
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


def _norm1_epigraph(use: Use, bound: Affine) -> bool:
    argument, width = use.blocks()
    sizes = argument
    if not _of_sizes(use, argument):
        sizes = identity(use.builder.reserve(argument.size), True)
        use.builder.limit(argument - sizes)
        use.builder.limit(-argument - sizes)
    use.builder.limit(sum_rows(sizes, np.arange(sizes.size).reshape(-1, width)) - bound)
    return True


def _absolute_root(use: Use, weights: Array) -> tuple[Affine, int] | None:
    return _l1_root(use.argument(), weights)


def _norm1_root(use: Use, weights: Array) -> tuple[Affine, int] | None:
    argument, width = use.blocks()
    return _l1_root(argument, each(weights, width))


def _l1_root(argument: Affine, weights: Array) -> tuple[Affine, int] | None:
    """Sparse rows, such as differences, stay an LP, which the interior point finishes sooner."""
    dense = any(isinstance(part, Block) and part.dense for part in argument.parts)
    if argument.size < FEWEST_FOR_A_PROX or argument.auxiliary or not (dense or argument.as_pick()):
        return None
    return argument.times(weights), 1


def _extreme_blocks(use: Use) -> tuple[Affine, int, bool]:
    """For max, min and norm_inf: blocks whose largest entry counts, and whether by magnitude."""
    plain = use.unsigned() if use.sign > 0 else use
    argument, width = plain.blocks()
    return argument.times(use.sign), width, plain is not use or type(use.node) is cp.norm_inf


def _extreme(use: Use, weights: Array) -> bool:
    argument, width, magnitude = _extreme_blocks(use)
    if width == 1 and not magnitude:  # as in norm(w, 1) of a column: the largest of one norm
        use.builder.add_cost(argument, weights)
        return True
    if not (len(weights) >= FEWEST_FOR_A_PROX and width <= WIDEST_FOR_A_PROX):
        return False
    function = (atoms.linf_norm if magnitude else atoms.maximum)(len(weights), width)
    use.builder.term(function, argument, each(weights, width))
    return True


def _extreme_epigraph(use: Use, bound: Affine) -> bool:
    argument, width, magnitude = _extreme_blocks(use)
    bounds = repeated(bound, width)
    use.builder.limit(argument - bounds)
    if magnitude:
        use.builder.limit(-argument - bounds)
    return True


def _branches(use: Use) -> list[Affine]:
    """maximum(a, b) is that of its branches, and minimum(a, b) minus that of theirs."""
    return [use.argument(k).times(use.sign) for k in range(len(use.node.args))]


def _maximum(use: Use, weights: Array) -> bool:
    branches = sorted(_branches(use), key=lambda branch: not branch.parts)
    if not all(np.isfinite(branch.offset).all() for branch in branches):
        return False
    count = len(branches)
    if count > 2:
        if len(weights) < FEWEST_FOR_A_PROX:
            return False
        argument = interleave(branches, len(weights))
        use.builder.term(atoms.maximum(len(weights), count), argument, each(weights, count))
        return True
    u, v = branches
    if not v.parts and _dead_zone(use, u - v, weights):
        use.builder.add_cost(v, weights)
        return True
    ratio = v.over(u)
    if ratio is None or np.any((ratio != 1) & (np.abs(ratio - 1) < NEARLY_PARALLEL)):
        use.builder.add_cost(v, weights)  # max(u, v) = v + max(u - v, 0)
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
    argument = select(cast(Affine, atom.operands[0]), pick.columns - atom.columns.start)
    use.builder.term(atoms.Separable(conjugate).conjugate(), argument, weights * pick.scale)
    return True


def _maximum_epigraph(use: Use, bound: Affine) -> bool:
    for branch in _branches(use):
        use.builder.limit(branch - bound)
    return True


def _sum_largest(use: Use, weights: Array) -> bool:
    """The least value over q of k q + sum(pos(r - q)), so a sample needs no column of its own."""
    base, above = _above_a_level(use)
    use.builder.add_cost(base, weights)
    use.builder.term(atoms.hinge(above.size), above, each(weights, above.size // base.size))
    use.builder.origin.route = "epigraph"
    return True


def _sum_largest_epigraph(use: Use, bound: Affine) -> bool:
    base, above = _above_a_level(use)
    excess = nonnegative(use.builder, above.size)
    use.builder.limit(above - excess)
    use.builder.limit(base + sum_rows(excess, np.arange(above.size).reshape(base.size, -1)) - bound)
    return True


def _above_a_level(use: Use) -> tuple[Affine, Affine]:
    """k q and r - q, for a new q in each block. CVXPY's own form is unbounded if k > len(r)."""
    argument, width = use.blocks()
    level = identity(use.builder.reserve(argument.size // width), True)
    above = argument - repeated(level, width)
    return level.times(float(min(use.node.k, width))), above


def _l1_ball(node: cp.Expression, size: int, radius: float) -> atoms.Separable:
    return atoms.l1_ball(1, size, radius)


ABS = Rule(_absolute, _absolute_epigraph, root=_absolute_root, ball=_l1_ball)
NORM1 = Rule(_norm1, _norm1_epigraph, root=_norm1_root, ball=_l1_ball)
MAXIMUM = Rule(_maximum, _maximum_epigraph)
SUM_LARGEST = Rule(_sum_largest, _sum_largest_epigraph)
EXTREME = Rule(_extreme, _extreme_epigraph)
