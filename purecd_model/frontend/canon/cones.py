"""CVXPY's cone constraints as blocks of h, each with the way back to its dual value.

At a solution the slope of a cone's indicator lies in the polar cone, so the dual is minus it.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import cvxpy as cp
import numpy as np

import purecd_atoms as atoms
from purecd_atoms.compiled import Array
from purecd_atoms.spectral.matrices import triangle

from .. import internals as cvx
from .affine.entries import fibers, positions, select
from .affine.function import Affine, interleave
from .builder import Builder, Term

DualValue: TypeAlias = Array | list[Array] | float
ConeBlock: TypeAlias = tuple[Term, Callable[[Array], DualValue]]
"""A term, and the function that turns its dual into the value that CVXPY stores."""
Read: TypeAlias = Callable[[cp.Expression], Affine]

SQRT_HALF = 0.5**0.5


def second_order(builder: Builder, head: Affine, *tail: Affine) -> Term:
    """|tail| <= head, for each entry of the head. The tail is ordered by blocks."""
    argument = interleave([head, *tail], head.size)
    shape = head.size, argument.size // head.size
    if shape not in builder.cones:
        builder.cones[shape] = atoms.second_order_cone(*shape)
    return builder.term(builder.cones[shape], argument)


def symmetric_part(matrices: Affine, shape: tuple[int, ...]) -> Affine:
    """Of each matrix, as a block of `semidefinite_cone` holds it."""
    upper, lower = _mirror_images(shape)
    scale = np.where(upper == lower, 0.5, SQRT_HALF)
    return (matrices.take(upper) + matrices.take(lower)).times(scale)


def _mirror_images(shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The positions of each matrix's upper triangle, and those of their transposes."""
    i, j, _ = triangle(shape[-1])
    each = positions(shape).reshape(-1, *shape[-2:], order="F")
    return each[:, i, j].ravel(), each[:, j, i].ravel()


def semidefinite(builder: Builder, matrices: Affine, shape: tuple[int, ...]) -> ConeBlock:
    """The symmetric part of each matrix is positive semidefinite."""
    cone = atoms.semidefinite_cone(math.prod(shape[:-2]), shape[-1])
    term = builder.term(cone, symmetric_part(matrices, shape))

    def unfold(dual: Array) -> Array:
        upper, lower = _mirror_images(shape)
        full = np.empty(math.prod(shape))
        full[upper] = full[lower] = np.where(upper == lower, dual, dual * SQRT_HALF)
        return full.reshape(shape, order="F")

    return term, unfold


def _soc(builder: Builder, constraint: cp.Constraint, args: list[Affine], read: Read) -> ConeBlock:
    if not args[1].size:
        return second_order(builder, args[0]), np.asarray
    members = fibers(constraint.args[1].shape, constraint.axis)
    return second_order(builder, args[0], select(args[1], members.ravel())), np.asarray


def _rotated(
    builder: Builder, constraint: cp.Constraint, args: list[Affine], read: Read
) -> ConeBlock:
    """|x|^2 <= 2 t u is a second-order cone whose first two entries are turned by 45 degrees."""
    t, u, x = args
    tail = [(t - u).times(SQRT_HALF)]
    if x.size:
        members = fibers(constraint.args[2].shape, constraint.axis if t.size > 1 else None)
        tail.append(select(x, members.ravel()))

    def unfold(dual: Array) -> list[Array]:
        blocks = dual.reshape(t.size, -1)
        head, turned = blocks[:, 0] * SQRT_HALF, blocks[:, 1] * SQRT_HALF
        return [head + turned, head - turned, blocks[:, 2:]]

    return second_order(builder, (t + u).times(SQRT_HALF), *tail), unfold


def _exponential(
    builder: Builder, constraint: cp.Constraint, args: list[Affine], read: Read
) -> ConeBlock:
    count = args[0].size
    return builder.term(atoms.exponential_cone(count), interleave(args, count)), np.asarray


def _power(
    builder: Builder, constraint: cp.Constraint, args: list[Affine], read: Read
) -> ConeBlock:
    count = args[0].size
    cone = atoms.power_cone(count, read(constraint.alpha).offset)
    return builder.term(cone, interleave(args, count)), lambda dual: dual.reshape(count, 3).T


def _generalized_power(
    builder: Builder, constraint: cp.Constraint, args: list[Affine], read: Read
) -> ConeBlock:
    members = fibers(constraint.args[0].shape, constraint.axis)
    alpha = read(constraint.alpha).offset[members]
    count = len(members)
    cone = atoms.generalized_power_cone(alpha / alpha.sum(axis=1, keepdims=True))
    argument = interleave([select(args[0], members.ravel()), args[1]], count)
    return builder.term(cone, argument), lambda dual: dual.reshape(count, -1).T


def _psd(builder: Builder, constraint: cp.Constraint, args: list[Affine], read: Read) -> ConeBlock:
    return semidefinite(builder, args[0], constraint.args[0].shape)


CONES: dict[type, Callable[[Builder, cp.Constraint, list[Affine], Read], ConeBlock]] = {
    cp.SOC: _soc,
    **dict.fromkeys(cvx.ROTATED_CONES, _rotated),
    cp.ExpCone: _exponential,
    cp.PowCone3D: _power,
    cvx.PowCone3DApprox: _power,
    cp.PowConeND: _generalized_power,
    cp.PSD: _psd,
}
