"""The central path, the barrier method that follows it, and the primal-dual method."""

import math
from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from purecd_atoms.compiled import Array

from ..inputs import CvxpyProblem, numbers
from .barrier import Barrier, NoCentralPath
from .points import InteriorPath, InteriorPoint

# Newton's method converges quadratically, so one more step from this decrement is exact.
CENTRED_DECREMENT = 1e-7
# Below this decrement a step gains digits, unless rounding is all that is left.
NEARLY_CENTRED_DECREMENT = 1e-3
# A run of more Newton steps than this is not converging.
MOST_NEWTON_STEPS = 200
# The weight changes by at most this factor at a time, so that each centring takes a few steps.
SAFE_SHRINK = 10.0
# A primal-dual step leaves this share of each slack and multiplier, so that it stays well inside.
FIRST_SHARE_LEFT = 0.2
# That share falls with the gap, down to this, so that the last steps are full ones.
LAST_SHARE_LEFT = 0.01
# After a step this short the point is against a border, so the next step only centres it.
BLOCKED_STEP = 0.1
# A slack is a difference of floats, so a smaller relative gap would be made of rounding.
LEAST_EPS = 1e-12
# Closer to 1, the weight would take thousands of steps to fall.
LEAST_SHRINK = 1.01


def central_path(problem: CvxpyProblem, weights: ArrayLike) -> InteriorPath:
    """For each weight, the minimizer of the objective minus weight * sum(log(slack)).

    Each inequality and each declared bound has one logarithm for each entry. A `Maximize` adds the
    logarithms instead. The objective and the constraints must be smooth.
    """
    wanted = np.atleast_1d(numbers("weights", weights))
    if wanted.ndim > 1 or not (wanted > 0).all():
        raise ValueError(f"weights must be a list of positive numbers, not {weights!r:.80}.")
    barrier = Barrier(problem, "central_path")
    point = _centre(barrier, barrier.start, barrier.first_weight())
    path = InteriorPath()
    for weight in wanted:
        stages = math.ceil(abs(math.log(weight / point.weight, SAFE_SHRINK)))
        for stage in np.geomspace(point.weight, weight, max(stages, 1) + 1)[1:]:
            point = _centre(barrier, point.x, stage, point.newton_steps)
        path.append(point)
    return path


def barrier_method(problem: CvxpyProblem, shrink: float = 10, eps: float = 1e-8) -> InteriorPath:
    """Centre by Newton's method, divide the weight by `shrink`, and repeat.

    Returns the centres, up to the first whose gap is at most eps * max(1, |objective|).
    """
    _check(shrink, eps)
    barrier = Barrier(problem, "barrier_method")
    path = InteriorPath([_centre(barrier, barrier.start, barrier.first_weight())])
    while (point := path[-1]).gap > _tolerance(point, eps):
        # The last weight is no smaller than the tolerance needs, however large `shrink` is.
        factor = min(shrink, SAFE_SHRINK * point.gap / _tolerance(point, eps))
        path.append(_centre(barrier, point.x, point.weight / factor, point.newton_steps))
    return path


def primal_dual_method(
    problem: CvxpyProblem, shrink: float = 10, eps: float = 1e-8
) -> InteriorPath:
    """Take one Newton step in x and the multipliers, toward the weight divided by `shrink`.

    Returns every iterate. It starts and stops as `barrier_method` does.
    """
    _check(shrink, eps)
    barrier = Barrier(problem, "primal_dual_method")
    point = _centre(barrier, barrier.start, barrier.first_weight())
    path = InteriorPath([point])
    x, y = point.x, point.multipliers[barrier.inequalities]
    if not y.size:
        return path
    length = 1.0
    # A step can shrink the gap at most this much, so a timid method is given more steps.
    for _ in range(MOST_NEWTON_STEPS * math.ceil(math.log(SAFE_SHRINK, shrink))):
        tolerance = _tolerance(point, eps)
        weight = point.weight / shrink if length > BLOCKED_STEP else point.weight
        weight = max(weight, tolerance / len(y) / SAFE_SHRINK)
        dx, dy = barrier.newton_step(x, y, weight)
        if point.gap <= tolerance and -barrier.gradient(x, weight) @ dx <= tolerance:
            return path
        ds = -barrier.jacobian(x) @ dx
        share_left = np.clip(point.gap / path[0].gap, LAST_SHARE_LEFT, FIRST_SHARE_LEFT)
        to_zero = min(_step_to_zero(barrier.slacks(x), ds), _step_to_zero(y, dy))
        length = barrier.step_length(x, dx, weight, min(1.0, (1 - share_left) * to_zero))
        x, y = x + length * dx, y + length * dy
        point = barrier.point(x, y, point.newton_steps + 1)
        path.append(point)
    raise RuntimeError(
        f"The primal-dual method has stalled at a gap of {point.gap:.1e}. A smaller shrink keeps "
        "it nearer to the central path."
    )


def _centre(barrier: Barrier, x: Array, weight: float, steps_so_far: int = 0) -> InteriorPoint:
    """Newton's method on the barrier function."""
    decrement = np.inf
    for step in range(1, MOST_NEWTON_STEPS + 1):
        dx, _ = barrier.newton_step(x, weight / barrier.slacks(x), weight)
        before, decrement = decrement, math.sqrt(abs(barrier.gradient(x, weight) @ dx) / weight)
        x = x + barrier.step_length(x, dx, weight) * dx
        if decrement < CENTRED_DECREMENT or before <= decrement < NEARLY_CENTRED_DECREMENT:
            point = barrier.point(x, weight / barrier.slacks(x), steps_so_far + step)
            return replace(point, weight=float(weight))
    if not steps_so_far:
        name = barrier.program.columns[np.abs(dx).argmax()]
        raise NoCentralPath(
            f"The barrier function has no minimizer, as {name} keeps moving. Either it can grow "
            "at no cost, or it runs into the edge of a function's domain. Give it bounds."
        )
    raise ValueError(
        f"Newton's method found no centre for the weight {weight:.1e} in {MOST_NEWTON_STEPS} "
        "steps. The weight is too small for floating point, or it fell too far at once."
    )


def _step_to_zero(values: Array, change: Array) -> float:
    falling = change < 0
    return float(np.min(values[falling] / -change[falling], initial=np.inf))


def _tolerance(point: InteriorPoint, eps: float) -> float:
    return eps * max(1.0, abs(point.objective))


def _check(shrink: float, eps: float) -> None:
    for name, value, least in (("shrink", shrink, LEAST_SHRINK), ("eps", eps, LEAST_EPS)):
        if not (isinstance(value, Real) and least <= float(value) < np.inf):
            raise ValueError(f"{name} must be a number, {least:g} or more, not {value!r}.")
