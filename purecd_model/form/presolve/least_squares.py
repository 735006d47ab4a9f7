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


class Factor(NamedTuple):
    """R'R = A'CA. R has a row for each column that is not zero."""

    R: Array
    inverse: Array


class Fit(NamedTuple):
    point: Array
    residuals: Array


class LeastSquares:
    """Each part is worked out again only when what it depends on has changed."""

    def __init__(self) -> None:
        self._factored: tuple[LinearMap, Array, Factor | None] | None = None
        self._fitted: tuple[Array, Fit] | None = None

    def factor(
        self, A: LinearMap, weights: Array, out_of_time: Callable[[], bool]
    ) -> Factor | None:
        """None if the columns are nearly dependent, or the time runs out."""
        last = self._factored
        if last is None or not (np.array_equal(weights, last[1]) and A.same_as(last[0])):
            self._factored = self._fitted = None
            if (gram := _gram(A, weights, out_of_time)) is None:
                return None
            last = self._factored = A, weights, _factor_and_inverse(gram)
        return last[2]

    def fit(self, targets: Array) -> Fit:
        """By the last factor."""
        if self._fitted is None or not np.array_equal(targets, self._fitted[0]):
            assert self._factored is not None
            A, weights, factor = self._factored
            assert factor is not None
            self._fitted = targets, _fit(A, weights, factor.inverse, targets)
        return self._fitted[1]


def _fit(A: LinearMap, weights: Array, inverse: Array, targets: Array) -> Fit:
    point, residuals = np.zeros(A.shape[1]), -targets
    for _ in range(2):  # the second step wins back the digits that the Gram matrix lost
        point -= inverse @ (A.products(NOTHING, weights * residuals)[1] @ inverse)
        residuals = A.products(point, NOTHING)[0] - targets
    return Fit(point, residuals)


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


def _factor_and_inverse(gram: Array) -> Factor | None:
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
    return Factor(R, inverse) if inflation <= MOST_INFLATION else None
