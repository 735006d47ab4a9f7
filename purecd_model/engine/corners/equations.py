"""Optimality as one equation for each coordinate, with its corners rounded by a radius.

With t = (x, Ax) and s = (-A'y, y), a point is optimal when t = prox(t + step * s), for any positive
steps. The prox of a piecewise function has at most four corners. Each corner max(z, 0) is rounded
to (z + sqrt(z^2 + 4 radius^2)) / 2, as by Chen and Harker, Kanzow, and Smale. At radius zero,
Newton's method on these equations is the primal-dual active set method.

The matrix is the upper triangle of [[D, A'], [A, -E]] by columns: D, then each row of A with its E.
"""

from typing import Any

import numpy as np

from purecd_atoms.compiled import clip, inline
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER, prox, subdifferential
from purecd_model.linalg.numeric import factorize
from purecd_model.linalg.substitution import substitute
from purecd_model.runtime.routines import routine

from .state import UNKNOWN, State

HELD = 1e-20  # the least slope of a prox: a coordinate on a corner gets a huge pivot


@inline
def _bump(z: float, radius: float) -> tuple[float, float, float]:
    """What rounding adds to max(z, 0), and its derivatives in z and in the radius."""
    if not abs(z) < 1e150:
        return 0.0, 0.0, 0.0
    root = np.sqrt(z * z + 4 * radius * radius)
    height = 2 * radius * radius / (root + abs(z))
    return height, (-height if z > 0 else height) / root, 2 * radius / root


@routine
def linearize(z: State, radius: float) -> None:
    """The rounded equations at the point, and their residuals."""
    f, t, s, unit = z.f, z.t, z.s, z.unit
    rounded = exact = size = 0.0
    for i in range(z.size):
        step = z.balance * unit[i] * unit[i]
        v, q, lower, upper = t[i] + step * s[i], f[i, CURVATURE], f[i, LOWER], f[i, UPPER]
        kink, shrink, near = clip(f[i, KINK], lower, upper), 1 / (1 + step * q), prox(v, step, f, i)
        # The prox rises from the first corner to the second, and from the third to the fourth.
        bend = step * q * (kink - f[i, KINK])
        second, third = kink + bend + step * f[i, LEFT], kink + bend + step * f[i, RIGHT]
        first, fourth = second + (lower - kink) / shrink, third + (upper - kink) / shrink
        slope = 1.0 if first < v <= second or third < v <= fourth else 0.0
        added = widening = 0.0
        if radius > 0 and lower < upper:
            corners = (first, second, third, fourth)
            for k in range(4):
                if first < second if k < 2 else third < fourth:
                    sign = -1.0 if k & 1 else 1.0
                    height, turn, growth = _bump(v - corners[k], radius * unit[i])
                    added, slope = added + sign * height, slope + sign * turn
                    widening += sign * growth
        z.miss[i], z.slope[i] = near + shrink * added - t[i], shrink * slope
        z.widening[i], z.near[i] = shrink * widening * unit[i], near
        rounded += (z.miss[i] / unit[i]) ** 2
        exact += ((near - t[i]) / unit[i]) ** 2
        size += (t[i] / unit[i]) ** 2 + (z.balance * unit[i] * s[i]) ** 2
    z.rounded, z.residual = np.sqrt(rounded / z.size), np.sqrt(exact / z.size)
    z.scale = np.sqrt(size / z.size)


@routine
def aim(z: State, change: float) -> None:
    """Newton's direction from the point, for a `change` of the radius."""
    matrix, side, values = z.matrix, z.direction, z.factor.values
    for i in range(z.size):
        step, slope = z.balance * z.unit[i] * z.unit[i], clip(z.slope[i], HELD, 1.0)
        miss, rest = z.miss[i] + change * z.widening[i], max(1 - slope, HELD)
        if i < z.columns:
            place, pivot = i, (rest / slope + z.proximal) / step
            side[i] = miss / (slope * step)
        else:
            place, pivot = i + z.indptr[i - z.columns + 1], -(slope / rest + z.proximal) * step
            side[i] = miss / rest
        if matrix[place] != pivot:
            matrix[place], z.factored = pivot, False
        z.start[i] = z.point[i]
    if not z.factored:
        for p in range(z.factor.entries):
            values[p] = 0.0
        for p in range(z.size + z.indptr[z.size - z.columns]):
            values[z.targets[p]] = matrix[p]
        factorize(z.factor)
    z.factored, z.steps = True, z.steps + 1
    substitute(z.factor, side)


@routine
def move(z: State, length: float) -> None:
    """The point at this length along the direction."""
    for i in range(z.size):
        z.point[i] = z.start[i] + length * z.direction[i]
    multiply(z)


@routine
def multiply(z: State) -> None:
    """The point's t and s."""
    t, s, columns, indices, data = z.t, z.s, z.columns, z.indices, z.data
    for j in range(columns):
        t[j], s[j] = z.point[j], 0.0
    for row in range(z.size - columns):
        y, total = z.point[columns + row], 0.0
        for p in range(z.indptr[row], z.indptr[row + 1]):
            total += data[p] * t[indices[p]]
            s[indices[p]] -= data[p] * y
        t[columns + row], s[columns + row] = total, y


@routine
def load(z: State) -> None:
    """Put A in the matrix, and find units in which its rows and columns peak near 1 (Ruiz)."""
    columns, indptr, indices, data = z.columns, z.indptr, z.indices, z.data
    unit, largest, z.factored = z.unit, z.direction, False
    for i in range(z.size):
        unit[i] = 1.0
    for _ in range(3):
        for j in range(columns):
            largest[j] = 0.0
        for row in range(z.size - columns):
            peak = 0.0
            for p in range(indptr[row], indptr[row + 1]):
                z.matrix[columns + row + p] = data[p]
                peak = max(peak, abs(data[p]) * unit[indices[p]])
            unit[columns + row] = peak = peak if peak > 0 else 1.0
            for p in range(indptr[row], indptr[row + 1]):
                largest[indices[p]] = max(largest[indices[p]], abs(data[p]) / peak)
        for j in range(columns):
            if largest[j] > 0:
                unit[j] = np.sqrt(unit[j] / largest[j])


@routine
def weigh(z: State) -> None:
    """The balance is the size of the values over that of the slopes. The functions' own count too,
    for a start at zero."""
    f, t, s, unit = z.f, z.t, z.s, z.unit
    values = slopes = 0.0
    for i in range(z.size):
        value = clip(t[i], f[i, LOWER], f[i, UPPER])
        bend = f[i, CURVATURE] * (value - f[i, KINK])
        values += max(abs(value), abs(f[i, KINK]) if f[i, CURVATURE] > 0 else 0.0) / unit[i]
        slopes += (abs(s[i]) + abs(bend) + (abs(f[i, LEFT]) + abs(f[i, RIGHT])) / 2) * unit[i]
    z.balance = values / slopes if values > 0 and slopes > 0 else 1.0


@routine
def settle(z: State) -> None:
    """The answer: x is its exact prox, and y a subgradient at that of Ax, so zeros are exact."""
    for i in range(z.size):
        least, most, bend = subdifferential(z.near[i], 0.0, True, z.f, i)
        z.answer[i] = z.near[i] if i < z.columns else clip(z.s[i], least + bend, most + bend)
        z.pieces[i] = _piece(z.near[i], z.f, i)


@inline
def _piece(t: float, f: Any, i: int) -> int:
    """The piece that holds t, named by its column of the table."""
    if t == f[i, LOWER] or t == f[i, UPPER]:
        return LOWER if t == f[i, LOWER] else UPPER
    if t == f[i, KINK] and f[i, LEFT] < f[i, RIGHT]:
        return KINK
    return LEFT if t < f[i, KINK] else RIGHT


@routine
def hold(z: State, keep: bool) -> None:
    """Linearize on the pieces before, if `keep`, and else on those of the prox. A coordinate that
    would jump over its kink stops on it, since such jumps make the active sets cycle."""
    f, t, s, unit, pieces = z.f, z.t, z.s, z.unit, z.pieces
    for i in range(z.size):
        old, step, kink = pieces[i], z.balance * unit[i] * unit[i], f[i, KINK]
        piece = _piece(z.near[i], f, i)
        if keep and old != UNKNOWN and (old in (LEFT, RIGHT) or abs(f[i, old]) < np.inf):
            piece = old
        elif f[i, LEFT] < f[i, RIGHT] and f[i, LOWER] < kink < f[i, UPPER] and old != UNKNOWN:
            below, above = old in (LOWER, LEFT), old in (RIGHT, UPPER)
            if (below and z.near[i] > kink) or (above and z.near[i] < kink):
                piece = KINK
        pieces[i] = piece
        if piece in (LEFT, RIGHT):
            shrink, gap = 1 / (1 + step * f[i, CURVATURE]), t[i] - f[i, KINK]
            z.miss[i], z.slope[i] = shrink * (gap + step * (s[i] - f[i, piece])) - gap, shrink
        else:
            z.miss[i], z.slope[i] = f[i, piece] - t[i], 0.0
