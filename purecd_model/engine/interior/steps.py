"""The interior point's interface: `plan` once for a pattern, then a `Walk` for each form."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm
from purecd_model.linalg.kkt.analysis import Ordering, analyze
from purecd_model.linalg.kkt.sparse import SparseOrdering
from purecd_model.linalg.kkt.structure import Pattern
from purecd_model.linalg.kkt.system import System
from purecd_model.runtime.routines import Callback

from ..costs import SLICE
from . import path, settings
from .builder import graph_of
from .graph import Graph
from .path import Path
from .scaling import equilibrate
from .semidefinite.costs import cone_work, cones_may_fit
from .terms import Terms


@dataclass(frozen=True, eq=False)
class InteriorPlan:
    """A form's graph, and what depends only on A's pattern and the kinds of term."""

    step_work: float
    """Modelled nanoseconds."""
    _graph: Graph
    _pattern: Pattern
    _ordering: Ordering
    _correctors: int

    @property
    def is_brief(self) -> bool:
        """Whether the whole solve is too short to interrupt, or to repay more compiled code."""
        return self.step_work < settings.BRIEF_STEP_WORK

    def refitted(self, form: SaddleForm) -> "InteriorPlan | None":
        """The plan for this form, if it can have the same ordering."""
        graph = graph_of(form)
        if graph is None:
            return None
        graph = graph.as_sparse() if self._graph.coupling.panel is None else graph
        old, new = _outline(self._graph), _outline(graph)
        fits = len(old) == len(new) and all(map(np.array_equal, old, new))
        return replace(self, _graph=graph) if fits else None


class Step(NamedTuple):
    """An iterate, with the method's own estimates: objectives, and relative errors."""

    objective: float
    dual_objective: float
    primal: float
    dual: float
    gap: float
    error: float  # the largest of the three
    infeasible: float  # 1 if the iterate hints at that, and else 0
    unbounded: float
    conclusive: float  # 1 if it is worth the full check
    number: int
    graph: Graph
    stretch: Array
    row: Array  # of the log

    def point(self) -> Point:
        return self._split(is_ray=False)

    def ray(self) -> Point:
        """Its y is nearly a certificate if `infeasible`, and its x a direction if `unbounded`."""
        return Point(*(part / (np.abs(part).max(initial=0) or 1) for part in self._split(True)))

    def _split(self, is_ray: bool) -> Point:
        given, n = self.row[path.FIGURES : path.FIGURES + len(self.stretch)], self.graph.shape[1]
        whole = self.graph.in_form(self.stretch * given, is_ray)
        return Point(whole[:n], whole[n:])


def plan(
    form: SaddleForm, max_work: float, max_entries: float, stop: Callable[[], bool] = lambda: False
) -> InteriorPlan | None:
    """None if a step would cost over `max_work`, or the factor hold over `max_entries` numbers.

    None also for a family that has no form for this method.
    """
    graph = graph_of(form) if _may_fit(form, max_work, max_entries) else None
    if graph is None or not cones_may_fit(graph.cones, max_work, max_entries):
        return None
    pattern = Pattern.of(graph.side, graph.cones)
    ordering = None if stop() else analyze(graph.coupling, pattern, max_work, max_entries, stop)
    if ordering is None:
        return None
    graph = graph.as_sparse() if isinstance(ordering, SparseOrdering) else graph
    panel = graph.coupling.panel
    vectors = settings.STEP_WORK + settings.NODE_WORK * len(graph.side)
    vectors += settings.SPARSE_ENTRY_WORK * (len(graph.coupling.edges.values) + len(pattern.first))
    vectors += 0 if panel is None else settings.PANEL_ENTRY_WORK * panel.values.size
    work = ordering.work + settings.SOLVES_PER_STEP * ordering.solve_work + vectors
    work += cone_work(graph.cones)
    corrector_work = ordering.solve_work + vectors / 4
    affordable = int(settings.CORRECTOR_WORK_SHARE * work / corrector_work)
    correctors = min(settings.MOST_CORRECTORS, affordable)
    return InteriorPlan(work, graph, pattern, ordering, correctors) if work <= max_work else None


class Walk:
    """One solve's way along the central path. The steps are the same however many a call takes."""

    def __init__(self, plan: InteriorPlan, stop: Callable[[], bool], target: float, eps: float):
        """The error aims at `target`, and may settle for `eps`."""
        self._graph = graph = plan._graph
        self._stop, self._errors = stop, (target, eps)
        model, self._stretch = equilibrate(graph)
        stopping = Callback(stop) if plan.step_work > SLICE else None
        system = System(model.size, model.coupling, plan._pattern, plan._ordering, stopping)
        terms = Terms(graph, model, system)
        self._path = Path(model, terms, system, plan._correctors, plan.is_brief)
        self._row_length = path.FIGURES + model.size
        self._callbacks = stopping, terms.smooth.others if graph.curves and terms.smooth else None
        self.best: Step | None = None
        self._path.has_ended = not path.start(self._path)
        self._reraise()

    @property
    def has_ended(self) -> bool:
        return bool(self._path.has_ended)

    @property
    def has_diverged(self) -> bool:
        return bool(self._path.has_diverged)

    def take(self, most: int) -> tuple[list[list[float]], Step] | None:
        """Up to so many steps in one compiled call, which ends with any that the loop must see.

        Returns the figures of the earlier ones, and the last. None once the steps no longer
        improve, or `stop` says so.
        """
        state = self._path
        if state.has_ended or self._stop():
            return None
        log, first = np.empty((most, self._row_length)), state.steps + 1
        count = path.advance(state, log, most, *self._errors)
        self._reraise()
        if not count:
            return None
        figures = log[:count, : path.FIGURES].tolist()

        def step(k: int) -> Step:
            return Step._make((*figures[k], first + k, self._graph, self._stretch, log[k]))

        last = step(count - 1)
        if state.best_step >= first:
            self.best = last if state.best_step == last.number else step(state.best_step - first)
        return figures[:-1], last

    def _reraise(self) -> None:
        for callback in self._callbacks:
            if callback:
                callback.reraise()


def _may_fit(form: SaddleForm, max_work: float, max_entries: float) -> bool:
    """By a lower bound that takes no time."""
    entries = form.matrix.entries
    work = settings.STEP_WORK + settings.NODE_WORK * sum(form.shape)
    work += settings.PANEL_ENTRY_WORK * entries
    for group in form.g.groups + form.h.conjugate().groups:
        work += len(group.index) * group.family.primal.interior_work(group.index.shape[1])
    return entries <= max_entries and work <= max_work


def _outline(graph: Graph) -> list[Array]:
    cones = graph.cones
    first, second, _ = graph.coupling.edges
    kinds = [
        *graph.shape,
        graph.coupling.panel is None,
        len(cones.second_order),
        len(cones.semidefinite),
        len(cones.eliminated),
    ]
    return [np.array(kinds), graph.side, first, second, *cones.blocks]
