"""`problem.solve(schedule=...)`: one of the paper's schedules, in the engine's loop."""

from collections.abc import Iterator
from itertools import repeat

import numpy as np

from purecd_model.engine import loop
from purecd_model.engine.method import Breakdown, Iterate
from purecd_model.engine.progress import Progress
from purecd_model.engine.task import Task
from purecd_model.engine.termination.optimality import Optimality
from purecd_model.form.outcome import Point, Solution
from purecd_model.form.saddle import SaddleForm

from .. import assumptions
from ..instance import Instance
from ..method import SCHEDULES, Method
from .coordinate import Coordinate
from .rewrite import Rewritten

# A check comes once the epochs have grown by one part in this many, so checks stay a small cost.
EPOCHS_PER_UNCHECKED_EPOCH = 8
# A check also comes after this many entries of A, so that no callback is kept waiting.
MOST_ENTRIES_UNCHECKED = 5e8
# An entry of A takes about this many modelled nanoseconds.
SCHEDULE_ENTRY_WORK = 1.5
# The square of a larger entry is not finite, so the iterates have diverged.
OVERFLOWING_ENTRY = 1e150


def solve_with_schedule(form: SaddleForm, task: Task, name: str) -> Solution:
    """The point is the theorem's output, also at a limit. There are no certificates."""
    progress = Progress(task)
    with np.errstate(all="ignore"):
        with progress.timing("presolve"):
            optimality = Optimality(form, task)
            schedule = Schedule(name, optimality, progress)
        return loop.run(repeat(schedule), progress)[0]


class Output(Iterate):
    prescribed = True

    def __init__(self, point: Point, optimality: Optimality):
        self._point, found = optimality.check(point)
        primal, dual, gap = np.nan_to_num(found[2:5], nan=np.inf, posinf=np.inf)
        self.residuals = found._replace(primal=primal, dual=dual, gap=gap)

    def point(self) -> Point:
        return self._point


class Schedule:
    next_passes = 1.0

    def __init__(self, name: str, optimality: Optimality, progress: Progress):
        self.optimality, self.progress = optimality, progress
        form = optimality.form
        start = optimality.task.start
        assumptions.proper(form)
        self.rewritten = Rewritten(form) if name in SCHEDULES[:2] else None
        if self.rewritten is not None:
            form = self.rewritten.form
            start = start and self.rewritten.enter(start)
        self.instance = Instance(form, start)
        self.state = None
        if self.instance.row_norms.any():
            self.state = Coordinate(self.instance, Method(name), progress.settings.seed)

    def advance(self) -> Iterator[Iterate]:
        if not self.progress.checks:
            yield self._output(self.instance.settled_start)
            return
        state = self.state
        progress = self.progress
        epochs = self.progress.epochs
        if state is None:  # A is zero, so the start is all there is to find
            raise Breakdown
        longest = int(MOST_ENTRIES_UNCHECKED / (state.work * state.per_pass))
        epochs += max(1, min(epochs // EPOCHS_PER_UNCHECKED_EPOCH, longest))
        end = min(epochs, progress.settings.max_epochs or epochs) * state.per_pass
        with progress.timing("epochs"):
            while state.k < end and not progress.out_of_time():
                count = min(state.slice, end - state.k)
                state.advance(count)
                progress.spend(SCHEDULE_ENTRY_WORK * state.work * count)
            progress.spend(0, state.k / state.per_pass - progress.passes)
        output = state.output()
        if not np.abs(np.concatenate(output)).max() < OVERFLOWING_ENTRY:
            raise Breakdown
        yield self._output(output)

    def _output(self, point: Point) -> Output:
        with self.progress.timing("checks"):
            return Output(self.rewritten.leave(point) if self.rewritten else point, self.optimality)
