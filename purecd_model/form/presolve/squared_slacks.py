"""A slack that costs a square is minimized out, which leaves the square of its row's violation.

So a semivariance that is written with slacks has one row a sample, as `square(pos(r))` has.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LEVEL, LOWER, RIGHT, UPPER

from ..saddle import Matrix, SaddleForm
from ..tiled import Tiled
from .entries import Entries
from .envelopes import one_sided
from .presolved import Presolved, Undo

SHARE = 0.2  # of the rows, below which it does not repay a copy of the matrix


@dataclass(frozen=True, eq=False)
class SquaredSlacks(Undo):
    """The slack stays at its kink until the rest of its row, r, has side * (r - edge) > 0."""

    A: Matrix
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


def squared_slacks(form: SaddleForm) -> Presolved:
    A, g, h, (m, n) = form.A, form.g.table, form.h.table, form.shape
    squares = ((g[:, CURVATURE] > 0) & (g[:, LEFT] == 0) & (g[:, RIGHT] == 0)).nonzero()[0]
    if len(squares) <= SHARE * m or not sp.issparse(A) or isinstance(A, Tiled):
        return Presolved.unchanged(form)
    if np.count_nonzero(walls := one_sided(h) & form.h.plain) <= SHARE * m:
        return Presolved.unchanged(form)
    found = Entries.of(A[:, squares])
    found = found.where((np.bincount(found.cross)[found.cross] == 1) & walls[found.line])
    found = found.where(np.diff(found.line, append=-1) != 0)  # the last of each row
    found = found._replace(cross=squares[found.cross])
    side, own = np.where(h[found.line, UPPER] < np.inf, 1.0, -1.0), g[found.cross]
    far = np.where(side * found.value < 0, own[:, UPPER], own[:, LOWER])
    fits = np.isinf(far) & (own[:, LOWER] <= own[:, KINK]) & (own[:, KINK] <= own[:, UPPER])
    if np.count_nonzero(fits) <= SHARE * m:
        return Presolved.unchanged(form)
    (rows, gone, a), side, own = (found := found.where(fits)), side[fits], own[fits]
    edge = np.where(side > 0, h[rows, UPPER], h[rows, LOWER]) - a * own[:, KINK]
    losses = squared_hinges(len(rows)).compose(side, -side * edge).times(own[:, CURVATURE] / a**2)
    others, columns = np.setdiff1d(np.arange(m), rows), np.setdiff1d(np.arange(n), gone)
    both = Separable.stack([form.h.take(others), losses]).take(np.argsort(np.append(others, rows)))
    constant = form.constant + own[:, LEVEL].sum() + h[rows, LEVEL].sum()
    reduced = SaddleForm(A[:, columns], form.g.take(columns), both, float(constant))
    step = SquaredSlacks(A, found, own[:, KINK], side, edge)
    return Presolved(form, reduced, slice(None), columns, (step,))
