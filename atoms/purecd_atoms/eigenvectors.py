"""The eigenvalues and eigenvectors of many symmetric matrices."""

import math

import numpy as np

from .compiled import Array, kernel

# Up to this order, Jacobi's rotations take less time than a call of LAPACK.
MOST_ROTATED_ORDER = 6
# Each sweep of rotations doubles the digits, so only a matrix with NaN takes this many.
MOST_SWEEPS = 12
# An entry off the diagonal is left if it is this small beside its two on the diagonal.
NEGLIGIBLE_ENTRY = 1e-17


def eigenpairs(matrices: Array) -> tuple[Array, Array]:
    """As `np.linalg.eigh` of (m, k, k), but in any order."""
    if matrices.shape[1] > MOST_ROTATED_ORDER:
        return np.linalg.eigh(matrices)
    rotated, axes = np.array(matrices, float, order="C"), np.zeros(matrices.shape)
    _diagonalize(rotated, axes)
    return rotated.diagonal(axis1=1, axis2=2), axes


@kernel("f8[][][], f8[][][]")
def _diagonalize(matrices: Array, axes: Array) -> None:
    """By the cyclic method of Jacobi. `axes` arrives holding zeros."""
    order = matrices.shape[1]
    for k in range(len(matrices)):
        a, v = matrices[k], axes[k]
        for p in range(order):
            v[p, p] = 1.0
        for _ in range(MOST_SWEEPS):
            is_diagonal = True
            for p in range(order):
                for q in range(p + 1, order):
                    entry, difference = a[p, q], a[q, q] - a[p, p]
                    if abs(entry) <= NEGLIGIBLE_ENTRY * (abs(a[p, p]) + abs(a[q, q])):
                        continue
                    is_diagonal, ratio = False, difference / (2 * entry)
                    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio**2))
                    cosine = 1 / math.sqrt(1 + tangent**2)
                    sine = tangent * cosine
                    for i in range(order):
                        first, second = v[i, p], v[i, q]
                        v[i, p] = cosine * first - sine * second
                        v[i, q] = sine * first + cosine * second
                        if i != p and i != q:
                            first, second = a[i, p], a[i, q]
                            a[i, p] = a[p, i] = cosine * first - sine * second
                            a[i, q] = a[q, i] = sine * first + cosine * second
                    a[p, p], a[q, q] = a[p, p] - tangent * entry, a[q, q] + tangent * entry
                    a[p, q] = a[q, p] = 0.0
            if is_diagonal:
                break
