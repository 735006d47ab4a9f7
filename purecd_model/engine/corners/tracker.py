"""Following the solution of a small form as its numbers change, with one ordering and factor."""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.layout import Layout
from purecd_model.form.outcome import Point
from purecd_model.linalg.ldl import LDL, Symbolic, analyze

from ..task import Settings
from .equations import UNKNOWN, balance_of, hold, linearize, load, move, settle, system

LEAST_TIME, LEAST_EPOCHS = 0.5, 60  # under tighter limits it could overrun them
MOST_WORK = 3e5  # of a factor, in modelled nanoseconds: beyond it, the calls saved hardly count
# The residual at the end, relative to the point. It is near rounding, so that columns which almost
# cancel cannot hide a gain behind it.
SOLVED = 1e-12
SHARP_STEPS, ROUNDED_STEPS = 8, 40
BLOWN_UP = 1e3  # a residual this many times the point shows an active set that no point can have
NEIGHBOURHOOD = 1.0  # the rounded residual stays within this many radii
FIRST_RADIUS = 8.0  # times the residual at the start: steps from a sharper start are short
FIRST_SHRINK, LEAST_SHRINK, SHORTEST = 0.3, 1e-3, 1e-4
# On the scaled diagonal, so that any order of pivots is safe. Where the answer is not unique, the
# least lets rounding spoil a factor. That shows as a jump of a residual that was CLOSE to zero.
LEAST_PROXIMAL, MOST_PROXIMAL = 1e-8, 1e-4
CLOSE, SPOILED = 1e-5, 100.0


def is_allowed(settings: Settings) -> bool:
    return (
        settings.polish
        and (settings.time_limit is None or settings.time_limit >= LEAST_TIME)
        and (settings.max_epochs is None or settings.max_epochs >= LEAST_EPOCHS)
    )


class Tracker:
    """Its state is only a starting point and a factor of the matrix that it holds."""

    def __init__(self, A: Layout, symbolic: Symbolic):
        rows, self._columns = A.shape
        size = rows + self._columns
        self._A, self._matrix = A.arrays[1:], np.zeros(len(symbolic.indices))
        self._ldl = LDL(symbolic, np.repeat([1.0, -1.0], [self._columns, rows]))
        self._t, self._s, self._unit, self._side, self._answer, self._spare = np.zeros((6, size))
        self._point, self._linear = np.zeros(size), np.zeros((4, size))
        self._balance, self._factored, self.steps = 1.0, False, 0
        self._pieces, self._misses, self._wait = np.zeros(size, np.int8), 0, 0
        self._proximal = LEAST_PROXIMAL
        self.reload()

    @classmethod
    def of(cls, A: Layout) -> "Tracker | None":
        """None if a factor is costly. A has no dense corner, and its data may change in place."""
        (rows, columns), ends = A.shape, A.indptr[1:].astype(np.int64)
        indptr = np.concatenate([np.arange(columns + 1), columns + ends + np.arange(1, rows + 1)])
        below = np.insert(A.indices, ends, columns + np.arange(rows))
        symbolic = analyze(indptr, np.concatenate([np.arange(columns), below]), MOST_WORK)
        return None if symbolic is None else cls(A, symbolic)

    def reload(self) -> None:
        """To be called when the numbers in A have changed."""
        self._factored = False
        load(*self._A, self._matrix, self._unit, self._side)

    def take(self, A: Layout) -> bool:
        """Take this matrix's numbers, if it has the same pattern."""
        indptr, indices, _ = self._A
        fits = np.array_equal(indptr, A.indptr) and np.array_equal(indices, A.indices)
        if fits := fits and A.columns == self._columns:
            self._A = A.arrays[1:]
            self.reload()
        return fits

    def start_at(self, x: Array, y: Array | None = None) -> None:
        self._answer[: self._columns], self._pieces[:] = x, UNKNOWN
        if y is not None:
            self._answer[self._columns :] = y

    def solve(self, f: Array) -> Point | None:
        """A point for the full check, or None. `f` is the table of g above that of h."""
        self.steps = 0
        self._return()
        self._balance = balance_of(f, self._t, self._s, self._unit)
        if self._wait:
            self._wait -= 1
        elif self._sharp(f):
            self._misses = 0
            return self._found(f)
        else:  # as on an LP whose costs move far: leave it out for longer after each miss
            self._wait, self._misses = 2**self._misses - 1, min(self._misses + 1, 5)
            self._return()
        if self._rounded(f):
            return self._found(f)
        self._pieces[:] = UNKNOWN
        return None

    def slots_at(self, point: Point) -> tuple[Array, Array]:
        """(x, Ax) and (-A'y, y), until the next call."""
        self._answer[: self._columns], self._answer[self._columns :] = point
        self._return()
        return self._t, self._s

    def _sharp(self, f: Array) -> bool:
        """Guess the active set from the point, solve for it, and repeat."""
        limit = np.inf
        for _ in range(SHARP_STEPS):
            _, residual, size = self._linearize(f, 0.0)
            if residual <= SOLVED * size:
                return True
            if not residual < limit:
                break
            state = self._t, self._s, self._unit, self._balance
            hold(f, *state, limit == np.inf, self._pieces, self._linear)
            limit = min(limit, BLOWN_UP * (size + residual))
            move(*self._A, self._point, self._direction(0.0), 1.0, self._point, self._t, self._s)
        return False

    def _rounded(self, f: Array) -> bool:
        """Follow the solutions of the rounded equations as the radius shrinks to zero."""
        radius, shrink = FIRST_RADIUS * self._linearize(f, 0.0)[1], FIRST_SHRINK
        rounded, residual, size = self._linearize(f, radius)
        width = max(NEIGHBOURHOOD, rounded / radius) if radius else 0.0
        for _ in range(ROUNDED_STEPS):
            if residual <= SOLVED * size:
                return True
            change, length, close = (shrink - 1) * radius, 1.0, residual <= CLOSE * size
            direction, start = self._direction(change), self._point
            self._point, self._spare = self._spare, start
            while True:
                move(*self._A, start, direction, length, self._point, self._t, self._s)
                rounded, residual, size = self._linearize(f, radius + length * change)
                if rounded <= max(width * (radius + length * change), SOLVED * size):
                    break
                if close and length == 1 and rounded > SPOILED * radius and self._stiffen():
                    length = 0.0
                elif (length := length / 2) < SHORTEST:
                    return False
            radius += length * change
            shrink = max(shrink**1.5, LEAST_SHRINK) if length == 1 else min(shrink**0.5, 0.6)
        return False

    def _stiffen(self) -> bool:
        """Raise the proximal term for this and later solves, if it may still rise."""
        before, self._proximal = self._proximal, min(100 * self._proximal, MOST_PROXIMAL)
        return self._proximal > before

    def _return(self) -> None:
        move(*self._A, self._answer, self._answer, 0.0, self._point, self._t, self._s)

    def _linearize(self, f: Array, radius: float) -> tuple[float, float, float]:
        return linearize(f, self._t, self._s, self._unit, self._balance, radius, self._linear)  # type: ignore[no-any-return]

    def _direction(self, change: float) -> Array:
        self.steps += 1
        factored, self._factored = self._factored, False  # an interrupt leaves no stale factor
        matrix, side = self._matrix, self._side
        terms = self._balance, self._proximal, change
        changed = system(self._linear, self._unit, *terms, self._A[0], matrix, side)
        if changed or not factored:
            self._ldl.factor(matrix, 0.0, 1e100)  # a pivot that rounding has spoiled is held
        self._factored = True
        return self._ldl.solve(side)

    def _found(self, f: Array) -> Point:
        """The point with its values and multipliers exactly on their corners."""
        settle(f, self._s, self._linear, self._columns, self._answer, self._pieces)
        return Point(self._answer[: self._columns].copy(), self._answer[self._columns :].copy())
