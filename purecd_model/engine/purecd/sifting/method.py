"""PURE-CD on a set of columns that grows until no other would leave zero.

The idea is that of sifting for LPs, and of the working sets of Blitz and celer for l1 penalties.
Each round copies and scales only its own columns. Its rows are shorter, so its steps are longer.
"""

from collections.abc import Iterator

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.linear_map import MOST_WRITTEN
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from ... import costs
from ...method import Breakdown, Direction, Iterate
from ...progress import Progress
from .. import settings
from ..entropies.cooling import WarmPlan, warm_plan
from ..memory import Memory
from ..rounds import Derived, Round, Start, TakenBack
from . import choice
from .pricing import Columns, Prices


class Priced(TakenBack):
    """A round's iterate, with the errors that the columns outside its set add."""

    def __init__(self, iterate: Iterate, chosen: Array, columns: Columns):
        super().__init__(iterate, lambda point: point)
        self._point = x, y = iterate.point()
        self.prices = prices = columns.price(y, chosen)
        own = iterate.residuals
        # A column outside is charged as if it were to take a typical value.
        sizes = np.abs(x[chosen]) * columns.lengths[chosen]
        typical = sizes.sum() / max(np.count_nonzero(sizes), 1)
        hidden = prices.total * typical / (own.objective_size or 1.0)
        dual = prices.worst and prices.worst / (np.sqrt(y @ y) + prices.worst)
        self.outside_error = hidden if typical else dual
        self.residuals = own._replace(dual=max(own.dual, dual), gap=own.gap + min(hidden, 1.0))

    def point(self) -> Point:
        return Point(self._point.x.copy(), self._point.y)

    def direction(self, slow_descent: bool) -> Direction | None:
        """While other columns would move, a set that is infeasible proves nothing."""
        direction = super().direction(slow_descent)
        if direction is None or (self.prices.total and not direction.unbounded):
            return None
        return direction


class Sifting:
    """Once the set would hold most columns, `_chosen` is None and the round is on all of them."""

    def __init__(
        self,
        whole: Derived,
        columns: Columns,
        size: int,
        point: Point | None,
        progress: Progress,
        memory: Memory,
    ):
        self._whole = whole
        self._columns = columns
        support = 0 if point is None else int(np.count_nonzero(point.x))
        self._size = max(size, settings.SIFTING_ROOM * support)
        self._most_size = settings.SIFTING_MOST_SHARE * whole.form.g.size
        if whole.form.matrix.is_too_long_to_write:
            share = min(settings.SIFTING_MOST_SHARE, MOST_WRITTEN / whole.form.matrix.entries)
            self._most_size = share * whole.form.g.size
        self._start = point
        self._progress = progress
        self._memory = memory
        self._round: Round | None = None
        self._chosen: Array | None = None
        self.gave_up = False
        """Whether it has outgrown an operator's columns, whose blocks must then go on."""

    @classmethod
    def of(
        cls,
        whole: Derived,
        point: Point | None,
        progress: Progress,
        memory: Memory,
        is_last_resort: bool = False,
    ) -> "Sifting | None":
        """None where sifting cannot pay."""
        size = choice.first_size(whole.form, is_last_resort) if progress.settings.scaling else None
        if size is None:
            return None
        height, width = whole.form.shape
        columns = Columns(whole.form, progress.settings.workers)
        size += width - columns.resting
        most_may_rest = (
            columns.kinked >= width / 2 or width >= settings.SIFTING_WIDE_ASPECT * height
        )
        most_may_rest |= is_last_resort  # the point itself then shows how many do
        if size > settings.SIFTING_MOST_FIRST_SHARE * width or not most_may_rest:
            return None
        sifting = cls(whole, columns, size, point, progress, memory)
        return None if is_last_resort and sifting._size > sifting._most_size else sifting

    @property
    def next_passes(self) -> float:
        return 1.0 if self._round is None else self._round.next_passes

    def start(self) -> Iterator[Iterate]:
        point = self._start
        with self._progress.timing("presolve"):
            plan = None if point else warm_plan(self._whole.form, self._size, self._progress)
            if point is None:
                self._memory.balance = None
            self._prices: Prices = self._columns.price(self._first_y(plan), np.empty(0, int))
            first_round = self._begin(plan.point, plan.shares) if plan else self._begin(point)
        for iterate in first_round.start():
            yield iterate if self._chosen is None else self._priced(iterate, self._chosen)

    def advance(self) -> Iterator[Iterate]:
        assert self._round is not None
        if self._chosen is None:
            yield from self._round.advance()
            return
        try:
            on_set = self._run(self._round)
        except Breakdown:  # the set alone may have no solution
            self._give_up()
            return
        earlier_prices = self._prices
        iterate = self._priced(on_set, self._chosen)
        yield iterate
        inside, outside = on_set.residuals.worst, iterate.outside_error
        self._error_to_look_at = settings.SIFTING_INNER_TO_PERSISTENT_ERROR * outside
        if inside <= self._error_to_look_at:
            self._looks_apart = 1
        else:
            self._looks_apart = min(2 * self._looks_apart, settings.SIFTING_MOST_LOOKS_APART)
        persisted = self._prices.persisted(earlier_prices)
        if choice.round_is_over(inside, outside, persisted, self._progress.aim.error):
            point = iterate.point()
            size = choice.next_size(self._size, int(np.count_nonzero(point.x)))
            if size > self._most_size and outside > settings.SIFTING_ROUGH_ERROR:
                self._give_up()
            else:
                self._next_round(point, size)

    def _first_y(self, plan: WarmPlan | None) -> Array:
        """Without a start, the slopes of the losses at x = 0 tell which columns move first."""
        h, point = self._whole.form.h, plan.point if plan else self._start
        return point.y if point else h.subgradient(h.nearest(np.zeros(h.size)))

    def _run(self, current: Round) -> Iterate:
        """Up to the next look at every column."""
        progress = self._progress
        until = progress.work + self._looks_apart * costs.pricing(self._whole.form)
        while True:
            iterate = current.run()
            current.prepare()
            due = progress.work >= until or progress.limit(self.next_passes)
            if due or iterate.residuals.worst <= max(progress.aim.error, self._error_to_look_at):
                return iterate

    def _priced(self, on_set: Iterate, chosen: Array) -> Priced:
        with self._progress.timing("checks"):
            iterate = Priced(on_set, chosen, self._columns)
        self._progress.spend(costs.pricing(self._whole.form))
        self._prices = iterate.prices
        assert on_set.norms is not None
        x_length, y_length = on_set.norms
        self._memory.balance = on_set.balance * y_length / x_length if x_length * y_length else None
        return iterate

    def _give_up(self) -> None:
        """A point that is far from the solution, and its step, would mislead the whole form."""
        self._memory.balance = None
        self._next_round(self._start, self._whole.form.g.size)

    def _next_round(self, point: Point | None, size: int) -> None:
        self._size = size
        self.gave_up = size > self._most_size and self._whole.form.matrix.is_too_long_to_write
        if self.gave_up:
            return
        with self._progress.timing("presolve"):
            self._begin(point).prepare()

    def _begin(self, point: Point | None, scores: Array | None = None) -> Round:
        self._round = None  # its copy of the columns goes before the next is made
        self._looks_apart = 1
        self._error_to_look_at = 0.0  # on the set; from there on, the other columns may end a round
        if self._size <= self._most_size:
            if scores is None:
                scores = self._prices.scores
                scores = scores if point is None else np.where(point.x, np.inf, scores)
            self._chosen = choice.best(scores, self._size)
            derived = self._restricted(self._chosen)
            plans = Memory()
        else:
            self._chosen = None
            derived = self._whole
            plans = self._memory
        self._progress.spend(costs.setup(derived.form))
        self._round = Round(derived, Start(point, self._memory.balance), plans, self._progress)
        return self._round

    def _restricted(self, chosen: Array) -> Derived:
        width = self._whole.form.g.size

        def narrowed(point: Point) -> Point:
            return Point(point.x[chosen], point.y)

        def widened(point: Point) -> Point:
            x = np.zeros(width)
            x[chosen] = point.x
            return Point(x, point.y)

        form = self._columns.restricted(chosen)
        share = _size(form) / _size(self._whole.form)
        return Derived(form, self._whole.caps, narrowed, widened, share)


def _size(form: SaddleForm) -> int:
    return form.matrix.entries + max(form.shape)
