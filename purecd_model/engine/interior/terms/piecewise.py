"""The piecewise family. Its slacks are eliminated, which leaves one diagonal entry for each node.

A bound has the slack s = sign * (u - bound), and adds -sign * z to the slope. A kink has two:
u - kink = s+ - s-, and its slope is right - z+ = left + z-. These equations hold throughout.
See Aravkin, Burke and Pillonetto, "Sparse/robust estimation and Kalman smoothing with nonsmooth
log-concave densities" (2013).
"""

import numpy as np

from purecd_atoms.compiled import clip, from_rank, inline, rank
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LEVEL, LOWER, RIGHT, UPPER
from purecd_atoms.roots import positive_root
from purecd_model.runtime.routines import routine
from purecd_model.runtime.structs import Floats, Ints, Struct, struct

from .. import settings
from ..model import Model


@struct
class Piecewise(Struct):
    """The arrays have an entry for each slack: first the bounds, then each kink's two."""

    count: int
    bounds: int
    nodes: Ints
    sign: Floats
    side: Floats
    s: Floats
    z: Floats
    ds: Floats
    dz: Floats
    aim: Floats
    kept: Floats  # the aim before Gondzio's corrector
    weight: Floats  # what a kink adds to H, at its first slack
    base: Floats  # for each node, the constant part of its slope
    primal: float  # the inverse of the longest step
    dual: float

    def __init__(self, model: Model):
        most = 4 * model.size
        self.nodes, self.sign = np.empty(most, np.int32), np.empty(most)
        self.base = np.empty(model.size)
        _list(self, model)
        self.allocate(self.count, "side", "s", "z", "ds", "dz", "aim", "kept", "weight")


@routine
def _list(p: Piecewise, model: Model) -> None:
    f, nodes, signs, base = model.table, p.nodes, p.sign, p.base
    count = 0
    for i in range(model.size):
        if -np.inf < f[i, LOWER] < f[i, UPPER]:
            nodes[count] = i
            signs[count] = 1.0
            count += 1
        if f[i, LOWER] < f[i, UPPER] < np.inf:
            nodes[count] = i
            signs[count] = -1.0
            count += 1
    p.bounds = count
    for i in range(model.size):
        base[i] = model.linear[i]
        if f[i, LEFT] < f[i, RIGHT] and f[i, LOWER] < f[i, KINK] < f[i, UPPER]:
            nodes[count] = i
            nodes[count + 1] = i
            signs[count] = 1.0
            signs[count + 1] = -1.0
            count += 2
        else:
            base[i] += f[i, RIGHT] if f[i, KINK] <= f[i, LOWER] else f[i, LEFT]
    p.count = count


@routine
def start(p: Piecewise, model: Model, mu: float) -> None:
    """Roughly the prox of the function and its barrier, at u + ratio * slope."""
    f = model.table
    u = model.u
    slope = model.slope
    ratio = model.ratio
    base = p.base
    nodes, bounds = p.nodes, p.bounds
    for k in range(p.count):
        p.side[k] = model.side[nodes[k]]
    for i in range(model.size):
        gap = u[i] - f[i, KINK]
        own = slope[i] - (base[i] + f[i, CURVATURE] * gap)
        if f[i, LEFT] < f[i, RIGHT] and f[i, LOWER] < f[i, KINK] < f[i, UPPER]:
            own -= clip(own + gap / ratio[i], f[i, LEFT], f[i, RIGHT])
        elif f[i, LOWER] == -np.inf and f[i, UPPER] == np.inf:
            own = 0.0
        step = ratio[i] / (1 + ratio[i] * f[i, CURVATURE])
        u[i] = f[i, LOWER] if f[i, LOWER] == f[i, UPPER] else u[i] + step * own
    k = 0
    while k < bounds:
        i = nodes[k]
        spread = mu * ratio[i] / (1 + ratio[i] * f[i, CURVATURE])
        above = positive_root(u[i] - f[i, LOWER], spread)
        below = positive_root(f[i, UPPER] - u[i], spread)
        if above < np.inf and below < np.inf:
            share = (f[i, UPPER] - f[i, LOWER]) / (above + below)
            above, below = share * above, share * below
        u[i] = f[i, LOWER] + above if above < below else f[i, UPPER] - below
        while k < bounds and nodes[k] == i:
            p.s[k] = above if p.sign[k] > 0 else below
            p.z[k] = mu / p.s[k]
            k += 1
    for k in range(bounds, p.count):  # s+ - s- = gap and mu / s+ + mu / s- = right - left
        i = nodes[k]
        half = mu / (f[i, RIGHT] - f[i, LEFT])
        p.s[k] = half + positive_root(p.sign[k] * (u[i] - f[i, KINK]), half * half)
        p.z[k] = mu / p.s[k]


@routine
def linearize(p: Piecewise, model: Model) -> None:
    f, u, slope, diagonal, pull = model.table, model.u, model.slope, model.diagonal, model.pull
    nodes = p.nodes
    bounds = p.bounds
    base = p.base
    side = model.side
    linear = model.linear
    products = value = 0.0
    for i in range(model.size):
        gap = u[i] - f[i, KINK]
        bend = f[i, CURVATURE] * gap
        slope[i] = base[i] + bend
        diagonal[i] = f[i, CURVATURE]
        pull[i] = 0.0
        line = f[i, LEFT] if gap < 0 else f[i, RIGHT]
        value += side[i] * ((0.5 * bend + line) * gap + f[i, LEVEL] + linear[i] * u[i])
    for k in range(bounds):
        i, s, z = nodes[k], p.s[k], p.z[k]
        slope[i] -= p.sign[k] * z
        pull[i] += p.sign[k] * z
        diagonal[i] += z / s
        products += s * z
        value -= 0.5 * p.side[k] * s * z
        p.aim[k] = 0.0
    for k in range(bounds, p.count, 2):
        i, up, down = nodes[k], p.z[k], p.z[k + 1]
        p.weight[k] = weight = up * down / (p.s[k] * down + p.s[k + 1] * up)
        slope[i] += f[i, RIGHT] - up if up < down else f[i, LEFT] + down
        pull[i] += weight * (p.s[k] - p.s[k + 1])
        diagonal[i] += weight
        both = p.s[k] * up + p.s[k + 1] * down
        products += both
        value -= 0.5 * p.side[k] * both
        p.aim[k] = p.aim[k + 1] = 0.0
    model.products, model.value = products, value


@routine
def aim(
    p: Piecewise, target: float, second: float, primal: float, dual: float, right: Floats
) -> None:
    """Given two steps, it aims the products that they would leave far from `target` back to it."""
    nodes, bounds = p.nodes, p.bounds
    for k in range(p.count):
        if primal > 0:  # Gondzio's corrector
            own, other = (primal, dual) if p.side[k] > 0 else (dual, primal)
            product = (p.s[k] + own * p.ds[k]) * (p.z[k] + other * p.dz[k])
            p.kept[k] = p.aim[k]
            least = settings.LEAST_CENTERED_PRODUCT * target
            most = settings.MOST_CENTERED_PRODUCT * target
            p.aim[k] += max(clip(product, least, most) - product, -most)
        else:
            p.aim[k] = target - second * p.ds[k] * p.dz[k]
    for k in range(bounds):
        right[nodes[k]] += p.sign[k] * p.aim[k] / p.s[k]
    for k in range(bounds, p.count, 2):
        spread = p.aim[k] / p.z[k] - p.aim[k + 1] / p.z[k + 1]
        right[nodes[k]] += p.weight[k] * spread


@routine
def follow(p: Piecewise, du: Floats, shrink: float) -> None:
    nodes, bounds, count = p.nodes, p.bounds, p.count
    for k in range(bounds):  # by itself, since a loop that reads through an index is not vectorized
        p.ds[k] = du[nodes[k]]
    primal = dual = 0
    for k in range(bounds):
        s, z, ds = p.s[k], p.z[k], p.sign[k] * p.ds[k]
        dz = (p.aim[k] - z * ds) / s - shrink * z
        p.ds[k], p.dz[k] = ds, dz
        primal, dual = _fastest_falls(primal, dual, p.side[k], -ds / s, -dz / z)
    for k in range(bounds, count, 2):
        up = p.aim[k] / p.z[k] - shrink * p.s[k]
        down = p.aim[k + 1] / p.z[k + 1] - shrink * p.s[k + 1]
        change = du[nodes[k]]
        slope = p.weight[k] * (change - up + down)
        p.dz[k], p.dz[k + 1] = -slope, slope
        if p.s[k] < p.s[k + 1]:  # the smaller slack has the better digits
            p.ds[k] = up + p.s[k] * slope / p.z[k]
            p.ds[k + 1] = p.ds[k] - change
        else:
            p.ds[k + 1] = down - p.s[k + 1] * slope / p.z[k + 1]
            p.ds[k] = p.ds[k + 1] + change
    for k in range(bounds, count):
        of_s, of_z = -p.ds[k] / p.s[k], -p.dz[k] / p.z[k]
        primal, dual = _fastest_falls(primal, dual, p.side[k], of_s, of_z)
    p.primal, p.dual = from_rank(primal), from_rank(dual)


@inline
def _fastest_falls(
    primal: int, dual: int, side: float, of_s: float, of_z: float
) -> tuple[int, int]:
    """The ranks so far, after one more pair. A row's slack is a dual unknown."""
    own, other = (of_s, of_z) if side > 0 else (of_z, of_s)
    return max(primal, rank(own)), max(dual, rank(other))


@routine
def products_after(p: Piecewise, step: float) -> float:
    total = 0.0
    for k in range(p.count):
        total += (p.s[k] + step * p.ds[k]) * (p.z[k] + step * p.dz[k])
    return total


@routine
def move(p: Piecewise, model: Model, primal: float, dual: float) -> None:
    for k in range(p.count):
        p.s[k] += (primal if p.side[k] > 0 else dual) * p.ds[k]
        p.z[k] += (dual if p.side[k] > 0 else primal) * p.dz[k]
    # The multipliers of bounds cancel what they safely can of an excess in the slopes.
    for k in range(p.bounds):
        p.z[k] += clip(p.sign[k] * model.excess[p.nodes[k]], -0.5 * p.z[k], p.z[k])
