"""The one driver of PURE-CD. A round runs it on one derived form, from a start and a step.

| Who asks | The derived form |
|---|---|
| `method.py` | The presolved form itself, or with its cones rescaled |
| `sifting/` | Some of its columns |
| `engine/nested/` | A penalty in place of its limits on sums |
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.scaling.blocks import BlockPlan
from purecd_model.form.scaling.plan import Plan
from purecd_model.form.scaling.scaled import WholeForm

from ..method import Direction, Iterate
from ..progress import Progress
from ..task import Settings
from . import settings
from .adaptive import Adaptive
from .blocks.schedule import BlockSchedule
from .candidate import Candidate
from .first_step import first_step

PointMap = Callable[[Point], Point]


class Derived(NamedTuple):
    """A form that stands for an outer one. Without maps, the two have the same points."""

    form: SaddleForm
    caps: Array
    """On the sizes of its rows."""
    enter: PointMap | None = None
    leave: PointMap | None = None
    """Takes a point or a ray back to the outer form."""
    share: float = 1.0
    """Of a pass over the outer form's data that an epoch on this one is."""


class Start(NamedTuple):
    """Where a round begins. A point's step is the first of these that is known: `balance`, the
    step that its plans have kept, or a guess from the data."""

    point: Point | None
    """Of the outer form."""
    balance: float | None = None
    """The step of a like form, as a multiple of |x| / |y| in that form's own scaling."""
    trusted: bool = False
    """Whether the point must be kept, however large its residual."""


class Plans(Protocol):
    """What rounds on like forms share."""

    step: float | None
    """At which the last round ended, if the next should begin with it."""

    def plan(self, form: SaddleForm, options: Settings, /) -> Plan: ...


class TakenBack(Iterate):
    """An iterate of a derived form, as one of the outer form."""

    def __init__(self, inner: Iterate, leave: PointMap):
        self._inner = inner
        self._leave = leave
        self.residuals = inner.residuals
        self.event = inner.event
        self.growth = inner.growth
        self.norms = inner.norms
        self.balance = inner.balance

    def point(self) -> Point:
        return self._leave(self._inner.point())

    def direction(self, slow_descent: bool) -> Direction | None:
        direction = self._inner.direction(slow_descent)
        return direction and direction._replace(ray=self._leave(direction.ray))


class Round:
    """It runs under the limits of the whole solve. Its iterates are those of the outer form."""

    def __init__(self, derived: Derived, start: Start, plans: Plans, progress: Progress):
        form, point = derived.form, start.point
        self._leave = derived.leave
        self._plans = plans
        self.scaled = WholeForm(form, plans.plan(form, progress.settings), derived.caps)
        if point is None:
            first = _cold(self.scaled, progress.settings.eps)
        else:
            point = _scaled_point(derived, self.scaled, point)
            first = _warm(self.scaled, point, start, plans.step, progress.settings.eps)
        warm = point is not None
        head_start = settings.SETTLED_EPOCHS if warm and start.balance is not None else 0
        self._method: Adaptive | BlockSchedule
        if isinstance(self.scaled.plan, BlockPlan):
            self._method = BlockSchedule(first, progress, derived.share)
        else:
            self._method = Adaptive(first, warm, progress, derived.share, head_start)
        self._given = self._taken_back(self._method.iterate(first)) if warm else None
        self._preparation: Callable[[], None] | None = self._method.set_up

    @property
    def next_passes(self) -> float:
        return self._method.next_passes

    @property
    def is_slow_on_one_block(self) -> bool:
        is_slow = isinstance(self._method, BlockSchedule) and self._method.is_slow
        return is_slow and len(self.scaled.starts) == 2

    def start(self) -> Iterator[Iterate]:
        """A warm start, which may be a solution already."""
        given, self._given = self._given, None
        if given is not None:
            yield given
        self.prepare()

    def advance(self) -> Iterator[Iterate]:
        yield self.run()
        self.prepare()

    def run(self) -> Iterate:
        """Epochs up to the next check. Raises `Breakdown` if the iterates overflow."""
        self.prepare()
        iterate = self._method.run()
        self._plans.step = self._method.step
        self._preparation = self._method.review
        return self._taken_back(iterate)

    def prepare(self) -> None:
        """Choose the rows of the next epochs. That is wasted on an iterate that ends the round, so
        `run` leaves it for later."""
        preparation, self._preparation = self._preparation, None
        if preparation is not None:
            preparation()

    def _taken_back(self, iterate: Iterate) -> Iterate:
        return iterate if self._leave is None else TakenBack(iterate, self._leave)


def _scaled_point(derived: Derived, scaled: WholeForm, point: Point) -> Point:
    if derived.enter is not None:
        point = derived.enter(point)
    if len(scaled.plan.lifted):
        Ax, ATy = derived.form.matrix.products(*point)
    else:  # only lifted terms read the products, so any arrays of their sizes will do
        ATy, Ax = point
    return scaled.enter(point, ATy, Ax)


def _cold(scaled: WholeForm, eps: float) -> Candidate:
    x = scaled.g.nearest(np.zeros(scaled.g.size))
    y = scaled.h_star.nearest(np.zeros(scaled.h_star.size))
    return Candidate(scaled, Point(x, y), first_step(scaled), eps)


def _warm(
    scaled: WholeForm, point: Point, start: Start, kept_step: float | None, eps: float
) -> Candidate:
    if start.balance is not None:
        return Candidate(scaled, point, _balanced_step(scaled, point, start.balance), eps)
    if kept_step is not None:
        return Candidate(scaled, point, kept_step, eps)
    if start.trusted:
        x_length, y_length = map(_length, point)
        least = settings.LEAST_TRUSTED_BALANCE * x_length / y_length if y_length else 0.0
        return Candidate(scaled, point, max(first_step(scaled), least), eps)
    cold = _cold(scaled, eps)
    warm = cold.on(scaled, point)
    return warm if warm.residual <= settings.FAR_START_RESIDUAL * cold.residual else cold


def _balanced_step(scaled: WholeForm, point: Point, balance: float) -> float:
    x_length, y_length = map(_length, point[::-1] if scaled.dualized else point)
    if not 0 < x_length * y_length < math.inf:
        return first_step(scaled)
    step = balance * x_length / y_length
    return step**-1 if scaled.dualized else step


def _length(v: Array) -> float:
    return math.sqrt(v @ v)
