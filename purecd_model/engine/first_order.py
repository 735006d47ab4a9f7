"""The PURE-CD stage of a solve."""

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from .adaptive import Adaptive
from .iterate import Method
from .progress import Progress
from .sifting.method import Sifting
from .start import first_candidate
from .workspace import Workspace


def first_order(
    form: SaddleForm, caps: Array, point: Point | None, progress: Progress, workspace: Workspace
) -> Method:
    """`point` is a warm start, and `caps` are those of the rows' sizes."""
    if sifting := Sifting.of(form, caps, point, progress, workspace):
        return sifting
    first = first_candidate(form, caps, point, progress.settings, workspace)
    return Adaptive(first, point is not None, progress, workspace.keep_step)
