"""How the client measures a step, so that the units of the shared entries do not matter.

It starts from the Gram matrix of the shared columns, which is the Hessian of least squares, and
learns the rest from the cuts' slopes by BFGS updates.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array

# With a unit diagonal, a Gram matrix's eigenvalues below this are rounding.
LEAST_EIGENVALUE = 1e-13
# Powell's damping: an update leaves at least this share of the curvature along its step.
LEAST_KEPT_CURVATURE = 0.2
# A kink looks like any amount of curvature, so an update multiplies it by no more than this.
MOST_CURVATURE_GROWTH = 5.0


class Metric:
    """The length of a step d is |root @ d|."""

    def __init__(self, grams: Sequence[Array]):
        total = sum(grams[1:], grams[0])
        diagonal = total.diagonal() if total.ndim == 2 else total
        typical = np.median(diagonal[diagonal > 0]) if diagonal.any() else 1.0
        self._grams, self.unit = grams, np.sqrt(np.where(diagonal > 0, diagonal, typical))
        self._eigen: tuple[Array, Array] | None = None
        self.root = sp.diags_array(self.unit, format="csr")
        if total.ndim == 2:
            scaled = total / np.outer(self.unit, self.unit)
            np.fill_diagonal(scaled, 1.0)
            values, vectors = np.linalg.eigh(scaled)
            self._eigen = np.maximum(values, LEAST_EIGENVALUE), vectors
            self.root = np.sqrt(self._eigen[0])[:, None] * vectors.T * self.unit

    def distance(self, x: Array) -> float:
        """From zero, in units that no update changes."""
        return float(np.linalg.norm(self.unit * x))

    def diagonal(self) -> Array:
        return (self.root * self.root).sum(axis=0)

    def newton_step(self, slope: Array) -> Array:
        """The Gram matrix's inverse, times the slope."""
        scaled = slope / self.unit
        if self._eigen is not None:
            values, vectors = self._eigen
            scaled = vectors @ (scaled @ vectors / values)
        return scaled / self.unit

    def shares(self, slope: Array) -> Array:
        """A row for each part, which add up to the slope. A part gets what its rows can bear."""
        step = self.newton_step(slope)
        shares = np.array([gram @ step if gram.ndim == 2 else gram * step for gram in self._grams])
        reach = np.array([gram.diagonal() if gram.ndim == 2 else gram for gram in self._grams])
        reach[:, ~reach.any(axis=0)] = 1.0
        return shares + (slope - shares.sum(axis=0)) * reach / reach.sum(axis=0)

    def scale(self, factor: float) -> None:
        """Make the steps that it leads to longer by this factor."""
        self.root = self.root / math.sqrt(factor)

    def learn(self, step: Array, change: Array) -> None:
        """The BFGS update for a step over which the slope has changed by so much."""
        image = self.root @ step
        expected, found = image @ image, step @ change
        if self._eigen is None or not expected > 0:
            return
        predicted = image @ self.root
        damped = min(max(found, LEAST_KEPT_CURVATURE * expected), MOST_CURVATURE_GROWTH * expected)
        if damped != found:
            weight = (expected - damped) / (expected - found)
            change, found = weight * change + (1 - weight) * predicted, damped
        correction = change / math.sqrt(found) - predicted / math.sqrt(expected)
        self.root = self.root + np.outer(image / math.sqrt(expected), correction)
