"""A separable function as the plain arrays that kernels read."""

from typing import NamedTuple

import numpy as np

from .compiled import Array, call_prox, inline, kernel
from .entropy import EntropyProx, entropy_move
from .family import Group
from .piecewise import prox as prox_piecewise

WEIGHT, SCALE, SHIFT, SLOPE = range(4)
ADDRESS, PARAMS = range(2)
# It stands for the address of the parameters, of which the binary entropy has none.
QUICK_ENTROPY = -1


class Packed(NamedTuple):
    """Row i is piecewise if calls[i, ADDRESS] is 0; else it holds WEIGHT, SCALE, SHIFT, SLOPE."""

    table: Array  # (size, 7)
    calls: Array  # (size, 2): the addresses of a prox and of its parameters; (0, 2) if none has one
    order: Array  # the coordinates, block by block
    starts: Array  # block b is order[starts[b] : starts[b + 1]]
    params: tuple[Array, ...]  # keeps the memory behind `calls` alive
    quick_calls: Array  # the same, but a prox may miss by a small share of its move from the guess


def pack(table: Array, groups: tuple[Group, ...]) -> Packed:
    size = len(table)
    if not groups:
        calls = np.zeros((0, 2), np.int64)
        starts = np.arange(size + 1)
        return Packed(table, calls, starts[:-1], starts, (), calls)
    table = table.copy()
    calls = np.zeros((size, 2), np.int64)
    alone = np.ones(size, bool)
    entropy = np.zeros(size, bool)
    read = (group.family.primal.prox_params(group.params) for group in groups)
    kept = tuple(np.ascontiguousarray(params, dtype=float) for params in read)
    for group, params in zip(groups, kept, strict=True):
        at = group.index
        whole = at.shape == (size, 1) and group.in_order
        rows = (slice(None), None) if whole else (at,)  # a slice is several times as fast
        fields = (group.weight[:, None], group.scale[:, None], group.shift, group.slope)
        for column, field in zip((WEIGHT, SCALE, SHIFT, SLOPE), fields, strict=True):
            table[:, column][rows] = field
        prox = group.family.primal.prox
        places = params.ctypes.data + 8 * params.shape[1] * np.arange(len(at))[:, None]
        calls[:, ADDRESS][rows], calls[:, PARAMS][rows] = prox.address, places
        alone[rows] = at.shape[1] == 1
        entropy[rows] = isinstance(prox, EntropyProx)
    quick = calls.copy() if entropy.any() else calls
    np.copyto(quick[:, PARAMS], QUICK_ENTROPY, where=entropy)
    if alone.all():
        starts = np.arange(size + 1)
        return Packed(table, calls, starts[:-1], starts, kept, quick)
    blocks = [np.flatnonzero(alone)[:, None], *(g.index for g in groups if g.index.shape[1] > 1)]
    sizes = np.repeat([at.shape[1] for at in blocks], [len(at) for at in blocks])
    order = np.concatenate([at.ravel() for at in blocks]).astype(np.int64)
    return Packed(table, calls, order, np.concatenate([[0], np.cumsum(sizes)]), kept, quick)


@inline
def prox_scalar(
    v: float, guess: float, step: float, f: Array, calls: Array, i: int, inner: Array, out: Array
) -> float:
    """The prox of coordinate i, which is a block by itself. `inner` and `out` are scratch."""
    if len(calls) == 0 or calls[i, ADDRESS] == 0:
        return prox_piecewise(v, step, f, i)
    scale, shift = f[i, SCALE], f[i, SHIFT]
    v = scale * (v - step * f[i, SLOPE]) + shift
    last = scale * guess + shift
    step *= f[i, WEIGHT] * scale**2
    if calls[i, PARAMS] == QUICK_ENTROPY:
        near, move = entropy_move(v, step, last)
        if near:
            return guess + move * (1 / scale)
    inner[0], out[0] = v, last
    call_prox(calls[i, ADDRESS], inner, out, 1, step, calls[i, PARAMS])
    return (out[0] - shift) / scale


@inline
def prox_block(
    v: Array, out: Array, step: float, f: Array, calls: Array, order: Array, start: int, size: int
) -> None:
    """The prox of the block order[start : start + size], from v[:size] into out[:size].

    `out` arrives holding a guess, and `v` is overwritten.
    """
    first = order[start]
    if len(calls) == 0 or calls[first, ADDRESS] == 0:
        out[0] = prox_piecewise(v[0], step, f, first)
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
    f: Array,
    calls: Array,
    order: Array,
    starts: Array,
    v: Array,
    step: Array,
    result: Array,
    inner: Array,
    out: Array,
) -> None:
    if len(calls) == 0:
        for i in range(len(v)):
            result[i] = prox_piecewise(v[i], step[i], f, i)
        return
    for b in range(len(starts) - 1):
        start = starts[b]
        size = starts[b + 1] - starts[b]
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


def prox_step(f: Packed, t: Array, slope: Array, step: float, widest: int) -> tuple[Array, float]:
    """The quick prox at t + step * slope, and its squared distance from t."""
    if widest > 1:
        moved = prox_all(f, t + step * slope, np.full(len(t), step), t, widest)
        return moved, float((moved - t) @ (moved - t))
    moved = np.empty(len(t))
    return moved, _step_all(f.table, f.quick_calls, t, slope, step, moved, np.empty(1), np.empty(1))


@kernel("in f8[][], in i8[][], in f8[], in f8[], f8, f8[], f8[], f8[]")
def _step_all(
    f: Array,
    calls: Array,
    t: Array,
    slope: Array,
    step: float,
    moved: Array,
    inner: Array,
    out: Array,
) -> float:
    squares = 0.0
    for i in range(len(t)):
        moved[i] = new = prox_scalar(t[i] + step * slope[i], t[i], step, f, calls, i, inner, out)
        squares += (new - t[i]) * (new - t[i])
    return squares
