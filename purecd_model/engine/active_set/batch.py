"""The active set on a batch: many forms of one pattern, which share an ordering."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE
from purecd_model.form.batch import Forms
from purecd_model.form.outcome import Point, Response, Solution
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.stand_ins import has_large_numbers

from .. import loop
from ..method import Iterate
from ..progress import Progress
from ..task import Settings, Task
from ..termination.optimality import Optimality
from ..termination.tails import with_exact_tails
from . import settings
from .curved import Accuracy, QuadraticModels, can_model
from .members import DONE, FROM_NEIGHBOUR, FROM_OWN_POINT, Members
from .method import NO_LIMIT, Exact
from .newton import SemismoothNewton


class Found(NamedTuple):
    """For each member. Its point still needs the check."""

    points: Array
    is_solved: Array
    steps: Array


class BatchSolver:
    """It serves one thread at a time. No call's result depends on the calls before it."""

    def __init__(self, newton: SemismoothNewton, models: QuadraticModels | None):
        self._newton, self._models = newton, models
        self.is_curved = models is not None
        self.least_run = settings.LEAST_RUN if models is None else models.least_run
        """The fewest members that are worth a call."""
        self.member_work = settings.USUAL_STEPS * newton.step_work
        """The modelled nanoseconds of a solve."""

    @classmethod
    def like(cls, form: SaddleForm, most_work: float) -> "BatchSolver | None":
        """For forms like this one, whose matrix is sparse. None if the method cannot take them,
        or if a factor would take over `most_work`."""
        if not (form.g.size and can_model(form, any_family=True)):
            return None
        if form.h.groups:
            models = QuadraticModels(form.matrix.to_csr(), form.h.groups, most_work)
            return cls(models.newton, models) if models.newton else None
        newton = SemismoothNewton.whole(form.matrix, most_work)
        return cls(newton, None) if newton else None

    def can_start_at_zero(self, form: SaddleForm, options: Settings) -> bool:
        """Whether the steps solve this form from there. A quadratic model needs multipliers, and
        on a long chain of an LP the way is too far."""
        if self.is_curved:
            return False
        return bool(self.solve(Forms.of(form), np.zeros(sum(form.shape)), options).is_solved[0])

    def twin(self) -> "BatchSolver":
        """For another thread."""
        if self._models is None:
            return BatchSolver(self._newton.twin(), None)
        models = self._models.twin()
        assert models.newton is not None
        return BatchSolver(models.newton, models)

    def solve(self, forms: Forms, starts: Array, options: Settings) -> Found:
        """`starts` has a point for each member, or one for all. In that case a piecewise member
        starts from the answer before it."""
        self._newton.forget()
        most_steps = NO_LIMIT if options.max_epochs is None else min(options.max_epochs, NO_LIMIT)
        points = np.empty(forms.tables.shape[:2])
        points[...] = starts
        if self._models is None:
            origin = FROM_NEIGHBOUR if starts.ndim == 1 else FROM_OWN_POINT
            members = Members(forms.tables, forms.entries, points, np.full(len(points), origin))
            self._newton.solve_each(members, most_steps, sharpens=True)
        else:
            needed = settings.MODEL_ACCURACY * options.eps
            accuracy = Accuracy(needed, min(needed, settings.BATCH_MODEL_RESIDUAL))
            members = self._models.members(forms, points, np.full(len(points), FROM_OWN_POINT))
            self._models.solve_each(forms, members, accuracy, most_steps)
            points = self._models.of_forms(members.points)
        return Found(points, members.stage == DONE, members.steps)

    def respond(
        self, forms: Forms, answers: Array, pushes: Array, shifted: Array
    ) -> tuple[Response, Array]:
        """Each answer's response to its push, and whether it has one. A push is a tilt of the
        costs, except on the fixed columns that are `shifted`, whose values it changes."""
        self._newton.forget()
        stages, marks = np.full(len(answers), FROM_OWN_POINT), shifted.astype(np.int64)
        if self._models is None:
            members = Members(forms.tables, forms.entries, answers.copy(), stages)
            self._newton.respond_each(members, pushes, marks, settings.RESPONSE_RESIDUAL)
            changes, units = members.points, self._newton.units
        else:
            members = self._models.members(forms, answers, stages)
            self._models.respond_each(forms, members, pushes, marks)
            changes, units = map(self._models.of_forms, (members.points, self._newton.units))
        values, slopes = forms.slots(changes)
        slopes[:, : len(shifted)] -= pushes * ~shifted
        return Response(values, slopes), (members.stage == DONE) & _has_even_units(forms, units)


def _has_even_units(forms: Forms, units: Array) -> Array:
    """For each member."""
    curvatures = forms.tables[..., CURVATURE] * units**2
    least = np.where(curvatures > 0, curvatures, np.inf).min(axis=1)
    is_even = units.max() <= settings.MOST_UNIT_SPREAD * units.min()
    return is_even & (curvatures.max(axis=1) <= settings.MOST_CURVATURE_SPREAD * least)


class _Member:
    """A `Method` whose one iterate has been found already."""

    next_passes = 0.0

    def __init__(self, point: Point, optimality: Optimality, has_offset: Callable[[], bool]):
        self._point, self.optimality, self._has_offset = point, optimality, has_offset

    def advance(self) -> Iterator[Iterate]:
        yield Exact(self._point, self.optimality, self._has_offset)


def judged(
    form: SaddleForm, task: Task, point: Point, steps: int, has_offset: Callable[[], bool]
) -> Solution | None:
    """A member's point after the full check. None unless a re-solve would end on it as optimal."""
    if has_large_numbers(form):
        return None
    progress = Progress(task)
    progress.spend(0.0, steps)
    solution, optimality = loop.run([_Member(point, Optimality(form, task), has_offset)], progress)
    if solution.limit == "interrupt":
        raise KeyboardInterrupt
    if solution.status != "optimal" or solution.eps_for_terms is not None:
        return None
    return with_exact_tails(solution, optimality) or solution
