"""Giving the few directions that dominate a dense matrix their own variables.

Data that is not centred, or that shares a few factors, has rows that nearly coincide, and steps
short enough for what they share are too short for what tells them apart. With A = R + UW, the
product Ax becomes Rx + Ut under the new constraint Wx = t, and scaling then shrinks U.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable, box, equal
from purecd_atoms.compiled import Array

from ..outcome import Point
from ..saddle import Matrix, SaddleForm
from ..sparse import as_dense
from .samples import inverse, spread

SAMPLE = 64  # rows; a matrix with a shorter side is left to whitening
DOMINANT = 0.07  # the share of the squared entries that makes one direction worth a variable
WORTHWHILE = 0.45  # and that all such directions must have between them


class Deflation(NamedTuple):
    U: Array
    W: Array

    @classmethod
    def of(cls, A: Matrix) -> "Deflation | None":
        if A.shape[0] < A.shape[1]:
            flipped = cls.of(A.T)
            return flipped and cls(flipped.W.T, flipped.U.T)
        if (directions := dominant(A)) is None:
            return None
        larger, scale = _sample(A, 12 * SAMPLE)
        V = np.linalg.qr(larger.T @ (larger @ directions))[0]
        return cls(A @ (scale[:, None] * V), V.T / np.where(scale > 0, scale, 1.0))

    def matrix(self, A: Matrix) -> Array:
        """[[A - UW, U], [W, -I]], stored along its longer side."""
        (n, d), count = A.shape, len(self.W)
        if n < d:
            return Deflation(self.W.T, self.U.T).matrix(A.T).T
        whole = np.empty((n + count, d + count))
        whole[:n, d:], whole[n:, :d], whole[n:, d:] = self.U, self.W, -np.eye(count)
        for first in range(0, n, 256):
            rows = slice(first, min(first + 256, n))
            whole[rows, :d] = A[rows] - self.U[rows] @ self.W
        return whole

    def extend(self, form: SaddleForm) -> SaddleForm:
        """The functions of the larger form. Its matrix is left as it was."""
        count = len(self.W)
        g, h = Separable.stack([form.g, box(count)]), Separable.stack([form.h, equal(count)])
        return SaddleForm(form.A, g, h, form.constant)

    def enter(self, point: Point) -> Point:
        return Point(np.append(point.x, self.W @ point.x), np.append(point.y, point.y @ self.U))

    def leave(self, point: Point) -> Point:
        return Point(point.x[: -len(self.W)], point.y[: -len(self.W)])


def dominant(A: Matrix) -> Array | None:
    """Those directions of a tall matrix, roughly and in a sample's scaling, if it has any."""
    n, d = A.shape
    if min(n, d) <= SAMPLE or (sp.issparse(A) and A.nnz < 0.5 * n * d):
        return None
    sample = _sample(A, SAMPLE)[0]
    gram = sample @ sample.T / len(sample)
    if not np.vdot(gram, gram) > DOMINANT * WORTHWHILE:  # the sum of the squared shares
        return None
    shares, vectors = np.linalg.eigh(gram)
    large = shares > DOMINANT
    return sample.T @ vectors[:, large] if shares[large].sum() > WORTHWHILE else None


def _sample(A: Matrix, count: int) -> tuple[Array, Array]:
    """Some rows, scaled about as the engine would scale them, and the scales of the columns."""
    sample = A[spread(A.shape[0], count)]
    sample = as_dense(sample)
    sample *= _inverse_lengths(sample, 1)[:, None]
    sample *= (scale := _inverse_lengths(sample, 0))
    sample *= _inverse_lengths(sample, 1)[:, None]
    return sample, scale


def _inverse_lengths(A: Array, axis: int) -> Array:
    return inverse(np.sqrt(np.einsum("ij,ij->i" if axis else "ij,ij->j", A, A)))
