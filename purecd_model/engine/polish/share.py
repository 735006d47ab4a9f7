"""When polish runs: in turns with PURE-CD, and for no more work than PURE-CD has had."""

from collections.abc import Iterator

import numpy as np

from purecd_model.form.working import Scaled

from .. import work
from ..candidate import Candidate
from . import system
from .jacobian import derivative
from .ldl import TooLarge
from .multipliers import multiplier_steps

TYPICAL_STEPS = 12
STAKE = 0.5  # of the work that PURE-CD seems to have left
PATIENCE = 25  # multiplier steps without progress, before starting again from PURE-CD's point


class Polish:
    def __init__(self, form: Scaled):
        self.form = form
        self.work = 0.0
        self._steps: Iterator[float | Candidate] | None = None
        self._not_before = 0.0
        self._best, self._since_best = np.inf, 0

    def turn(self, start: Candidate, allowed: float, worth: float) -> Iterator[Candidate | None]:
        """Go on until `allowed` work is done in all; less if little is left that it is `worth`.

        Yields candidates, and None whenever the caller may want to look at the clock.
        """
        allowed = min(allowed, STAKE * worth)
        if allowed <= max(self.work, self._not_before):
            return
        if self._steps is None or start.errors.worst < 0.01 * self._best < np.inf:
            cost = TYPICAL_STEPS * self._step_cost(start)
            if cost > worth or cost > 3 * (allowed - self.work):
                return
            self._steps = multiplier_steps(start)
            self.previous, self._best, self._since_best = start, start.errors.worst, 0
        try:
            while self.work < allowed and self._steps is not None:
                item = next(self._steps)
                if isinstance(item, Candidate):
                    self._note(item)
                    if item.finite:
                        yield item
                    self.previous = item
                else:
                    self.work += item
                    yield None
        except (TooLarge, FloatingPointError, np.linalg.LinAlgError):
            self._steps, self._not_before = None, 3 * allowed  # fewer rows may be active by then

    def _note(self, candidate: Candidate) -> None:
        self._since_best += 1
        if candidate.errors.worst < 0.9 * self._best:
            self._best, self._since_best = candidate.errors.worst, 0
        if self._since_best > PATIENCE or not candidate.finite:
            self._steps = None

    def _step_cost(self, start: Candidate) -> float:
        form, h_star = self.form, self.form.h_star
        plain = type(h_star)(h_star.table)
        moving = derivative(plain, start.y, np.ones(h_star.size), start.stepped.y)[0]
        vectors = (15 + h_star.widest) * (work.prox(h_star) + work.prox(form.g))
        rows = np.count_nonzero(moving)
        return system.predicted_work(form.A, rows) + work.products(form) + vectors + 4e5
