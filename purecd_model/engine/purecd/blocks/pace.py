"""What the parts of the block schedule cost, and so how long a sweep is and when a check comes."""

import math
from typing import NamedTuple

from purecd_atoms import Separable
from purecd_model.form.matrix.blocks import BlockLayout
from purecd_model.form.scaling.scaled import WholeForm

from ... import costs
from ...progress import Progress
from ...termination.criteria import PASS_ROUNDING
from .. import settings
from .proxes import called_groups


class Work(NamedTuple):
    """In about nanoseconds. The numbers in the formulas are measured costs of a line or a call."""

    iteration: float
    mix: float
    """Of Anderson's step, which follows each sweep."""
    check: float

    @classmethod
    def of(cls, form: WholeForm) -> "Work":
        assert isinstance(form.A, BlockLayout)
        lines, products = sum(form.A.shape), 2 * form.A.product_work
        called = sum(_called_prox(f) for f in form.unscaled)
        iteration = products + 2 * lines + called + 1e4 * (1 + len(form.A.blocks))
        grouped = sum(group.index.size for f in form.unscaled for group in f.groups)
        check = 2 * products + 40 * lines + 60 * grouped + 3 * called + 3e5
        return cls(iteration, 10 * lines + 3e4, check)

    @property
    def sweep_length(self) -> int:
        """One iteration if that costs more than Anderson's step. Else the step is kept rare."""
        if self.mix <= self.iteration:
            return 1
        length = math.ceil(settings.SWEEP_TO_MIX_WORK * self.mix / self.iteration)
        return min(length, settings.LONGEST_SWEEP)


def _called_prox(f: Separable) -> float:
    return costs.prox(Separable(f.table[:0], called_groups(f)))


class Pace:
    def __init__(self, work: Work, progress: Progress):
        self._work, self._progress = work, progress
        self._errors: list[tuple[int, float]] = []  # the least so far, after so many epochs
        self.is_slow = False
        self.drifts = False
        """Whether a slow solve has shown the columns' error far above the rows'."""

    def note(self, done: int, error: float, lag: float) -> None:
        """The error of a check, and how it is shared between the two sides."""
        errors = self._errors
        errors.append((done, min(error, errors[-1][1]) if errors else error))
        has_fallen = self._fall(done // 2)[1] >= settings.SLOW_TAIL_FALL
        self.is_slow = done >= settings.SLOW_TAIL_EPOCHS and not has_fallen
        self.drifts |= self.is_slow and lag < settings.DRIFTING_LAG
        self._progress.aim.expect(self.is_slow or self.drifts, self._progress.work)

    def epochs_to_check(self, done: int, passes: float) -> int:
        """A whole number of sweeps, unless `max_epochs` cuts the last one short."""
        work, progress = self._work, self._progress
        # This many would make the cost of the checks equal to that of running past the end.
        count = math.sqrt(settings.CHECK_SPACING * done * work.check / work.iteration)
        count = min(
            count, done, self._epochs_to_aim(done), settings.LONGEST_SILENCE / work.iteration
        )
        shortest = min(settings.SHORTEST_RUN, self._epochs_to_aim(done) + 1)
        count = max(count, min(shortest, settings.LONGEST_SILENCE / work.iteration), 1)
        count = work.sweep_length * math.ceil(count / work.sweep_length)
        if (most := progress.settings.max_epochs) is not None:
            count = min(count, (most - progress.passes + PASS_ROUNDING) / passes)
        return max(int(count), 1)

    def _fall(self, since: int) -> tuple[int, float]:
        """The epochs from the last check that came no later, and the error's fall over them."""
        done, error = self._errors[-1]
        earlier = [check for check in self._errors if check[0] <= since] or self._errors[:1]
        return done - earlier[-1][0], earlier[-1][1] / max(error, 1e-300)

    def _epochs_to_aim(self, done: int) -> float:
        """If the error goes on falling as it has lately."""
        if not self._errors:
            return math.inf
        epochs, fall = self._fall(2 * done // 3)
        to_fall = self._errors[-1][1] / self._progress.aim.error
        if not (1 < fall < math.inf and to_fall > 1):
            return math.inf
        return epochs * math.log(to_fall / settings.EXPECTED_END_MARGIN) / math.log(fall)
