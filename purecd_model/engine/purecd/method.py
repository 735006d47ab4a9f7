"""PURE-CD as a `Method`: on the whole form, on a growing set of columns, or on penalties."""

from collections.abc import Iterator
from functools import cached_property

from purecd_model.form.matrix.linear_map import MOST_WRITTEN
from purecd_model.form.outcome import Point

from ..method import Breakdown, Iterate
from ..nested.method import Nested
from ..nested.tops import Tops
from ..progress import Progress
from ..termination.optimality import Optimality
from . import settings
from .entropies.method import EntropyMethod
from .memory import Memory
from .rescaling import Rescaling
from .rounds import Derived, Round, Start
from .sifting.method import Sifting


class PureCD:
    def __init__(self, optimality: Optimality, progress: Progress, memory: Memory):
        self.optimality = optimality
        self.start: Point | None = None
        """A point of the presolved form, which the first `advance` begins from."""
        self.last: Iterate | None = None
        """The latest iterate, unless it is a penalty's, whose error says little of its corners."""
        self._progress = progress
        self._memory = memory
        self._work_before = progress.work
        self._running: Round | Sifting | Nested | EntropyMethod | None = None
        self._blocks: Round | None = None  # which wait while their operator is sifted
        self._next_sifting = 0.0

    @cached_property
    def _nested(self) -> Nested | None:
        """An operator is written out only for sums of samples. Its blocks do well on norms."""
        form = self.optimality.presolved.form
        A = form.matrix
        with self._progress.timing("presolve"):
            may_write = not A.is_too_long_to_write or (A.entries <= MOST_WRITTEN and Tops.of(form))
            return Nested.of(self.optimality, self._progress) if may_write else None

    @cached_property
    def _rescaling(self) -> Rescaling:
        presolved = self.optimality.presolved
        return Rescaling(presolved.form, self.optimality.caps[presolved.rows])

    @property
    def next_passes(self) -> float:
        return 1.0 if self._running is None else self._running.next_passes

    def work_of_penalties(self, otherwise: float) -> float | None:
        """What it expects to spend if the form has limits on sums, and else None."""
        return self._nested.expected_work(otherwise) if self._nested else None

    def advance(self) -> Iterator[Iterate]:
        for iterate in self._iterates():
            self.last = None if isinstance(self._running, Nested) else iterate
            yield iterate

    def _iterates(self) -> Iterator[Iterate]:
        running = self._running
        if running is None and self._nested:
            self._running = self._nested
            yield from self._nested.start(self.start)
        elif running is None and (entropies := self._entropies()):
            self._running = entropies
            yield from entropies.start(self.start)
        elif running is None:
            yield from self._begin(self.start)
        elif isinstance(running, Nested | EntropyMethod):
            if running.gave_up and self._progress.aim.is_finishing:
                raise Breakdown  # a fresh start is not worth the last digits
            yield from self._begin(None) if running.gave_up else running.advance()
        else:
            yield from map(self._rescaling.take_back, running.advance())
            yield from self._rescale()
            if isinstance(running, Sifting) and running.gave_up:
                self._running = self._blocks
                self._next_sifting = settings.SIFTING_RETRY_GROWTH * self._progress.work
            elif isinstance(running, Round) and running.is_slow_on_one_block:
                yield from self._sift_operator(running)

    def _entropies(self) -> EntropyMethod | None:
        with self._progress.timing("presolve"):
            whole = Derived(self._rescaling.form, self._rescaling.caps)
            return EntropyMethod.of(whole, self._progress)

    def _begin(self, point: Point | None) -> Iterator[Iterate]:
        """Sifting where that pays, and else one round on all columns."""
        whole = Derived(self._rescaling.form, self._rescaling.caps)
        progress, memory = self._progress, self._memory
        with progress.timing("presolve"):
            sifting = Sifting.of(whole, point, progress, memory)
            running = sifting or Round(whole, Start(point), memory, progress)
        self._running = running
        return map(self._rescaling.take_back, running.start())

    def _sift_operator(self, blocks: Round) -> Iterator[Iterate]:
        """Steps on single columns untangle a smooth blur sooner, once few are left in play. With
        differences beside it they would not, so the blur must be the only block."""
        form, progress = self._rescaling.form, self._progress
        is_due = form.matrix.is_too_long_to_write and progress.work >= self._next_sifting
        if self.last is None or not is_due:
            return
        with progress.timing("presolve"):
            whole = Derived(form, self._rescaling.caps)
            sifting = Sifting.of(
                whole, self.last.point(), progress, self._memory, is_last_resort=True
            )
        if sifting is not None:
            self._running, self._blocks = sifting, blocks
            yield from map(self._rescaling.take_back, sifting.start())

    def _rescale(self) -> Iterator[Iterate]:
        progress = self._progress
        if progress.settings.scaling and not progress.out_of_time():
            with progress.timing("presolve"):
                work = progress.work - self._work_before
                point = self._rescaling.update(work, progress.work_to_go(), progress.epochs)
            if point is not None:
                yield from self._begin(point)
