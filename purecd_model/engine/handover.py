"""When the interior point takes over from PURE-CD. The rules count work, and read no clock."""

from functools import cached_property

import numpy as np

from purecd_model.form.matrix import LinearMap
from purecd_model.form.presolve.tables import is_bounded
from purecd_model.form.saddle import SaddleForm
from purecd_model.linalg.costs import DENSE_FLOP

from . import costs
from .interior.method import Memory
from .interior.steps import InteriorPlan
from .nested.settings import SETUP_WORK as PENALTIES_SETUP
from .progress import Progress
from .purecd.method import PureCD

# The interior point takes about so many on a model large enough for the choice to matter.
USUAL_STEPS = 25
# The work of PURE-CD's scaling and first checks, however small the form.
PURECD_SETUP = 8e6
# A matrix with up to so many entries and lines is ordered with no forecast of its factor.
MOST_UNFORESEEN = 6000
# PURE-CD is quick where one side is this many times as long as the other,
QUICK_ASPECT = 12
# or where the rows have more entries than this.
LONG_ROW = 25
# It is slow on networks, where this share of the rows are constraints.
NETWORK_SHARE = 0.25
# It is also slow on chains of losses, whose rows have at most so many entries,
SHORT_ROW = 4
# and whose sides differ by at most this factor.
CHAIN_ASPECT = 1.5
# The epochs that it is expected to need where it is quick,
QUICK_EPOCHS = 40
# on a chain,
CHAIN_EPOCHS = 500
# and on a network. The interior point begins at once if it costs less.
NETWORK_EPOCHS = 1100
# Where decompositions are this share of an epoch, there is little to sample.
DECOMPOSITIONS_SHARE = 0.3
# A matrix model then takes about so many if a square or a smooth term bends its objective.
CURVED_MATRIX_EPOCHS = 150
# Later it may cost this many times PURE-CD's work so far, which bounds the regret.
MOST_OF_WORK_DONE = 1.5
# It may cost this share of that work whatever PURE-CD's rate, which can promise an end for long.
SURE_OF_WORK_DONE = 0.5
# Otherwise it may cost this share of what PURE-CD seems to have left, since that rate often
# improves near the end.
MOST_OF_WORK_LEFT = 0.7
# A factor may hold so many numbers, or twice those of A.
MOST_FACTOR_ENTRIES = 5e7
# An ordering is finished if it would pay once the budget has grown by this factor.
LOOK_AHEAD = 20
# A full block costs several steps to lay out, and its work is known sooner, so it waits longer.
MATRIX_LOOK_AHEAD = 2
# An ordering is tried only if the budget would pay for so many.
ORDERINGS_AFFORDED = 3
# This share of the lines may be long without filling the factor, since they are ordered last.
LONG_LINES_SHARE = 0.01
# So may lines with more than this many times the root of the size, as in AMD,
DENSE_LINE = 10
# if they are at most this share.
DENSE_LINES_SHARE = 0.1


def first_budget(form: SaddleForm) -> float:
    """The work that PURE-CD is expected to need."""
    return PURECD_SETUP + _expected_epochs(form) * costs.unscaled_epoch(form)


def affordable_work(done: float, to_go: float) -> float:
    """What another method may spend, given what PURE-CD has done and seems to have left."""
    return max(min(MOST_OF_WORK_LEFT * to_go, MOST_OF_WORK_DONE * done), SURE_OF_WORK_DONE * done)


class Handover:
    """Each of its two questions gives the interior point's plan if that should begin now."""

    def __init__(self, form: SaddleForm, progress: Progress, memory: Memory):
        self.form, self._progress, self._memory = form, progress, memory
        self._began = progress.work
        self._plan: InteriorPlan | None = None
        self._ordered_for = 0.0
        # An ordering then costs little beside the least that PURE-CD does.
        self._is_small = (
            form.matrix.entries <= MOST_UNFORESEEN and sum(form.shape) <= MOST_UNFORESEEN
        )

    def at_once(self, purecd: PureCD) -> InteriorPlan | None:
        """If it costs less than PURE-CD is expected to."""
        if self._is_small and (plan := self.within(PURECD_SETUP)):
            return plan
        budget = first_budget(self.form)
        # Asking twice would lay out the cones twice, since they look so little ahead.
        may_ask = self._plan or not self._has_matrices
        if may_ask and (plan := self.within(min(budget, PENALTIES_SETUP))):
            return plan
        if (work := purecd.work_of_penalties(budget)) is not None:
            budget = work
            self._began += work  # penalties show their rate only late
        return self.within(budget)

    def when_due(self) -> InteriorPlan | None:
        """If PURE-CD has done about as much work, and seems to have more than that left."""
        work, to_go = self._progress.work - self._began, self._progress.work_to_go()
        return self.within(affordable_work(work, to_go))

    def within(self, budget: float) -> InteriorPlan | None:
        """If its usual steps cost no more than this."""
        progress = self._progress
        if not self._plan and budget > self._ordered_for and self._worth_ordering(budget):
            self._ordered_for = (MATRIX_LOOK_AHEAD if self._has_matrices else LOOK_AHEAD) * budget
            entries = max(MOST_FACTOR_ENTRIES, 2 * self.form.matrix.entries)
            with progress.timing("polish"):
                self._plan = self._memory.plan(
                    self.form, self._ordered_for / USUAL_STEPS, entries, progress.out_of_time
                )
        return self._plan if self._plan and USUAL_STEPS * self._plan.step_work <= budget else None

    def _worth_ordering(self, budget: float) -> bool:
        if self._is_small:
            return True
        return (
            budget >= ORDERINGS_AFFORDED * costs.ordering(self.form)
            and budget >= USUAL_STEPS * self._least_step
        )

    @cached_property
    def _has_matrices(self) -> bool:
        return self.form.decomposition_work > 0

    @cached_property
    def _least_step(self) -> float:
        """A low guess of a factorization's work, from the lengths of the rows and the columns."""
        A, (short, long) = self.form.matrix, sorted(self.form.shape)
        if A.is_full:
            return DENSE_FLOP * long * short**2
        if not A.is_explicit:  # reading its lines would write it out
            return costs.SPARSE_FLOP * A.entries * A.line_length / 2 + DENSE_FLOP * A.factor_flops
        if A.entries <= SHORT_ROW * long:
            return 0.0
        pairs = min(_pairs(lengths, long) for lengths in (A.row_counts(), A.column_counts()))
        filled = pairs >= short**2 / 2
        return costs.SPARSE_FLOP * pairs + filled * DENSE_FLOP * short**3 / 3


def _pairs(lengths: np.ndarray, size: int) -> float:
    """The pairs of entries that share a line, which eliminating those lines would join."""
    usual = np.sort(lengths)[: int((1 - LONG_LINES_SHARE) * len(lengths))].astype(float)
    dense = usual > DENSE_LINE * np.sqrt(size)
    few = np.count_nonzero(dense) <= DENSE_LINES_SHARE * len(lengths)
    usual = usual[~dense] if few else usual
    return float(usual @ usual / 2)


def _short_columns(A: LinearMap) -> int:
    """Many of them link long rows into a chain, as a drawdown's do."""
    counts = A.column_counts()
    return int(np.count_nonzero((counts > 1) & (counts <= SHORT_ROW)))


def _expected_epochs(form: SaddleForm) -> int:
    A, (short, long) = form.matrix, sorted(form.shape)
    if form.decomposition_work > DECOMPOSITIONS_SHARE * costs.unscaled_epoch(form):
        return _epochs_of_decompositions(form)
    if A.is_full or not (A.is_explicit or A.is_in_blocks) or long > QUICK_ASPECT * short:
        return QUICK_EPOCHS
    if A.entries > LONG_ROW * long and _short_columns(A) < NETWORK_SHARE * form.h.size:
        return QUICK_EPOCHS
    sets = [group for group in form.h.groups if group.family.primal.project]
    if A.is_in_blocks:  # a ball is then as quick as a loss
        sets = [group for group in sets if not group.family.primal.norm]
    cones = sum(group.index.size for group in sets)
    if np.count_nonzero(is_bounded(form.h.table)) + cones >= NETWORK_SHARE * form.h.size:
        return NETWORK_EPOCHS
    return (
        CHAIN_EPOCHS
        if A.entries <= SHORT_ROW * long and long <= CHAIN_ASPECT * short
        else QUICK_EPOCHS
    )


def _epochs_of_decompositions(form: SaddleForm) -> int:
    """A semidefinite program with a linear objective is as slow as a network."""
    for f in (form.g, form.h):
        smooth = sum(g.index.size for g in f.groups if not g.family.primal.has_corners)
        if smooth + np.count_nonzero(f.strong_convexity()) >= NETWORK_SHARE * f.size > 0:
            return CURVED_MATRIX_EPOCHS
    return NETWORK_EPOCHS
