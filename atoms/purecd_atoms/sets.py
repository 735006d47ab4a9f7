"""Families in which a side is the indicator of a set, so that its prox is a projection."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .checks import count
from .compiled import Array, Prox, call_prox, kernel
from .family import Family, Side
from .separable import Separable

Projection = Callable[[Array, Array], Array]


def on_blocks(family: Family, blocks: int, width: int, params: Array | None = None) -> Separable:
    """`Separable.of`, with its sizes checked."""
    return Separable.of(family, count("blocks", blocks), count("width", width, 1), params)


@kernel("i8, i8, i8, f8[][], f8[][]")
def _by_row(address: int, params: int, stride: int, v: Array, out: Array) -> None:
    for i in range(len(v)):
        call_prox(address, v[i], out[i], v.shape[1], 1.0, params + stride * i)


def projection(prox: Prox) -> Projection:
    """`Side.project` from the prox of an indicator."""

    def project(points: Array, params: Array) -> Array:
        v = np.array(points, dtype=float, order="C")
        out = v.copy()
        params = np.ascontiguousarray(params, dtype=float)
        _by_row(prox.address, params.ctypes.data, 8 * params.shape[1], v, out)
        return out

    return project


def indicator_latex(condition: str) -> str:
    return rf"\delta_{{\{{{condition}\}}}}(t)"


def indicator(name: str, latex: str, prox: Prox, **fields: Any) -> Side:
    """The indicator of the set `latex`. `fields` are any others of `Side`."""
    fields.setdefault("project", projection(prox))
    return Side(
        name=name,
        latex=indicator_latex(latex),
        value=_zero,
        is_indicator=True,
        prox=prox,
        prox_latex=rf"\Pi_{{\{{{latex}\}}}}(v)",
        **fields,
    )


def bounded_set(
    name: str, latex: str, prox: Prox, extent: Callable[[Array, Array], Array], **fields: Any
) -> Side:
    """The indicator of a set whose support function is `extent`."""
    return indicator(name, latex, prox, support=lambda d, params: (d, extent(d, params)), **fields)


def cone_and_polar(cone: Side, polar: Side) -> Family:
    """From their indicators. Each is bounded in the other's directions, with extent zero."""

    def bounded_along(side: Side, other: Side) -> Side:
        onto = other.project
        assert onto is not None
        return replace(side, support=lambda d, params: (onto(d, params), _zero(d, params)))

    return Family(bounded_along(cone, polar), bounded_along(polar, cone))


def _zero(points: Array, params: Array) -> Array:
    return np.zeros(len(points))
