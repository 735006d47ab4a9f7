"""Finding the active set of a form, from the answer to a nearby one.

Active-set steps are semismooth Newton steps with no line search: exact once the set is right, and
quick while few coordinates change.
"""

from collections.abc import Callable

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import Matrix, SaddleForm

from .. import costs
from .pieces import UNKNOWN, choose_pieces
from .system import System

EXACT = 1e-14  # of the point's size: a prox step this short is rounding
NEAR = 1e-9  # and one this short ends the search once it no longer halves
ASTRAY = 1e3  # times the point's size: a step this long shows pieces that cannot all hold
MOST_CHANGES = 8  # of the active set: steps with no line search may cycle
MOST_STEPS = 30  # with those that only refine the point on one set
STEP_WORK = 3e4  # of the calls that make one step, however small the form
DRIFT = 4  # the primal weight may be off by this factor before a kept factor is given up


class Search:
    """Keeps the matrix's factor and the last pieces. They only decide how soon a search ends."""

    def __init__(self, A: Matrix, budget: float):
        self._budget, self._width = budget, A.shape[1]
        size = sum(A.shape)
        self._pieces = np.full(size, UNKNOWN, np.int8)
        self._diagonal, self._target, self._w = np.zeros((3, size))
        self.steps, self._weight = 0, 0.0
        self.take(A)

    def forget(self) -> None:
        """The next start does not come from this search."""
        self._pieces[:] = UNKNOWN

    def run(self, form: SaddleForm, start: Point, stop: Callable[[], bool]) -> Point | None:
        """A point that solves the form to about rounding, or None."""
        self._f, self._stop = np.concatenate((form.g.table, form.h.table)), stop
        if (self._f[:, LOWER] > self._f[:, UPPER]).any():  # no check can see an empty domain
            return None
        self.steps = 0
        self._pass_work = STEP_WORK + costs.unscaled_epoch(form)
        z, n = np.concatenate(start), self._width
        self._system.multiply(z, self._w)
        self._weigh(z)
        return Point(z[:n], z[n:]) if self._settle(z) else None

    def take(self, A: Matrix) -> None:
        """Go on with this matrix, in units that give its columns and then its rows length one."""
        self._system: System = System(A, self._budget)
        self._factored, self.matrix = False, A
        squares = A * A
        rows = squares @ np.ones(A.shape[1])
        columns = (1 / (rows + (rows == 0))) @ squares
        columns = 1 / (columns + (columns == 0))
        rows = squares @ columns
        self._shape = np.concatenate((columns, rows + (rows == 0)))
        self._weight = 0.0

    def _weigh(self, z: Array) -> None:
        """Balance the sizes of points and slopes, as the primal weight does."""
        n, w, shape = self._width, self._w, self._shape
        t, s = np.concatenate((z[:n], w[n:])), np.concatenate((w[:n], z[n:]))
        weight = ((t / shape) @ t / ((s * shape) @ s)) ** 0.5
        weight = weight if 0 < weight < np.inf else self._weight or 1.0
        if not self._weight / DRIFT < weight < self._weight * DRIFT:
            self._weight, self._units = weight, weight * shape

    def _settle(self, z: Array) -> bool:
        """Active-set steps, which overwrite z. Returns whether they reached a solution."""
        system, changes, keep = self._system, 0, self._pieces[0] != UNKNOWN
        last = limit = np.inf
        work = 0.0
        while True:
            error, size, changed, moved = choose_pieces(
                self._f, self._width, self._units, self._w, keep,
                z, self._pieces, self._diagonal, self._target,
            )  # fmt: skip
            self._factored &= not changed
            stuck = not error < last / 2
            if error <= (NEAR if stuck else EXACT) * size:
                return True
            changes, limit = changes + changed, min(limit, ASTRAY * (size + error))
            if changes > MOST_CHANGES or not size <= limit or (stuck and not changed):
                return False
            if not self._factored:
                work += system.factor(self._diagonal, z[: self._width], work)
            self.steps, work = self.steps + 1, work + self._pass_work + system.solve_work
            self._factored = work <= self._budget
            if not self._factored or self.steps > MOST_STEPS or self._stop():
                return False
            if moved:
                system.multiply(z, self._w, every_column=False)
            z += system.solve(self._target - self._w)
            # A step that only refines the point is too short to bring in another column.
            system.multiply(z, self._w, every_column=changed or moved or keep)
            keep, last = False, error
