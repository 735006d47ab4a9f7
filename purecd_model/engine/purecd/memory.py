"""What PURE-CD keeps from one solve of a model for the next."""

from purecd_model.form.matrix import LinearMap
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.scaling.blocks import BlockPlan, suits_blocks
from purecd_model.form.scaling.plan import Plan

from ..task import Settings


class Memory:
    """The plan is checked against the form before it is used. The rest only guides the first step,
    so no answer depends on it."""

    def __init__(self) -> None:
        self._matrix: LinearMap | None = None
        self._key: tuple[int, bool, int] | None = None
        self._plan: Plan | None = None
        self.step: float | None = None
        """The primal step at which the last solve under this plan ended."""
        self.balance: float | None = None
        """The step of sifting's last round, as a multiple of |x| / |y| in its own scaling."""

    def plan(self, form: SaddleForm, settings: Settings) -> Plan:
        """It is reused while the matrix is the same by value, since presolve builds a new one."""
        key = (settings.seed, settings.scaling, settings.workers)
        reusable = self._key == key and form.matrix.same_as(self._matrix)
        if self._plan is None or not (reusable and self._plan.fits(form)):
            self._plan = self.step = None  # the old copy of A goes before the new one is made
            kind = BlockPlan if suits_blocks(form) else Plan
            self._plan = kind.of(form, settings.seed, settings.workers, settings.scaling)
            self._matrix = form.matrix
            self._key = key
        return self._plan
