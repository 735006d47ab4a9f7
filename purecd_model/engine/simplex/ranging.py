"""How far a limit or a cost can move before the optimum's slope changes.

One basis gives most ranges at once. But a degenerate vertex has many bases, and the range of one
can end too soon. There these pivot on, to the true breakpoint of the optimum.
"""

import copy
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from . import questions, settings
from .factor import Breakdown
from .parametric import NEEDS_FACTOR
from .questions import COST, LIMIT, NEEDS_VERTEX, SLOPE, Doubts, Questions
from .sparse_factor import Lines, SparseFactor
from .sparse_tableau import SparseTableau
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
    """The ranges at an optimal vertex. Its methods share one tableau, so call them in turn.

    A figure is NaN if rounding stops the pivots that lead to it.
    """

    def __init__(self, vertex: Tableau, directions: sp.csr_array) -> None:
        """Each row of `directions` is a change of the costs that may be asked about."""
        self.vertex = vertex
        self.factor = SparseFactor(vertex.factor)
        self.z, lower, upper = _snapped(vertex)
        is_basic = vertex.place >= 0
        ties = ~is_basic & (lower < upper) & (np.abs(vertex.d) <= vertex.dual_tolerance)
        self.degenerate = np.flatnonzero(is_basic & ((self.z == lower) | (self.z == upper)))
        self.tied = np.flatnonzero(ties)
        self.asked = 0
        self.first_rows = _first_rows(vertex.lp.M)
        self.all_rows = Lines.of(vertex.by_rows)
        self.tied_rows = Lines.of(_only_columns(vertex.by_rows, ties | is_basic))

        self.q = q = Questions()
        q.doubts = Doubts(*vertex.lp.M.shape)
        q.directions, self.units = _in_own_units(directions)
        q.most_pivots = settings.RANGING_PIVOTS_PER_LINE * sum(vertex.lp.M.shape)
        q.work_between_pauses = settings.WORK_BETWEEN_PAUSES
        self.t = SparseTableau(vertex, lower, upper)

    def limits(self, columns: Array, advance: Advance) -> tuple[Array, Array]:
        """As each of these fixed columns moves: the slopes, and how far its price d[j] holds."""
        prices = self.vertex.d[columns]
        reach = self._ranges(LIMIT, columns, advance)
        slopes = self._slopes(columns, ~(reach > 0), advance)
        rounding = settings.SAME_SLOPE * np.abs(prices) + self.t.dual_tolerance[columns]
        differ = ~(np.abs(slopes - prices) <= rounding)
        reach[differ & ~np.isnan(slopes)] = 0.0
        return np.where(differ, slopes, prices), reach

    def costs(self, numbers: Array, advance: Advance) -> Array:
        """How many times each of these directions can be added, or taken, at this optimum."""
        reach = self._ranges(COST, numbers, advance)
        # One column's cost can fall by the slope at which it would rise, and the reverse.
        t, columns, rates = self.t, self.q.lone, self.q.rates
        can_move = (columns >= 0) & (self.z[columns] != [t.upper[columns], t.lower[columns]])
        slopes = self._slopes(columns, can_move, advance)
        way, k = can_move.nonzero()
        own = np.maximum(SIGNS * slopes, 0.0)[way, k] / np.abs(rates[k])
        reach[np.where(rates[k] > 0, 1 - way, way), k] = own
        return reach / self.units[numbers]  # type: ignore[no-any-return]

    def _ranges(self, kind: int, items: Array, advance: Advance) -> Array:
        self._return_to_vertex()  # from the last slopes, or from wherever Ctrl-C came
        self._narrow_doubts(len(items))
        self.t.rows = self.tied_rows if kind == LIMIT else self.all_rows
        reach = self.q.pose(kind, items)
        self._run(questions.answer_at_basis, BASIS_SHARE, advance)
        self._run(questions.answer_by_pivots, PIVOTS_SHARE, advance)
        return reach

    def _slopes(self, columns: Array, wanted: Array, advance: Advance) -> Array:
        """The optimum's slope as each column is forced each way, where that is wanted."""
        is_blocked = self.q.doubts.blocked.reshape(-1, 2)[columns].T > 0
        slopes = np.where(wanted & is_blocked, np.nan, self.vertex.d[columns])
        self.t.rows = self.all_rows
        # Columns that share a row need much the same pivots, so they are asked about in turn.
        order = np.argsort(self.first_rows[columns], kind="stable")
        answers = self.q.pose(SLOPE, columns[order], np.ascontiguousarray(slopes[:, order]))
        self._run(questions.answer_by_pivots, SLOPES_SHARE, advance)
        slopes[:, order] = answers
        return slopes

    def _narrow_doubts(self, count: int) -> None:
        """It is done once it takes no more solves than there have been questions."""
        self.asked += count
        t, doubts = self.t, self.q.doubts
        t.rows = self.all_rows
        if doubts.all_blocked and self.asked >= len(self.degenerate):
            doubts.find_blocked(t, self.degenerate)
        if doubts.all_relieved and self.asked >= len(self.tied):
            doubts.find_relieved(t, self.tied)

    def _run(self, answer: Callable[..., int], share: float, advance: Advance) -> None:
        """One pass over the questions. Python makes the factors that it needs."""
        t, q = self.t, self.q
        q.done = 0
        while (before := q.done) < 2 * q.count:
            outcome = answer(t, q)
            if outcome == NEEDS_VERTEX:
                self._return_to_vertex()
            elif outcome == NEEDS_FACTOR and not self._factor_anew():
                attempt = t.attempt + 1
                self._return_to_vertex()
                if attempt < settings.RANGING_ATTEMPTS:
                    t.attempt = attempt
                else:
                    q.done += 1
            advance(share * (q.done - before) / 2)

    def _factor_anew(self) -> bool:
        """Returns whether that can help. An optimal basis has its reduced costs renewed too."""
        t = self.t
        if not t.factor.updates:
            return False
        fresh = copy.copy(self.vertex)
        fresh.basic, fresh.z, fresh.d = t.basic.copy(), t.z.copy(), t.d
        fresh.least_pivot = t.least_pivot
        try:
            fresh.refactor()
            if self.q.kind == SLOPE:
                fresh.recompute()
                fresh.drop_rounding_of_prices()
        except Breakdown:
            return False
        t.start_from(SparseFactor(fresh.factor), fresh.basic, t.z, fresh.d)
        return True

    def _return_to_vertex(self) -> None:
        if not questions.back_to_vertex(self.t):
            self.t.start_from(self.factor, self.vertex.basic, self.z, self.vertex.d)
            self.t.has_vertex_factor = True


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
