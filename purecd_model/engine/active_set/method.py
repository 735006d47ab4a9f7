"""The active set as a `Method`. It runs on the form as it is given, with no presolve or scaling."""

from collections.abc import Callable, Iterator

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix import LinearMap
from purecd_model.form.outcome import Point, Response
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.scaling.offsets import shows_an_offset
from purecd_model.form.scaling.plan import has_constraints

from ..handover import first_budget
from ..method import Checked, Direction, Iterate
from ..progress import Progress
from ..task import Task
from ..termination.conditioning import hides_nothing
from ..termination.optimality import Optimality
from . import settings
from .curved import QuadraticModels, can_model
from .newton import SemismoothNewton
from .refutation import ConicRefutation, KeptRay, Refutation

NO_LIMIT = 1 << 30  # on the steps


class Memory:
    """The ordering, the factor and the pieces, for as long as the matrix keeps its pattern."""

    def __init__(self) -> None:
        self._matrix: LinearMap | None = None
        self._has_offset: bool | None = None
        self.solved: SaddleForm | None = None
        self.newton: SemismoothNewton | None = None
        self.models: QuadraticModels | None = None
        self.refutation: Refutation | None = None
        self.conic_refutation: ConicRefutation | None = None
        self.ray: KeptRay | None = None

    def prepare(self, form: SaddleForm) -> bool:
        """Whether the method can take this form."""
        A, groups, earlier = form.matrix, form.h.groups, self._matrix
        is_same = A.is_identical(earlier)
        if is_same and self.newton and not (groups or form.g.groups):
            return True
        if 0 in A.shape or form.g.groups or not A.is_explicit or A.entries > settings.MOST_ENTRIES:
            return False
        if groups and not can_model(form):
            return False
        self._matrix = None  # until all is in order, since Ctrl-C may come at any line
        same_pattern = is_same or A.same_pattern(earlier)
        if groups:
            if not (same_pattern and self.models and self.models.fits(groups)):
                self.newton = self.conic_refutation = None
                self.models = QuadraticModels(A.to_csr(), groups)
        elif not (same_pattern and self.newton):
            self.newton = self.models = self.refutation = None
            self.newton = SemismoothNewton.whole(A)
            if self.newton is None:
                self.newton = SemismoothNewton.in_play(A, first_budget(form))
        elif not is_same:
            self.newton.load(A)
        self._matrix = A
        if not is_same:
            self._has_offset = None
        return self.models is None or self.models.newton is not None

    def has_offset(self) -> bool:
        if self._has_offset is None:
            assert self._matrix is not None
            self._has_offset = shows_an_offset(self._matrix, np.arange(self._matrix.shape[1]))
        return self._has_offset

    def has(self, form: SaddleForm) -> bool:
        """Whether its last solve was of this very form, and not of one without its stand-ins."""
        return self.solved is form

    def keep_ray(self, y: Array, form: SaddleForm) -> None:
        self.ray = KeptRay(y, form.matrix)

    def forget(self) -> None:
        self._matrix = self.newton = self.models = self.refutation = None

    def respond(self, tilt: Array) -> Response | None:
        return self.newton.respond(tilt) if self.newton else None


class Exact(Iterate):
    method, event = "active_set", "polish"
    conclusive = True

    def __init__(self, point: Point, optimality: Optimality, has_offset: Callable[[], bool]):
        self._point, self.residuals = optimality.check(point)
        is_exact = hides_nothing(self.residuals.dual, has_offset)
        self.checked = Checked(self._point, self.residuals, self.method, is_exact)

    def point(self) -> Point:
        return self._point


class Refuted(Iterate):
    """Some x, and a y that should prove the form infeasible."""

    method, event = "active_set", "polish"
    self_judged = diverging = refutes = True

    def __init__(self, found: Point, optimality: Optimality, repeats_a_proof: bool = False):
        self.repeats_a_proof = repeats_a_proof
        self._ray = Point(0 * found.x, found.y)
        self._point, self.residuals = optimality.measure(Point(found.x, 0 * found.y))
        self._product_work = float(optimality.form.matrix.entries)

    def point(self) -> Point:
        return self._point

    def direction(self, slow_descent: bool) -> Direction:
        return Direction(self._ray, True, False, self._product_work, vouched=True)


class ActiveSet:
    """It has one iterate, or none if it cannot take the form or its steps fail."""

    next_passes = 0.0

    def __init__(self, form: SaddleForm, task: Task, progress: Progress, memory: Memory):
        self.optimality, self._progress, self._memory = Optimality(form, task), progress, memory

    def advance(self) -> Iterator[Iterate]:
        memory = self._memory
        with self._progress.timing("polish"):
            try:
                iterate = self._iterate()
            except BaseException:  # a factor may be half made
                memory.forget()
                raise
        if iterate:
            yield iterate

    def _iterate(self) -> Iterate | None:
        memory, form, task = self._memory, self.optimality.form, self.optimality.task
        if memory.ray and memory.ray.refutes(form):
            x = task.start.x if task.start else np.zeros(form.g.size)
            return Refuted(Point(x, memory.ray.y), self.optimality, repeats_a_proof=True)
        if not (task.start_is_near and memory.prepare(form)):
            return None
        if point := self._solve():
            return Exact(point, self.optimality, memory.has_offset)
        found = self._refute()
        return found and Refuted(found, self.optimality)

    @property
    def _steps_left(self) -> int:
        most = self.optimality.task.settings.max_epochs
        return NO_LIMIT if most is None else min(most - self._progress.epochs, NO_LIMIT)

    def _refute(self) -> Point | None:
        memory, form = self._memory, self.optimality.form
        models, steps = memory.models, self._steps_left
        newton = models.newton if models else memory.newton
        if not (newton and newton.is_whole and has_constraints(form.h)):
            return None
        if models is None:
            refutation = memory.refutation = memory.refutation or Refutation(form.matrix)
            found = refutation.find(form, newton.units[form.g.size :], steps)
            self._progress.spend(0.0, refutation.steps)
            return found
        conic = memory.conic_refutation = memory.conic_refutation or ConicRefutation(form)
        units = models.of_forms(newton.units)[form.g.size :]
        found = conic.find(form, units, models.reached, steps)
        self._progress.spend(0.0, conic.steps)
        return found

    def _solve(self) -> Point | None:
        form, task, progress = self.optimality.form, self.optimality.task, self._progress
        newton, models, most_steps = self._memory.newton, self._memory.models, self._steps_left
        assert task.start is not None
        if models is not None:
            point = models.solve(form, task.start, task.settings.eps, most_steps)
            progress.spend(0.0, models.steps)
            return point
        assert newton is not None
        self._memory.solved = form
        newton.start_at(task.start)
        point = newton.solve((form.g.table, form.h.table), most_steps, progress.out_of_time)
        progress.spend(0.0, newton.steps)
        return point
