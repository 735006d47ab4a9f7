"""The block schedule: accelerated iterations, with restarts that weigh the blocks anew."""

import math

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.scaling.scaled import WholeForm

from ... import costs
from ...method import Breakdown, Iterate
from ...progress import Progress
from ...termination.criteria import PASS_ROUNDING
from ...termination.growth import Growth
from .. import settings
from ..candidate import Candidate
from ..iterate import ScaledIterate
from .acceleration import Acceleration, Strided, Halpern
from .iteration import Iteration


class BlockSchedule:
    """It is called as `Adaptive` is. An iteration counts as an epoch."""

    def __init__(self, start: Candidate, progress: Progress, share: float = 1.0):
        assert isinstance(start.form, WholeForm)
        self._form = start.form
        self._progress = progress
        self.next_passes = share
        self._origin = start
        self.step = start.step
        self._growth = Growth()
        self._done = 0
        self._bias = 1.0
        self._errors: list[tuple[int, float]] = []

    def iterate(self, point: Candidate, event: str = "") -> Iterate:
        return ScaledIterate(point, self._origin, event, self._growth, self._progress.work)

    def set_up(self) -> None:
        with self._progress.timing("presolve"):
            self._iteration = iteration = Iteration(self._form)
            self._z = iteration.unscaled(self._origin.point)
            self._image = self._z.copy()
            self._weights = np.full(iteration.blocks, 1 / self.step)
            self._length = 1.0
            self._mu = np.minimum.reduceat(self._form.h_star.strong_convexity(), self._form.starts[:-1]) + 1e-300
            self._cost, self._check_cost = costs.block_iteration(self._form)
            self._acceleration: Acceleration = (
                Strided(len(self._z)) if settings.USE_ANDERSON else Halpern()
            )
            self._restart()

    def run(self) -> Iterate:
        progress = self._progress
        event = ""
        until = self._done + self._iterations_to_check()
        with progress.timing("epochs"):
            while self._done < until:
                count = min(until - self._done, settings.ITERATIONS_PER_LOOK)
                if self._iterate(count):
                    event = "restart"
                if progress.out_of_time():
                    break
        with progress.timing("checks"):
            progress.spend(self._check_cost)
            point = self._iteration.candidate(self._image, self.step, progress.settings.eps)
            if not point.finite:
                raise Breakdown
            iterate = self.iterate(point, event)
        a, b = point.sums
        size = point.estimate.objective_size or 1.0
        D, P = (max(s[2], (s[3] + s[4]) / size) + 1e-300 for s in (a, b))
        self._bias = np.clip((P / D) ** settings.Q, 1 / settings.C, settings.C)
        if settings.TRACE: print('   check', self._done, 'P %.0e D %.0e' % (P, D))
        self._errors.append((self._done, iterate.residuals.worst))
        if event:
            self._origin = point
        return iterate

    def review(self) -> None:
        """Nothing is left to do between two runs."""

    def _iterate(self, count: int) -> bool:
        """Whether it has restarted."""
        z, image, iteration = self._z, self._image, self._iteration
        for k in range(count):
            iteration.apply(z, image)
            if k == count - 1 or self._first_residual is None:
                residual = iteration.distance(z, image)
                self._first_residual = self._first_residual or residual
            self._acceleration.advance(z, image)
        self._done += count
        self._progress.spend(count * self._cost, count * self.next_passes)
        if not self._is_due(residual):
            return False
        self._reweigh()
        self._restart()
        return True

    def _is_due(self, residual: float) -> bool:
        first, last = self._first_residual, self._last_residual
        self._last_residual = residual
        return (
            residual <= settings.B_SUFFICIENT * first
            or last < residual <= settings.B_NECESSARY * first
            or self._done - self._restarted_at >= settings.B_ARTIFICIAL * self._done
        )

    def _reweigh(self) -> None:
        of_x, of_y = self._iteration.lengths(self._image - self._anchor)
        ratio = np.clip(self._bias * settings.BIAS * (of_y + 1e-300) / (of_x + 1e-300) / self._weights, 1 / settings.B_CAP, settings.B_CAP)
        self._weights = self._weights * ratio**settings.B_EXP
        self._weights = np.minimum(self._weights, settings.CURV / self._mu)
        if settings.FIXED: self._weights = np.array(settings.FIXED)
        self.step = float(np.exp(-np.log(self._weights).mean()))
        if settings.TRACE: print(self._done, '%.1e'%self._last_residual, self._weights, ratio)

    def _restart(self) -> None:
        self._z[:] = self._anchor = self._image.copy()
        self._iteration.set_weights(self._weights, self._length)
        self._acceleration.restart(self._z, self._iteration.metric)
        self._first_residual: float | None = None
        self._last_residual = math.inf
        self._restarted_at = self._done

    def _iterations_to_check(self) -> int:
        return max(10, self._done // 8) // 10 * 10
