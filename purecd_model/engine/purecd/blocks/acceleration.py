"""Two ways to reach a fixed point of T in fewer iterations than z <- T(z) takes."""

from typing import Protocol

import numpy as np

from purecd_atoms.compiled import REORDER, Array, kernel

from .. import settings


class Acceleration(Protocol):
    def restart(self, z: Array, metric: Array) -> None:
        """Begin at z, with a T that may have changed."""

    def advance(self, z: Array, image: Array) -> None:
        """Given T(z), overwrite z with the next point."""


class Halpern:
    """The reflection 2 T(z) - z, drawn toward the last restart by a weight of 1 / (k + 2).

    Its residual falls as 1 / k for any nonexpansive map (Lieder, 2021), so it needs no safeguard.
    """

    def restart(self, z: Array, metric: Array) -> None:
        self._anchor = z.copy()
        self._count = 0

    def advance(self, z: Array, image: Array) -> None:
        _reflect(z, image, self._anchor, 1 / (self._count + 2))
        self._count += 1


@kernel("f8[], in f8[], in f8[], f8", REORDER)
def _reflect(z: Array, image: Array, anchor: Array, weight: float) -> None:
    for k in range(len(z)):
        z[k] = (1 - weight) * (2 * image[k] - z[k]) + weight * anchor[k]


class Anderson:
    """The mix of the last images whose residuals T(z) - z cancel best (Walker and Ni, 2011).

    A mix is dropped if its own residual turns out larger than that of the point that it came from.
    The next point is then the plain image, as if there had been no acceleration.
    """

    def __init__(self, size: int):
        depth = settings.ANDERSON_DEPTH
        self._image_changes = np.empty((depth, size))
        self._residual_changes = np.empty((depth, size))
        self._gram = np.empty((depth, depth))

    def restart(self, z: Array, metric: Array) -> None:
        self._root = np.sqrt(metric)
        self._last: tuple[Array, Array, float] | None = None  # its image, residual and length
        self._count = 0

    def advance(self, z: Array, image: Array) -> None:
        residual = (image - z) * self._root
        length = float(np.linalg.norm(residual))
        last = self._last
        if last and self._count and not length <= settings.ANDERSON_RISE * last[2]:
            z[:] = last[0]
            self._count = 0
            return
        z[:] = image
        self._last = z.copy(), residual, length
        if last is None:
            return
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        np.subtract(z, last[0], out=self._image_changes[slot])
        np.subtract(residual, last[1], out=self._residual_changes[slot])
        changes = self._residual_changes[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
        gram = self._gram[:used, :used]
        ridge = settings.ANDERSON_RIDGE * (gram.trace() + length**2)
        if 0 < ridge < np.inf:
            mix = np.linalg.solve(gram + ridge * np.eye(used), changes @ residual)
            z -= mix @ self._image_changes[:used]


class Strided:
    def __init__(self, size):
        self.a = Anderson(size)
    def restart(self, z, metric):
        self.a.restart(z, metric); self.z0 = z.copy(); self.k = 0
    def advance(self, z, image):
        if settings.INNER == 'h':
            _reflect(z, image, self.z0, 1 / (self.k + 2))
        else:
            _reflect(z, image, z, 1 - settings.RELAX / 2)
        self.k += 1
        if self.k == settings.STRIDE:
            self.a.advance(self.z0, image if settings.INNER == 'h' else z)
            z[:] = self.z0; self.k = 0
