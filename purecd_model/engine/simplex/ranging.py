"""How far a limit or a cost can move before the optimum's slope changes.

One basis gives most ranges at once. But a degenerate vertex has many bases, and the range of one
can end too soon. There these pivot on, to the true breakpoint of the optimum.
"""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

from . import parametric, settings
from .factor import Breakdown
from .parametric import ENDED, ENDLESS, NEEDS_FACTOR, PIVOTED, Doubts
from .sparse_factor import Lines, SparseFactor
from .sparse_tableau import SparseTableau, go_back, load_column
from .tableau import Tableau

SIGNS = (1.0, -1.0)
"""Results have a column for rising, and then one for falling."""

Advance = Callable[[float], None]
"""It is told how many more of the items asked for are done. Each takes two stages."""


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
        self.doubts = Doubts(*vertex.lp.M.shape)
        self.asked = 0

        self.all_rows = Lines.of(vertex.by_rows)
        self.tied_rows = Lines.of(_only_columns(vertex.by_rows, ties | is_basic))
        self.directions, self.units = _in_own_units(directions)
        self.most_pivots = settings.RANGING_PIVOTS_PER_LINE * sum(vertex.lp.M.shape)
        self.t = SparseTableau(vertex, lower, upper)
        self._start_at_vertex()

    def limits(self, columns: Array, advance: Advance) -> tuple[Array, Array]:
        """As each of these fixed columns moves: the slopes, and how far its price d[j] holds."""
        prices = self.vertex.d[columns]
        slopes = np.column_stack([prices, prices])
        with self._asking(len(columns)):
            self.t.rows = self.tied_rows
            reach = np.reshape([self._limit(j) for j in _counted(columns, 0.5, advance)], (-1, 2))
            is_stuck = ~(reach > 0)
            advance(np.count_nonzero(~is_stuck) / 4)
            for way, sign in enumerate(SIGNS):
                if (stuck := np.flatnonzero(is_stuck[:, way])).size:
                    own, price = columns[stuck], prices[stuck]
                    found = self._slopes(_counted(own, 0.25, advance), sign)
                    rounding = settings.SAME_SLOPE * np.abs(price) + self.t.dual_tolerance[own]
                    slopes[stuck, way] = np.where(np.abs(found - price) <= rounding, price, found)
                    reach[stuck[np.abs(found - price) > rounding], way] = 0.0
        return slopes, reach

    def costs(self, numbers: Array, advance: Advance) -> Array:
        """How many times each of these directions can be added, or taken, at this optimum."""
        with self._asking(len(numbers)):
            self.t.rows = self.all_rows
            found = np.reshape([self._cost(k) for k in _counted(numbers, 0.5, advance)], (-1, 4))
            reach, columns, rates = found[:, :2], found[:, 2].astype(int), found[:, 3]
            # One column's cost can fall by the slope at which it would rise, and the reverse.
            for sign, bound in zip(SIGNS, (self.t.upper, self.t.lower), strict=True):
                lone = np.flatnonzero((columns >= 0) & (self.z[columns] != bound[columns]))
                advance((len(numbers) - len(lone)) / 4)
                if lone.size:
                    slopes = self._slopes(_counted(columns[lone], 0.25, advance), sign)
                    way = (sign * rates[lone] > 0).astype(int)
                    reach[lone, way] = np.maximum(sign * slopes, 0.0) / np.abs(rates[lone])
        return reach / self.units[numbers, None]  # type: ignore[no-any-return]

    def _limit(self, j: int) -> list[float]:
        load_column(self.t, j)
        reach = [parametric.limit_at_basis(self.t, self.doubts, sign) for sign in SIGNS]
        return self._completed(reach, parametric.limit_step, j)

    def _cost(self, number: int) -> tuple[float, ...]:
        """Both ranges. If the direction comes down to one column's cost, that and its rate."""
        t = self.t
        if (j := parametric.lone_column(t, self.directions, number)) >= 0:
            return math.inf, math.inf, j, t.row.values[j]
        reach = [parametric.cost_at_basis(t, self.doubts, sign) for sign in SIGNS]
        return *self._completed(reach, parametric.cost_step, self.directions, number), -1, 0.0

    def _completed(
        self, reach: list[float], step: Callable[..., int], *question: int | Lines
    ) -> list[float]:
        """Find by pivots what the first basis has left open, and take them back."""
        for way, sign in enumerate(SIGNS):
            if math.isnan(reach[way]):
                outcome = self._pivot(step, *question, sign)
                reach[way] = {ENDED: self.t.reach, ENDLESS: math.inf}.get(outcome, math.nan)
                self._return_to_vertex()
        return reach

    def _slopes(self, columns: Iterator[int], sign: float) -> Array:
        """The optimum's slope as each column is forced this way.

        These pivots lead from one optimal basis to another, so they need not be taken back.
        Neighbouring columns mostly need the same ones, as paths share a tree of shortest paths.
        """
        t, d = self.t, self.vertex.d
        t.rows = self.all_rows
        slopes = []
        longest = 0
        for j in columns:
            if not self.doubts.blocked[2 * j + (sign < 0)]:
                slopes.append(d[j])
                continue
            factor = t.factor
            outcome = self._pivot(parametric.slope_step, j, sign)
            slope = {ENDED: t.d[j], ENDLESS: sign * math.inf}.get(outcome, math.nan)
            slopes.append(0.0 if t.pivots and abs(slope) <= t.dual_tolerance[j] else slope)
            longest = max(longest * (t.factor is factor), t.pivots)
            if math.isnan(slope) or t.least_pivot < settings.LEAST_KEPT_PIVOT:
                self._return_to_vertex()
            elif longest < settings.PIVOTS_WORTH_KEEPING <= t.factor.updates:
                go_back(t)
        self._return_to_vertex()
        return np.array(slopes)

    def _pivot(self, step: Callable[..., int], *question: float | Lines) -> int:
        """Step until the question has an answer, or until that is hopeless. Returns the outcome."""
        t = self.t
        t.pivots, t.reach, t.attempt = 0, 0.0, 0
        while True:
            outcome = step(t, *question)
            if outcome == PIVOTED and t.pivots <= self.most_pivots:
                continue
            if outcome != NEEDS_FACTOR:
                return outcome
            if not self._factor_anew(is_optimal=step is parametric.slope_step):
                self._return_to_vertex()
                t.reach, t.attempt = 0.0, t.attempt + 1
                if t.attempt == settings.RANGING_ATTEMPTS:
                    return outcome

    def _factor_anew(self, is_optimal: bool) -> bool:
        """Returns whether that can help. An optimal basis has its reduced costs renewed too."""
        t = self.t
        if not t.factor.updates:
            return False
        fresh = copy.copy(self.vertex)
        fresh.basic, fresh.z, fresh.d = t.basic.copy(), t.z.copy(), t.d
        try:
            fresh.refactor()
            if is_optimal:
                fresh.recompute()
                fresh.drop_rounding_of_prices()
        except Breakdown:
            return False
        t.start_from(SparseFactor(fresh.factor), fresh.basic, t.z, fresh.d)
        return True

    def _return_to_vertex(self) -> None:
        if self.t.factor is self.factor:
            go_back(self.t)
        else:
            self._start_at_vertex()
        self.t.least_pivot = math.inf

    def _start_at_vertex(self) -> None:
        self.t.start_from(self.factor, self.vertex.basic, self.z, self.vertex.d)

    @contextmanager
    def _asking(self, count: int) -> Iterator[None]:
        """Doubts are narrowed once that takes no more solves than the questions so far."""
        try:
            self.asked += count
            self.t.rows = self.all_rows
            if self.doubts.all_blocked and self.asked >= len(self.degenerate):
                self.doubts.find_blocked(self.t, self.degenerate)
            if self.doubts.all_relieved and self.asked >= len(self.tied):
                self.doubts.find_relieved(self.t, self.tied)
            yield
        except BaseException:  # Ctrl-C can come between any two pivots
            self._start_at_vertex()
            raise


def _counted(items: Array, share: float, advance: Advance) -> Iterator[int]:
    for item in items.tolist():
        yield item
        advance(share)


def _snapped(vertex: Tableau) -> tuple[Array, Array, Array]:
    """z and its bounds, where what is within the tolerance of a bound lies on it."""
    z, lower, upper, tolerance = vertex.z, vertex.lower, vertex.upper, vertex.primal_tolerance
    nearest = np.where(z - lower <= upper - z, lower, upper)
    z = np.where(np.minimum(z - lower, upper - z) <= tolerance, nearest, z)
    has_room = upper - lower > tolerance
    return z, np.where(has_room, lower, z), np.where(has_room, upper, z)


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
