"""A proximal bundle method, with a cut for each part in each round.

It yields a round's questions and is sent the answers, so it knows nothing of workers.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.engine.task import Task

from .bundle import Bundle
from .common import added
from .master import Master, disagreeing, prices, solve_master
from .messages import Answer, Outline, Question
from .metric import Metric
from .settings import SETTINGS

T = TypeVar("T")
Rounds: TypeAlias = Generator[list[Question], list[Answer], T]


class Point(NamedTuple):
    """An x, with what the parts said of it. Its value is finite if all found it feasible."""

    x: Array
    value: float
    terms: float
    violation: float
    answers: list[Answer]

    @property
    def has_walls(self) -> bool:
        return any(own.walls for own in self.answers)

    def slope(self) -> Array:
        return sum((own.cut.slope for own in self.answers if own.cut), np.zeros(len(self.x)))


class Ending(NamedTuple):
    """Why the method has stopped, and the parts that are the cause."""

    cause: str
    """"closed", "disagree", "falls alone", "falls together", or the name of a limit."""
    parts: Sequence[int] = ()
    direction: Array | None = None


@dataclass
class Backoff:
    """For a costly try that may fail. Each time, it waits twice as many rounds for the next."""

    due: int = 0
    wait: int = 2

    def allows(self, rounds: int) -> bool:
        if rounds < self.due:
            return False
        self.due, self.wait = rounds + self.wait, min(2 * self.wait, SETTINGS.longest_wait)
        return True


class BundleMethod:
    def __init__(self, outlines: Sequence[Outline], task: Task):
        self.task, self.eps, self.parts = task, task.settings.eps, len(outlines)
        self.commons = [outline.common for outline in outlines]
        self.common = added(self.commons)
        self.metric = Metric([outline.gram for outline in outlines])
        self.size = self.common.g.size
        self.bundle = Bundle.empty(self.size)
        self.best: Point | None = None
        self.last: Point | None = None
        self.bound = -math.inf
        self.rounds = 0
        self._largest_terms = 0.0
        self._progress = (0, math.inf, -math.inf)  # its last round, and the value and bound then
        self._pricing = Backoff()
        self._caution = 0.0  # the share of the best point's distance from a wall that a step keeps
        self._start = self.common.inside_bounds(1 / self.metric.unit)
        self._ray_round = 0
        self._ray_distance = math.inf  # of the step's end, when a ray was last looked for

    def run(self) -> Rounds[Ending]:
        while True:
            step = self._step()
            if ending := self._disagreement(step):
                return ending
            if ending := (yield from self._raise_bound(step)):
                return ending
            if self.gap <= self.tolerance:
                return Ending("closed")
            if self._has_stalled():
                return Ending("stall")
            if ending := (yield from self._try(self._lengthened(step).x)):
                return ending
            if self.gap <= self.tolerance:
                return Ending("closed")

    @property
    def gap(self) -> float:
        """A bound that lies far beyond a feasible point's value does not agree with it either."""
        return abs(self.best.value - self.bound) if self.best else math.inf

    @property
    def scale(self) -> float:
        """What the gap is relative to: the value, unless that is zero to within the tolerance."""
        if self.best is None:
            return 1.0
        floor = min(1.0, SETTINGS.zero * self._largest_terms) or 1.0
        size = min(abs(self.best.value), self.best.terms)
        return size if size > self.eps * floor else floor

    @property
    def tolerance(self) -> float:
        return self.eps * self.scale

    @property
    def centre(self) -> Array:
        return self.best.x if self.best else self._start

    # Steps.

    def _step(self) -> Master:
        """Until a point is feasible, the step heeds only the constraints and the walls.

        A point that is infeasible but broke no wall has an infinite cost, so costs then lead away.
        """
        has_costs = self.best is not None or (self.last is not None and not self.last.has_walls)
        common = self.common if has_costs else self.common.domain()
        held = self.bundle.is_wall | has_costs
        bundle, task = self.bundle.take(held), self._master_task()
        for margins in self._margins(bundle):
            moved = bundle._replace(intercepts=bundle.intercepts + margins)
            step = solve_master(common, moved, self.centre, self.metric, task)
            if step.solution.status == "optimal":
                break
        multipliers = np.zeros(len(held))
        multipliers[held] = step.cut_multipliers
        self.bundle = self.bundle.after_step(multipliers)
        return step

    def _margins(self, bundle: Bundle) -> list[Array]:
        """Steps onto the walls would approach a curved domain from outside for ever. So a step
        first tries to keep clear of them, which it cannot where the domain has no interior."""
        none = np.zeros(len(bundle.owners))
        if self.last is None or not bundle.is_wall.any():
            return [none]
        margins = SETTINGS.wall_margin * np.maximum(bundle.at(self.last.x), 0)
        if self.best is not None:
            margins += self._caution * np.maximum(-bundle.at(self.best.x), 0)
        return [margins * bundle.is_wall, none]

    def _promise(self, x: Array) -> float:
        """By how much the cuts say that x could be better than the best point."""
        if self.best is None:
            return math.inf
        modelled = self.bundle.model(x, self.parts).sum() + self.common.cost(x, math.inf)[0]
        return self.best.value - float(modelled)

    def _lengthened(self, step: Master) -> Master:
        """A step that promises next to nothing while the gap is open would waste a round."""
        for _ in range(SETTINGS.most_lengthenings):
            if self._promise(step.x) >= SETTINGS.least_promise * self.tolerance:
                break
            self.metric.scale(SETTINGS.most_growth)
            step = self._step()
        return step

    def _try(self, x: Array) -> Rounds[Ending | None]:
        promise = self._promise(x)
        answers = yield from self._ask([self._question("cost", x)] * self.parts)
        value, terms, violation = self.common.cost(x, self._part_eps())
        values = np.array([value, *(own.value for own in answers)])
        is_feasible = bool((values < math.inf).all())
        if is_feasible and (values == -math.inf).any():
            return Ending("falls alone", np.flatnonzero(values[1:] == -math.inf).tolist())
        terms += sum(own.terms for own in answers)
        violation = max(violation, *(own.violation for own in answers))
        point = Point(
            x, float(values.sum()) if is_feasible else math.inf, terms, violation, answers
        )
        self._adapt(point, promise)
        self.last = point
        if point.value < (self.best.value if self.best else math.inf):
            self.best = point
            self._largest_terms = max(self._largest_terms, terms)
        return None

    def _adapt(self, point: Point, promise: float) -> None:
        """Fit the next step's length to how far the cuts have proved to be right."""
        best, growth = self.best, SETTINGS.most_growth
        if best is not None and point.has_walls:
            self._caution += SETTINGS.added_caution * (1 - self._caution)
            self.metric.scale(SETTINGS.shortening_at_a_wall)
            return
        self._caution *= SETTINGS.kept_caution
        if point.value == math.inf:
            if best is not None:
                self.metric.scale(1 / growth)
        elif best is None:
            self.metric.scale(self._first_length(point))
        elif promise > 0:
            # On a parabola, the best step keeps half of its promise, and one twice as long, none.
            kept = (best.value - point.value) / promise
            if kept > 0.5:
                self.metric.scale(1 / max(2 * (1 - kept), 1 / growth))
            elif kept < 0:
                self.metric.scale(1 / min(1 - kept, growth))
            self.metric.learn(point.x - best.x, point.slope() - best.slope())

    def _first_length(self, point: Point) -> float:
        """That of a step which would bring the cost to zero if it fell at its present rate."""
        slope, common_slope = point.slope(), self.common.g.subgradient(point.x) / self.metric.unit
        rate = float(slope @ self.metric.newton_step(slope) + common_slope @ common_slope)
        if not (rate > 0 and point.terms > 0):
            return 1.0
        return min(max(point.terms / rate, 1 / SETTINGS.widest_guess), SETTINGS.widest_guess)

    # Bounds.

    def _raise_bound(self, step: Master) -> Rounds[Ending | None]:
        if self.best is None:
            return None
        is_near = self._promise(step.x) < SETTINGS.near * self.tolerance
        is_cheap = self.bundle.slopes.size <= SETTINGS.cheap_master
        seeks_ray = self._is_ray_due(step.x)
        if is_near or is_cheap or seeks_ray or self.rounds % SETTINGS.rounds_between_bounds == 0:
            ray = self._bound_by_cuts()
            may_fall = seeks_ray and self.bound == -math.inf
            if may_fall and (ending := (yield from self._follow(ray, step.x - self.centre))):
                return ending
        if is_near and self.gap > self.tolerance and self._pricing.allows(self.rounds):
            yield from self._bound_by_prices(step)
        return None

    def _is_ray_due(self, x: Array) -> bool:
        distance = self.metric.distance(x)
        nearest = self.metric.distance(self.centre) or distance or math.inf
        self._ray_distance = min(self._ray_distance, max(nearest, 1.0))
        has_run_away = distance > SETTINGS.runaway * self._ray_distance
        if not has_run_away and self.rounds < self._ray_round + SETTINGS.rounds_between_rays:
            return False
        self._ray_round, self._ray_distance = self.rounds, distance or math.inf
        return True

    def _bound_by_cuts(self) -> Array | None:
        """The least of the model. If it has none, this returns a ray along which it falls."""
        master = solve_master(self.common, self.bundle, self.centre, None, self._master_task())
        if np.isfinite(self.bundle.model(self.centre, self.parts)).all():
            self.bound = max(self.bound, master.bound(self.metric))
        return master.solution.ray if master.solution.status == "unbounded" else None

    def _bound_by_prices(self, step: Master) -> Rounds[None]:
        """Cuts alone bound a smooth cost only once they surround its optimum in every direction."""
        slopes, bound = prices(step, self.centre, self.metric, self.parts)
        questions = [self._question("price", own, float(own @ self.centre)) for own in slopes]
        answers = yield from self._ask(questions)
        bound += sum(own.cut.intercept if own.cut else -math.inf for own in answers)
        self.bound = max(self.bound, bound)

    def _follow(self, ray: Array | None, step: Array) -> Rounds[Ending | None]:
        """Ask the parts whether the cost falls without end along the cuts' ray, or along the step.

        The ray is exact for an LP. Where a cost curves, long steps find the flat way sooner.
        """
        sizes = np.abs(step) * self.metric.unit
        step = np.where(sizes > SETTINGS.least_fall * sizes.max(), step, 0.0)
        tries = [] if ray is None else [(ray[: self.size], ray[self.size :])]
        if self.metric.distance(step) > self.metric.distance(self.centre):
            tries.append((step / np.abs(step).max(), np.zeros(0)))
        for direction, modelled in tries:
            answers = yield from self._ask([self._question("recede", direction)] * self.parts)
            slopes = np.array([own.value for own in answers])
            all_slopes = np.append(slopes, self.common.far_slope(direction))
            falls = all_slopes.sum() < -SETTINGS.least_fall * np.abs(all_slopes).sum()
            if falls or (len(modelled) == self.parts and (slopes <= modelled).all()):
                own = slopes + [common.far_slope(direction) for common in self.commons]
                return Ending("falls together", np.flatnonzero(own < 0).tolist(), direction)
        return None

    # Endings.

    def _disagreement(self, step: Master) -> Ending | None:
        if self.best is not None or step.solution.status == "optimal":
            return None
        parts = disagreeing(self.commons, self.bundle, self._master_task())
        return Ending("disagree", parts) if parts else None

    def _has_stalled(self) -> bool:
        since, value, bound = self._progress
        gain = SETTINGS.least_promise * self.tolerance
        if self.best and (self.best.value < value - gain or self.bound > bound + gain):
            since = self.rounds
            self._progress = since, self.best.value, self.bound
        patience = SETTINGS.patience + SETTINGS.patience_per_entry * self.size
        is_lost = self.bound == -math.inf and np.abs(self.centre).max() > SETTINGS.largest_entry
        return is_lost or self.rounds > since + patience

    # Questions.

    def _ask(self, questions: list[Question]) -> Rounds[list[Answer]]:
        answers = yield questions
        self.rounds += 1
        self.bundle = self.bundle.with_answers(answers)
        return answers

    def _question(
        self, kind: Literal["cost", "price", "recede"], vector: Array, offset: float = 0.0
    ) -> Question:
        settings = self.task.settings
        settings = replace(
            settings, eps=self._part_eps(), exact=settings.polish, max_epochs=SETTINGS.part_epochs
        )
        return Question(kind, vector, settings, offset)

    def _part_eps(self) -> float:
        """Where the parts' costs cancel, each needs more digits than their sum."""
        costs = sum(abs(own.value) for own in self.best.answers) if self.best else 0.0
        eps = SETTINGS.part_share_of_eps * self.tolerance / max(costs, self.scale)
        return min(max(eps, SETTINGS.finest_eps), SETTINGS.coarsest_part_eps)

    def _master_task(self) -> Task:
        eps = max(SETTINGS.master_share_of_eps * self._part_eps(), SETTINGS.finest_eps)
        settings = replace(
            self.task.settings, eps=eps, exact=False, polish=True, max_epochs=SETTINGS.master_epochs
        )
        return replace(self.task, settings=settings)
