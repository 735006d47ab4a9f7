"""All that the engine keeps from one solve of a model for the next."""

import scipy.sparse as sp

from purecd_model.form.layout import Layout
from purecd_model.form.saddle import Matrix, SaddleForm, same
from purecd_model.form.scaling.plan import Plan

from .corners.tracker import Tracker
from .newton import stage
from .resume.attempt import Resumption
from .sifting.memory import Memory
from .task import Settings


class Workspace:
    """Each part is checked against the form before it is used, so none can be stale."""

    def __init__(self) -> None:
        self._matrix: Matrix = None
        self._key: tuple[int, bool, int] | None = None
        self._plan: Plan | None = None
        self._step: float | None = None
        self._newton: stage.NewtonPlan | None = None
        self.resumption, self.sifting = Resumption(), Memory()
        self._tracked: Matrix = None
        self._tracker: Tracker | None = None
        self.has_solved = False
        """Whether the last solve was optimal with no change of basis."""

    def tracker(self, A: Matrix) -> Tracker | None:
        """None once a factor has proved costly, since the next pattern will be much the same."""
        if self._tracked is None or (self._tracker is not None and A is not self._tracked):
            layout, earlier = Layout.of(sp.csr_array(A, copy=True)), self._tracker
            self._tracker = self._tracked = None
            self._tracker = earlier if earlier and earlier.take(layout) else Tracker.of(layout)
            self._tracked = A
        return self._tracker

    def plan(self, form: SaddleForm, settings: Settings) -> Plan:
        """It is reused while the matrix is the same by value, since presolve builds a new one."""
        key = (settings.seed, settings.scaling, settings.workers)
        reusable = self._key == key and same(self._matrix, form.A)
        if self._plan is None or not (reusable and self._plan.fits(form)):
            self._plan = self._step = None  # the old copy of A goes before the new one is made
            self._plan = Plan.of(form, settings.seed, settings.workers, settings.scaling)
            self._matrix, self._key = form.A, key
        return self._plan

    def newton_plan(
        self, form: SaddleForm, max_work: float, max_entries: float
    ) -> stage.NewtonPlan | None:
        """The ordering is reused while the pattern and the kinds of term are the same."""
        kept = self._newton and self._newton.refitted(form)
        self._newton = kept or stage.plan(form, max_work, max_entries)
        return self._newton

    @property
    def step(self) -> float | None:
        """The primal step at which the last solve under this plan ended."""
        return self._step

    def keep_step(self, step: float) -> None:
        self._step = step
