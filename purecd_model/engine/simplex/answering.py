"""What one thread needs to answer ranging's questions. Python makes the factors that they take."""

import copy
from collections.abc import Callable
from typing import NamedTuple

from purecd_atoms.compiled import Array

from . import questions, settings
from .factor import Breakdown
from .parametric import NEEDS_FACTOR
from .questions import LIMIT, NEEDS_VERTEX, SLOPE, Doubts, Questions
from .sparse_factor import Lines, SparseFactor
from .sparse_tableau import SparseTableau
from .tableau import Tableau


class Vertex(NamedTuple):
    """What the threads share. No pivot changes it."""

    tableau: Tableau
    z: Array
    lower: Array
    upper: Array
    """The point and its bounds, where what is within the tolerance of a bound lies on it."""
    all_rows: Lines
    tied_rows: Lines
    """The rows of M, and the same with only the columns that are basic or tie."""
    directions: Lines
    doubts: Doubts


class Answerer:
    def __init__(self, vertex: Vertex) -> None:
        self._vertex = vertex
        self._factor = SparseFactor(vertex.tableau.factor)
        self.t = SparseTableau(vertex.tableau, vertex.lower, vertex.upper)
        self.q = q = Questions()
        q.doubts, q.directions = vertex.doubts, vertex.directions
        q.most_pivots = settings.RANGING_PIVOTS_PER_LINE * sum(vertex.tableau.lp.M.shape)
        q.work_between_pauses = settings.WORK_BETWEEN_PAUSES

    def begin(self, kind: int) -> None:
        """For questions of this kind. No answer then depends on what was asked before."""
        self._return_to_vertex()  # from the last slopes, or from wherever Ctrl-C came
        self.t.rows = self._vertex.tied_rows if kind == LIMIT else self._vertex.all_rows
        self.t.first_work = self.t.work

    def run(self, answer: Callable[..., int], advance: Callable[[float], None]) -> None:
        """One pass over the questions. `advance` is told how many more items are done."""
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
            advance((q.done - before) / 2)

    def _factor_anew(self) -> bool:
        """Returns whether that can help. An optimal basis has its reduced costs renewed too."""
        t = self.t
        if not t.factor.updates:
            return False
        fresh = copy.copy(self._vertex.tableau)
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
            tableau = self._vertex.tableau
            self.t.start_from(self._factor, tableau.basic, self._vertex.z, tableau.d)
            self.t.has_vertex_factor = True
