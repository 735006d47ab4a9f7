"""Which method runs, and when. Nothing here reads a clock or asks who is watching."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

from purecd_model.form.presolve import presolve
from purecd_model.form.presolve.least_squares import LeastSquares
from purecd_model.form.saddle import SaddleForm
from purecd_model.runtime.threads import single_threaded_blas

from .active_set.method import ActiveSet
from .active_set.method import Memory as ActiveSetMemory
from .handover import Handover
from .interior.method import InteriorPoint
from .interior.method import Memory as InteriorMemory
from .method import Iterate, Method
from .progress import Progress
from .purecd.memory import Memory as PureCDMemory
from .purecd.method import PureCD
from .reduced.method import Reduced, may_reduce
from .task import Task
from .termination.inspection import uncrossed
from .termination.optimality import Optimality


@dataclass
class Memory:
    """What each method keeps from one solve for the next."""

    presolve: LeastSquares = field(default_factory=LeastSquares)
    purecd: PureCDMemory = field(default_factory=PureCDMemory)
    interior: InteriorMemory = field(default_factory=InteriorMemory)
    active_set: ActiveSetMemory = field(default_factory=ActiveSetMemory)


class Presolve:
    """It has no iterates. The loop's first look at its result may end the solve."""

    next_passes = 0.0

    def __init__(self, form: SaddleForm, task: Task, progress: Progress, kept: LeastSquares):
        with progress.timing("presolve"):
            form = form.without_stored_zeros()
            reduced = presolve(uncrossed(form), progress.out_of_time, task.settings.polish, kept)
            self.optimality = Optimality(form, task, reduced)

    def advance(self) -> Iterator[Iterate]:
        return iter(())


def choose_methods(
    form: SaddleForm, task: Task, progress: Progress, memory: Memory
) -> Generator[Method, None, None]:
    """The method to advance next, for as long as none has ended the solve."""
    polish = task.settings.polish
    if polish and (task.start_is_near or memory.active_set.ray):
        yield ActiveSet(form, task, progress, memory.active_set)
    with single_threaded_blas():  # not sooner, since that takes as long as a small re-solve's steps
        presolved = Presolve(form, task, progress, memory.presolve)
        yield presolved
        optimality = presolved.optimality
        purecd = PureCD(optimality, progress, memory.purecd)
        purecd.start = task.start and optimality.presolved.reduce(task.start)
        presolved_form = optimality.presolved.form
        handover = Handover(presolved_form, progress, memory.interior) if polish else None
        if handover and (plan := handover.at_once(purecd)):
            interior = InteriorPoint(plan, optimality, progress, purecd.start)
            yield interior
            purecd.start, handover = interior.useful_point() or purecd.start, None
        yield purecd  # its first turn sets it up
        reduced = Reduced(optimality, progress) if polish and may_reduce(presolved_form) else None
        while True:
            yield purecd
            if reduced and purecd.last and reduced.is_due(purecd.last):
                yield reduced
            if handover and (plan := handover.when_due()):
                handover = None
                yield InteriorPoint(plan, optimality, progress)
