"""From the last answer to the next: active-set steps or, if those fail, a path of rounded ones."""

import numpy as np

from purecd_model.runtime.routines import routine

from .equations import aim, hold, linearize, move, multiply, settle, weigh
from .state import MOST_PROXIMAL, UNKNOWN, State

# The residual at the end, relative to the point. It is near rounding, so that columns which almost
# cancel cannot hide a gain behind it.
SOLVED = 1e-12
SHARP_STEPS, ROUNDED_STEPS = 8, 40
BLOWN_UP = 1e3  # a residual this many times the point shows an active set that no point can have
NEIGHBOURHOOD = 1.0  # the rounded residual stays within this many radii
FIRST_RADIUS = 8.0  # times the residual at the start: steps from a sharper start are short
FIRST_SHRINK, LEAST_SHRINK, SHORTEST = 0.3, 1e-3, 1e-4
# A residual that was CLOSE to zero and jumps to SPOILED radii shows a factor spoiled by rounding.
CLOSE, SPOILED = 1e-5, 100.0
LONGEST_PAUSE = 5  # misses in a row, each of which doubles the solves that sharp steps sit out


@routine
def follow(z: State) -> bool:
    """Whether it has found a new answer."""
    z.steps, solved = 0, False
    _return(z)
    weigh(z)
    if z.wait:
        z.wait -= 1
    elif _sharp(z):
        z.misses, solved = 0, True
    else:  # as on an LP whose costs move far
        z.wait, z.misses = (1 << z.misses) - 1, min(z.misses + 1, LONGEST_PAUSE)
        _return(z)
    if solved or _rounded(z):
        settle(z)
        return True
    for i in range(z.size):
        z.pieces[i] = UNKNOWN
    return False


@routine
def _return(z: State) -> None:
    for i in range(z.size):
        z.point[i] = z.answer[i]
    multiply(z)


@routine
def _sharp(z: State) -> bool:
    """Guess the active set from the point, solve for it, and repeat."""
    limit = np.inf
    for count in range(SHARP_STEPS):
        linearize(z, 0.0)
        if z.residual <= SOLVED * z.scale:
            return True
        if not z.residual < limit:
            break
        hold(z, count == 0)
        limit = min(limit, BLOWN_UP * (z.scale + z.residual))
        aim(z, 0.0)
        move(z, 1.0)
    return False


@routine
def _rounded(z: State) -> bool:
    """Follow the solutions of the rounded equations as the radius shrinks to zero."""
    linearize(z, 0.0)
    radius, shrink = FIRST_RADIUS * z.residual, FIRST_SHRINK
    linearize(z, radius)
    width = max(NEIGHBOURHOOD, z.rounded / radius) if radius > 0 else 0.0
    for _ in range(ROUNDED_STEPS):
        if z.residual <= SOLVED * z.scale:
            return True
        change, length, close = (shrink - 1) * radius, 1.0, z.residual <= CLOSE * z.scale
        aim(z, change)
        while True:
            move(z, length)
            linearize(z, radius + length * change)
            if z.rounded <= max(width * (radius + length * change), SOLVED * z.scale):
                break
            if (
                close
                and length == 1
                and z.rounded > SPOILED * radius
                and z.proximal < MOST_PROXIMAL
            ):
                z.proximal, length = min(100 * z.proximal, MOST_PROXIMAL), 0.0
            elif (length := length / 2) < SHORTEST:
                return False
        radius += length * change
        shrink = max(shrink**1.5, LEAST_SHRINK) if length == 1 else min(shrink**0.5, 0.6)
    return False
