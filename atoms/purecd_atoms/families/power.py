"""Powers, with the sign that makes them convex. With q = p / (p - 1):

exponent    function            conjugate
p > 1       |t|^p               (p - 1) |t / p|^q
p > 1       t^p on t >= 0       (p - 1) |max(t, 0) / p|^q
0 < p < 1   -t^p on t >= 0      (1 - p) |t / p|^q on t < 0
p < 0       t^p on t > 0        (p - 1) |t / p|^q on t <= 0
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import parameter, require
from ..compiled import Array, Prox, inline
from ..family import Family, Side
from ..separable import Separable

EXPONENT, EVEN = range(2)


def power(size: int, exponent: ArrayLike, nonnegative: ArrayLike = False) -> Separable:
    """|t|^p for p > 1, -t^p for 0 < p < 1, and t^p for p < 0.

    The domain is t >= 0 if p < 1 or `nonnegative` is true.
    """
    p = parameter("exponent", exponent, size)
    require((p != 0) & (p != 1), "exponent", p, "neither 0 nor 1 (use `linear` or `absolute`)")
    even = (p > 1) & (parameter("nonnegative", nonnegative, size) == 0)
    return Separable.of(POWER, size, params=np.column_stack([p, even]))


@inline
def solve_power(v: float, c: float, e: float) -> float:
    """The t >= 0 with t + sign(e) c t^e = v, or 0 if there is none.

    With the terms moved to the side where they are positive, log(left / right) is convex or
    concave in log t. Newton's method starts where two terms balance, and so never overshoots.
    """
    if e > 0:
        t = min(v, (v / c) ** (1 / e)) if v > 0 else 0.0
    else:
        t = c ** (1 / (1 - e))
        t = max(t, v) if v >= 0 else min(t, (-v / c) ** (1 / e))
    for _ in range(60):
        if not 1e-300 < t < np.inf:
            break
        term = c * t**e
        plus, minus = (term, 0.0) if e > 0 else (0.0, term)
        left, right = t + plus + max(-v, 0.0), minus + max(v, 0.0)
        d = math.log(right / left) / ((t + e * plus) / left - e * minus / right)
        t *= math.exp(d)
        if not abs(d) * (1 + abs(e)) > 1e-8:
            break
    return t


def _prox(v: Any, out: Any, size: int, step: float, params: Any) -> None:
    p = params[EXPONENT]
    sign = -1.0 if params[EVEN] != 0 and v[0] < 0 else 1.0
    out[0] = sign * solve_power(sign * v[0], step * abs(p), p - 1)


def _prox_conjugate(v: Any, out: Any, size: int, step: float, params: Any) -> None:
    p = params[EXPONENT]
    if p > 1 and params[EVEN] == 0 and v[0] < 0:
        out[0] = v[0]
    else:
        unit = -abs(p) if p < 1 or v[0] < 0 else p
        out[0] = unit * solve_power(v[0] / unit, step / abs(p), 1 / (p - 1))


def _value(t: Array, params: Array) -> Array:
    p = params[:, EXPONENT]
    return np.sign(p * (p - 1)) * np.abs(t[:, 0]) ** p


def _value_conjugate(t: Array, params: Array) -> Array:
    p, even = params.T
    t = np.where((p > 1) & (even == 0), np.maximum(t[:, 0], 0), t[:, 0])
    return np.sign(p) * np.abs(p - 1) * np.abs(t / p) ** (p / (p - 1))


POWER = Family(
    Side(
        name="power",
        latex=r"\pm |t|^{p}",
        value=_value,
        prox=Prox(_prox),
        prox_latex=r"t \text{ such that } t \pm \tau p\, |t|^{p} / t = v",
        interval=lambda params: (np.where(params[:, EVEN] != 0, -np.inf, 0.0), np.inf),
        modulus=lambda params: 2.0 * (params[:, EXPONENT] == 2),
    ),
    Side(
        name="power conjugate",
        latex=r"\pm (p - 1)\, |t / p|^{p / (p - 1)}",
        value=_value_conjugate,
        prox=Prox(_prox_conjugate),
        prox_latex=r"t \text{ such that } t \pm \tau\, |t / p|^{1 / (p - 1)} = v",
        interval=lambda params: (-np.inf, np.where(params[:, EXPONENT] > 1, np.inf, 0.0)),
        modulus=lambda params: 0.5 * (params[:, EXPONENT] == 2) * params[:, EVEN],
    ),
)
