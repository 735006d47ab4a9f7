"""The interior point's steps as iterates of the loop."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

from purecd_atoms.compiler.timing import clock
from purecd_model.form.outcome import Check, Point
from purecd_model.form.saddle import SaddleForm

from .. import costs
from ..active_set.snapping import on_corners
from ..method import Checked, Direction, Iterate
from ..progress import Progress
from ..termination.criteria import EXTRA_DIGITS, INTERIOR_DIGITS
from ..termination.decision import EARLY_CHECKS
from ..termination.optimality import Optimality
from ..termination.residuals import Residuals
from . import settings, steps
from .steps import InteriorPlan, Pace, Step


class Given(Iterate):
    """A warm start, which may be a solution already."""

    conclusive = True

    def __init__(self, point: Point, optimality: Optimality):
        self.method = optimality.task.start_found_by
        self.improving = optimality.task.settings.exact  # it may pass with too few digits
        self.checked = Checked(*optimality.check(optimality.restore(point)), self.method)
        self._point, self.residuals = point, self.checked.residuals

    def point(self) -> Point:
        return self._point


class InteriorIterate(Iterate):
    method, event = "interior_point", "polish"
    self_judged = improving = True

    def __init__(
        self, step: Step, optimality: Optimality, conclusive: bool, interior: bool = False
    ):
        self.step, self._optimality, self._interior = step, optimality, interior
        self.conclusive, self._form = conclusive, optimality.presolved.form
        self.diverging, self.residuals = _may_diverge(step), _estimate(step, self._form)

    def point(self) -> Point:
        return self.step.point() if self._interior or not self.conclusive else self._on_corners

    def direction(self, slow_descent: bool) -> Direction | None:
        infeasible, unbounded = bool(self.step.infeasible), bool(self.step.unbounded)
        vouched = infeasible or unbounded
        if not (vouched or slow_descent):
            return None
        work = costs.unscaled_epoch(self._form)
        return Direction(self.step.ray(), infeasible, unbounded or not vouched, work, vouched)

    @cached_property
    def _on_corners(self) -> Point:
        A = self._optimality.presolved_operator
        return on_corners(self._form, A, self.step.point(), self.step.gap)


def _estimate(step: Step, form: SaddleForm) -> Residuals:
    size = abs(step.objective - form.constant)
    return Residuals(*step[:5], size, size, size)


def _may_diverge(step: Step) -> bool:
    return bool(step.infeasible or step.unbounded) or step.number >= settings.LATE_STEP


def _worth_a_check(step: Step, best: Step | None, eps: float, digits: float) -> bool:
    """The last digits come two to a step, so they are waited for while the error keeps falling."""
    error = step.error
    if best is None or error <= settings.SLOWING * best.error:
        return error <= digits * eps
    return step.gap <= eps or best.error < min(error, settings.DOUBTFUL_ERROR)


class Memory:
    """The ordering is reused while the pattern and the kinds of term are the same."""

    def __init__(self) -> None:
        self._plan: InteriorPlan | None = None

    def plan(
        self, form: SaddleForm, max_work: float, max_entries: float, stop: Callable[[], bool]
    ) -> InteriorPlan | None:
        kept = self._plan and self._plan.refitted(form)
        self._plan = kept or steps.plan(form, max_work, max_entries, stop)
        return self._plan


class InteriorPoint:
    """It starts afresh, and takes all of its steps in one `advance`."""

    next_passes = 1.0

    def __init__(
        self,
        plan: InteriorPlan,
        optimality: Optimality,
        progress: Progress,
        given: Point | None = None,
    ):
        """A point that is `given` is only checked."""
        self.optimality, self._progress = optimality, progress
        self._plan, self._given = plan, given
        self._best: Step | None = None

    def useful_point(self) -> Point | None:
        best = self._best
        return best.point() if best is not None and best.error < settings.USEFUL_ERROR else None

    def advance(self) -> Iterator[Iterate]:
        if self._given is not None:
            yield Given(self._given, self.optimality)
        plan, optimality, progress = self._plan, self.optimality, self._progress
        eps, form = optimality.eps, optimality.presolved.form
        best = None
        more = next((digits for work, digits in settings.MORE_DIGITS if plan.step_work < work), 1.0)
        digits = min(EXTRA_DIGITS * more, INTERIOR_DIGITS)
        diverged = False
        # The loop need not see the ordinary steps of a brief solve that nobody watches.
        brief = plan.is_brief and optimality.task.observe is None
        pace = Pace(settings.BRIEF_STEPS_PER_CALL if brief else 1, digits * eps, eps)
        for step, seconds in self._steps(pace):
            if step.infeasible or step.unbounded:
                diverged = True
            # Errors relative to a huge point say nothing, until the two objectives agree.
            if diverged:
                ends = step.objective, step.dual_objective
                apart = abs(ends[0] - ends[1]) / (max(map(abs, ends)) + 1e-300)
                step = step._replace(gap=max(step.gap, apart), error=max(step.error, apart))
            conclusive = _worth_a_check(step, best, eps, digits)
            if conclusive or not brief or _may_diverge(step):
                yield from self._iterates(step, conclusive)
            else:
                progress.checks.append(
                    Check(progress.epochs, seconds, *step[:5], InteriorIterate.event)
                )
                if len(progress.checks) <= EARLY_CHECKS:
                    optimality.note_magnitude(_estimate(step, form).magnitude)
            best = step if best is None or step.error < best.error else best
        if best is None or (diverged and best.error > eps):
            return
        last = InteriorIterate(best, optimality, conclusive=True, interior=True)
        last.improving = False
        self._best = best
        yield last

    def _steps(self, pace: Pace) -> Iterator[tuple[Step, float]]:
        """Each with the seconds since the solve began. It is paid for as it is handed on, for as
        long as `max_epochs` allows."""
        plan, progress = self._plan, self._progress
        most = math.inf if progress.settings.max_epochs is None else progress.settings.max_epochs
        calls = steps.steps(plan, progress.out_of_time, pace)
        while progress.passes + 1 <= most:
            try:
                with progress.timing("polish"):
                    taken = next(calls, None)
            except MemoryError:  # PURE-CD needs far less
                return
            if not taken:
                return
            seconds = clock() - self.optimality.task.started
            for step in taken:
                if progress.passes + 1 > most:
                    return
                progress.spend(plan.step_work, 1.0)
                yield step, seconds

    def _iterates(self, step: Step, conclusive: bool) -> Iterator[Iterate]:
        optimality, eps = self.optimality, self.optimality.eps
        iterate = InteriorIterate(step, optimality, conclusive)
        yield iterate
        failed = iterate.checked is not None and iterate.checked.residuals.worst > eps
        if failed and step.error <= eps:  # the move onto corners may be the cause
            yield InteriorIterate(step, optimality, conclusive=True, interior=True)
