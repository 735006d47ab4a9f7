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
from scipy.linalg.lapack import dpotrf, dtrtri

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LEVEL, RIGHT

from ..matrix import NOTHING, LinearMap
from ..saddle import SaddleForm
from .presolved import Presolved, Undo
from .tables import is_bounded

# With fewer entries, the rows cost the methods less than this step does.
FEWEST_FACTORED_ENTRIES = 50_000
# The short rows must be this many times fewer than the others, to repay the Gram matrix.
LEAST_SHORTENING = 5
# With more columns, the Gram matrix costs more than the epochs that it saves.
MOST_FACTORED_COLUMNS = 600
# The Gram matrix loses as many digits as its columns' variance inflations add up to.
MOST_INFLATION = 1e7
# Targets that are this many times their residuals, as with a large offset, leave the short rows
# too few digits for the multipliers.
MOST_CANCELLATION = 1e3
# Rows of about so many entries are weighted at a time, which keeps their copy in the cache.
WEIGHTED_ENTRIES = 100_000
# So many rows at least go into each product, or adding the products up would cost as much.
FEWEST_WEIGHTED_ROWS = 1024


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


def tall_squares(form: SaddleForm, out_of_time: Callable[[], bool]) -> Presolved | None:
    A, h = form.matrix, form.h.table
    m, n = form.shape
    if not A.is_full or A.entries < FEWEST_FACTORED_ENTRIES or n > MOST_FACTORED_COLUMNS:
        return None
    is_square = (h[:, CURVATURE] > 0) & (h[:, LEFT] == h[:, RIGHT]) & ~is_bounded(h)
    squares, others = is_square.nonzero()[0], (~is_square).nonzero()[0]
    if LEAST_SHORTENING * (2 * n + len(others)) > m:
        return None
    weights = np.where(is_square, h[:, CURVATURE], 0.0)
    gram = _gram(A, weights, out_of_time)
    factors = None if gram is None else _factor_and_inverse(gram)
    if factors is None or 2 * len(factors[0]) + len(others) < 2 * n:
        return None
    R, inverse = factors

    offsets = np.divide(h[:, LEFT], weights, out=np.zeros(m), where=is_square)
    targets = h[:, KINK] - offsets
    least, residuals = np.zeros(n), -targets
    for _ in range(2):  # the second step wins back the digits that the Gram matrix lost
        least -= inverse @ (A.products(NOTHING, weights * residuals)[1] @ inverse)
        residuals = A.products(least, NOTHING)[0] - targets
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


def _gram(A: LinearMap, weights: Array, out_of_time: Callable[[], bool]) -> Array | None:
    """A' diag(weights) A, or None if the time runs out."""
    m, n = A.shape
    gram = np.zeros((n, n))
    height = max(WEIGHTED_ENTRIES // n, FEWEST_WEIGHTED_ROWS)
    for first in range(0, m, height):
        if out_of_time():
            return None
        rows = slice(first, first + height)
        gram += A.take_rows(rows).T.gram(weights[rows])
    return gram


def _factor_and_inverse(gram: Array) -> tuple[Array, Array] | None:
    """R has a row for each column that is not zero. None if those are nearly dependent."""
    used = gram.diagonal().nonzero()[0]
    if not (len(used) and np.isfinite(gram.trace())):
        return None
    factor, failed = dpotrf(gram[np.ix_(used, used)])
    if failed:
        return None
    R, inverse = np.zeros((len(used), len(gram))), np.zeros((len(gram), len(used)))
    R[:, used], inverse[used] = factor, dtrtri(factor)[0]
    inflation = gram.diagonal() @ np.square(inverse).sum(axis=1)
    return (R, inverse) if inflation <= MOST_INFLATION else None
