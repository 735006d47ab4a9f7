"""The prox of a whole function at once, in vector instructions where its terms allow that."""

import math

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, clip, inline, kernel
from purecd_atoms.family import Group
from purecd_atoms.packed import prox_all
from purecd_atoms.traits import Norm

# So many coordinates of each field stay in the first-level cache together.
CHUNK = 256
EUCLIDEAN_BALL = Norm(is_ball=True, exponent=2.0)

# The fields of a piecewise term. Its prox at t + step * slope is the kink, clipped to
# [p, p + width] and then to the bounds, where p = shrink * t + rate * slope + offset.
SHRINK, RATE, OFFSET, WIDTH, KINK, LOWER, UPPER = range(7)
# Those of a ball about zero. The last is the step times its linear term, for each coordinate.
STEP, RADIUS, TILT = range(3)


class Fields:
    """Vectors of one length, in chunks. Chunks that repeat the last one are held once, so that a
    field that is the same everywhere is read from the cache."""

    def __init__(self, vectors: list[Array]):
        chunks = -(-len(vectors[0]) // CHUNK)
        self.places = np.empty((chunks, len(vectors)), np.int64)
        self.chunks = np.empty((chunks * len(vectors), CHUNK))
        count = 0
        for number, vector in enumerate(vectors):
            count = _store(np.ascontiguousarray(vector), number, count, self.places, self.chunks)


@kernel("in f8[], i8, i8, i8[][], f8[][]")
def _store(vector: Array, field: int, count: int, places: Array, chunks: Array) -> int:
    for c in range(len(places)):
        own = vector[c * CHUNK : (c + 1) * CHUNK]
        differs = c == 0
        for k in range(len(own) if c else 0):
            differs |= own[k] != chunks[count - 1, k]
        if differs:
            for k in range(len(own)):
                chunks[count, k] = own[k]
            count += 1
        places[c, field] = count - 1
    return count


class Proxes:
    """The step to p = prox_{step f}(t - step * slope) for g, and with + for h*."""

    def __init__(self, f: Separable, is_primal: bool):
        self._sign = -1.0 if is_primal else 1.0
        self._reflects = 1.0 * is_primal
        plain = np.flatnonzero(f.plain)
        self._plain = slice(plain[0], plain[-1] + 1) if len(plain) else slice(0, 0)
        self._table = f.table[self._plain].T.copy()
        others = called_groups(f)
        self._balls = [group for group in f.groups if group not in others]
        self._others = np.concatenate([plain[:0], *(group.index.ravel() for group in others)])
        self._other_terms = f.take(self._others)
        self._guess = np.zeros(len(self._others))

    def set_steps(self, steps: Array) -> None:
        curvature, kink, left, right, lower, upper, _ = self._table
        shrink = 1 / (1 + steps[self._plain] * curvature)
        rate = shrink * steps[self._plain]
        offset = rate * (curvature * kink - right)
        width = rate * (right - left)
        kink = np.where(width > 0, kink, 0.0)
        self._pieces = Fields([shrink, self._sign * rate, offset, width, kink, lower, upper])
        self._ball_fields = [_ball_fields(group, steps, self._sign) for group in self._balls]
        self._other_steps = steps[self._others]

    def move(self, t: Array, slope: Array, relaxation: float) -> None:
        """Move t this many times the way to p. The slope of g becomes 2p - t, and that of h* zero,
        as the next product needs them."""
        others, steps, terms = self._others, self._other_steps, self._other_terms
        how = relaxation, self._reflects
        if len(others):
            old = t[others]
            v = old + self._sign * steps * slope[others]
            self._guess = prox_all(terms.packed, v, steps, self._guess, terms.widest)
        plain = t[self._plain], slope[self._plain]
        _piecewise(self._pieces.places, self._pieces.chunks, *plain, *how)
        for group, fields in zip(self._balls, self._ball_fields, strict=True):
            own, shape = slice(group.index[0, 0], group.index[-1, -1] + 1), group.index.shape[::-1]
            spread = t[own].reshape(shape), slope[own].reshape(shape)
            _balls(fields.places, fields.chunks, *spread, np.empty(CHUNK), *how)
        if len(others):
            _scatter(others, old, self._guess, t, slope, *how)


def called_groups(f: Separable) -> tuple[Group, ...]:
    """Those whose prox is called block by block. The others are balls after the plain terms."""
    last_plain = f.size - 1 - f.plain[::-1].argmax() if f.has_plain else -1
    return tuple(g for g in f.groups if not (g.index[0, 0] > last_plain and _is_spread_ball(g)))


def _is_spread_ball(group: Group) -> bool:
    """Euclidean balls whose first coordinates come in one run, then their second, and so on."""
    is_spread = (np.diff(group.index.T.ravel()) == 1).all()
    is_ball = group.family.primal.norm == EUCLIDEAN_BALL and not group.shift.any()
    return bool(is_ball and is_spread and len(group.index) > group.index.shape[1])


def _ball_fields(group: Group, steps: Array, sign: float) -> Fields:
    step = steps[group.index[:, 0]]
    radius = group.params[:, 0] / np.abs(group.scale)
    return Fields([sign * step, radius, *(step * group.slope.T)])


@inline
def _moved(t: float, p: float, relaxation: float, reflects: float) -> tuple[float, float]:
    """The new t, which is exactly p if it is not relaxed, and what takes the slope's place."""
    return p + (relaxation - 1) * (p - t), reflects * (2 * p - t)


@kernel("in i8[], in f8[], in f8[], f8[], f8[], f8, f8")
def _scatter(
    places: Array, old: Array, p: Array, t: Array, slope: Array, relaxation: float, reflects: float
) -> None:
    for k in range(len(places)):
        t[places[k]], slope[places[k]] = _moved(old[k], p[k], relaxation, reflects)


@kernel("in i8[][], in f8[][], f8[], f8[], f8, f8", {"contract"})
def _piecewise(
    places: Array, chunks: Array, t: Array, slope: Array, relaxation: float, reflects: float
) -> None:
    for c in range(len(places)):
        at = places[c]
        shrink, rate, offset = chunks[at[SHRINK]], chunks[at[RATE]], chunks[at[OFFSET]]
        width, kink = chunks[at[WIDTH]], chunks[at[KINK]]
        lower, upper = chunks[at[LOWER]], chunks[at[UPPER]]
        point, out = t[c * CHUNK :], slope[c * CHUNK : (c + 1) * CHUNK]
        for k in range(len(out)):
            p = shrink[k] * point[k] + rate[k] * out[k] + offset[k]
            p = clip(clip(kink[k], p, p + width[k]), lower[k], upper[k])
            point[k], out[k] = _moved(point[k], p, relaxation, reflects)


@kernel("in i8[][], in f8[][], f8[][], f8[][], f8[], f8, f8", {"contract"})
def _balls(
    places: Array,
    chunks: Array,
    t: Array,
    slope: Array,
    factor: Array,
    relaxation: float,
    reflects: float,
) -> None:
    """Row d of t and of `slope` holds coordinate d of every ball."""
    for c in range(len(places)):
        at, first = places[c], c * CHUNK
        count = min(CHUNK, t.shape[1] - first)
        step, radius = chunks[at[STEP]], chunks[at[RADIUS]]
        for k in range(count):
            factor[k] = 0.0
        for d in range(len(t)):
            point, out, tilt = t[d, first:], slope[d, first:], chunks[at[TILT + d]]
            for k in range(count):
                out[k] = v = point[k] + step[k] * out[k] - tilt[k]
                factor[k] += v * v
        for k in range(count):
            length = math.sqrt(factor[k])
            factor[k] = radius[k] / length if length > radius[k] else 1.0
        for d in range(len(t)):
            point, out = t[d, first:], slope[d, first:]
            for k in range(count):
                point[k], out[k] = _moved(point[k], factor[k] * out[k], relaxation, reflects)
