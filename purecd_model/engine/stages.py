"""The default method: PURE-CD, and the Newton stage from the moment that it would end sooner."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

from purecd_model.form.outcome import Point

from .first_order import first_order
from .handover import SETUP, STEPS, Handover
from .iterate import Iterate, Method
from .nested.method import SETUP as ROUNDS_SETUP
from .nested.method import Nested
from .newton.stage import NewtonPlan
from .polish import Given, newton_iterates
from .progress import Progress
from .rescaling import Rescaling
from .termination.optimality import Optimality
from .workspace import Workspace

FEWEST_EPOCHS = 40  # left under max_epochs for the Newton stage to begin; a step counts as one
MOST_ENTRIES = 5e7  # of a factor, unless A has half as many
LOOK_AHEAD = 20  # an ordering is finished if it would pay once the budget has grown by this factor
USEFUL = 1e-2  # the error below which PURE-CD goes on from a point where the Newton stage gave up


class Stages:
    def __init__(self, optimality: Optimality, progress: Progress, workspace: Workspace):
        self.optimality, self.progress, self.workspace = optimality, progress, workspace
        self.form, self._began = optimality.presolved.form, progress.work
        self.adaptive: Method | None = None
        self._handover = Handover(self.form) if progress.settings.polish else None
        self._plan: NewtonPlan | None = None
        self._ordered_for = 0.0
        self.nested: Nested | None = None

    @cached_property
    def _rescaling(self) -> Rescaling:
        return Rescaling(self.form, self.optimality.caps[self.optimality.presolved.rows])

    @property
    def next_passes(self) -> float:
        method = self.nested or self.adaptive
        return 1.0 if method is None else method.next_passes

    def start(self) -> Iterator[Iterate]:
        start = self.optimality.task.start
        point = start and self.optimality.presolved.reduce(start)
        at_once = self._handover and self._newton_within(self._sure_budget(self._handover))
        if plan := at_once or self._newton_first():
            if point is not None:
                yield Given(point, self.optimality)
            best = yield from newton_iterates(plan, self.optimality, self.progress)
            if self.progress.out_of_time():
                return
            if best is not None and best.residuals.worst < USEFUL:
                point = best.point()
        if at_once:
            self._find_nested()
        yield from self.nested.start(point) if self.nested else self._begin_epochs(point)

    def advance(self) -> Iterator[Iterate]:
        if self.nested and self.nested.gave_up:
            self.nested = None
            return self._begin_epochs(None)
        if self.nested:
            return chain(self.nested.advance(), self._after_epochs())
        assert self.adaptive is not None
        return chain(map(self._rescaling.seen, self.adaptive.advance()), self._after_epochs())

    def close(self) -> None:
        if self.adaptive is not None:
            self.adaptive.close()

    @staticmethod
    def _sure_budget(handover: Handover) -> float:
        """What PURE-CD is expected to cost at least, with or without a limit on a sum."""
        return SETUP if handover.is_small else min(handover.first_budget, ROUNDS_SETUP)

    def _find_nested(self) -> None:
        with self.progress.timing("presolve"):
            self.nested = Nested.of(self.optimality, self.progress)

    def _newton_first(self) -> NewtonPlan | None:
        """The plan, if it costs less than PURE-CD is expected to."""
        self._find_nested()
        if self._handover is None:
            return None
        budget = self._handover.first_budget
        if self.nested:
            budget = self.nested.expected_work(budget)
            self._began += budget  # rounds show their rate only late
        return self._newton_within(budget)

    def _begin_epochs(self, point: Point | None) -> Iterator[Iterate]:
        form, caps = self._rescaling.form, self._rescaling.caps
        with self.progress.timing("presolve"):
            self.adaptive = first_order(form, caps, point, self.progress, self.workspace)
        return map(self._rescaling.seen, self.adaptive.start())

    def _after_epochs(self) -> Iterator[Iterate]:
        progress = self.progress
        work, to_go = progress.work - self._began, progress.work_to_go()
        if self._handover and (plan := self._newton_within(self._handover.budget(work, to_go))):
            yield from newton_iterates(plan, self.optimality, progress)
        if progress.settings.scaling and not (self.nested or progress.out_of_time()):
            with progress.timing("presolve"):
                point = self._rescaling.update(work, to_go, progress.epochs)
            if point is not None:
                yield from self._begin_epochs(point)

    def _newton_within(self, budget: float) -> NewtonPlan | None:
        """The plan, if the Newton stage should begin now. It runs only once."""
        progress, most = self.progress, self.progress.settings.max_epochs
        assert self._handover is not None
        if (most is not None and most - progress.passes < FEWEST_EPOCHS) or progress.out_of_time():
            return None
        if not self._plan and budget > self._ordered_for and self._handover.worth_ordering(budget):
            self._ordered_for, entries = (
                LOOK_AHEAD * budget,
                max(MOST_ENTRIES, 2 * self.form.A.size),
            )
            with progress.timing("polish"):
                self._plan = self.workspace.newton_plan(
                    self.form, self._ordered_for / STEPS, entries
                )
        if self._plan is None or STEPS * self._plan.step_work > budget:
            return None
        self._handover = None
        return self._plan
