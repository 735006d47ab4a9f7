"""Following the solution of a small form as its numbers change, with one ordering and factor."""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.layout import Layout
from purecd_model.form.outcome import Point
from purecd_model.linalg.symbolic import Symbolic, analyze

from ..task import Settings
from .equations import load, multiply
from .state import UNKNOWN, State
from .steps import follow

LEAST_TIME, LEAST_EPOCHS = 0.5, 60  # under tighter limits it could overrun them
MOST_WORK = 3e5  # of a factor, in modelled nanoseconds: beyond it, the calls saved hardly count


def is_allowed(settings: Settings) -> bool:
    return (
        settings.polish
        and (settings.time_limit is None or settings.time_limit >= LEAST_TIME)
        and (settings.max_epochs is None or settings.max_epochs >= LEAST_EPOCHS)
    )


class Tracker:
    """Its state is only a starting point and a factor of the matrix that it holds."""

    def __init__(self, A: Layout, symbolic: Symbolic):
        self._state, self._columns = State(A, symbolic), A.columns
        self.reload()

    @classmethod
    def of(cls, A: Layout) -> "Tracker | None":
        """None if a factor is costly. A has no dense corner, and its data may change in place."""
        (rows, columns), ends = A.shape, A.indptr[1:].astype(np.int64)
        indptr = np.concatenate([np.arange(columns + 1), columns + ends + np.arange(1, rows + 1)])
        below = np.insert(A.indices, ends, columns + np.arange(rows))
        symbolic = analyze(indptr, np.concatenate([np.arange(columns), below]), MOST_WORK)
        return None if symbolic is None else cls(A, symbolic)

    @property
    def steps(self) -> int:
        """Those of the last solve."""
        return self._state.steps

    def reload(self) -> None:
        """To be called when the numbers in A have changed."""
        load(self._state)

    def take(self, A: Layout) -> bool:
        """Take this matrix's numbers, if it has the same pattern."""
        state = self._state
        fits = np.array_equal(state.indptr, A.indptr) and np.array_equal(state.indices, A.indices)
        if fits := fits and A.columns == self._columns:
            state.data = A.data
            self.reload()
        return fits

    def start_at(self, x: Array, y: Array | None = None) -> None:
        state = self._state
        state.answer[: self._columns], state.pieces[:] = x, UNKNOWN
        if y is not None:
            state.answer[self._columns :] = y

    def solve(self, f: Array) -> Point | None:
        """A point for the full check, or None. `f` is the table of g above that of h."""
        state = self._state
        if f.shape != (state.size, 7):  # compiled code checks no bounds
            raise ValueError(f"the table must have {state.size} rows, not {len(f)}")
        state.f = f
        if not follow(state):
            return None
        return Point(state.answer[: self._columns].copy(), state.answer[self._columns :].copy())

    def slots_at(self, point: Point) -> tuple[Array, Array]:
        """(x, Ax) and (-A'y, y), until the next call. The point is also the next start."""
        state = self._state
        state.point[:] = np.concatenate(point, out=state.answer)
        multiply(state)
        return state.t, state.s
