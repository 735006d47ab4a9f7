"""A scalar function summed over a block, as -log is over the eigenvalues in -log det."""

from collections.abc import Callable

import numpy as np
from numba import carray

from ..compiled import Array, Pointer, Prox
from ..differentiation import family_jacobian
from ..family import Family, Side, interval_support
from ..jacobians import Jacobian, LowRank, ProxPoint
from .linking import call_linked, linked


def _entry_by_entry(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    given, found = carray(v, size), carray(out, size)
    for k in range(size):
        call_linked(params[0], given[k : k + 1], found[k : k + 1], step, params, 1)


ENTRY_BY_ENTRY = Prox(_entry_by_entry)


def summed(scalar: Family, params_of: Callable[[Array], Array] = lambda params: params) -> Family:
    """`params_of` turns the blocks' parameters into the scalar function's."""
    return Family(_summed(scalar, params_of), _summed(scalar.conjugate(), params_of))


def _summed(scalar: Family, params_of: Callable[[Array], Array]) -> Side:
    side = scalar.primal
    interval = side.interval
    assert interval is not None

    def of_entries(points: Array, params: Array) -> Array:
        return params_of(params).repeat(points.shape[1], axis=0)

    def ends(params: Array) -> list[Array]:
        return [np.reshape(end, (-1, 1)) for end in interval(params_of(params))]

    def value(points: Array, params: Array) -> Array:
        values = side.value(points.reshape(-1, 1), of_entries(points, params))
        return values.reshape(points.shape).sum(axis=1)

    def project(points: Array, params: Array) -> Array:
        return np.clip(points, *ends(params))

    def support(directions: Array, params: Array) -> tuple[Array, Array]:
        nearest, extents = interval_support(directions, *ends(params))
        return nearest, extents.sum(axis=1)

    def jacobian(at: ProxPoint) -> Jacobian:
        blocks, width = at.v.shape
        v, image = at.v.reshape(-1, 1), at.image.reshape(-1, 1)
        entries = ProxPoint(v, image, at.step.repeat(width), of_entries(at.v, at.params))
        rates = family_jacobian(scalar, entries).times(np.ones(v.shape)).reshape(blocks, width)
        return LowRank(rates, np.zeros((blocks, 0, width)), np.zeros((blocks, 0, 0)))

    has_ends = np.isfinite(np.hstack(ends(np.ones((1, 1))))).any()
    return Side(
        name=side.name,
        latex=side.latex,
        value=value,
        prox=ENTRY_BY_ENTRY,
        prox_params=lambda params: linked(side, params_of(params)),
        project=project if has_ends else None,
        support=support if has_ends else None,
        jacobian=jacobian,
        is_indicator=side.is_indicator,
        has_corners=side.has_corners,
    )
