"""Optimality as one equation for each coordinate, with its corners rounded by a radius.

With t = (x, Ax) and s = (-A'y, y), a point is optimal when t = prox(t + step * s), for any positive
steps. The prox of a piecewise function has at most four corners. Each corner max(z, 0) is rounded
to (z + sqrt(z^2 + 4 radius^2)) / 2, as by Chen and Harker, Kanzow, and Smale. At radius zero,
Newton's method on these equations is the primal-dual active set method.

The matrix is the upper triangle of [[D, A'], [A, -E]] by columns: D, then each row of A with its E.
"""

import numpy as np

from purecd_atoms.compiled import Array, clip, inline, kernel
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER, prox, subdifferential

HELD = 1e-20  # the least slope of a prox: a coordinate on a corner gets a huge pivot
UNKNOWN = 0  # in place of a piece
CSR = "in u8[], in u4[], in f8[]"


@inline
def _bump(z: float, radius: float) -> tuple[float, float, float]:
    """What rounding adds to max(z, 0), and its derivatives in z and in the radius."""
    if not abs(z) < 1e150:
        return 0.0, 0.0, 0.0
    root = np.sqrt(z * z + 4 * radius * radius)
    height = 2 * radius * radius / (root + abs(z))
    return height, (-height if z > 0 else height) / root, 2 * radius / root


@kernel("in f8[][], in f8[], in f8[], in f8[], f8, f8, f8[][]")
def linearize(
    f: Array, t: Array, s: Array, unit: Array, balance: float, radius: float, out: Array
) -> tuple[float, float, float]:
    """`out` gets the rounded prox less t, its slope, its derivative in the radius, and the exact
    prox. Returns the root mean squares of the rounded and the exact residual, and of the point."""
    rounded = exact = size = 0.0
    for i in range(len(t)):
        step = balance * unit[i] * unit[i]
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
        out[0, i], out[1, i] = near + shrink * added - t[i], shrink * slope
        out[2, i], out[3, i] = shrink * widening * unit[i], near
        rounded += (out[0, i] / unit[i]) ** 2
        exact += ((near - t[i]) / unit[i]) ** 2
        size += (t[i] / unit[i]) ** 2 + (balance * unit[i] * s[i]) ** 2
    return np.sqrt(rounded / len(t)), np.sqrt(exact / len(t)), np.sqrt(size / len(t))


@kernel("in f8[][], in f8[], f8, f8, f8, in u8[], f8[], f8[]")
def system(
    linear: Array, unit: Array, balance: float, proximal: float, change: float, indptr: Array,
    matrix: Array, side: Array,
) -> int:  # fmt: skip
    """Newton's equations for a `change` of the radius. Returns how many pivots have changed."""
    columns, changed = len(unit) + 1 - len(indptr), 0
    for i in range(len(unit)):
        step, slope = balance * unit[i] * unit[i], clip(linear[1, i], HELD, 1.0)
        miss, rest = linear[0, i] + change * linear[2, i], max(1 - slope, HELD)
        if i < columns:
            place, pivot = i, (rest / slope + proximal) / step
            side[i] = miss / (slope * step)
        else:
            place = i + np.int64(indptr[i - columns + 1])  # type: ignore[assignment]
            pivot = -(slope / rest + proximal) * step
            side[i] = miss / rest
        changed += matrix[place] != pivot
        matrix[place] = pivot
    return changed


@kernel(f"{CSR}, in f8[], in f8[], f8, f8[], f8[], f8[]")
def move(
    indptr: Array, indices: Array, data: Array, start: Array, direction: Array, length: float,
    point: Array, t: Array, s: Array,
) -> None:  # fmt: skip
    """point = start + length * direction, which is (x, y), with its t and s."""
    columns = len(t) + 1 - len(indptr)
    for i in range(len(t)):
        point[i] = start[i] + length * direction[i]
        t[i], s[i] = point[i], 0.0
    for row in range(len(indptr) - 1):
        y, total = point[columns + row], 0.0
        for p in range(indptr[row], indptr[row + 1]):
            total += data[p] * t[indices[p]]
            s[indices[p]] -= data[p] * y
        t[columns + row], s[columns + row] = total, y


@kernel(f"{CSR}, f8[], f8[], f8[]")
def load(
    indptr: Array, indices: Array, data: Array, matrix: Array, unit: Array, largest: Array
) -> None:
    """Put A in the matrix, and find units in which its rows and columns peak near 1 (Ruiz)."""
    columns = len(unit) + 1 - len(indptr)
    for i in range(len(unit)):
        unit[i] = 1.0
    for _ in range(3):
        for j in range(columns):
            largest[j] = 0.0
        for row in range(len(indptr) - 1):
            peak = 0.0
            for p in range(indptr[row], indptr[row + 1]):
                matrix[columns + row + np.int64(p)] = data[p]
                peak = max(peak, abs(data[p]) * unit[indices[p]])
            unit[columns + row] = peak = peak if peak > 0 else 1.0
            for p in range(indptr[row], indptr[row + 1]):
                largest[indices[p]] = max(largest[indices[p]], abs(data[p]) / peak)
        for j in range(columns):
            if largest[j] > 0:
                unit[j] = np.sqrt(unit[j] / largest[j])


@kernel("in f8[][], in f8[], in f8[], in f8[]")
def balance_of(f: Array, t: Array, s: Array, unit: Array) -> float:
    """The size of the values over that of the slopes. The functions' own count too, for a start
    at zero."""
    values = slopes = 0.0
    for i in range(len(t)):
        value = clip(t[i], f[i, LOWER], f[i, UPPER])
        bend = f[i, CURVATURE] * (value - f[i, KINK])
        values += max(abs(value), abs(f[i, KINK]) if f[i, CURVATURE] > 0 else 0.0) / unit[i]
        slopes += (abs(s[i]) + abs(bend) + (abs(f[i, LEFT]) + abs(f[i, RIGHT])) / 2) * unit[i]
    return values / slopes if values > 0 and slopes > 0 else 1.0


@kernel("in f8[][], in f8[], in f8[][], i8, f8[], i1[]")
def settle(f: Array, s: Array, linear: Array, columns: int, point: Array, pieces: Array) -> None:
    """x is its exact prox, and y a subgradient at that of Ax, so zeros are exact."""
    for i in range(len(s)):
        least, most, bend = subdifferential(linear[3, i], 0.0, True, f, i)
        near = linear[3, i]
        point[i] = near if i < columns else clip(s[i], least + bend, most + bend)
        pieces[i] = _piece(near, f, i)


@inline
def _piece(t: float, f: Array, i: int) -> int:
    """The piece that holds t, named by its column of the table."""
    if t == f[i, LOWER] or t == f[i, UPPER]:
        return LOWER if t == f[i, LOWER] else UPPER
    if t == f[i, KINK] and f[i, LEFT] < f[i, RIGHT]:
        return KINK
    return LEFT if t < f[i, KINK] else RIGHT


@kernel("in f8[][], in f8[], in f8[], in f8[], f8, ?, i1[], f8[][]")
def hold(
    f: Array, t: Array, s: Array, unit: Array, balance: float, keep: bool, pieces: Array,
    linear: Array,
) -> None:  # fmt: skip
    """Linearize on the pieces before, if `keep`, and else on those of the prox. A coordinate that
    would jump over its kink stops on it, since such jumps make the active sets cycle."""
    for i in range(len(t)):
        old, step, kink = pieces[i], balance * unit[i] * unit[i], f[i, KINK]
        piece = _piece(linear[3, i], f, i)
        if keep and old != UNKNOWN and (old in (LEFT, RIGHT) or abs(f[i, old]) < np.inf):
            piece = old
        elif f[i, LEFT] < f[i, RIGHT] and f[i, LOWER] < kink < f[i, UPPER] and old != UNKNOWN:
            below, above = old in (LOWER, LEFT), old in (RIGHT, UPPER)
            if (below and linear[3, i] > kink) or (above and linear[3, i] < kink):
                piece = KINK
        pieces[i] = piece
        if piece in (LEFT, RIGHT):
            shrink, gap = 1 / (1 + step * f[i, CURVATURE]), t[i] - f[i, KINK]
            linear[0, i], linear[1, i] = shrink * (gap + step * (s[i] - f[i, piece])) - gap, shrink
        else:
            linear[0, i], linear[1, i] = f[i, piece] - t[i], 0.0
