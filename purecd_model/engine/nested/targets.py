"""How accurately each round is solved, and when the rounds are given up."""

import numpy as np

from ..termination.residuals import Residuals
from .multipliers import SUSPECT, Multipliers

# A round aims at TIGHTER times the last error, but within LOOSEST and FINEST times eps.
LOOSEST, TIGHTER, FINEST = 0.1, 0.05, 0.5
STUCK = 0.7  # a round that leaves this share of the error, at steady weights, was too loose
UNSOLVED = 0.5  # and so was one that leaves this dual error
PROOF = 1e-11  # the target that is enough for any certificate
PATIENCE = 14  # rounds in which the error must halve


class Targets:
    """`now` is for the round's own measure of its error, which may be kinder than the true one."""

    def __init__(self, eps: float):
        self.now, self._eps, self._finest = LOOSEST, eps, FINEST * eps
        self._fine_rounds, self._error = 0, np.inf
        self._halved, self._waited = np.inf, 0

    def note(
        self, residuals: Residuals, hidden: float, reached: float, multipliers: Multipliers
    ) -> None:
        """`hidden` is the violations times their weights. The round itself `reached` an error."""
        error, reached = residuals.worst, max(reached, TIGHTER * self.now)  # not a lucky last step
        if hidden:  # a limit with little weight still needs its own digits
            error = min(error, residuals.gap + hidden / (residuals.objective_size or 1.0))
        target = min(self.now, TIGHTER * error)
        if multipliers.steady and residuals.worst > STUCK * self._error:
            target = min(target, reached * np.sqrt(TIGHTER))
        self._fine_rounds += (fine := reached <= self._finest)
        if fine and multipliers.steady and self._fine_rounds > 1:  # the first may blame tangents
            self._finest = reached * np.clip(FINEST * self._eps / residuals.worst, TIGHTER, FINEST)
        target, self._error = max(target, self._finest), residuals.worst
        if multipliers.rises >= SUSPECT:  # a proof needs digits that the error never shows
            target = min(target, max(self.now * TIGHTER, PROOF))
        self.now = target

    def distrust(self, reached: float) -> None:
        self.now = max(min(self.now, TIGHTER * reached), self._finest)

    def hopeless(self, error: float, running_away: bool) -> bool:
        if error < self._halved / 2:
            self._halved, self._waited = error, 0
        else:
            self._waited += PATIENCE // 3 if running_away else 1
        return self._waited >= PATIENCE
