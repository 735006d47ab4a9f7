"""The block schedule: accelerated sweeps of iterations, and restarts that weigh the blocks anew."""

from purecd_model.form.scaling.scaled import WholeForm

from ...method import Breakdown, Iterate
from ...progress import Progress
from ...termination.growth import Growth
from .. import settings
from ..candidate import Candidate
from ..iterate import ScaledIterate
from .anderson import Anderson
from .candidate import BlockCandidate
from .iteration import Iteration
from .lone_columns import LoneColumns
from .pace import Pace, Work
from .weights import Weights


class BlockSchedule:
    """It is called as `Adaptive` is. An iteration reads every row once, and so is an epoch."""

    def __init__(self, start: Candidate, progress: Progress, share: float = 1.0):
        assert isinstance(start.form, WholeForm)
        self._form = start.form
        self._progress = progress
        self.next_passes = share
        self.step = start.step
        self._ray_origin = start
        self._growth = Growth()
        self._done = 0
        self.is_slow = False
        self._lag = 1.0
        self._step_length = 1.0
        self._first_residual = 0.0  # since the restart; zero until it is known

    def iterate(self, point: Candidate, event: str = "") -> Iterate:
        return ScaledIterate(point, self._ray_origin, event, self._growth, self._progress.work)

    def set_up(self) -> None:
        with self._progress.timing("presolve"):
            self._iteration = Iteration(self._form)
            self._weights = Weights(self._form, self._iteration.plan, self.step)
            self._lone_columns = LoneColumns(self._form)
            self._work = Work.of(self._form)
            self._pace = Pace(self._work, self._progress)
            self._image = self._iteration.unscaled(self._ray_origin.point)
            self._anderson = Anderson(len(self._image))
            self._restart()

    def run(self) -> Iterate:
        """Sweeps and restarts, up to the next check."""
        progress = self._progress
        until = self._done + self._pace.epochs_to_check(self._done, self.next_passes)
        restarted_at = self._restarted_at
        with progress.timing("epochs"):
            while True:
                self._sweep(min(self._work.sweep_length, until - self._done))
                if self._done >= until or progress.out_of_time():
                    break
        with progress.timing("checks"):
            progress.spend(self._work.check)
            scaled = self._iteration.scaled(self._image)
            self._lone_columns.bound(scaled.y)
            point = BlockCandidate(self._form, scaled, self.step, progress.settings.eps)
            if not point.finite:
                raise Breakdown
            iterate = self.iterate(point, "restart" if self._restarted_at > restarted_at else "")
        self._pace.note(self._done, iterate.residuals.worst, point.lag)
        self.is_slow = self._pace.is_slow
        self._lag = point.lag if self._pace.drifts else 1.0
        if iterate.event:
            self._ray_origin = point
        return iterate

    def review(self) -> None:
        """No rows are left out, so there are none to choose."""

    def _sweep(self, count: int) -> None:
        z, image, anderson = self._z, self._image, self._anderson
        image[:] = z
        self._iteration.sweep(image, count)
        self._done += count
        self._progress.spend(
            count * self._work.iteration + self._work.mix, count * self.next_passes
        )
        if count < self._work.sweep_length or not self._progress.settings.restarts:
            z[:] = image
            return
        anderson.advance(z, image)
        self._first_residual = self._first_residual or anderson.residual
        if self._is_unstable():
            self._step_length *= settings.UNSTABLE_SHORTENING
            image[:] = self._anchor
            self._restart()
        elif self._is_restart_due():
            split = self._iteration.split
            self._weights.update(split(image), split(self._anchor), self._lag)
            self._restart()

    def _is_unstable(self) -> bool:
        """Only steps that are too long make the residual grow, and a norm was only estimated."""
        has_grown = not self._anderson.residual <= settings.UNSTABLE_RISE * self._first_residual
        return has_grown and self._step_length > settings.SHORTEST_STEP_LENGTH

    def _is_restart_due(self) -> bool:
        since = self._done - self._restarted_at
        if since < settings.SHORTEST_RUN:
            return False
        if self._anderson.residual <= settings.BLOCK_DECAY * self._first_residual:
            return True
        if self._weights.are_settling:
            return since >= settings.EARLY_RESTART_SHARE * self._done
        return since >= settings.BLOCK_RESTART_SHARE * self._done

    def _restart(self) -> None:
        self._z, self._anchor = self._image.copy(), self._image.copy()
        self._anderson.restart(self._iteration.set_weights(self._weights.values, self._step_length))
        self.step = self._weights.step
        self._first_residual = 0.0
        self._restarted_at = self._done
