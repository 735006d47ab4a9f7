"""A separable function as the plain arrays that kernels read."""

from typing import Any, NamedTuple

import numpy as np

from . import piecewise
from .compiled import Array, call_prox, inline, kernel
from .family import Group

WEIGHT, SCALE, SHIFT, SLOPE = range(4)
ADDRESS, PARAMS = range(2)


class Packed(NamedTuple):
    """Row i is piecewise if calls[i, ADDRESS] is 0; else it holds WEIGHT, SCALE, SHIFT, SLOPE."""

    table: Array  # (size, 7)
    calls: Array  # (size, 2): the addresses of a prox and of its parameters; (0, 2) if none has one
    order: Array  # the coordinates, block by block
    starts: Array  # block b is order[starts[b] : starts[b + 1]]
    params: tuple[Array, ...]  # keeps the memory behind `calls` alive


def pack(table: Array, groups: tuple[Group, ...]) -> Packed:
    size = len(table)
    if not groups:
        return Packed(table, np.zeros((0, 2), np.int64), np.arange(size), np.arange(size + 1), ())
    table, calls, alone = table.copy(), np.zeros((size, 2), np.int64), np.ones(size, bool)
    kept = tuple(np.ascontiguousarray(group.params, dtype=float) for group in groups)
    for group, params in zip(groups, kept, strict=True):
        at = group.index
        table[at, WEIGHT], table[at, SCALE] = group.weight[:, None], group.scale[:, None]
        table[at, SHIFT], table[at, SLOPE] = group.shift, group.slope
        calls[at, ADDRESS] = group.family.primal.prox.address
        calls[at, PARAMS] = params.ctypes.data + 8 * params.shape[1] * np.arange(len(at))[:, None]
        alone[at] = at.shape[1] == 1
    blocks = [np.flatnonzero(alone)[:, None], *(g.index for g in groups if g.index.shape[1] > 1)]
    sizes = np.repeat([at.shape[1] for at in blocks], [len(at) for at in blocks])
    order = np.concatenate([at.ravel() for at in blocks]).astype(np.int64)
    return Packed(table, calls, order, np.concatenate([[0], np.cumsum(sizes)]), kept)


@inline
def prox_scalar(
    v: float, guess: float, step: float, f: Any, calls: Any, i: int, inner: Any, out: Any
) -> float:
    """The prox of coordinate i, which is a block by itself. `inner` and `out` are scratch."""
    if len(calls) == 0 or calls[i, ADDRESS] == 0:
        return piecewise.prox(v, step, f, i)
    scale, shift = f[i, SCALE], f[i, SHIFT]
    inner[0], out[0] = scale * (v - step * f[i, SLOPE]) + shift, scale * guess + shift
    call_prox(calls[i, ADDRESS], inner, out, 1, step * f[i, WEIGHT] * scale**2, calls[i, PARAMS])
    return (out[0] - shift) / scale


@inline
def prox_block(
    v: Any, out: Any, step: float, f: Any, calls: Any, order: Any, start: int, size: int
) -> None:
    """The prox of the block order[start : start + size], from v[:size] into out[:size].

    `out` arrives holding a guess, and `v` is overwritten.
    """
    first = order[start]
    if len(calls) == 0 or calls[first, ADDRESS] == 0:
        out[0] = piecewise.prox(v[0], step, f, first)
        return
    scale = f[first, SCALE]
    for k in range(size):
        i = order[start + k]
        v[k] = scale * (v[k] - step * f[i, SLOPE]) + f[i, SHIFT]
        out[k] = scale * out[k] + f[i, SHIFT]
    step *= f[first, WEIGHT] * scale**2
    call_prox(calls[first, ADDRESS], v, out, size, step, calls[first, PARAMS])
    for k in range(size):
        out[k] = (out[k] - f[order[start + k], SHIFT]) / scale


@kernel("in f8[][], in i8[][], in i8[], in i8[], in f8[], in f8[], f8[], f8[], f8[]")
def _prox_all(
    f: Array, calls: Array, order: Array, starts: Array, v: Array, step: Array, result: Array,
    inner: Array, out: Array,
) -> None:  # fmt: skip
    if len(calls) == 0:
        for i in range(len(v)):
            result[i] = piecewise.prox(v[i], step[i], f, i)
        return
    for b in range(len(starts) - 1):
        start, size = starts[b], starts[b + 1] - starts[b]
        for k in range(size):
            inner[k], out[k] = v[order[start + k]], result[order[start + k]]
        prox_block(inner, out, step[order[start]], f, calls, order, start, size)
        for k in range(size):
            result[order[start + k]] = out[k]


def prox_all(f: Packed, v: Array, step: Array, guess: Array, widest: int) -> Array:
    result = guess.copy()
    _prox_all(
        f.table, f.calls, f.order, f.starts, v, step, result, np.empty(widest), np.empty(widest)
    )
    return result
