"""The weights of the sums: a first guess, and the change from one round to the next."""

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER

from .tops import slope_range

# The penalty stands for the curvature of a sum. With under half of it a step overshoots, so the
# tangent's multiplier may add at most TRUST times the weight.
TRUST = 0.7
# A weight that is plainly wrong changes by a factor, which GROWS while the way stays the same.
FIRST_JUMP, GROWS, LONGEST_JUMP = 4.0, 1.5, 30.0
# After SUSPECT rises in a row, the limit may be out of reach. A proof needs the least of the sum,
# and a tangent would keep the rounds swinging around it, so it then gets only a WARY share.
SUSPECT, WARY = 3, 0.02
STEADY, SHRINKING = 0.2, 0.5  # a small change in a weight, and a quick fall in a violation
AT_THE_END = 0.95  # of the trusted range: an inexact solve does not quite reach it


class Jumps:
    def __init__(self, size: int):
        self.factors, self._way = np.full(size, FIRST_JUMP), np.zeros(size)

    def note(self, way: Array) -> None:
        """1 for each number that is plainly too low, -1 if it is too high, and else 0."""
        jump, again = self.factors, way * self._way
        jump = np.where(again > 0, np.minimum(GROWS * jump, LONGEST_JUMP), jump)
        self.factors = np.where(again < 0, np.maximum(np.sqrt(jump), 1 + TRUST), jump)
        self._way = np.where(way != 0, way, self._way)


class Multipliers:
    def __init__(self, outer: Separable, guess: Array):
        least, self._most = slope_range(outer)
        self._least = np.maximum(least, 0.0)
        self.fixed = self._least == self._most
        self.weights = self.clip(guess)
        self._jumps = Jumps(len(guess))
        self._falls, self._excess = np.zeros(len(guess)), np.full(len(guess), np.inf)
        self.steady = False
        """Whether the last update left the weights of the limits that bind much as they were."""
        self.rises = 0
        """The rounds in a row after which some weight was far too low."""

    @property
    def _trust(self) -> float:
        return TRUST if self.rises < SUSPECT else WARY

    def clip(self, values: Array) -> Array:
        return np.clip(values, self._least, self._most)

    def trusted(self, outer: Separable) -> Separable:
        """The tangents' functions, softened so that their multipliers stay in the trusted range."""
        dual = outer.conjugate()  # a smooth function outside the table is soft enough as it is
        table, plain = dual.table.copy(), dual.plain
        table[plain, LOWER] = np.maximum(table[:, LOWER], -self.weights)[plain]
        table[plain, UPPER] = np.minimum(table[:, UPPER], self._trust * self.weights)[plain]
        return Separable(table, dual.groups).conjugate()

    def update(self, found: Array, excess: Array, settled: bool, solved: bool) -> None:
        """`found` is each weight plus its tangent's multiplier.

        Until the scales of perspectives have `settled`, they may be what a slack limit or a
        shrinking violation is due to, and the weight does not jump. Nor does it unless the
        round has `solved` its penalty roughly.
        """
        weights, violated = self.weights, excess > 0
        floor = weights / (1 + TRUST) ** (1 + self._falls)
        self._falls = np.where(violated & (found < floor), self._falls + 1, 0)
        found = np.where(violated, np.maximum(found, floor), found)
        low = found >= (1 + AT_THE_END * self._trust) * weights
        high = ~violated & (found < weights / self._jumps.factors)
        low &= solved
        if not settled:
            found, low = np.where(high, weights, found), low & (excess > SHRINKING * self._excess)
        way, self._excess = low * 1.0 - (high & settled), excess
        self._jumps.note(way)
        self.weights = self.clip(np.where(way == 0, found, weights * self._jumps.factors**way))
        self.steady = settled and bool((high | (np.abs(self.weights / weights - 1) < STEADY)).all())
        self.rises = self.rises + 1 if low.any() else 0
