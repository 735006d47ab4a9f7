"""Independent draws of rows with given probabilities, at O(1) each (Walker's alias method)."""

import numpy as np

from purecd_atoms.compiled import Array


class Sampler:
    """Row i owns a cell of mass 1/n. It keeps the share `keep[i]`, and `alias[i]` has the rest."""

    def __init__(self, p: Array, rng: np.random.Generator):
        self.rng = rng
        self.n = len(p)
        self.uniform = not np.ptp(p)
        self.keep = len(p) * p
        self.alias = np.arange(len(p))
        full = self.keep >= min(1.0, self.keep.max())
        light, heavy = np.flatnonzero(~full), np.flatnonzero(full)
        # Heavy rows fill the light cells in turn. One that gives too much is refilled by the next.
        lack = np.concatenate([[0.0], np.cumsum(1 - self.keep[light])])
        spare = np.cumsum(self.keep[heavy] - 1)
        giver = np.searchsorted(spare[:-1], lack[:-1], side="right")
        self.alias[light], self.alias[heavy[:-1]] = heavy[giver], heavy[1:]
        given = lack[np.searchsorted(giver, np.arange(len(heavy)), side="right")]
        self.keep[heavy] = 1 - (given - spare)

    def draw(self, count: int) -> Array:
        """One random number a draw, so that the sequence does not depend on how it is cut up."""
        place = self.n * self.rng.random(count)
        cell = place.astype(np.int64)
        if self.uniform:
            return cell
        place -= cell
        other = self.alias.take(cell)
        return other + (cell - other) * (place < self.keep.take(cell))
