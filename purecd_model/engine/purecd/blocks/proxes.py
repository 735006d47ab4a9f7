"""The prox of a whole function at once, in vector instructions where its terms allow that."""

import math

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import REORDER, Array, clip, kernel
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
    """prox_{step f}(t + sign * step * slope), for steps that `set_steps` has given."""

    def __init__(self, f: Separable, sign: float):
        self._sign = sign
        plain = np.flatnonzero(f.plain)
        self._plain = slice(plain[0], plain[-1] + 1) if len(plain) else slice(0, 0)
        later = [group for group in f.groups if group.index[0, 0] >= self._plain.stop]
        self._balls = [group for group in later if _is_spread_ball(group)]
        others = [group for group in f.groups if group not in self._balls]
        self._others = np.concatenate([plain[:0], *(group.index.ravel() for group in others)])
        self._other_terms = f.take(self._others)
        self._guess = np.zeros(len(self._others))
        self._table = f.table[self._plain].T.copy()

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

    def apply(self, t: Array, slope: Array) -> None:
        """The result takes the place of `slope`."""
        others, steps = self._others, self._other_steps
        if len(others):
            v = t[others] + self._sign * steps * slope[others]
            terms = self._other_terms
            self._guess = prox_all(terms.packed, v, steps, self._guess, terms.widest)
        _piecewise(self._pieces.places, self._pieces.chunks, t[self._plain], slope[self._plain])
        for group, fields in zip(self._balls, self._ball_fields, strict=True):
            own = slice(group.index[0, 0], group.index[-1, -1] + 1)
            shape = group.index.shape[::-1]
            arrays = t[own].reshape(shape), slope[own].reshape(shape)
            _balls(fields.places, fields.chunks, *arrays, np.empty(CHUNK))
        if len(others):
            slope[others] = self._guess


def _is_spread_ball(group: Group) -> bool:
    """Euclidean balls whose first coordinates come in one run, then their second, and so on."""
    is_spread = (np.diff(group.index.T.ravel()) == 1).all()
    is_ball = group.family.primal.norm == EUCLIDEAN_BALL and not group.shift.any()
    return bool(is_ball and is_spread and len(group.index) > group.index.shape[1])


def _ball_fields(group: Group, steps: Array, sign: float) -> Fields:
    step = steps[group.index[:, 0]]
    radius = group.params[:, 0] / np.abs(group.scale)
    return Fields([sign * step, radius, *(step * group.slope.T)])


@kernel("in i8[][], in f8[][], in f8[], f8[]", REORDER)
def _piecewise(places: Array, chunks: Array, t: Array, slope: Array) -> None:
    for c in range(len(places)):
        at = places[c]
        shrink, rate, offset = chunks[at[SHRINK]], chunks[at[RATE]], chunks[at[OFFSET]]
        width, kink = chunks[at[WIDTH]], chunks[at[KINK]]
        lower, upper = chunks[at[LOWER]], chunks[at[UPPER]]
        point, out = t[c * CHUNK :], slope[c * CHUNK : (c + 1) * CHUNK]
        for k in range(len(out)):
            p = shrink[k] * point[k] + rate[k] * out[k] + offset[k]
            out[k] = clip(clip(kink[k], p, p + width[k]), lower[k], upper[k])


@kernel("in i8[][], in f8[][], in f8[][], f8[][], f8[]", REORDER)
def _balls(places: Array, chunks: Array, t: Array, slope: Array, factor: Array) -> None:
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
            out = slope[d, first:]
            for k in range(count):
                out[k] *= factor[k]
