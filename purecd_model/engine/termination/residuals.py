"""How far a point is from optimal: feasibility row by row and column by column, and the gap.

The gap is a sum of nonnegative parts, so that errors cannot cancel: each coordinate's
Fenchel-Young gap, plus each residual times its multiplier, which is what it may hide in the
objective. Every error is relative, and stays the same when the objective or a row is rescaled.
"""

import math
from typing import NamedTuple

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, clip, inline, kernel
from purecd_atoms.piecewise import conjugate_near, subdifferential, value_near
from purecd_model.form.matrix import NOTHING
from purecd_model.form.outcome import Products

# The error of a sum, relative to the sizes of its terms.
SUM_ROUNDING = 2e-15
# A huge point must not pass its violation off as rounding, so at most this share of a row's cap is.
MOST_FORGIVEN = 0.01
# Huge multipliers must not either, so only sums up to this many times the objective's terms have
# their rounding forgiven.
MOST_ROUNDED_TERMS = 1e4
# A far-off bound turns a tiny miss of a slope into a large gap. A miss below this many times eps
# counts as a residual instead,
NEGLIGIBLE = 0.1
# if the bound is this many times as distant as the point.
FAR_BOUND = 100
# An objective has no digits of its own below eps times this share of its terms, and counts as zero
# there.
ZERO = 1e-5


class Inclusion(NamedTuple):
    """g with (x, -A'y), or h* with (y, Ax): the slope should be a subgradient at the point."""

    f: Separable
    point: Array
    slope: Array
    size: Array  # of the terms that add up to each slope
    cap: Array | None = None  # on the size that a residual is compared with
    values: Array | None = None  # of the terms of f at the point, if they are known


class Measured(NamedTuple):
    """A point of the two domains with its products, their sizes, and the `sums` of both sides."""

    products: Products
    rows: Array
    columns: Array
    sums: tuple[tuple[float, ...], ...]
    values: tuple[Array, Array] = (
        NOTHING,
        NOTHING,
    )  # of the terms of g and h*, if there are groups

    @property
    def spreads(self) -> tuple[float, float]:
        """The largest over the least of the columns' sizes, and of the rows'."""
        return self.sums[0][-1], self.sums[1][-1]


class Residuals(NamedTuple):
    objective: float
    dual_objective: float
    primal: float
    dual: float
    gap: float
    objective_size: float  # what the gap is relative to
    magnitude: float  # of all the terms behind the two objectives
    terms: float  # the sum of the sizes of the objective's terms
    hidden_by_x: float = 0.0  # the part of the gap that is dual residuals times x
    hidden_by_y: float = 0.0  # and primal residuals times y
    eps_for_terms: float | None = None
    """If the point passes but its smallest term may be wrong, the eps that would make it right."""

    @property
    def worst(self) -> float:
        return max(self.primal, self.dual, self.gap)


def measure(
    primal: Inclusion, dual: Inclusion, constant: float, eps: float, magnitude: float = 0
) -> Residuals:
    """`magnitude` is that of an earlier point, for when all the terms vanish together."""
    return combine(sums(primal, dual, eps), constant, magnitude)


def sums(primal: Inclusion, dual: Inclusion, eps: float) -> tuple[tuple[float, ...], ...]:
    return _side(primal, NEGLIGIBLE * eps), _side(dual, 0.0)


def combine(sides: tuple[tuple[float, ...], ...], constant: float, magnitude: float) -> Residuals:
    return Residuals(*figures(sides, constant, magnitude))


def figures(
    sides: tuple[tuple[float, ...], ...], constant: float, magnitude: float
) -> tuple[float, ...]:
    """The fields of `Residuals`. A batch's check compiles this function."""
    g, g_star, dual_error, g_gap, by_x, g_terms, _, g_size, _ = sides[0]
    h_star, h, primal_error, h_gap, by_y, _, h_terms, h_size, _ = sides[1]
    objective, own = g + h + constant, g_terms + h_terms + g_size + h_size
    # Huge multipliers must not pass their own rounding off as the objective's.
    rounding = SUM_ROUNDING * min(own, MOST_ROUNDED_TERMS * (g_terms + h_terms + abs(constant)))
    gap = max(g_gap + h_gap + by_x + by_y - rounding, 0.0)
    size, zero = min(abs(objective), g_terms + h_terms), min(1.0, ZERO * max(own, magnitude))
    relative = gap / size if size > 0 else np.inf if gap else 0.0
    excess = gap + max(size - rounding, 0.0)
    if excess < relative * zero:
        relative, size = excess / zero, zero
    if not math.isfinite(objective + g_star + h_star + gap):
        relative = np.inf
    relative = min(relative, 1 + math.log1p(relative))
    unit, terms = size if size else 1.0, g_terms + h_terms
    by_x, by_y = max(by_x - rounding, 0.0) / unit, max(by_y - rounding, 0.0) / unit
    bound = constant - g_star - h_star
    return objective, bound, primal_error, dual_error, relative, size, own, terms, by_x, by_y


def with_exact_primal(g: float, g_star: float, dual: Inclusion, constant: float) -> Residuals:
    """For an x that is the best for its y, given the values of g there and of g* at -A'y."""
    exact = g, g_star, 0.0, 0.0, 0.0, abs(g), abs(g_star), 0.0, 1.0
    return combine((exact, _side(dual, 0.0)), constant, 0.0)


def side_error(side: tuple[float, ...], objective_size: float) -> float:
    """The residual of one side's `sums`, or its part of the gap if that is larger."""
    _, _, error, gap, hidden, *_ = side
    return max(error, (gap + hidden) / objective_size)


def _side(side: Inclusion, negligible: float) -> tuple[float, ...]:
    f, t, s, size, cap, values = side
    cap = NOTHING if cap is None else cap
    if not f.groups:
        return _sums(f.table, f.plain, t, s, NOTHING, NOTHING, NOTHING, size, cap, negligible)
    nearest, conjugate = sized_by_blocks(side)
    values = f.evaluate(t)[1] if values is None else values
    return _sums(f.table, f.plain, t, s, nearest, values, conjugate, size, cap, negligible)


def sized_by_blocks(side: Inclusion) -> tuple[Array, Array]:
    """The nearest slopes and the conjugate there. It raises the `size` of each block's entries."""
    f, size = side.f, side.size
    nearest, conjugate = f.evaluate_conjugate(side.slope)
    for group in f.groups:
        if group.index.shape[1] > 1:
            # A projection spreads a miss over its block, so each entry counts as no smaller than
            # the point that it reaches. The other entries' terms may be in any unit, and do not.
            size[group.index] = np.maximum(size[group.index], group.reach(nearest[group.index]))
    return nearest, conjugate


@kernel("in f8[][], in ?[], in f8[], in f8[], in f8[], in f8[], in f8[], in f8[], in f8[], f8")
def _sums(
    f: Array,
    plain: Array,
    t: Array,
    s: Array,
    nearest: Array,
    values: Array,
    conjugates: Array,
    size: Array,
    cap: Array,
    negligible: float,
) -> tuple[float, ...]:
    return side_sums(f, False, plain, t, s, nearest, values, conjugates, size, cap, negligible)


@inline
def side_sums(
    f: Array,
    conjugated: bool,
    plain: Array,
    t: Array,
    s: Array,
    nearest: Array,
    values: Array,
    conjugates: Array,
    size: Array,
    cap: Array,
    negligible: float,
) -> tuple[float, ...]:
    """For the table f, or its conjugate. Only the rows that are not `plain` read `nearest`,
    `values` and `conjugates`, and an empty `plain` stands for all rows."""
    value = conjugate = worst = young = hidden = terms = conjugate_terms = products = 0.0
    least_size, largest_size = np.inf, 0.0
    for i in range(len(t)):
        in_table = len(plain) == 0 or plain[i]
        if conjugated:
            term, (slope, star) = conjugate_near(t[i], f, i)[1], value_near(s[i], f, i)
        elif in_table:
            term, (slope, star) = value_near(t[i], f, i)[1], conjugate_near(s[i], f, i)
        else:
            term, slope, star = values[i], nearest[i], conjugates[i]
        if negligible > 0 and in_table:
            # A far-off bound turns rounding in the slope into a large gap. Such a slope is counted
            # as a residual instead, as it would be without that bound.
            least, most, bend = subdifferential(t[i], 0.0, True, f, i)
            own = clip(s[i], least + bend, most + bend)
            miss = abs(s[i] - own)
            far = term + star - t[i] * slope > FAR_BOUND * abs(t[i]) * miss
            if far & (miss <= negligible * size[i]):
                slope, star = own, t[i] * own - term
        limit = cap[i] if len(cap) else np.inf
        residual, scale = abs(s[i] - slope), max(size[i], abs(slope))
        excess = residual - min(4 * SUM_ROUNDING * scale, MOST_FORGIVEN * limit)
        error = excess / min(scale, limit)
        worst = error if error > worst else worst
        value, conjugate = value + term, conjugate + star
        young += term + star - t[i] * slope
        hidden += abs(t[i]) * residual
        terms, conjugate_terms = terms + abs(term), conjugate_terms + abs(star)
        products += abs(t[i]) * size[i]
        least_size = size[i] if 0 < size[i] < least_size else least_size
        largest_size = size[i] if size[i] > largest_size else largest_size
    spread = largest_size / least_size
    return value, conjugate, worst, abs(young), hidden, terms, conjugate_terms, products, spread
