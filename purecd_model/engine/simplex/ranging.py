"""How far a limit or a cost can move before the optimum's slope changes.

One basis gives most ranges at once. But a degenerate vertex has many bases, and the range of one
can end too soon. There these pivot on, to the true breakpoint of the optimum.
"""

import threading
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.runtime.threads import share_out

from . import questions, settings
from .answering import Answerer, Vertex
from .questions import COST, LIMIT, SLOPE, Doubts
from .sparse_factor import Lines
from .tableau import Tableau

SIGNS = np.array([[1.0], [-1.0]])
"""Results have a row for rising, and then one for falling."""
# The shares of the progress that the three passes make. Pivots take most of the time.
BASIS_SHARE = 0.25
PIVOTS_SHARE = 0.375
SLOPES_SHARE = 0.375

Advance = Callable[[float], None]
"""It is told how many more of the items asked for are done."""


class Ranging:
    """The ranges at an optimal vertex. Its methods share their tableaux, so call them in turn.

    A figure is NaN if rounding stops the pivots that lead to it.
    """

    def __init__(self, tableau: Tableau, directions: sp.csr_array, threads: int) -> None:
        """Each row of `directions` is a change of the costs that may be asked about."""
        z, lower, upper = _snapped(tableau)
        is_basic = tableau.place >= 0
        ties = ~is_basic & (lower < upper) & (np.abs(tableau.d) <= tableau.dual_tolerance)
        self.degenerate = np.flatnonzero(is_basic & ((z == lower) | (z == upper)))
        self.tied = np.flatnonzero(ties)
        self.asked = 0
        self.first_rows = _first_rows(tableau.lp.M)
        rows = Lines.of(tableau.by_rows), Lines.of(_only_columns(tableau.by_rows, ties | is_basic))
        lines, self.units = _in_own_units(directions)
        self.vertex = Vertex(tableau, z, lower, upper, *rows, lines, Doubts(*tableau.lp.M.shape))
        self.threads = threads
        self.answerers = [Answerer(self.vertex)]

    def limits(self, columns: Array, advance: Advance) -> tuple[Array, Array]:
        """As each of these fixed columns moves: the slopes, and how far its price d[j] holds."""
        tableau = self.vertex.tableau
        prices = tableau.d[columns]
        reach, _, _ = self._ranges(LIMIT, columns, advance)
        slopes = self._slopes(columns, ~(reach > 0), advance)
        rounding = settings.SAME_SLOPE * np.abs(prices) + tableau.dual_tolerance[columns]
        differ = ~(np.abs(slopes - prices) <= rounding)
        reach[differ & ~np.isnan(slopes)] = 0.0
        return np.where(differ, slopes, prices), reach

    def costs(self, numbers: Array, advance: Advance) -> Array:
        """How many times each of these directions can be added, or taken, at this optimum."""
        reach, columns, rates = self._ranges(COST, numbers, advance)
        # One column's cost can fall by the slope at which it would rise, and the reverse.
        _, z, lower, upper, *_ = self.vertex
        can_move = (columns >= 0) & (z[columns] != [upper[columns], lower[columns]])
        slopes = self._slopes(columns, can_move, advance)
        way, k = can_move.nonzero()
        own = np.maximum(SIGNS * slopes, 0.0)[way, k] / np.abs(rates[k])
        reach[np.where(rates[k] > 0, 1 - way, way), k] = own
        return reach / self.units[numbers]  # type: ignore[no-any-return]

    def _ranges(self, kind: int, items: Array, advance: Advance) -> tuple[Array, Array, Array]:
        """The answers and, for costs, the questions' `lone` and `rates`."""
        self._narrow_doubts(len(items))
        reach = np.empty((2, len(items)))
        lone, rates = np.empty(len(items), np.int64), np.empty(len(items))

        def answer(answerer: Answerer, run: slice, advance: Advance) -> None:
            answerer.begin(kind)
            found = answerer.q.pose(kind, items[run])
            answerer.run(questions.answer_at_basis, lambda done: advance(BASIS_SHARE * done))
            answerer.run(questions.answer_by_pivots, lambda done: advance(PIVOTS_SHARE * done))
            reach[:, run] = found
            if kind == COST:
                lone[run], rates[run] = answerer.q.lone, answerer.q.rates

        self._in_runs(answer, len(items), advance)
        return reach, lone, rates

    def _slopes(self, columns: Array, wanted: Array, advance: Advance) -> Array:
        """The optimum's slope as each column is forced each way, where that is wanted."""
        is_blocked = self.vertex.doubts.blocked.reshape(-1, 2)[columns].T > 0
        slopes = np.where(wanted & is_blocked, np.nan, self.vertex.tableau.d[columns])
        # Columns that share a row need much the same pivots, so they are asked about in turn.
        order = np.argsort(self.first_rows[columns], kind="stable")

        def answer(answerer: Answerer, run: slice, advance: Advance) -> None:
            own = order[run]
            answerer.begin(SLOPE)
            found = answerer.q.pose(SLOPE, columns[own], np.ascontiguousarray(slopes[:, own]))
            answerer.run(questions.answer_by_pivots, lambda done: advance(SLOPES_SHARE * done))
            slopes[:, own] = found

        self._in_runs(answer, len(columns), advance)
        return slopes

    def _narrow_doubts(self, count: int) -> None:
        """It is done once it takes no more solves than there have been questions."""
        self.asked += count
        first, doubts = self.answerers[0], self.vertex.doubts
        first.begin(COST)
        if doubts.all_blocked and self.asked >= len(self.degenerate):
            doubts.find_blocked(first.t, self.degenerate)
        if doubts.all_relieved and self.asked >= len(self.tied):
            doubts.find_relieved(first.t, self.tied)

    def _in_runs(
        self, answer: Callable[[Answerer, slice, Advance], None], count: int, advance: Advance
    ) -> None:
        """Threads take the items in runs. Those depend on the count alone, so no figure depends on
        the threads."""
        length = max(settings.LEAST_RUN, -(-count // settings.MOST_RUNS))
        runs = [slice(first, first + length) for first in range(0, count, length)]
        while len(self.answerers) < min(self.threads, len(runs)):
            self.answerers.append(Answerer(self.vertex))
        lock, is_abandoned = threading.Lock(), threading.Event()

        def advance_in_turn(done: float) -> None:
            if is_abandoned.is_set():
                raise KeyboardInterrupt
            with lock:
                advance(done)

        def job(answerer: Answerer, run: slice) -> None:
            try:
                answer(answerer, run, advance_in_turn)
            except KeyboardInterrupt:  # the other threads must not finish their runs first
                is_abandoned.set()
                raise

        share_out(job, self.answerers[: max(len(runs), 1)], runs)


def _snapped(vertex: Tableau) -> tuple[Array, Array, Array]:
    """z and its bounds, where what is within the tolerance of a bound lies on it."""
    z, lower, upper, tolerance = vertex.z, vertex.lower, vertex.upper, vertex.primal_tolerance
    nearest = np.where(z - lower <= upper - z, lower, upper)
    z = np.where(np.minimum(z - lower, upper - z) <= tolerance, nearest, z)
    has_room = upper - lower > tolerance
    return z, np.where(has_room, lower, z), np.where(has_room, upper, z)


def _first_rows(M: sp.csc_array) -> Array:
    """The row of each column's first entry. An empty column gets that of the next."""
    return np.append(M.indices, 0)[M.indptr[:-1]]  # type: ignore[no-any-return]


def _only_columns(matrix: sp.csr_array, kept: Array) -> sp.csr_array:
    """The others become zero."""
    matrix = matrix.copy()
    matrix.data[~kept[matrix.indices]] = 0.0
    matrix.eliminate_zeros()
    return matrix


def _in_own_units(directions: sp.csr_array) -> tuple[Lines, Array]:
    """Each row divided by its largest entry, which suits the tolerances, and those entries."""
    owners = np.repeat(np.arange(directions.shape[0]), np.diff(directions.indptr))
    units = np.zeros(directions.shape[0])
    np.maximum.at(units, owners, np.abs(directions.data))
    return Lines(directions.indptr, directions.indices, directions.data / units[owners]), units
