"""The prox of a piecewise function with its corners rounded off.

Such a prox is flat at a bound or a kink, and rises with a constant slope between them. Each corner
max(a, 0) becomes (a + sqrt(a^2 + 4 softness)) / 2, the smoothing of Chen, Harker, Kanzow and Smale.
Newton's method then sees a bound coming, where the exact prox shows it only once it is hit.
"""

import numpy as np

from purecd_atoms.compiled import Array, kernel
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER


class Corners:
    """Corner r is at v[owners[r]] = places[r], where the prox's slope changes by jumps[r]."""

    def __init__(self, f: Array, step: float, softness: float):
        q, kink, left, right = (f[:, k] for k in (CURVATURE, KINK, LEFT, RIGHT))
        lower, upper = f[:, LOWER], f[:, UPPER]
        slope, wide = 1 / (1 + step * q), lower < upper
        kinked = (left < right) & (lower < kink) & (kink < upper)
        parts = (
            (wide & (lower > -np.inf), lower, np.where(lower < kink, left, right), 1),
            (wide & (upper < np.inf), upper, np.where(upper > kink, right, left), -1),
            (kinked, kink, left, -1),
            (kinked, kink, right, 1),
        )
        owners, places, jumps = [], [], []
        for present, t, gradient, sign in parts:
            i = np.flatnonzero(present)
            owners.append(i)
            places.append(t[i] + step * (gradient[i] + q[i] * (t[i] - kink[i])))
            jumps.append(sign * slope[i])
        self.owners, self.places, self.jumps = map(np.concatenate, (owners, places, jumps))
        self._first_slopes = (slope * (lower == -np.inf))[self.owners]
        self.softness = softness

    def round(self, v: Array, exact: Array) -> Array:
        """The smooth prox at v, from the exact one."""
        image = exact.copy()
        _round(self.owners, self.places, self.jumps, v, self.softness, False, image)
        return image

    def slopes(self, v: Array, exact: Array, softness: float) -> Array:
        """The smooth prox's derivative at v, from the exact one's."""
        slopes = exact.copy()
        # Recounted by which side of each corner v is on, or rounding could make the two disagree.
        slopes[self.owners] = self._first_slopes
        slopes += np.bincount(self.owners, self.jumps * (v[self.owners] > self.places), len(v))
        _round(self.owners, self.places, self.jumps, v, softness, True, slopes)
        return np.maximum(slopes, 0)


@kernel("in i8[], in f8[], in f8[], in f8[], f8, ?, f8[]")
def _round(
    owners: Array, places: Array, jumps: Array, v: Array, softness: float, derivative: bool,
    out: Array,
) -> None:  # fmt: skip
    for r in range(len(owners)):
        i = np.uint64(owners[r])
        a = v[i] - places[r]
        root = np.sqrt(a * a + 4 * softness)
        excess = jumps[r] * 2 * softness / (root + abs(a))
        if derivative:
            excess /= -root if a > 0 else root
        out[i] += excess
