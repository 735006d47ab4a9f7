"""The adaptive schedule: PURE-CD with restarts, importance sampling and a working set."""

from copy import copy

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix import NOTHING
from purecd_model.form.scaling.part import Part
from purecd_model.form.scaling.scaled import ScaledForm

from .. import costs
from ..method import Breakdown, Iterate
from ..progress import Progress
from ..termination.criteria import PASS_ROUNDING
from ..termination.growth import Growth
from . import settings
from .candidate import Candidate
from .checks import epochs_between_checks, expected_end
from .epochs import Epochs
from .importance import Importance
from .iterate import ScaledIterate
from .restarts import Restarts
from .working_set import WorkingSet, lost_ground


class Adaptive:
    """Call `set_up` once, and then `run` and `review` in turn.

    An epoch on this form is a `share` of a pass over the data. In spacing the checks, `head_start`
    epochs count as done.
    """

    def __init__(
        self,
        start: Candidate,
        warm: bool,
        progress: Progress,
        share: float = 1.0,
        head_start: int = 0,
    ):
        self._whole = start.form
        self._warm = warm
        self._progress = progress
        self._form_share = share
        self._head_start = head_start
        self._rng = np.random.default_rng(progress.settings.seed)
        self.restarts = Restarts(start)
        self._importance = Importance(self._whole)
        self._growth = Growth()
        self.last = start
        self._ray_origin = start
        self._epochs_done = 0
        self._last_look = (0, 0.0)  # its epochs and its error
        self._expected_end = 0
        self._looks_apart = 1
        losses = self._whole.g if self._whole.dualized else self._whole.h_star
        self._smooth = np.mean(losses.strong_convexity() > 0) > settings.SMOOTH_SHARE
        self._checks_without_average = settings.CHECKS_WITHOUT_AVERAGE if self._smooth else 0

    @property
    def next_passes(self) -> float:
        return self._form_share * self._kept_share * self._epochs.passes

    @property
    def step(self) -> float:
        return self.restarts.step

    def iterate(self, point: Candidate, event: str = "") -> Iterate:
        """A point of the whole form, as the loop sees it."""
        return ScaledIterate(point, self._ray_origin, event, self._growth, self._progress.work)

    def set_up(self) -> None:
        start = self.last
        with self._progress.timing("presolve"):
            self._working_set = WorkingSet(start, self._warm)
            self._run_on(start, self._working_set.kept)
            self._remember(start)

    def run(self) -> Iterate:
        """Epochs and restarts on the working set, until it is time to look at every row."""
        progress = self._progress
        form = self._epochs.form
        look = costs.check(self._whole)
        until = progress.work + self._looks_apart * settings.SET_TO_LOOK_WORK * look
        event = ""
        with progress.timing("checks"):
            while True:
                self._run_epochs()
                self.last, best = self._candidates()
                if self._restart(best):
                    event = "restart"
                if not isinstance(form, Part):
                    point = best
                    break
                if progress.work >= until or self._needs_every_row(best):
                    progress.spend(look / 2)
                    point = best.widened(form)
                    break
            if not point.finite:
                raise Breakdown
            iterate = self.iterate(point, event)
        self._to_review = point, best, iterate
        return iterate

    def review(self) -> None:
        """Set the next check and the next working set by the last iterate."""
        point, on_set, iterate = self._to_review
        del self._to_review  # it would keep the old set's copy of the rows alive
        if iterate.event:
            self._ray_origin = point
        look = self._epochs_done, iterate.residuals.worst
        self._expected_end = expected_end(self._last_look, look, self._progress.aim.error)
        self._last_look = look
        with self._progress.timing("checks"):
            self._review_working_set(point, on_set)

    def _run_epochs(self) -> None:
        progress, epochs = self._progress, self._epochs
        with progress.timing("epochs"):
            for done in epochs.run(self._epochs_to_check(), self.restarts.step, self.last.ATy):
                self._epochs_done += done
                progress.spend(done * epochs.cost, done * self.next_passes)
                if progress.out_of_time():
                    break

    def _epochs_to_check(self) -> int:
        count = epochs_between_checks(self._epochs, self._epochs_done + self._head_start)
        if self._epochs_done < self._expected_end:
            count = min(count, self._expected_end - self._epochs_done)
        most = self._progress.settings.max_epochs
        if most is not None:
            count = min(count, (most - self._progress.passes + PASS_ROUNDING) / self.next_passes)
        return max(int(count), 1)

    def _needs_every_row(self, best: Candidate) -> bool:
        """Whether the solve may end here, or the working set is solved or runs away."""
        if self._epochs_done == self._expected_end or self._progress.limit(self.next_passes):
            return True
        aim, error = self._progress.aim.error, self._last_look[1]
        to_aim = aim / error if aim < error else 0.0
        solved = max(settings.SET_SOLVED_DECAY, to_aim) * self._checked.residual
        runaway = settings.SET_RUNAWAY_RISE * self._checked.residual
        return not (solved <= best.residual <= runaway and best.finite)

    def _candidates(self) -> tuple[Candidate, Candidate]:
        """The last iterate, and the better of it and the average."""
        form = self._epochs.form
        step = self.restarts.step
        eps = self._progress.settings.eps
        point, ATy = self._epochs.last()
        if self._checks_without_average > 0:
            self._checks_without_average -= 1
            Ax = form.A.products(point.x, NOTHING)[0]
            last = Candidate(form, point, step, eps, (Ax, ATy))
            self._progress.spend(costs.check(form) / 2)
            return last, last
        mean = self._epochs.average()
        at_last, at_mean = form.A.two_products(point, mean)  # A'y afresh, without rounding
        last = Candidate(form, point, step, eps, at_last)
        average = Candidate(form, mean, step, eps, at_mean)
        self._progress.spend(costs.check(form))
        if self._smooth and last.residual < settings.LAST_TO_AVERAGE_RESIDUAL * average.residual:
            self._checks_without_average = settings.CHECKS_WITHOUT_AVERAGE
        return last, last if last.residual <= average.residual else average

    def _restart(self, best: Candidate) -> bool:
        """Restart from `best`, if that is due."""
        repeats = self._epochs.row_repeats
        if not (self._progress.settings.restarts and best.finite):
            return False
        if not self.restarts.due(best, self._epochs_done, repeats):
            return False
        new_repeats = self._importance.update(best, self.restarts.anchor, repeats)
        self.restarts.restart(best, self._epochs_done, repeats)
        self._epochs.restart(best.point, new_repeats)
        self.last = self.restarts.anchor
        return True

    def _review_working_set(self, point: Candidate, on_set: Candidate) -> None:
        """`on_set` is the same point without the skipped rows."""
        working_set, work = self._working_set, self._progress.work
        missed = point.residual > settings.MISSED_RESIDUAL * on_set.residual
        setback = isinstance(on_set.form, Part) and lost_ground(self._checked, point, on_set)
        if setback:  # the skipped rows were what held x back: undo the run without them
            working_set.enlarge(point, work)
            point = self._checked
            self.restarts, self._importance = self._saved
        if setback or working_set.review(point, missed, work):
            self._run_on(point.with_step(self.restarts.step), working_set.kept)
            self._progress.spend(costs.working_set(self._epochs.cost))
            self._looks_apart = 1
        else:
            self._looks_apart = (
                1 if missed else min(2 * self._looks_apart, settings.MOST_LOOKS_APART)
            )
        self._remember(point)

    def _remember(self, point: Candidate) -> None:
        """All that it takes to undo the next run."""
        self._checked = point
        if self._working_set.kept is not None:
            self._saved = copy(self.restarts), copy(self._importance)

    def _run_on(self, point: Candidate, kept: Array | None) -> None:
        """From now on, sample only the `kept` rows, or all."""
        form: ScaledForm = self._whole
        if kept is not None:
            form = part = Part(self._whole, kept, point.y)
            products = (point.Ax[part.rows], point.ATy - part.skipped_ATy)
            point = Candidate(part, part.narrow(point.point), point.step, point.eps, products)
        self._epochs = Epochs(form, point.point, self._rng, self._importance.repeats(form))
        self.last = point
        self.restarts.move_anchor(point)
        self._kept_share = _size(form) / _size(self._whole)


def _size(form: ScaledForm) -> int:
    return form.A.nonzeros + form.h_star.size
