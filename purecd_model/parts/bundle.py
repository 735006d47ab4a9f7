"""The cuts that the client holds. The highest of a part's cuts is its model of that part's cost."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array

from .messages import Answer

# An optimum rests on at most one cut for each shared entry and each part. So many times that are
# kept, since a master problem's time grows with their number,
CUTS_PER_UNKNOWN = 4
# and so many more.
SPARE_CUTS = 200
# A multiplier below this share of the usual is what an inexact solve has left of a zero.
IDLE_SHARE = 1e-5


class Bundle(NamedTuple):
    """One row for each optimality cut or wall."""

    slopes: Array
    intercepts: Array
    owners: Array
    is_wall: Array
    idle: Array
    """For how many steps it has had no multiplier."""

    @staticmethod
    def empty(size: int) -> "Bundle":
        counts = np.zeros(0, int)
        return Bundle(np.zeros((0, size)), np.zeros(0), counts, np.zeros(0, bool), counts)

    def at(self, x: Array) -> Array:
        return self.slopes @ x + self.intercepts

    def model(self, x: Array, parts: int) -> Array:
        """Each part's highest cut at x, or -inf if it has none."""
        highest, cuts = np.full(parts, -np.inf), ~self.is_wall
        np.maximum.at(highest, self.owners[cuts], self.at(x)[cuts])
        return highest

    def take(self, rows: Array) -> "Bundle":
        return Bundle(*(field[rows] for field in self))

    def with_answers(self, answers: Sequence[Answer]) -> "Bundle":
        """The new rows come last. Those that have been idle longest make room."""
        new = [(*own.cut, k, False, 0) for k, own in enumerate(answers) if own.cut is not None]
        new += [(*wall, k, True, 0) for k, own in enumerate(answers) for wall in own.walls]
        if not new:
            return self
        room = CUTS_PER_UNKNOWN * (self.slopes.shape[1] + len(answers)) + SPARE_CUTS
        newest_first = np.lexsort((-np.arange(len(self.idle)), self.idle))
        kept = self.take(np.sort(newest_first[:room]))
        return Bundle(*map(np.concatenate, zip(kept, zip(*new, strict=True), strict=True)))

    def after_step(self, multipliers: Array) -> "Bundle":
        """The multipliers of a part's cuts add up to one, and those of walls have no such scale."""
        forces = multipliers * np.where(self.is_wall, np.abs(self.slopes).sum(axis=1), 1.0)
        usual = np.where(self.is_wall, forces[self.is_wall].max(initial=0), 1.0)
        return self._replace(idle=np.where(forces > IDLE_SHARE * usual, 0, self.idle + 1))
