"""The interior point's steps as iterates of the loop."""

import math
from collections.abc import Callable, Iterator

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
from ..termination.waiting import MOST_WAITS
from . import settings, steps
from .steps import InteriorPlan, Step, Walk

# The usual move onto corners may do any harm to the residuals, and can take a small value for zero.
ANY_HARM = math.inf
# A gentle move may do this many times the step's own error, which is about how far true zeros are.
GENTLE_HARM_PER_ERROR = 100.0
# That is kept above rounding,
LEAST_GENTLE_HARM = 1e-13
# and below the error that an exact answer may have.
MOST_GENTLE_HARM = 3e-9


def _gentle_harm(step: Step) -> float:
    return min(max(GENTLE_HARM_PER_ERROR * step.error, LEAST_GENTLE_HARM), MOST_GENTLE_HARM)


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
    _point: Point | None = None

    def __init__(self, step: Step, optimality: Optimality, conclusive: bool, harm: float):
        """`harm` is what its move onto corners may do. With none, it stays in the interior."""
        self.step, self._optimality, self._harm = step, optimality, harm
        self.conclusive, self._form = conclusive, optimality.presolved.form
        self.diverging = bool(
            step.infeasible or step.unbounded or step.number >= settings.LATE_STEP
        )
        size = abs(step.objective - self._form.constant)
        self.residuals = Residuals(*step[:5], size, size, size)

    def point(self) -> Point:
        if self._point is None:
            point = self.step.point()
            if self._harm:
                A = self._optimality.presolved_operator
                point = on_corners(self._form, A, point, self.step.gap, self._harm)
            self._point = point
        return self._point

    def check(self) -> float:
        """Make the full check, and return its error."""
        optimality = self._optimality
        self.checked = Checked(*optimality.check(optimality.restore(self.point())), self.method)
        return self.checked.residuals.worst

    def direction(self, slow_descent: bool) -> Direction | None:
        infeasible, unbounded = bool(self.step.infeasible), bool(self.step.unbounded)
        vouched = infeasible or unbounded
        if not (vouched or slow_descent):
            return None
        work = costs.unscaled_epoch(self._form)
        return Direction(self.step.ray(), infeasible, unbounded or not vouched, work, vouched)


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
        self._halved_error = math.inf  # at the last check that halved it
        self._idle_checks = 0  # since then

    def useful_point(self) -> Point | None:
        best = self._best
        return best.point() if best is not None and best.error < settings.USEFUL_ERROR else None

    def advance(self) -> Iterator[Iterate]:
        if self._given is not None:
            yield Given(self._given, self.optimality)
        progress, optimality, work = self._progress, self.optimality, self._plan.step_work
        more = next((digits for most, digits in settings.MORE_DIGITS if work < most), 1.0)
        target = min(EXTRA_DIGITS * more, INTERIOR_DIGITS) * optimality.eps
        # Slow steps often end in quick ones, which brief steps can afford to wait for.
        is_patient = self._plan.is_brief and optimality.task.settings.exact
        enough = optimality.eps * (INTERIOR_DIGITS if is_patient else 1.0)
        if self._most_steps() < 1:
            return
        try:
            with progress.timing("polish"):
                walk = Walk(self._plan, progress.out_of_time, target, enough)
        except MemoryError:  # PURE-CD needs far less
            return
        while step := self._next_to_see(walk):
            if step.conclusive:
                with progress.timing("checks"):
                    iterate = self._checked(step, walk.has_ended)
                yield iterate
            else:
                yield InteriorIterate(step, optimality, conclusive=False, harm=0.0)
        if walk.best is None or (walk.has_diverged and walk.best.error > optimality.eps):
            return
        with progress.timing("checks"):
            last = self._last(walk.best)
        last.improving = False
        self._best = walk.best
        yield last

    def _last(self, best: Step) -> InteriorIterate:
        """The best step once more: moved gently if that leaves nothing wanting, and else as is."""
        optimality = self.optimality
        gentle = InteriorIterate(best, optimality, conclusive=True, harm=_gentle_harm(best))
        if best.error <= optimality.eps and gentle.check() <= EXTRA_DIGITS * optimality.eps:
            assert gentle.checked is not None
            if not gentle.checked.residuals.eps_for_terms:
                return gentle
        return InteriorIterate(best, optimality, conclusive=True, harm=0.0)

    def _most_steps(self) -> int:
        """For one call. The loop need not see each of a few short steps that nobody watches."""
        affordable = min(settings.BRIEF_STEP_WORK / self._plan.step_work, 1.0)
        most = max(int(affordable * settings.BRIEF_STEPS_PER_CALL), 1)
        most = most if self.optimality.task.observe is None else 1
        limit = self._progress.settings.max_epochs
        return most if limit is None else min(most, int(limit - self._progress.passes))

    def _next_to_see(self, walk: Walk) -> Step | None:
        """It is paid for, as are those before it, which go straight into the history."""
        progress, most = self._progress, self._most_steps()
        try:
            with progress.timing("polish"):
                taken = walk.take(most) if most >= 1 else None
        except MemoryError:
            return None
        if taken is None:
            return None
        earlier, step = taken
        if earlier:
            self._record(earlier)
        count = len(earlier) + 1
        progress.spend(count * self._plan.step_work, count)
        return step

    def _record(self, unseen: list[list[float]]) -> None:
        """What the loop would have noted of steps with these figures."""
        progress, optimality, event = self._progress, self.optimality, InteriorIterate.event
        for objective, *_ in unseen[: max(EARLY_CHECKS - len(progress.checks), 0)]:
            optimality.note_magnitude(abs(objective - optimality.presolved.form.constant))
        seconds = clock() - optimality.task.started
        progress.checks += [
            Check(epochs, seconds, row[0], row[1], row[2], row[3], row[4], event)
            for epochs, row in enumerate(unseen, progress.epochs + 1)
        ]

    def _checked(self, step: Step, is_last: bool) -> InteriorIterate:
        """The step on its corners, unless that move spoils it and a gentle one, or none, does not.

        A move that only costs digits is forgiven while a later step may yet put that right.
        """
        optimality, eps = self.optimality, self.optimality.eps
        best = InteriorIterate(step, optimality, conclusive=True, harm=ANY_HARM)
        error = best.check()
        is_idle = error > settings.SLOWING * self._halved_error
        is_lasting = is_last or (is_idle and self._idle_checks + 1 >= MOST_WAITS)
        has_digits = step.error <= INTERIOR_DIGITS * eps
        allowed = EXTRA_DIGITS * eps if is_lasting and has_digits else eps
        for harm in (_gentle_harm(step), 0.0):
            if not step.error <= allowed < error:
                break
            other = InteriorIterate(step, optimality, conclusive=True, harm=harm)
            found = other.check()
            if found <= max(allowed, settings.SLOWING * error):
                best, error = other, found
        self._idle_checks += 1
        if error <= settings.SLOWING * self._halved_error:
            self._halved_error, self._idle_checks = error, 0
        return best
