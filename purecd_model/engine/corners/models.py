"""Piecewise quadratic models of second-order cones and of smooth terms, at a point.

Each is taken where the prox of (t + step * y) lands, so it lies on the function's graph wherever
the point is. The distance from t to there, relative to t, is the point's residual.
"""

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, kernel
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER

NUDGE = 1e-6  # of a point, to measure a curvature: its error and the prox's rounding then balance
STIFFEST = 1e10  # curvature times step, where the prox does not move at all


def smooth_models(
    function: Separable, t: Array, y: Array, weight: Array
) -> tuple[Array, Array, Array, float]:
    """For weight * f: each parabola's point, slope and curvature, and the residual.

    `function` holds f twice over, so that one call gives a prox and its derivative.
    """
    size, force = np.sqrt(t @ t) or 1.0, np.sqrt(y @ y) or 1.0
    step = size / force
    v, steps = t + step * y, step * weight
    nudge = NUDGE * (np.abs(t) + step * np.abs(y) + NUDGE * size)
    both = function.prox(np.concatenate([v, v + nudge]), np.concatenate([steps, steps]))
    near, moved = both.reshape(2, -1)
    rate = ((moved - near) / nudge).clip(1 / STIFFEST, 1.0)
    miss = near - t
    return near, (v - near) / step, (1 / rate - 1) / step, float(np.sqrt(miss @ miss) / size)


@kernel("in i8[], in i8[], in f8[], in f8[], f8[][], f8[], f8[]")
def cone_models(
    starts: Array, rows: Array, t: Array, y: Array, g: Array, axes: Array, lengths: Array
) -> float:
    """Write |r| <= t as r = a u + p, with u'p = 0 and a <= t, and a parabola on p for its bend.

    Cone c is rows[starts[c] : starts[c + 1]], head first. In that order, `g` gets the functions
    of a and p, `axes` the unit vector u, and `lengths` a guess at a and p. Returns the residual.
    """
    size = force = miss = 0.0
    for k in range(len(rows)):
        size += t[rows[k]] ** 2
    for c in range(len(starts) - 1):
        force += 2 * y[rows[starts[c]]] ** 2
    step = np.sqrt(size / force) if force > 0 else 0.0
    for c in range(len(starts) - 1):
        first, last, radius = starts[c], starts[c + 1], 0.0
        for k in range(first + 1, last):
            axes[k] = t[rows[k]] + step * y[rows[k]]
            radius += axes[k] ** 2
        radius, head = np.sqrt(radius), t[rows[first]] + step * y[rows[first]]
        inside, apex = radius <= head, radius <= -head and step > 0
        length = radius if inside else max(head + radius, 0.0) / 2
        bend = 0.0 if inside or step * length == 0 else (radius - length) / (step * length)
        miss += (t[rows[first]] - (head if inside else length)) ** 2
        g[first, LOWER], lengths[first] = -np.inf if inside else 0.0, length
        for k in range(first + 1, last):
            axes[k] = axes[k] / radius if radius > 0 else 1.0 * (k == first + 1)
            miss += (t[rows[k]] - length * axes[k]) ** 2
            g[k, CURVATURE], lengths[k] = bend, 0.0
            g[k, LOWER], g[k, UPPER] = (0.0, 0.0) if apex else (-np.inf, np.inf)
    return np.sqrt(miss / size) if size > 0 else 0.0


def write_parabolas(h: Array, rows: Array, point: Array, slope: Array, curvature: Array) -> None:
    h[rows, KINK], h[rows, CURVATURE] = point, curvature
    h[rows, LEFT] = h[rows, RIGHT] = slope
