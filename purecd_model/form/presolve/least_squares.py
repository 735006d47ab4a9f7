"""Weighted least squares by the factor of their Gram matrix, which a re-solve keeps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from purecd_atoms.compiled import Array

from ..matrix import NOTHING, LinearMap

# The Gram matrix loses as many digits as its columns' variance inflations add up to.
MOST_INFLATION = 1e7
# Rows of about so many entries are weighted at a time, which keeps their copy in the cache.
WEIGHTED_ENTRIES = 100_000
# So many rows at least go into each product, or adding the products up would cost as much.
FEWEST_WEIGHTED_ROWS = 1024


class Fit(NamedTuple):
    targets: Array
    point: Array
    residuals: Array


class Factor:
    """R'R = A'CA, with the weights in C. R has a row for each column that is not zero."""

    def __init__(self, A: LinearMap, weights: Array, R: Array, inverse: Array):
        self.R, self.inverse = R, inverse
        self._A, self._weights = A, weights
        self._last: Fit | None = None

    def fit(self, targets: Array) -> Fit:
        """It is kept until the targets change."""
        if self._last is None or not np.array_equal(targets, self._last.targets):
            A, inverse = self._A, self.inverse
            point, residuals = np.zeros(A.shape[1]), -targets
            for _ in range(2):  # the second step wins back the digits that the Gram matrix lost
                point -= inverse @ (A.products(NOTHING, self._weights * residuals)[1] @ inverse)
                residuals = A.products(point, NOTHING)[0] - targets
            self._last = Fit(targets, point, residuals)
        return self._last


class LeastSquares:
    """It keeps the last factor until the matrix or the weights change."""

    def __init__(self) -> None:
        self._last: tuple[LinearMap, Array, Factor | None] | None = None

    def factor(
        self, A: LinearMap, weights: Array, out_of_time: Callable[[], bool]
    ) -> Factor | None:
        """None if the columns are nearly dependent, or the time runs out."""
        last = self._last
        if last is None or not (np.array_equal(weights, last[1]) and A.same_as(last[0])):
            if (gram := _gram(A, weights, out_of_time)) is None:
                return None
            found = _factor_and_inverse(gram)
            last = self._last = A, weights, Factor(A, weights, *found) if found else None
        return last[2]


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
    """None if the columns that are not zero are nearly dependent."""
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
