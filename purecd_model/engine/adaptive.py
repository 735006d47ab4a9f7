"""The adaptive schedule's outer loop: run epochs, measure, polish, then stop or restart."""

import os
from typing import Protocol

import numpy as np

from purecd_model.form.outcome import Limit

from . import work
from .candidate import Candidate
from .epochs import Epochs
from .polish.share import Polish
from .progress import Progress
from .restarts import Restarts
from .working_set import WorkingSet

FIRST_EPOCHS = 2
CHECK_RATIO = float(os.environ.get("CR", 3))  # the work of epochs between checks, against that of a check
LAST_POLISH = 4e6  # the work that may go into sharpening an answer that has passed
DEBUG = os.environ.get("DEBUG")


class Referee(Protocol):
    def ends(self, candidate: Candidate, since: Candidate, event: str) -> bool:
        """Whether the candidate, or the ray from `since` to it, settles the problem."""


class Adaptive:
    def __init__(self, start: Candidate, progress: Progress, referee: Referee):
        self.form, self.progress, self.referee = start.form, progress, referee
        self.settings = progress.settings
        self.epochs = Epochs(self.form, start.point, self.settings.seed)
        self.restarts = Restarts(start)
        self.working_set = WorkingSet(start, self.epochs.full_cost)
        self.polish = Polish(self.form, self.settings.eps)
        self.current, self.polished, self.sweeps = start, start, 0

    def run(self) -> Limit | None:
        """Until the referee ends it (None), or a limit does."""
        progress = self.progress
        while (limit := progress.limit(self.epochs.share)) is None:
            with progress.timing("epochs"):
                self._run_epochs()
            with progress.timing("checks"):
                last, best = self._candidates()
                restart = self.settings.restarts and self.restarts.due(best, self.sweeps)
                if DEBUG:
                    e = best.errors
                    print(f"{progress.passes:8.1f} {self.sweeps:7} share {self.epochs.share:.3f} step {best.step:.1e} {'last' if best is last else 'avg '} res {best.residual:.1e} {e.objective:.8e} p {e.primal:.1e} d {e.dual:.1e} g {e.gap:.1e} {'R' if restart else ''} w {progress.work/1e6:.0f}")
                if not best.finite:
                    return "stall"
                if self.referee.ends(best, self.restarts.anchor, "restart" if restart else ""):
                    return None
            with progress.timing("polish"):
                if self.settings.polish and self._polish(best):
                    return None
            with progress.timing("checks"):
                self.current = last
                if restart:
                    self.restarts.restart(best, self.sweeps)
                    self.epochs.restart(best.point)
                    self.current = self.restarts.anchor
                self.epochs.select(self.working_set.choose(self.current, best if best is not last else last))
        return limit

    def _run_epochs(self) -> None:
        """Few at first; then enough that checks stay a small share of the work."""
        epochs, progress = self.epochs, self.progress
        count = max(CHECK_RATIO * work.check(self.form) / epochs.cost, self.sweeps / 50)
        count = max(FIRST_EPOCHS, min(count, self.sweeps / 2 + 2e5 / epochs.cost, 64 + self.sweeps))
        count = min(count, max(1, 50 * work.SLICE / epochs.cost))
        if self.settings.max_epochs is not None:
            count = min(count, (self.settings.max_epochs - progress.passes + 1e-9) / epochs.share)
        run = epochs.run(max(int(count), 1), self.restarts.step, self.current.ATy)
        for done in run:
            self.sweeps += done
            progress.passes += done * epochs.share
            progress.work += done * epochs.cost
            if progress.out_of_time():
                run.close()

    def _candidates(self) -> tuple[Candidate, Candidate]:
        """The last iterate, and the better of it and the average."""
        step, eps = self.restarts.step, self.settings.eps
        last = Candidate(self.form, self.epochs.last(), step, eps)
        average = Candidate(self.form, self.epochs.average(), step, eps)
        self.progress.work += work.check(self.form)
        return last, average if average.residual < last.residual or np.isnan(last.residual) else last

    def _polish(self, start: Candidate) -> bool:
        progress = self.progress
        for candidate in self.polish.turn(start, progress.work, progress.work_to_go()):
            if candidate is not None:
                since, self.polished = self.polished, candidate
                if candidate.finite and self.referee.ends(candidate, since, "polish"):
                    return True
            if progress.stopped_by_callback or progress.out_of_time():
                break
        return False
