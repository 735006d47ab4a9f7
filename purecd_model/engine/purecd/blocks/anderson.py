"""Anderson acceleration of a fixed-point iteration z <- G(z), with a safeguard.

The next point is the mix of the last few images whose residuals G(z) - z cancel best. A mix is
dropped if its own residual turns out larger than that of the point that it came from, and the plain
image takes its place. So the residuals that are kept fall as those of G itself do.
"""

import math

import numpy as np

from purecd_atoms.compiled import REORDER, Array, kernel

from .. import settings

# So many coordinates of a vector stay in the first-level cache while each change meets them.
CHUNK = 1024


class Anderson:
    """Lengths are taken in a diagonal metric. The changes from one point to the next are held in
    single precision, over the residual's length, since they only suggest where to go."""

    def __init__(self, size: int, rise: float = 1.0):
        """A mix is also kept if its residual is within `rise` times the least so far."""
        self._rise = rise
        depth = settings.ANDERSON_DEPTH
        self._image_changes = np.empty((depth, size), np.float32)
        self._residual_changes = np.empty((depth, size), np.float32)
        self._gram = np.empty((depth, depth))
        self._image, self._residual = np.zeros((2, size))

    def restart(self, metric: Array) -> None:
        """Forget the past, as G has changed."""
        self._root = np.sqrt(metric)
        self._changes = 0
        self._least = self.residual = math.inf
        """The length of the last one that was kept."""

    def advance(self, z: Array, image: Array) -> None:
        """Given G(z), overwrite z with the next point. If z is dropped, so is its image."""
        before, length = self.residual, math.sqrt(_squared_distance(z, image, self._root))
        if self._changes and not length <= max(before, self._rise * self._least):
            z[:] = image[:] = self._image
            self._changes = 0
            return
        self.residual, self._least = length, min(length, self._least)
        has_change = 0 < before < math.inf
        slot = self._changes % len(self._gram)
        self._changes = self._changes + 1 if has_change else 0
        used = min(self._changes, len(self._gram))
        changes = self._image_changes[slot], self._residual_changes[slot]
        unit = 1 / before if has_change else 0.0
        _note(z, image, self._root, unit, self._image, self._residual, *changes)
        mix = self._mix(slot, used) if used else np.empty(0)
        _subtract_mix(image, mix, self._image_changes, self._root, z)

    def _mix(self, slot: int, used: int) -> Array:
        """The multiples of the residual's changes that come nearest to the residual."""
        dots = np.zeros((2, used))
        _dots(self._residual_changes, slot, self._residual, dots)
        self._gram[slot, :used] = self._gram[:used, slot] = dots[0]
        gram = self._gram[:used, :used]
        ridge = settings.ANDERSON_RIDGE * (gram.trace() + 1)
        if not np.isfinite(ridge + dots.sum()):
            self._changes = 0
            return np.empty(0)
        return np.linalg.solve(gram + ridge * np.eye(used), dots[1])


@kernel("in f8[], in f8[], in f8[]", REORDER)
def _squared_distance(z: Array, image: Array, root: Array) -> float:
    total = 0.0
    for k in range(len(z)):
        way = root[k] * (image[k] - z[k])
        total += way * way
    return total


@kernel("in f8[], in f8[], in f8[], f8, f8[], f8[], f4[], f4[]", REORDER)
def _note(
    z: Array,
    image: Array,
    root: Array,
    unit: float,
    last_image: Array,
    last_residual: Array,
    image_change: Array,
    residual_change: Array,
) -> None:
    for k in range(len(z)):
        image_change[k] = unit * root[k] * (image[k] - last_image[k])
        last_image[k] = image[k]
    for k in range(len(z)):
        residual = root[k] * (image[k] - z[k])
        residual_change[k] = unit * (residual - last_residual[k])
        last_residual[k] = residual


@kernel("in f4[][], i8, in f8[], f8[][]", REORDER)
def _dots(changes: Array, slot: int, residual: Array, dots: Array) -> None:
    """Of each change with the newest one, and with the residual."""
    for first in range(0, len(residual), CHUNK):
        newest, target = changes[slot, first:], residual[first : first + CHUNK]
        for d in range(dots.shape[1]):
            change = changes[d, first:]
            with_newest = with_target = 0.0
            for k in range(len(target)):
                with_newest += np.float64(change[k]) * np.float64(newest[k])
                with_target += np.float64(change[k]) * target[k]
            dots[0, d] += with_newest
            dots[1, d] += with_target


@kernel("in f8[], in f8[], in f4[][], in f8[], f8[]", REORDER)
def _subtract_mix(image: Array, mix: Array, changes: Array, root: Array, z: Array) -> None:
    for first in range(0, len(z), CHUNK):
        out, plain, scale = z[first : first + CHUNK], image[first:], root[first:]
        for k in range(len(out)):
            out[k] = 0.0
        for d in range(len(mix)):
            share, change = mix[d], changes[d, first:]
            for k in range(len(out)):
                out[k] += share * change[k]
        for k in range(len(out)):
            out[k] = plain[k] - out[k] / scale[k]
