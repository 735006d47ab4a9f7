"""Many dense rows of least squares give way to the few rows of their triangular factor.

With weights C, R'R = A'CA and a least-squares point u, the sum of squares |Ax - b|^2 is
|R(x - u)|^2 + |Au - b|^2. Each row of R comes twice, with targets on either side of Ru that make up
the second term. Were that a constant, the multipliers would vanish at u, and errors relative to
them would never fall. Two rows for each column also keep the form tall enough to be whitened, and
to be inspected for nearly dependent columns.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LEVEL, RIGHT

from ..matrix import NOTHING, LinearMap
from ..saddle import SaddleForm
from .least_squares import LeastSquares
from .presolved import Presolved, Undo
from .tables import is_bounded

# With fewer entries, the rows cost the methods less than this step does.
FEWEST_FACTORED_ENTRIES = 50_000
# The short rows must be this many times fewer than the others, to repay the Gram matrix.
LEAST_SHORTENING = 5
# With more columns, the Gram matrix costs more than the epochs that it saves.
MOST_FACTORED_COLUMNS = 600
# Targets that are this many times their residuals, as with a large offset, leave the short rows
# too few digits for the multipliers.
MOST_CANCELLATION = 1e3


@dataclass(frozen=True, eq=False)
class TallSquares(Undo):
    """The first of the `squares` hold the short rows, which are `short` @ x - `short_targets`."""

    A: LinearMap
    squares: Array
    weights: Array
    at_least: Array
    """Their multipliers at the least-squares point."""
    inverse: Array
    """Of R, with rows of zeros for the columns that no square meets."""
    short: Array
    short_targets: Array

    def restore_y(self, y: Array) -> None:
        """A'y stays as it is."""
        upper, lower = np.split(y[self.squares[: len(self.short)]], 2)
        move = self.inverse @ (upper + lower) / np.sqrt(2)
        change = self.A.products(move, NOTHING)[0][self.squares]
        y[self.squares] = self.at_least + self.weights * change

    def reduce(self, x: Array, y: Array) -> None:
        y[self.squares[: len(self.short)]] = self.short @ x - self.short_targets


def tall_squares(
    form: SaddleForm, out_of_time: Callable[[], bool], kept: LeastSquares
) -> Presolved | None:
    A, h = form.matrix, form.h.table
    m, n = form.shape
    if not A.is_full or A.entries < FEWEST_FACTORED_ENTRIES or n > MOST_FACTORED_COLUMNS:
        return None
    is_square = (h[:, CURVATURE] > 0) & (h[:, LEFT] == h[:, RIGHT]) & ~is_bounded(h)
    squares, others = is_square.nonzero()[0], (~is_square).nonzero()[0]
    if LEAST_SHORTENING * (2 * n + len(others)) > m:
        return None
    weights = np.where(is_square, h[:, CURVATURE], 0.0)
    factor = kept.factor(A, weights, out_of_time)
    if factor is None or 2 * len(factor.R) + len(others) < 2 * n:
        return None
    R, inverse = factor.R, factor.inverse

    offsets = np.divide(h[:, LEFT], weights, out=np.zeros(m), where=is_square)
    targets = h[:, KINK] - offsets
    _, least, residuals = factor.fit(targets)
    at_least = weights * residuals
    if (weights * targets) @ targets > MOST_CANCELLATION**2 * (at_least @ residuals):
        return None
    short = np.vstack([R, R]) / np.sqrt(2)
    miss = np.sqrt(at_least @ residuals / len(short))
    short_targets = short @ least + np.repeat([miss, -miss], len(R))
    if not np.isfinite(short_targets).all():
        return None

    losses = Separable(piecewise.table(1.0, kink=short_targets))
    constant = form.constant + h[squares, LEVEL].sum() - offsets @ h[:, LEFT] / 2
    matrix = LinearMap.of(short).stack(A.take_rows(others))
    reduced = SaddleForm(
        matrix, form.g, Separable.stack([losses, form.h.take(others)]), float(constant)
    )
    step = TallSquares(
        A, squares, weights[squares], at_least[squares], inverse, short, short_targets
    )
    return Presolved(form, reduced, np.append(squares[: len(short)], others), slice(None), (step,))
