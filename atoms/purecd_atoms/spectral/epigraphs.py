"""The set of (t, x) with f(x) <= t, for a vector function f. A block holds t and then x.

From outside it, the nearest point is (t + m, the prox of m f at x), for the multiplier m > 0 that
puts that on the boundary. The set's support function is the perspective s f*(y / s) at (-s, y).
"""

import math
from dataclasses import replace

import numpy as np
from numba import carray

from ..compiled import Array, Pointer, Prox, inline
from ..differentiation import family_jacobian, prox_point
from ..family import Family, Side
from ..jacobians import EIGENVALUE_ROUNDING, Jacobian, LowRank, ProxPoint, quotient, unit_rows
from ..sets import Projection, cone_and_polar, indicator, projection
from .linking import call_linked, linked
from .vectors import VectorFunction

INNER_PROX, INNER_VALUE, OWN_PARAMS = range(3)
# A multiplier is sought between these, so that a point over it can still be squared.
LEAST_MULTIPLIER = 1e-100
MOST_MULTIPLIER = 1e100
# Ten trials find its order of magnitude, and about as many its digits.
MOST_TRIALS = 100
# A bracket this narrow, relative to its end, is rounding.
NARROWEST_BRACKET = 4e-16
# A perspective is taken no nearer to its edge than this share of y, so that y / s is finite.
LEAST_PERSPECTIVE_SHARE = 1e-100


@inline
def _excess(v: Array, multiplier: float, x: Array, scratch: Array, params: Pointer) -> float:
    """f(x) - (t + multiplier), where x becomes that multiplier's prox."""
    for k in range(len(x)):
        scratch[k] = x[k] = v[1 + k]
    if multiplier > 0:
        call_linked(params[INNER_PROX], scratch, x, multiplier, params, OWN_PARAMS)
    call_linked(params[INNER_VALUE], x, scratch, 1.0, params, OWN_PARAMS)
    return scratch[0] - v[0] - multiplier


@inline
def _multiplier(v: Array, x: Array, params: Pointer) -> float:
    """The root of `_excess`, by the Illinois rule. It leaves x on the feasible side."""
    scratch = np.empty(len(x))
    if not _excess(v, 0.0, x, scratch, params) > 0:
        return 0.0
    low, high = LEAST_MULTIPLIER, MOST_MULTIPLIER
    at_low, at_high = np.inf, -np.inf
    last_side = 0
    for _ in range(MOST_TRIALS):
        trial = low + (high - low) * (at_low / (at_low - at_high))
        if high > 2 * low or not low < trial < high:
            trial = math.sqrt(low * high)
        excess = _excess(v, trial, x, scratch, params)
        if excess > 0:
            low, at_low = trial, excess
            at_high *= 0.5 if last_side > 0 else 1.0
            last_side = 1
        else:
            high, at_high = trial, excess
            at_low *= 0.5 if last_side < 0 else 1.0
            last_side = -1
        if excess == 0 or high - low <= NARROWEST_BRACKET * high:
            break
    _excess(v, high, x, scratch, params)
    return high


def _project(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    out[0] = v[0] + _multiplier(carray(v, size), carray(out, size)[1:], params)


def _prox_support(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    """By Moreau's identity."""
    for k in range(size):
        v[k] /= step
    out[0] = -step * _multiplier(carray(v, size), carray(out, size)[1:], params)
    for k in range(1, size):
        out[k] = step * (v[k] - out[k])


PROJECT, PROX_SUPPORT = Prox(_project), Prox(_prox_support)


def epigraph_of(function: VectorFunction) -> Family:
    """Unless the function is homogeneous, the domain of its conjugate must be a cone."""

    def prox_params(params: Array) -> Array:
        return linked(function.family.primal, params, function.value.address)

    def onto(prox: Prox) -> Projection:
        return lambda points, params: projection(prox)(points, prox_params(params))

    def jacobian(at: ProxPoint) -> Jacobian:
        multipliers = -onto(PROX_SUPPORT)(at.v, at.params)[:, 0]
        return _jacobian(function.family, at, multipliers)

    def as_set(name: str, prox: Prox) -> Side:
        return indicator(name, "", prox, project=onto(prox), prox_params=prox_params)

    epigraph = replace(as_set("epigraph", PROJECT), jacobian=jacobian)
    if function.is_homogeneous:
        return cone_and_polar(epigraph, as_set("polar epigraph", PROX_SUPPORT))
    return _with_perspective(epigraph, function.family.dual)


def _with_perspective(epigraph: Side, conjugate: Side) -> Family:
    def project(points: Array, params: Array) -> Array:
        y = points[:, 1:]
        y = y if conjugate.project is None else conjugate.project(y, params)
        return np.hstack([np.minimum(points[:, :1], 0.0), y])

    def value(points: Array, params: Array) -> Array:
        y = points[:, 1:]
        size = np.abs(y).max(axis=1, keepdims=True)
        # s may be far below the rounding of y, so that is put just inside the domain.
        inside = -LEAST_PERSPECTIVE_SHARE * np.maximum(size, -points[:, :1])
        y = np.where(y <= EIGENVALUE_ROUNDING * size, np.minimum(y, inside), y)
        s = np.maximum(-points[:, 0], LEAST_PERSPECTIVE_SHARE * size[:, 0])
        with np.errstate(all="ignore"):
            return np.where(s > 0, s * conjugate.value(y / s[:, None], params), 0.0)

    def extent(directions: Array, params: Array) -> tuple[Array, Array]:
        nearest = project(directions, params)
        return nearest, value(nearest, params)

    def polar(directions: Array, params: Array) -> tuple[Array, Array]:
        return directions - project(directions, params), np.zeros(len(directions))

    perspective = Side(
        name="perspective",
        latex="",
        value=value,
        prox=PROX_SUPPORT,
        prox_params=epigraph.prox_params,
        project=project,
        support=polar,
    )
    return Family(replace(epigraph, support=extent), perspective)


def _jacobian(inner: Family, at: ProxPoint, multipliers: Array) -> Jacobian:
    """D - D n n' D / (n' D n), for the normal n and the Jacobian D at a fixed multiplier."""
    blocks, width = at.v.shape
    outside = multipliers > 0
    steps = np.where(outside, multipliers, 1.0)
    x = at.v[:, 1:]
    fixed = family_jacobian(inner, prox_point(inner, x, steps, at.params))
    D = np.tile(np.eye(width), (blocks, 1, 1))
    for k, axis in enumerate(np.eye(width - 1), 1):
        D[outside, k, 1:] = fixed.times(np.tile(axis, (blocks, 1)))[outside]
    # The conjugate's prox has the slope to all its digits, where x less its prox has few.
    slopes = prox_point(inner.conjugate(), x / steps[:, None], 1 / steps, at.params).image
    is_bound = multipliers > 2 * LEAST_MULTIPLIER  # or else only f's domain holds the point
    normal = unit_rows(is_bound[:, None] * np.hstack([-np.ones((blocks, 1)), slopes]))
    pushed = D @ normal[:, :, None]
    D -= quotient(pushed * pushed.mT, normal[:, None, :] @ pushed)
    return LowRank(np.zeros((blocks, width)), np.broadcast_to(np.eye(width), D.shape), D)
