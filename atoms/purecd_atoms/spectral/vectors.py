"""The vector functions behind the matrix functions, each with its value in compiled code.

They are given eigenvalues in rising order, or singular values.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import piecewise
from ..compiled import Array, Pointer, Prox, clip, inline
from ..families.chebyshev import CHEBYSHEV
from ..families.exponential import LEAST_FLOAT, solve_exp, xlogx
from ..families.logarithm import NEGATIVE_LOG
from ..families.maximum import MAXIMUM
from ..families.power import POWER
from ..family import Family, Side
from ..jacobians import Jacobian, ProxPoint, along_surface
from ..piecewise import PIECEWISE
from ..sets import bounded_set
from .sums import summed

# Halving an interval this often leaves less than the rounding of its length.
HALVINGS = 60


class VectorFunction(NamedTuple):
    family: Family
    value: Prox
    """Called as the family's prox is, it writes the value at v to out[0]."""
    is_homogeneous: bool


def _negative_logs(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    out[0] = 0.0
    for k in range(size):
        out[0] += -math.log(v[k]) if v[k] > 0 else np.inf


def _inverses(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    out[0] = 0.0
    for k in range(size):
        out[0] += 1 / v[k] if v[k] > 0 else np.inf


def _magnitudes(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    out[0] = 0.0
    for k in range(size):
        out[0] += abs(v[k])


def _largest_magnitude(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    out[0] = 0.0
    for k in range(size):
        out[0] = max(out[0], abs(v[k]))


def _last(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    out[0] = v[size - 1]


NEGATIVE_LOGS = VectorFunction(summed(NEGATIVE_LOG), Prox(_negative_logs), False)
INVERSES = VectorFunction(
    summed(POWER, lambda params: np.tile([-1.0, 0.0], (len(params), 1))), Prox(_inverses), False
)
_ABSOLUTE = Family(PIECEWISE.primal, replace(PIECEWISE.dual, is_indicator=True))
MAGNITUDES = VectorFunction(
    summed(_ABSOLUTE, lambda r: piecewise.table(left=-r[:, 0], right=r[:, 0], size=len(r))),
    Prox(_magnitudes),
    True,
)
LARGEST_MAGNITUDE = VectorFunction(CHEBYSHEV, Prox(_largest_magnitude), True)
LARGEST_ENTRY = VectorFunction(MAXIMUM, Prox(_last), True)
_HALF_LINE = Family(replace(PIECEWISE.primal, is_indicator=True), _ABSOLUTE.dual)
ORTHANT = summed(_HALF_LINE, lambda params: piecewise.table(lower=0.0, size=len(params)))


def _entropies(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    out[0] = 0.0
    for k in range(size):
        out[0] += v[k] * math.log(max(v[k], LEAST_FLOAT)) if v[k] >= 0 else np.inf


def _prox_entropy(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    out[0] = solve_exp(v[0] - step, step, 0.0, 0.0)[1]


def _prox_exp(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    out[0] = 1 + solve_exp((v[0] - 1) / step, 1 / step, 0.0, 0.0)[0]


# `atoms.entropy` is t log t - t with a slope on top, but an epigraph has no room for a slope.
_ENTROPY = Family(
    Side(
        name="entropy",
        latex=r"t \log t",
        value=lambda t, params: xlogx(t[:, 0]),
        prox=Prox(_prox_entropy),
        interval=lambda params: (0.0, np.inf),
        curvature=lambda at: 1 / at.image[:, 0],
        has_corners=False,
    ),
    Side(
        name="exp",
        latex=r"e^{t - 1}",
        value=lambda t, params: np.exp(t[:, 0] - 1),
        prox=Prox(_prox_exp),
        interval=lambda params: (-np.inf, np.inf),
        curvature=lambda at: np.exp(at.image[:, 0] - 1),
        has_corners=False,
    ),
)
ENTROPIES = VectorFunction(summed(_ENTROPY), Prox(_entropies), False)


@inline
def _capped_level(v: Pointer, size: int, count: float, cap: float) -> tuple[float, float]:
    """(top, depth) such that the parts of v above top - depth, up to `cap`, sum to count * cap.

    The level is kept in two parts because `top`, the last entry to count, may dwarf `cap`.
    """
    top = v[max(size - math.ceil(count), 0)]
    shallow, deep = 0.0, cap
    for _ in range(HALVINGS):
        depth = 0.5 * (shallow + deep)
        total = 0.0
        for k in range(size):
            total += clip(v[k] - top + depth, 0.0, cap)
        if total < count * cap:
            shallow = depth
        else:
            deep = depth
    return top, deep


def _prox_largest(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    top, depth = _capped_level(v, size, params[0], step)
    for k in range(size):
        out[k] = clip(top - depth, v[k] - step, v[k])


def _project_capped(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    top, depth = _capped_level(v, size, params[0], 1.0)
    for k in range(size):
        out[k] = clip(v[k] - top + depth, 0.0, 1.0)


def _largest(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    out[0] = 0.0
    for k in range(size):
        out[0] += clip(params[0] - k, 0.0, 1.0) * v[size - 1 - k]


def _sum_of_largest(t: Array, params: Array) -> Array:
    shares = np.clip(params[:, :1] - np.arange(t.shape[1])[::-1], 0.0, 1.0)
    return (shares * t).sum(axis=1)


def _capped_jacobian(at: ProxPoint) -> Jacobian:
    """The entries between 0 and 1 move, and keep their sum."""
    return along_surface(1.0 * ((at.image > 0) & (at.image < 1)), np.ones(at.v.shape))


LARGEST = VectorFunction(
    Family(
        Side("sum of largest", r"\sum_{i \le k} t_{[i]}", _sum_of_largest, Prox(_prox_largest)),
        bounded_set(
            "capped simplex",
            r"0 \le t \le 1,\ \sum_i t_i = k",
            Prox(_project_capped),
            _sum_of_largest,
            jacobian=_capped_jacobian,
        ),
    ),
    Prox(_largest),
    True,
)
