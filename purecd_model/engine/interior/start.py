"""The starting point: a least-squares estimate, moved onto the central path of each term.

As in Mehrotra's rule (1992), one solve finds the nearest x that meets the rows and another the
nearest y that meets the columns. How far they had to go gives the scales of x and y.
"""

import math

from purecd_atoms.compiled import clip
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER
from purecd_model.linalg.kkt import system
from purecd_model.linalg.kkt.system import HELD, System
from purecd_model.linalg.pointers import at
from purecd_model.runtime.routines import routine
from purecd_model.runtime.structs import Floats

from . import settings
from .direction import Directions
from .model import Model
from .residuals import Residuals, measure

# A logarithm costs many multiplications, so it is taken only of a product that nears underflow.
LEAST_PRODUCT = 1e-280


@routine
def estimate(
    model: Model, barriers: Floats, equations: System, errors: Residuals, scratch: Directions
) -> float:
    """Sets u, the slope, `ratio`, and the errors' X and Y. Returns mu, or 0 if stopped.

    `barriers` is 1 where a node has one, and else 0.
    """
    size, f, side, u, slope = model.size, model.table, model.side, model.u, model.slope
    primal, dual, of_x = scratch.du, scratch.radial, scratch.earlier
    of_y, bends = at(of_x, 3 * size), at(of_x, 6 * size)
    # A plain point of each function, its slope, and its numbers in units of x, y and y / x.
    for i in range(size):
        kink = f[i, KINK]
        left = f[i, LEFT] + model.linear[i]
        right = f[i, RIGHT] + model.linear[i]
        lower, upper, curvature = f[i, LOWER], f[i, UPPER], f[i, CURVATURE]
        model.fixed[model.fixed_count] = i
        model.fixed_count += lower == upper
        u[i] = clip(kink if left < right else 0.0, lower, upper)
        line = right if kink <= lower else left if kink >= upper else clip(0.0, left, right)
        slope[i] = line + curvature * (u[i] - kink)
        own = at(of_x if side[i] > 0 else of_y, 3 * i)
        other = at(of_y if side[i] > 0 else of_x, 3 * i)
        own[0], own[1], own[2] = abs(lower), abs(upper), abs(kink)
        other[0] = abs(left)
        other[1] = abs(right)
        other[2] = 0.0
        bends[i] = curvature if side[i] > 0 else 1 / curvature
    measure(errors, model, 0.0)
    X = Y = 0.0
    for i in range(size):
        primal[i], dual[i] = errors.r[i] * (side[i] < 0), -errors.r[i] * (side[i] > 0)
        X += primal[i] * primal[i]
        Y += dual[i] * dual[i]
    X = max(math.sqrt(X / size), settings.INDIRECT_SCALE_SHARE * _typical(of_x, 3 * size))
    Y = max(math.sqrt(Y / size), settings.INDIRECT_SCALE_SHARE * _typical(of_y, 3 * size))
    bend = _typical(bends, size)
    if bend > 0:
        X, Y = X if X > 0 else Y / bend, Y if Y > 0 else X * bend
    X = X if X > 0 else 1.0
    Y = Y if Y > 0 else 1.0

    for i in range(size):
        model.natural[i] = Y / X if side[i] > 0 else X / Y
        weight = max(barriers[i], settings.START_RIDGE * (f[i, CURVATURE] == 0)) * model.natural[i]
        model.diagonal[i] = HELD if f[i, LOWER] == f[i, UPPER] else weight + f[i, CURVATURE]
    if not system.factor(equations, model.diagonal, model.natural, 1.0, True):
        return 0.0
    system.solve_two(equations, primal, dual)
    count = near_x = near_y = all_x = all_y = 0.0
    for i in range(size):
        # A node's value comes from its own side's solve, and its slope from the other's.
        change, across = (primal[i], dual[i]) if side[i] > 0 else (dual[i], primal[i])
        change += across * (f[i, CURVATURE] / model.diagonal[i])
        extra = -model.natural[i] * across * barriers[i]
        count += barriers[i]
        u[i] += change
        slope[i] = slope[i] + f[i, CURVATURE] * change + extra
        moved, pushed = change * change, extra * extra
        if side[i] > 0:
            near_x += moved * barriers[i]
            near_y += pushed
            all_x += moved
        else:
            near_y += moved * barriers[i]
            near_x += pushed
            all_y += moved
    overall_x = max(math.sqrt(all_x / size), X)
    overall_y = max(math.sqrt(all_y / size), Y)
    X = max(math.sqrt(near_x / max(count, 1.0)), settings.INDIRECT_SCALE_SHARE * overall_x)
    Y = max(math.sqrt(near_y / max(count, 1.0)), settings.INDIRECT_SCALE_SHARE * overall_y)
    errors.X, errors.Y = X, Y
    for i in range(size):
        model.ratio[i] = X / Y if side[i] > 0 else Y / X
    return settings.START_SPREAD * settings.START_SPREAD * X * Y


@routine
def _typical(numbers: Floats, size: int) -> float:
    """The geometric mean of those that are neither rounding nor a stand-in for infinity."""
    largest = logs = count = 0.0
    product = 1.0
    for i in range(size):
        if largest < numbers[i] < settings.LARGEST_TYPICAL_NUMBER:
            largest = numbers[i]
    for i in range(size):
        if settings.LEAST_TYPICAL_SHARE * largest < numbers[i] <= largest:
            product *= numbers[i] / largest
            count += 1
            if product < LEAST_PRODUCT:
                logs, product = logs + math.log(product), 1.0
    return largest * math.exp((logs + math.log(product)) / count) if count > 0 else 0.0
