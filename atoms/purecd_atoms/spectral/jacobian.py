"""The Jacobian of a matrix function's prox, from that of its vector function (Lewis and Sendov).

Write a change of the matrix in the bases of its decomposition. The diagonal then goes through the
vector's Jacobian, and every other entry is multiplied by a divided difference of the vector's prox.
"""

from typing import NamedTuple

import numpy as np

from ..compiled import Array
from ..differentiation import family_jacobian, prox_point
from ..eigenvectors import eigenpairs
from ..family import Family
from ..jacobians import (
    EIGENVALUE_ROUNDING,
    Jacobian,
    ProxPoint,
    Spectrum,
    quotient,
    rounded_spectrum,
    spectrum_of,
)
from .matrices import SYMMETRIC, Decomposition, Layout, triangle

# The error of a difference of two values of a prox, relative to the largest number in its block.
DIFFERENCE_ROUNDING = 2e-15


class MatrixJacobian(NamedTuple):
    layout: Layout
    heads: int
    bases: Decomposition
    vector: Array
    """The vector function's Jacobian, written out."""
    symmetric: Array
    """The rates of the symmetric part of a change."""
    skew: Array
    outward: Array
    """The rates of the part of a rectangular change that lies outside the bases."""

    def times(self, w: Array) -> Array:
        (U, values, V), heads = self.bases, self.heads
        change = self.layout.matrices(w[:, heads:])
        inside = U.mT @ change @ V
        line = np.arange(values.shape[1])
        own = (self.vector @ np.hstack([w[:, :heads], inside[:, line, line]])[:, :, None])[:, :, 0]
        moved = (self.symmetric * (inside + inside.mT) + self.skew * (inside - inside.mT)) / 2
        moved[:, line, line] = own[:, heads:]
        product = U @ moved @ V.mT
        if U.shape[1] > len(line):
            product += ((change @ V - U @ inside) * self.outward[:, None, :]) @ V.mT
        elif V.shape[1] > len(line):
            product += U @ (self.outward[:, :, None] * (U.mT @ change - inside @ V.mT))
        return np.hstack([own[:, :heads], self.layout.points(product)])

    def spectrum(self) -> Spectrum:
        if self.layout is SYMMETRIC:
            return self._symmetric_spectrum()
        U, values, V = self.bases
        size = self.layout.points(U[:1] @ V[:1].mT).shape[1]
        return spectrum_of(_written_out(self, len(values), self.heads + size), EIGENVALUE_ROUNDING)

    def _symmetric_spectrum(self) -> Spectrum:
        """Each pair of the matrix's eigenvectors gives an axis, u v' + v u'. The vector function's
        axes mix those on the diagonal, and the heads."""
        U, heads = self.bases.left, self.heads
        rows, columns, factors = triangle(U.shape[1])
        left, right = U[:, rows], U[:, columns]
        pairs = left[..., rows] * right[..., columns] + left[..., columns] * right[..., rows]
        size = heads + len(rows)
        values, axes = np.empty((len(U), size)), np.tile(np.eye(size), (len(U), 1, 1))
        values[:, heads:] = self.symmetric[:, rows, columns]
        axes[:, heads:, heads:] = pairs * np.outer(factors, factors / 2)
        mixed = np.append(np.arange(heads), heads + np.flatnonzero(rows == columns))
        values[:, mixed], mixtures = eigenpairs(self.vector)
        axes[..., mixed] = axes[..., mixed] @ mixtures
        return rounded_spectrum(values, axes, EIGENVALUE_ROUNDING)


def matrix_jacobian(vector: Family, layout: Layout, heads: int, at: ProxPoint) -> Jacobian:
    bases = layout.decomposed(at.v[:, heads:])
    inner = prox_point(vector, np.hstack([at.v[:, :heads], bases.values]), at.step, at.params)
    whole = _written_out(family_jacobian(vector, inner), *inner.v.shape)
    J, values, images = whole[:, heads:, heads:], bases.values, inner.image[:, heads:]
    slopes = np.diagonal(J, axis1=1, axis2=2)
    mean = (slopes[:, :, None] + slopes[:, None, :]) / 2
    noise = DIFFERENCE_ROUNDING * (np.abs(inner.v) + np.abs(inner.image)).max(axis=1)

    def rates(rise: Array, run: Array, limit: Array) -> Array:
        """The limit has more digits wherever the two agree to rounding, as at a tie."""
        agree = np.abs(rise - limit * run) <= noise[:, None, None]
        return np.clip(np.where(agree, limit, quotient(rise, run)), 0.0, 1.0)

    p, q, a, b = images[:, :, None], images[:, None, :], values[:, :, None], values[:, None, :]
    symmetric = rates(p - q, a - b, mean - J)
    skew = rates(p + q, a + b, mean + J)
    outward = rates(p, a, slopes[:, :, None])[:, :, 0]
    return MatrixJacobian(layout, heads, bases, whole, symmetric, skew, outward)


def _written_out(jacobian: Jacobian, blocks: int, width: int) -> Array:
    return np.stack([jacobian.times(np.tile(axis, (blocks, 1))) for axis in np.eye(width)], axis=1)
