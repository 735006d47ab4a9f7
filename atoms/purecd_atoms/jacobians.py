"""The shapes that the Jacobian of a prox takes, for m blocks of k coordinates at once.

Such a Jacobian is symmetric, with eigenvalues in [0, 1]. At a corner of the prox, where it does not
exist, a family gives its limit from one side.
"""

from typing import NamedTuple, Protocol

import numpy as np

from .compiled import Array
from .eigenvectors import eigenpairs

# `eigh` leaves about this much of an eigenvalue that is exactly 0 or 1, even in a wide block.
EIGENVALUE_ROUNDING = 1e-12


class ProxPoint(NamedTuple):
    """Where a Jacobian is taken: `image` is the prox at v."""

    v: Array  # (m, k)
    image: Array  # (m, k)
    step: Array  # (m,)
    params: Array  # (m, p)


class Spectrum(NamedTuple):
    """An eigenvalue is exactly 0 along a corner, and exactly 1 along a flat piece."""

    values: Array  # (m, k)
    complements: Array  # (m, k): 1 - values, with digits of their own where the family has them
    axes: Array  # (m, k, k): a unit eigenvector in each column


class Jacobian(Protocol):
    def times(self, w: Array) -> Array:
        """The product with a vector for each block, (m, k). It never forms a block's matrix."""

    def spectrum(self) -> Spectrum: ...


class Scalar(NamedTuple):
    """Of a scalar function: 1 / (1 + stiffness), where that is the step times the curvature."""

    stiffness: Array  # (m, 1)

    def times(self, w: Array) -> Array:
        return w / (1 + self.stiffness)

    def spectrum(self) -> Spectrum:
        with np.errstate(divide="ignore", over="ignore"):
            complements = 1 / (1 + 1 / self.stiffness)
        return Spectrum(1 / (1 + self.stiffness), complements, np.ones((len(complements), 1, 1)))


class LowRank(NamedTuple):
    """diag(diagonal) + vectors' core vectors."""

    diagonal: Array  # (m, k)
    vectors: Array  # (m, r, k)
    core: Array  # (m, r, r), symmetric

    def times(self, w: Array) -> Array:
        along = self.core @ (self.vectors @ w[:, :, None])
        return self.diagonal * w + (self.vectors.mT @ along)[:, :, 0]

    def spectrum(self) -> Spectrum:
        matrices = self.vectors.mT @ self.core @ self.vectors
        matrices += self.diagonal[:, :, None] * np.eye(self.diagonal.shape[1])
        return spectrum_of(matrices, EIGENVALUE_ROUNDING)


class Complement(NamedTuple):
    """I - J. By Moreau's identity, it takes a function's Jacobian to its conjugate's."""

    other: Jacobian

    def times(self, w: Array) -> Array:
        return w - self.other.times(w)

    def spectrum(self) -> Spectrum:
        values, complements, axes = self.other.spectrum()
        return Spectrum(complements, values, axes)


def along_surface(diagonal: Array, normal: Array) -> LowRank:
    """The Jacobian of a prox that stays on a surface, and would otherwise have this diagonal one.

    With D the diagonal and n the surface's normal, it is D - D n n' D / (n' D n). A block whose
    normal is zero is on no surface.
    """
    pushed = diagonal * normal
    weight = quotient(-1.0, (pushed * normal).sum(axis=1))
    return LowRank(diagonal, pushed[:, None, :], weight[:, None, None])


def spectrum_of(matrices: Array, noise: float) -> Spectrum:
    return rounded_spectrum(*eigenpairs(matrices), noise)


def rounded_spectrum(values: Array, axes: Array, noise: float) -> Spectrum:
    """Eigenvalues within `noise` of 0 or 1 become exactly that."""
    values = np.where(values < noise, 0.0, np.where(values > 1 - noise, 1.0, values))
    return Spectrum(values, 1 - values, axes)


def quotient(top: Array | float, bottom: Array) -> Array:
    """top / bottom, and zero where `bottom` is zero."""
    shape = np.broadcast_shapes(np.shape(top), bottom.shape)
    return np.divide(top, bottom, out=np.zeros(shape), where=bottom != 0)


def unit_rows(vectors: Array) -> Array:
    """Each row over its length. A row of zeros stays so."""
    vectors = quotient(vectors, np.abs(vectors).max(axis=1, keepdims=True, initial=0.0))
    return quotient(vectors, np.linalg.norm(vectors, axis=1, keepdims=True))
