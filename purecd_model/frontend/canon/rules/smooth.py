"""Powers, divergences, and the block atoms that have their own prox."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

import purecd_atoms as atoms
from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import as_dense

from ... import internals as cvx
from ...errors import BadData
from ..affine.entries import select, sum_rows
from ..affine.function import Affine, constant, interleave
from ..builder import identity
from ..cones import second_order
from .quadratic import rotated_cone, square, square_epigraph, square_root
from .use import Rule, Use, each, elementwise, nonnegative, repeated


def _threshold(use: Use) -> float:
    threshold = use.reader.constant(use.node.M).item()
    if not 0 <= threshold < np.inf:
        raise BadData(use.atom.source, f"a huber whose threshold is {threshold}")
    return float(threshold)


def _huber(use: Use, weights: Array) -> bool:
    use.builder.term(atoms.huber(len(weights), _threshold(use)), use.unsigned().argument(), weights)
    return True


def _huber_epigraph(use: Use, bound: Affine) -> bool:
    """huber(r) is the least (r - a + b)^2 + 2 M (a + b) over a, b >= 0."""
    r = use.unsigned().argument()
    above, below = (nonnegative(use.builder, r.size) for _ in range(2))
    rotated_cone(use, r - above + below, bound - (above + below).times(2 * _threshold(use)))
    return True


def _scaled_huber(use: Use, weights: Array) -> bool:
    """t huber(r / t, M) is huber(r, M t) / t. A scale t that is a variable takes cones."""
    scale = use.atom.operands[1]
    if isinstance(scale, Affine):
        return False
    t = as_dense(scale).item()
    if not 0 < t < np.inf:
        return False
    function = atoms.huber(len(weights), _threshold(use) * t)
    use.builder.term(function, use.unsigned().argument(), weights / t)
    return True


def _logistic_epigraph(use: Use, bound: Affine) -> bool:
    """exp(-t) <= u and exp(r - t) <= 1 - u."""
    r = use.argument()
    u = identity(use.builder.reserve(r.size), True)
    one = constant(np.ones(r.size))
    members = [-bound, one, u, r - bound, one, one - u]
    use.builder.term(atoms.exponential_cone(2 * r.size), interleave(members, r.size))
    return True


def exponent(node: cp.Expression) -> float:
    """A power's. One that CVXPY rounds to a whole number has that number's domain and curvature."""
    rounded = node.p_used
    return float(rounded if rounded is not None and rounded == int(rounded) else node.p.value)


def _power_floor(node: cp.Expression) -> float | None:
    """As in CVXPY, x^p is defined for negative x only if p is a power of two."""
    p = exponent(node)
    return None if p > 1 and p.is_integer() and cvx.is_power2(int(p)) else 0.0


def _power(use: Use, weights: Array) -> bool:
    p = exponent(use.node)
    if p == 2:
        return square(use, weights)
    plain = use.unsigned() if p > 1 else use
    has_floor = plain is use and _power_floor(use.node) is not None
    function = atoms.power(len(weights), p, has_floor)
    use.builder.term(function, plain.argument(), weights)
    return True


def _power_epigraph(use: Use, bound: Affine) -> bool:
    p = exponent(use.node)
    if p == 2:
        return square_epigraph(use, bound)
    x = use.argument()
    t = bound.times(use.sign)
    one = constant(np.ones(x.size))
    if p in (0.5, -1):  # t^2 <= x or 1 <= x t; c^2 <= a b is |(a - b, 2c)| <= a + b
        a, b, c = (x, one, t) if p > 0 else (x, t, one)
        second_order(use.builder, a + b, a - b, c.times(2.0))
        return True
    if p > 1:
        alpha, members = 1 / p, [t, one, x]
        if _power_floor(use.node) is not None:
            use.builder.limit(-x)
    elif p > 0:
        alpha, members = p, [x, one, t]
    else:
        alpha, members = p / (p - 1), [x, t, one]
    use.builder.term(atoms.power_cone(x.size, alpha), interleave(members, x.size))
    return True


def _power_root(use: Use, weights: Array) -> tuple[Affine, int] | None:
    return square_root(use, weights) if use.node.p_used == 2 else None


def _divergence(use: Use, weights: Array) -> bool:
    """rel_entr(x, y) = x log(x / y), and kl_div adds y - x. One side must be constant."""
    x, y = use.argument(0), use.argument(1)
    linear = 1.0 if type(use.node) is cp.kl_div else 0.0
    builder = use.builder
    c = (y if x.parts else x).offset  # the constant side
    if (x.parts and y.parts) or not (c >= 0).all() or (x.parts and not c.all()):
        return False
    if x.parts:
        builder.term(atoms.entropy(x.size).tilt(-np.log(c) - linear), x, weights)
        builder.constant += linear * float(weights @ c)
        return True
    builder.constant += float(weights @ (xlogy(c, c) - linear * c))
    seen, unseen = np.flatnonzero(c), np.flatnonzero(c == 0)
    if seen.size:
        function = atoms.negative_log(seen.size).times(c[seen]).tilt(linear)
        builder.term(function, select(y, seen), weights[seen])
    if unseen.size:
        function = atoms.box(unseen.size, 0.0).tilt(linear)
        builder.term(function, select(y, unseen), weights[unseen])
    return True


def _divergence_epigraph(use: Use, bound: Affine) -> bool:
    """For a constant x with zeros, where CVXPY's cone would have no interior."""
    x, y = use.argument(0), use.argument(1)
    if x.parts or x.offset.all() or not (x.offset >= 0).all():
        return False
    slack = (y - x - bound) if type(use.node) is cp.kl_div else -bound
    seen, unseen = np.flatnonzero(x.offset), np.flatnonzero(x.offset == 0)
    use.builder.limit(slack.take(unseen))
    use.builder.limit(-y.take(unseen))
    if seen.size:
        members = interleave([side.take(seen) for side in (slack, x, y)], seen.size)
        use.builder.term(atoms.exponential_cone(seen.size), members)
    return True


def _norm(use: Use, weights: Array) -> bool:
    p = float(use.node.p)
    count = len(weights)
    if p < 1:
        return False
    argument, width = use.unsigned().blocks()
    if width == 1:
        function = atoms.absolute(count)
    else:
        function = atoms.l2_norm(count, width) if p == 2 else atoms.lp_norm(count, width, p)
    use.builder.term(function, argument, each(weights, width))
    return True


def _norm_epigraph(use: Use, bound: Affine) -> bool:
    """For p other than 2: |x_i| <= r_i^(1/p) m^(1 - 1/p) and mean(r) <= m = bound / width^(1/p).

    With means for sums, a cone's three members are all of the size of x_i.
    """
    p = float(use.node.p)
    if p < 1:
        return False
    x, width = use.unsigned().blocks()
    if p == 2:
        second_order(use.builder, bound, x)
        return True
    mean = bound.times(width ** (-1 / p))
    members = [_shares(use, mean, width), repeated(mean, width), x]
    use.builder.term(atoms.power_cone(x.size, 1 / p), interleave(members, x.size))
    return True


def _shares(use: Use, mean: Affine, width: int) -> Affine:
    """New columns, `width` to a block, whose mean in each block is at most `mean`."""
    shares = identity(use.builder.reserve(mean.size * width), True)
    sums = sum_rows(shares, np.arange(shares.size).reshape(-1, width))
    use.builder.limit(sums.times(1 / width) - mean)
    return shares


def _norm_root(use: Use, weights: Array) -> tuple[Affine, int] | None:
    return (use.blocks()[0].times(weights), 1) if use.node.p > 1 and len(weights) == 1 else None


def _norm_ball(node: cp.Expression, size: int, radius: float) -> atoms.Separable:
    p = float(node.p)
    return atoms.l2_ball(1, size, radius) if p == 2 else atoms.lp_ball(1, size, p, radius)


def _log_sum_exp(use: Use, weights: Array) -> bool:
    argument, width = use.blocks()
    use.builder.term(atoms.log_sum_exp(len(weights), width), argument, each(weights, width))
    return True


def _log_sum_exp_epigraph(use: Use, bound: Affine) -> bool:
    """width exp(x_i - bound) <= r_i and mean(r) <= 1, which keeps r near 1 at any width."""
    x, width = use.blocks()
    shifted = (x - repeated(bound, width)).plus(np.log(width))
    shares = _shares(use, constant(np.ones(bound.size)), width)
    members = [shifted, constant(np.ones(x.size)), shares]
    use.builder.term(atoms.exponential_cone(x.size), interleave(members, x.size))
    return True


HUBER = Rule(_huber, _huber_epigraph, conic=True)
SCALED_HUBER = Rule(_scaled_huber, boxed=False)
LOGISTIC = replace(
    elementwise(lambda node, size: atoms.logistic(size)), epigraph=_logistic_epigraph, conic=True
)
POWER = Rule(
    _power,
    _power_epigraph,
    _power_floor,
    root=_power_root,
    conic=True,
    value=lambda node, values: np.power(values[0], exponent(node)),
)
DIVERGENCE = Rule(_divergence, _divergence_epigraph, lambda node: 0.0, conic=True)
PNORM = Rule(
    _norm,
    _norm_epigraph,
    lambda node: 0.0 if node.p < 1 else None,
    root=_norm_root,
    ball=_norm_ball,
    conic=True,
)
LOG_SUM_EXP = Rule(
    _log_sum_exp,
    _log_sum_exp_epigraph,
    conic=True,
    value=lambda node, values: np.logaddexp.reduce(values[0], node.axis),
)
