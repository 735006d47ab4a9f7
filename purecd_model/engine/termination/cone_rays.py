"""Making a nearly valid ray exact where it lies on a face of a semidefinite cone.

A ray y and the slope s of the columns must each lie in a cone, and have A'y + s = 0. On a face, as
for the Lyapunov inequality of an unstable system, projecting in turn on the cones and on those
equations hardly moves. But (I + M) Y (I + M) keeps the sign and the rank of Y whatever M is. So the
equations can be solved for M with no constraint, by the method of Levenberg and Marquardt.
"""

from collections.abc import Iterator

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.family import Family
from purecd_atoms.spectral.matrices import SYMMETRIC, triangle
from purecd_model.form.saddle import SaddleForm

# The method is dense, and is used if a step takes at most so many flops.
MOST_STEP_FLOPS = 2e9
# On a face the equations are singular, and a step only quarters the residual.
MOST_STEPS = 12
# This share of the residual is added to the diagonal of the normal equations,
DAMPING = 1e-3
# and at least this share of their largest entry, which is rounding.
LEAST_DAMPING = 1e-15
# Eigenvalues are on their way to zero if the next larger one is this many times as large.
LEAST_GAP = 100.0
# A smaller share of the largest eigenvalue is rounding.
EIGENVALUE_ROUNDING = 1e-14


def can_sharpen(form: SaddleForm) -> bool:
    """Whether the form has semidefinite cones, and is small enough."""
    height, width = form.shape
    has_cones = bool(_cones(form.g) or _cones(form.h))
    return has_cones and (height + width) * width**2 <= MOST_STEP_FLOPS


def sharpened(form: SaddleForm, y: Array, slope: Array, sizes: Array) -> Iterator[Array]:
    """Rays that come nearer to being exact. Each column's residual counts against its size."""
    height, width = form.shape
    both, z = Separable.stack([form.h, form.g]), np.concatenate([y, slope])
    cones, units = _cones(both), np.abs(z)
    for cone in cones:
        units[cone] = _units_of_cone(z[cone])
    z = np.divide(z, units, np.zeros(len(z)), where=units > 0)
    equations = np.hstack([form.matrix.to_dense().T, np.eye(width)]) * units / sizes[:, None]
    for cone in cones:
        z[cone] = _on_its_face(z[cone])
    before = np.inf
    for _ in range(MOST_STEPS):
        residual = equations @ z
        if not (error := np.abs(residual).max()) < before:
            return
        moves = equations * both.plain * np.abs(z)  # of z, for each equation's multiplier
        for cone in cones:
            product = SYMMETRIC.matrices(equations[:, cone]) @ _size_of(z[cone])
            moves[:, cone] = SYMMETRIC.points(product + product.mT) / 2
        normal = moves @ equations.T
        normal += max(DAMPING * error, LEAST_DAMPING * normal.max()) * np.eye(width)
        force = -np.linalg.solve(normal, residual) @ equations
        for cone in cones:
            Z, M = SYMMETRIC.matrices(np.array([z[cone], force[cone]]))
            turn = np.eye(len(Z)) + np.sign(Z.trace()) * M / 2
            z[cone] = SYMMETRIC.points((turn @ Z @ turn)[None])[0]
        z, before = np.where(both.plain, z * (1 + np.sign(z) * force / 2) ** 2, z), error
        yield (z * units)[:height]


def _cones(f: Separable) -> list[Array]:
    """The entries of each block whose domain is a semidefinite cone, or its polar."""
    return [cone for group in f.groups if _is_on_a_cone(group.family) for cone in group.index]


def _is_on_a_cone(family: Family) -> bool:
    return any(
        side.cone == "semidefinite" or (side.is_log_det and not side.heads)
        for side in (family.primal, family.dual)
    )


def _size_of(point: Array) -> Array:
    """Its matrix, with the sign that makes it positive semidefinite."""
    matrix = SYMMETRIC.matrices(point[None])[0]
    return matrix * np.sign(matrix.trace())  # type: ignore[no-any-return]


def _units_of_cone(point: Array) -> Array:
    """Those of the congruence that makes its diagonal one."""
    roots = np.sqrt(np.abs(_size_of(point).diagonal()))
    rows, columns, _ = triangle(len(roots))
    return roots[rows] * roots[columns]  # type: ignore[no-any-return]


def _on_its_face(point: Array) -> Array:
    """Without the eigenvalues below the widest gap, if that is wide enough."""
    parts = SYMMETRIC.decomposed(point[None])
    sizes = np.sort(np.abs(parts.values[0]))
    gaps = sizes[1:] / np.maximum(sizes[:-1], EIGENVALUE_ROUNDING * sizes[-1] or 1.0)
    if gaps.max(initial=0) < LEAST_GAP:
        return point
    kept = np.abs(parts.values) > sizes[gaps.argmax()]
    return SYMMETRIC.points(parts.with_values(parts.values * kept))[0]  # type: ignore[no-any-return]
