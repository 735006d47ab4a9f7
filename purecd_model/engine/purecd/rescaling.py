"""Evening out the cones of a slow solve. Each rescaling begins a new round."""

import math

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.scaling.cones import ConeScaling, has_determinants, has_scalable_cones

from ..method import Iterate
from . import settings
from .rounds import TakenBack

# A log-determinant keeps its matrix away from zero, so its diagonal shows its units after so many.
DETERMINANT_EPOCHS = 10


class Rescaling:
    """`form` is the one that PURE-CD now runs on, and `caps` are those of its rows."""

    def __init__(self, form: SaddleForm, caps: Array):
        self.form = form
        self.caps = caps
        self._scalings: list[ConeScaling] = []
        can_rescale = has_scalable_cones(form) and not form.matrix.is_too_long_to_write
        self._due_at = 0.0 if can_rescale else math.inf
        is_early = has_determinants(form)
        self._first_epochs = DETERMINANT_EPOCHS if is_early else settings.RESCALING_FIRST_EPOCHS
        self._last: Iterate | None = None
        self._least_error = math.inf

    def take_back(self, iterate: Iterate) -> Iterate:
        """An iterate of `form`, as one of the presolved form."""
        self._last = iterate
        self._least_error = min(self._least_error, iterate.residuals.worst)
        for scaling in reversed(self._scalings):
            iterate = TakenBack(iterate, scaling.leave)
        return iterate

    def update(self, work: float, work_to_go: float, epochs: int) -> Point | None:
        """The point from which to go on, if `form` has changed."""
        is_due = epochs >= self._first_epochs and self._due_at <= work < work_to_go
        if self._last is None or not is_due:
            return None
        if not self._last.residuals.worst <= settings.RESCALING_STRAY_ERROR * self._least_error:
            return None
        self._due_at = settings.RESCALING_WORK_GROWTH * work
        point = self._last.point()
        scaling = ConeScaling.at(self.form, point.x)
        if scaling is None:
            return None
        self._scalings.append(scaling)
        self.form = scaling.form
        self.caps = scaling.row_sizes(self.caps)
        return scaling.enter(point)
