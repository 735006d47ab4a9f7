"""Skipping rows whose y_i rests on a bound or a kink, where an update would change nothing."""

import os

import numpy as np

from purecd_atoms.compiled import Array

from .candidate import Candidate

WORTHWHILE = 0.7  # the largest share of the rows that is worth a selection
MARGIN = float(os.environ.get("MARGIN", 1))
SMALLEST = float(os.environ.get("WSMIN", 2e4))  # the work of an epoch, below which checks cost more than rows do


class WorkingSet:
    """A row is skipped if it would still rest were A_i x to move as far as rows lately have."""

    def __init__(self, start: Candidate, epoch_cost: float):
        self._Ax, self._margin = start.Ax, MARGIN
        self._wait, self._pause = 0 if epoch_cost >= SMALLEST else np.inf, 1
        self._kept: Array | None = None

    def choose(self, current: Candidate, other: Candidate) -> Array | None:
        """The blocks to sample from `current` on; None for all. Checks always see every row."""
        change, self._Ax = np.abs(current.Ax - self._Ax), current.Ax
        self._wait -= 1
        if self._wait >= 0:
            return None
        if self._kept is not None:
            missed = (current.stepped.y - current.y)[~self._kept]
            surprise = np.sqrt(missed @ missed * current.step) > 0.3 * current.residual
            self._margin = self._margin * 2 if surprise else max(self._margin * 0.8, MARGIN / 4)
        change += np.abs(current.Ax - other.Ax)
        reach = np.copysign(self._margin * (change + change.mean()) / 2, current.Ax)
        h_star, y, sigma = current.form.h_star, current.y, 1 / current.step
        kept = h_star.prox(y + sigma * (current.Ax + reach), sigma, y) != y
        kept |= h_star.prox(y + sigma * (current.Ax - reach), sigma, y) != y
        if not 0 < kept.mean() <= WORTHWHILE:
            self._kept, self._wait, self._pause = None, self._pause // 2, min(self._pause + 1, 8)
            return None
        self._kept, self._pause = kept, 1
        if h_star.widest > 1:
            kept = np.logical_or.reduceat(kept, current.form.starts[:-1])
        return np.flatnonzero(kept)
