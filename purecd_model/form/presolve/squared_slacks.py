"""A slack that costs a square is minimized out, which leaves the square of its row's violation.

So a semivariance that is written with slacks has one row a sample, as `square(pos(r))` has.
"""

from dataclasses import dataclass

import numpy as np

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LEVEL, LOWER, RIGHT, UPPER

from ..matrix import LinearMap
from ..saddle import SaddleForm
from .entries import Entries
from .envelopes import one_sided
from .presolved import Presolved, Undo

# This share of the rows must have such a slack, to repay a copy of the matrix.
LEAST_SLACK_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class SquaredSlacks(Undo):
    """The slack stays at its kink until the rest of its row, r, has side * (r - edge) > 0."""

    A: LinearMap
    found: Entries
    kink: Array
    side: Array
    edge: Array

    def restore_x(self, x: Array, y: Array, allowance: Array) -> None:
        rows, columns, a = self.found
        beyond = np.maximum(self.side * ((self.A @ x)[rows] - self.edge), 0.0)
        x[columns] = self.kink - self.side * beyond / a


def squared_hinges(size: int) -> Separable:
    """max(t, 0)^2 / 2."""
    return Separable(piecewise.table(1.0, lower=0.0, size=size)).conjugate()


def squared_slacks(form: SaddleForm) -> Presolved | None:
    A, g, h = form.matrix, form.g.table, form.h.table
    m, n = form.shape
    if A.is_full or not A.is_explicit:
        return None
    too_few = LEAST_SLACK_SHARE * m
    squares = ((g[:, CURVATURE] > 0) & (g[:, LEFT] == 0) & (g[:, RIGHT] == 0)).nonzero()[0]
    if len(squares) <= too_few:
        return None
    walls = one_sided(h) & form.h.plain
    if np.count_nonzero(walls) <= too_few:
        return None
    squares = squares[A.column_counts()[squares] == 1]
    if len(squares) <= too_few:
        return None
    found = Entries.of(A.take_columns(squares))
    found = found.where(walls[found.line])
    found = found.last_of_each_line()
    found = found._replace(cross=squares[found.cross])
    side = np.where(h[found.line, UPPER] < np.inf, 1.0, -1.0)
    own = g[found.cross]
    far = np.where(side * found.value < 0, own[:, UPPER], own[:, LOWER])
    fits = np.isinf(far) & (own[:, LOWER] <= own[:, KINK]) & (own[:, KINK] <= own[:, UPPER])
    if np.count_nonzero(fits) <= too_few:
        return None
    found, side, own = found.where(fits), side[fits], own[fits]
    rows, gone, a = found
    edge = np.where(side > 0, h[rows, UPPER], h[rows, LOWER]) - a * own[:, KINK]
    losses = squared_hinges(len(rows)).compose(side, -side * edge).times(own[:, CURVATURE] / a**2)
    others, columns = np.setdiff1d(np.arange(m), rows), np.setdiff1d(np.arange(n), gone)
    both = Separable.stack([form.h.take(others), losses]).take(np.argsort(np.append(others, rows)))
    constant = form.constant + own[:, LEVEL].sum() + h[rows, LEVEL].sum()
    reduced = SaddleForm(A.take_columns(columns), form.g.take(columns), both, float(constant))
    step = SquaredSlacks(A, found, own[:, KINK], side, edge)
    return Presolved(form, reduced, slice(None), columns, (step,))
