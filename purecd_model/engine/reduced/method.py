"""When the form is reduced, and the solve of what is left.

PURE-CD soon knows which corners hold, and on an LP then takes long over the last digits. The
interior point cannot afford the whole form, but it can afford the lines that are still in doubt.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from .. import costs, loop
from ..handover import Handover, affordable_work
from ..interior.method import InteriorPoint, Memory
from ..interior.steps import InteriorPlan
from ..method import Checked, Iterate
from ..progress import Progress
from ..task import Task
from ..termination.optimality import Optimality
from . import settings
from .margins import Lines, Reduction, in_doubt, is_degenerate, least_firm, margins


def may_reduce(form: SaddleForm) -> bool:
    """Whether most rows are constraints or have straight pieces. On smooth losses every row stays
    in play, and PURE-CD gains its last digits as quickly as its first.

    Under an operator that blurs it does not, so any loss will do but many small blocks, as in a
    total variation, none of which could be held.
    """
    if form.matrix.is_too_long_to_write:
        return all(len(group.index) == 1 for group in form.h.groups)
    is_straight = form.h.plain & (form.h.table[:, CURVATURE] == 0)
    can_be_written = form.matrix.is_explicit or form.matrix.has_short_columns
    return can_be_written and 2 * int(is_straight.sum()) > form.h.size


class Widened(Iterate):
    """The reduced form's optimum, at which every held line still rests."""

    method, event = "interior_point", "polish"
    conclusive = self_judged = True

    def __init__(self, point: Point, optimality: Optimality):
        self._point = point
        self.checked = Checked(*optimality.check(optimality.restore(point)), self.method)
        self.residuals = self.checked.residuals

    def point(self) -> Point:
        return self._point


class Look:
    """An iterate of PURE-CD. Its margins cost passes over the data, so they are found on demand."""

    def __init__(self, iterate: Iterate, optimality: Optimality):
        self.error, self._iterate, self._optimality = iterate.residuals.worst, iterate, optimality

    @cached_property
    def point(self) -> Point:
        return self._iterate.point()

    @cached_property
    def margins(self) -> Lines:
        optimality = self._optimality
        return margins(optimality.presolved.form, optimality.presolved_operator, self.point)


class Reduced:
    """Tell it of PURE-CD's iterates, and advance it when it is due. It has one iterate or none."""

    next_passes = 1.0

    def __init__(self, optimality: Optimality, progress: Progress):
        self.optimality, self._progress = optimality, progress
        self._form = optimality.presolved.form
        self._look_work = settings.PASSES_PER_LOOK * costs.pricing(self._form)
        self._look_work += settings.LOOK_LINE_WORK * sum(self._form.shape)
        is_curved = self._form.g.strong_convexity().any() or bool(self._form.g.groups)
        looks = settings.LEAST_LOOKS_LEFT_IF_CURVED if is_curved else settings.LEAST_LOOKS_LEFT
        afforded, A = settings.LEAST_LOOKS_AFFORDED, self._form.matrix
        if A.is_in_blocks and A.has_short_columns and not is_curved:
            looks = afforded = settings.LOOKS_UNDER_SUMS
        self._least_to_go, self._least_budget = looks * self._look_work, afforded * self._look_work
        self._began = self._next_look = progress.work
        self._milestones: list[Look] = []  # each with a far smaller error than the one before

    def is_due(self, iterate: Iterate) -> bool:
        now, progress = Look(iterate, self.optimality), self._progress
        ahead = settings.EARLIER_ERROR_FACTOR * now.error
        earlier = [look for look in self._milestones if look.error >= ahead]
        if len(earlier) == len(self._milestones) and now.error < math.inf:
            self._milestones = [*earlier[-1:], now]
        if not (earlier and now.error <= settings.MOST_ERROR and progress.work >= self._next_look):
            return False
        self._now, self._earlier = now, earlier[-1]
        to_go = progress.work_to_go()
        self._budget = affordable_work(progress.work - self._began, to_go)
        return self._budget >= self._least_budget and self._least_to_go <= to_go < math.inf

    def advance(self) -> Iterator[Iterate]:
        progress = self._progress
        with progress.timing("polish"):
            point = self._find()
            iterate = point and Widened(point, self.optimality)
        self._next_look = settings.LOOK_GROWTH * progress.work
        if iterate:
            yield iterate

    def _find(self) -> Point | None:
        form, A = self._form, self.optimality.presolved_operator
        self._progress.spend(self._look_work)
        if is_degenerate(form, self._now.margins):
            return None
        near, kept = self._now.point, in_doubt(form, self._now.margins, self._earlier.margins)
        for _ in range(settings.MOST_SOLVES):
            if self._progress.limit(self.next_passes):
                return None
            if not 0 < kept.columns.mean() * kept.rows.mean() <= settings.MOST_KEPT_SHARE:
                return None
            reduction = Reduction(form, A, near, kept)
            handover = Handover(reduction.form, self._progress, Memory())
            if (plan := handover.within(self._budget / settings.STEPS_SHARE)) is None:
                return None
            if (found := self._solve(reduction, plan)) is None:  # too few lines to have an optimum
                kept = Lines(*map(_doubled, self._now.margins, kept))
                continue
            point = reduction.widen(found)
            at_optimum = margins(form, A, point)
            if not any(map(_breaks_a_held_line, at_optimum, kept)):
                return point
            kept = Lines(*map(_with_broken_lines, at_optimum, kept))
        return None

    def _solve(self, reduction: Reduction, plan: InteriorPlan) -> Point | None:
        form, outer, optimality = reduction.form, self._progress, self.optimality
        share = _size(form) / _size(self._form)  # of a pass over the data that a step counts as
        most_epochs = None
        if outer.settings.max_epochs is not None:
            most_epochs = int((outer.settings.max_epochs - outer.passes) / share)
        eps = settings.INNER_EPS_SHARE * optimality.eps
        task = Task(
            replace(outer.settings, eps=eps, max_epochs=most_epochs),
            optimality.task.started,
            row_sizes=optimality.caps[optimality.presolved.rows][reduction.rows],
            bases=0,
        )
        inner = Progress(task)
        solution, _ = loop.run([InteriorPoint(plan, Optimality(form, task), inner)], inner)
        outer.spend(inner.work + costs.ordering(form), share * inner.passes)
        if solution.limit == "interrupt":
            raise KeyboardInterrupt
        return solution.point if solution.check.error <= optimality.eps else None


def _size(form: SaddleForm) -> int:
    return form.matrix.entries + sum(form.shape)


def _doubled(margin: Array, kept: Array) -> Array:
    return kept | least_firm(margin, 2 * int(kept.sum()))


def _breaks_a_held_line(margin: Array, kept: Array) -> bool:
    return bool(margin.min(where=~kept, initial=0.0) < -settings.MARGIN_ROUNDING)


def _with_broken_lines(margin: Array, kept: Array) -> Array:
    """Those that were pushed off their corners join, and as many again of the next in line."""
    held = np.where(kept, np.inf, margin)
    return kept | least_firm(held, 2 * int((held <= 0).sum()) + settings.SPARE_LINES)
