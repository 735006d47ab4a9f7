"""Exact block steps as a part of PURE-CD, for a form whose g is one entropy."""

import math
from collections.abc import Iterator

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point

from ...method import Iterate
from ...progress import Progress
from ...termination.residuals import Inclusion, with_exact_primal
from ...termination.sizes import FLOOR
from .. import settings
from ..rounds import Derived
from .cooling import cool, first_heat
from .steps import Entropies, Steps


class EntropyIterate(Iterate):
    """Its x is the best for its y, so only the rows have errors."""

    def __init__(self, whole: Derived, steps: Steps, level: float):
        form, x, y = whole.form, steps.x, steps.y
        self._point = Point(x, y)
        Ax = form.matrix @ x
        sizes = np.abs(Ax) + FLOOR * np.abs(Ax).mean()
        dual = Inclusion(form.h.conjugate(), y, Ax, sizes, whole.caps)
        g_star = steps.heat * x.sum() - level
        self.residuals = with_exact_primal(-(y @ Ax) - g_star, g_star, dual, form.constant)

    def point(self) -> Point:
        return self._point


class EntropyMethod:
    """It gives up if the error stops falling, as it does when the marginals cannot be met."""

    next_passes = 1.0

    def __init__(self, whole: Derived, steps: Steps, entropies: Entropies, progress: Progress):
        self._whole, self._steps, self._progress = whole, steps, progress
        self._heat, self._costs = float(entropies.heats[0]), entropies.costs
        self._level = sum(group.level.sum() for group in whole.form.g.groups)
        self._sweeps = self._halved_at = 0
        self._least_error = math.inf
        self._target = settings.FIRST_SWEEP_ERROR
        self.gave_up = False

    @classmethod
    def of(cls, whole: Derived, progress: Progress) -> "EntropyMethod | None":
        form = whole.form
        entropies = None if form.g.has_plain else Entropies.of(form.g)
        if entropies is None or np.ptp(entropies.heats) > settings.SAME_HEAT * entropies.heats[0]:
            return None
        steps = Steps.of(form.matrix, entropies.costs, form.h)
        return None if steps is None else cls(whole, steps, entropies, progress)

    def start(self, point: Point | None) -> Iterator[Iterate]:
        """A start is taken up if its y gives about the x that it came with."""
        steps = self._steps
        with self._progress.timing("epochs"):
            if point is not None:
                steps.y = point.y.copy()
                steps.refresh(self._heat)
            if point is None or not _are_alike(steps.x, point.x):
                steps.y = np.zeros(len(steps.y))
                cool(steps, first_heat(self._costs), self._heat, self._progress)
                steps.refresh(self._heat)
        yield self._iterate()

    def advance(self) -> Iterator[Iterate]:
        steps, progress = self._steps, self._progress
        most = min(
            max(self._sweeps, settings.FIRST_CHECK_SWEEPS),
            settings.LONGEST_SILENCE / steps.sweep_work,
        )
        with progress.timing("epochs"):
            for _ in range(math.ceil(most)):
                change = steps.sweep()
                self._sweeps += 1
                progress.spend(steps.sweep_work, 1.0)
                if not change > self._target or steps.is_stale or progress.limit(1.0):
                    break
            steps.refresh(self._heat)
        iterate = self._iterate()
        error = iterate.residuals.worst
        self._target = (
            settings.EXPECTED_END_MARGIN * change * min(progress.aim.error / (error or 1.0), 1.0)
        )
        if error < self._least_error / 2:
            self._least_error, self._halved_at = error, self._sweeps
        patience = max(settings.PATIENT_SWEEPS, self._halved_at)
        self.gave_up = not error < math.inf or self._sweeps - self._halved_at > patience
        if error < math.inf:
            yield iterate

    def _iterate(self) -> Iterate:
        with self._progress.timing("checks"):
            self._progress.spend(2 * self._steps.refresh_work + 2e5)
            return EntropyIterate(self._whole, self._steps, self._level)


def _are_alike(x: Array, other: Array) -> bool:
    return bool(1 / settings.ALIKE_MASS < x.sum() / (other.sum() + 1e-300) < settings.ALIKE_MASS)
