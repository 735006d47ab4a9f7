"""The error that a solve aims at. With no `eps` given, it goes on while more digits are cheap."""

import math

from ..task import Settings

# It is what interior-point solvers give by default, and so what users of CVXPY expect.
EXACT = 1e-8
# The check's errors are bounds, so this many times that is near enough to end on.
NEAR_ENOUGH = 5.0
# The whole solve may take this many times the work that reached eps,
MOST_WORK_FACTOR = 4.0
# and in any case this much, which nobody notices.
LEAST_ALLOWANCE = 2e7
# The error's rate is trusted once the work has grown by this factor since it reached eps.
RATE_SHOWS = 2.0
# Rates often improve near the end, so a forecast must exceed the work left by this factor.
FORECAST_MARGIN = 2.0
# One check that finds too few digits lowers the aim by no more than this factor.
MOST_LOWERING = 1e-2
# An estimate below this is rounding, and aiming lower brings nothing.
LEAST_ESTIMATE = 1e-13


def finest(settings: Settings) -> float:
    return min(settings.eps, EXACT) if settings.exact else settings.eps


class Aim:
    def __init__(self, settings: Settings):
        self._eps = settings.eps
        self.error = self._finest = finest(settings)
        """For the method's own estimate."""
        self._reached_at: float | None = None
        self._last_found = math.inf

    @property
    def is_finishing(self) -> bool:
        """Whether an estimate has reached eps, and the solve goes on only for more digits."""
        return self._reached_at is not None and self.error < self._eps

    def note(self, estimate: float, work: float) -> None:
        if self._reached_at is None and estimate <= self._eps:
            self._reached_at = work

    def expect(self, slow_tail: bool, work: float) -> None:
        """An error that falls only as a low power of the work will not bring more digits."""
        if self._reached_at is None:
            self.error = self._eps if slow_tail and work > LEAST_ALLOWANCE else self._finest

    def gives_up(self, work: float, work_to_go: float) -> bool:
        """While it is finishing: whether the rest costs too much. It then aims at eps for good."""
        assert self._reached_at is not None
        left = max(MOST_WORK_FACTOR * self._reached_at, LEAST_ALLOWANCE) - work
        has_rate = work > max(RATE_SHOWS * self._reached_at, LEAST_ALLOWANCE / RATE_SHOWS)
        if left < 0 or (has_rate and work_to_go > FORECAST_MARGIN * left):
            self.error = self._eps
        return not self.is_finishing

    def is_met(self, estimate: float, found: float) -> bool:
        """The full check has `found` this error. If the estimate was too kind, the aim is lowered,
        for as long as that helps."""
        has_fallen, self._last_found = found < self._last_found / 2, found
        if found <= NEAR_ENOUGH * EXACT or not has_fallen or estimate <= LEAST_ESTIMATE:
            self.error = self._eps
            return True
        self.error = estimate * max(EXACT / found, MOST_LOWERING)
        return False
