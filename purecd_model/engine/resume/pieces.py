"""The kernels of an active-set step: which piece of its term each coordinate is on.

The table f holds the n rows of g and then those of h. With z = (x, y) and w = (A'y, Ax), a column
has the point t = x and the slope s = -A'y, and a row has t = Ax and s = y. A unit is the prox step
at which a coordinate's point and slope are of like size.
"""

from typing import Any

import numpy as np

from purecd_atoms.compiled import Array, inline, kernel
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER, prox

from .system import HELD

AT_LOWER, BELOW_KINK, AT_KINK, ABOVE_KINK, AT_UPPER = range(5)  # with no kink, all is below it
UNKNOWN = -1
# The least diagonal, in its units. Its square is above rounding, so any pivot order is safe.
REGULARIZATION = 1e-7


@inline
def has_kink(f: Any, i: int) -> bool:
    inside = (f[i, LOWER] < f[i, KINK]) & (f[i, KINK] < f[i, UPPER])
    return inside & (f[i, LEFT] < f[i, RIGHT])


@inline
def piece_at(t: float, f: Any, i: int) -> int:
    piece = BELOW_KINK + has_kink(f, i) * (int(t >= f[i, KINK]) + int(t > f[i, KINK]))
    return AT_LOWER if t <= f[i, LOWER] else AT_UPPER if t >= f[i, UPPER] else piece


@kernel("in f8[][], i8, in f8[], in f8[], ?, f8[], i1[], f8[], f8[]")
def choose_pieces(
    f: Array, n: int, units: Array, w: Array, keep: bool,
    z: Array, pieces: Array, diagonal: Array, target: Array,
) -> tuple[float, float, bool, bool]:  # fmt: skip
    """Move each coordinate one piece toward where a prox step takes it, or `keep` its piece.

    On those pieces the optimum is z + dz, where [D A'; A -E] dz = target - w. Returns the longest
    prox step, the size of the point, and whether the diagonal and z have changed.
    """
    error = size = 0.0
    changed = moved = False
    for i in range(len(z)):
        t, s = (z[i], -w[i]) if i < n else (w[i], z[i])
        unit, old, kinked = units[i], pieces[i], has_kink(f, i)
        stepped = prox(t + unit * s, unit, f, i)
        miss, own = (stepped - t) ** 2 / unit, t * t / unit + s * s * unit
        error, size = miss if miss > error else error, size + own
        piece = piece_at(stepped, f, i)
        end = f[i, LOWER] if old == AT_LOWER else f[i, UPPER]
        exists = abs(end) < np.inf if old % 4 == 0 else kinked | (old == BELOW_KINK)
        if exists & (old != UNKNOWN) & (f[i, LOWER] < f[i, UPPER]):
            if keep:
                piece = old
            elif kinked:
                piece = old + int(piece > old) - int(piece < old)
            elif piece + old == AT_LOWER + AT_UPPER:
                piece = BELOW_KINK
        q, k, before = f[i, CURVATURE], f[i, KINK], z[i]
        corner = f[i, LOWER] if piece == AT_LOWER else f[i, UPPER] if piece == AT_UPPER else k
        slope = f[i, RIGHT] if (piece == ABOVE_KINK) | (k <= f[i, LOWER]) else f[i, LEFT]
        weight, target[i] = HELD, 0.0
        if i < n and piece % 2:
            weight, target[i] = max(q, REGULARIZATION / unit), -q * (t - k) - slope
        elif i < n:
            z[i] = corner
        elif piece % 2 == 0:
            weight, target[i] = REGULARIZATION * unit, corner
        elif q > 0:
            weight, target[i] = max(1 / q, REGULARIZATION * unit), k + (s - slope) / q
        else:
            z[i] = slope
        changed, moved = changed | (weight != diagonal[i]), moved | (z[i] != before)
        pieces[i], diagonal[i] = piece, weight
    return np.sqrt(error), np.sqrt(size / len(z)), changed, moved
