"""From the last answer to the next: active-set steps or, if those fail, a path of rounded ones."""

import numpy as np

from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.runtime.routines import optional_routine, routine

from . import settings
from .equations import (
    aim_rounded,
    aim_sharp,
    choose_pieces,
    linearize,
    move,
    multiply,
    settle,
    solve,
    weigh,
)
from .pieces import UNKNOWN
from .state import State


@routine
def follow(z: State) -> bool:
    """Whether it has found a new answer."""
    z.steps, solved = 0, False
    for i in range(z.size):
        if z.f[i, LOWER] > z.f[i, UPPER]:  # no check can see an empty domain
            return False
    if z.pause:
        z.pause -= 1
    elif _sharp(z):
        z.failures, solved = 0, True
    else:  # as on an LP whose costs move far
        z.pause = (1 << z.failures) - 1
        z.failures = min(z.failures + 1, settings.MOST_DOUBLINGS)
    if not solved and z.system:  # rounded corners put every row and column in play
        solved = _rounded(z)
    if solved:
        settle(z)
        z.at_answer = True
    for i in range(0 if solved else z.size):
        z.pieces[i] = UNKNOWN
    return solved


@optional_routine
def sharpen(z: State) -> None:
    """Take an answer of the rounded steps on to rounding, if its active set allows."""
    if z.residual > settings.SHARP_RESIDUAL * z.scale and _sharp(z):
        settle(z)
        z.at_answer = True


@optional_routine
def forget(z: State) -> None:
    """From here on, no bit of an answer depends on what was solved before."""
    z.balance, z.boost, z.failures, z.pause = 0.0, 1.0, 0, 0
    z.factored = z.at_answer = z.by_few = False
    z.shortcut = settings.SHORTCUT_RESIDUAL
    if z.system:
        z.system.boost = 0.0
    if z.few:
        z.few.count = z.few.finished = 0
        for j in range(z.columns):
            z.few.pivots[j] = 0.0


@routine
def _begin(z: State) -> None:
    if not z.at_answer:
        for i in range(z.size):
            z.point[i] = z.answer[i]
        multiply(z, True)
    z.at_answer = False
    weigh(z)
    linearize(z, 0.0)


@routine
def _is_solved(z: State, before: float) -> bool:
    stagnant = not z.residual < before / 2
    least = settings.STAGNANT_RESIDUAL if stagnant else settings.SOLVED_RESIDUAL
    return z.residual <= least * z.scale


@routine
def _sharp(z: State) -> bool:
    """Guess the active set from the point, solve for it, and repeat."""
    _begin(z)
    return _sharp_steps(z, settings.MOST_CHANGES, z.most_steps)


@routine
def _sharp_steps(z: State, most_changes: int, most_steps: int) -> bool:
    limit = settings.IMPOSSIBLE_RESIDUAL * (z.scale + z.residual)
    before, changes = np.inf, 0
    for count in range(min(settings.MOST_SHARP_STEPS, most_steps)):
        if _is_solved(z, before):
            return True
        choose_pieces(z, count == 0)
        aim_sharp(z)
        changed = not z.factored
        changes += changed
        if changes > most_changes or not solve(z):
            return False
        # A step that only refines the point is too short to bring in another column.
        move(z, 1.0, changed or count == 0)
        before = z.residual
        linearize(z, 0.0)
        if not z.scale + z.residual < limit:
            return False
    return _is_solved(z, before)


@routine
def _rounded(z: State) -> bool:
    """Follow the solutions of the rounded equations as the radius shrinks to zero."""
    _begin(z)
    radius, shrink = settings.FIRST_RADIUS * z.residual, settings.FIRST_SHRINK
    linearize(z, radius)
    width = max(1.0, z.rounded / radius) if radius > 0 else 0.0  # of the path, in radii
    near = z.shortcut
    for _ in range(settings.MOST_ROUNDED_STEPS):
        if z.residual <= settings.STAGNANT_RESIDUAL * z.scale:
            return True
        if z.residual <= near * z.scale and radius <= near * z.scale:
            near = settings.SHORTCUT_PROGRESS * z.residual / z.scale
            if _shortcut(z, radius):
                return True
        if z.steps >= z.most_steps:
            return False
        change = (shrink - 1) * radius
        aim_rounded(z, change)
        solve(z)
        length = _search(z, radius, change, width)
        if length < 0:
            return False
        radius += length * change
        if length == 1:
            shrink = max(shrink**1.5, settings.LEAST_SHRINK)
        else:
            shrink = min(shrink**0.5, settings.MOST_SHRINK)
    return False


@routine
def _shortcut(z: State, radius: float) -> bool:
    """Sharp steps from a point of the path. If they fail, the point is as it was."""
    for i in range(z.size):
        z.on_path[i], z.pieces[i] = z.point[i], UNKNOWN
    if _sharp_steps(z, settings.SHORTCUT_CHANGES, z.most_steps - z.steps):
        z.shortcut = min(z.shortcut * settings.SHORTCUT_ADVANCE, settings.SHORTCUT_RESIDUAL)
        return True
    z.shortcut *= settings.SHORTCUT_RETREAT
    for i in range(z.size):
        z.point[i] = z.on_path[i]
    multiply(z, True)
    linearize(z, radius)
    return False


@routine
def _search(z: State, radius: float, change: float, width: float) -> float:
    """Move by the longest step that stays near the path. Returns its length, or -1 if none does."""
    length, close = 1.0, z.residual <= settings.CLOSE_RESIDUAL * z.scale
    while length == 0 or length >= settings.SHORTEST_STEP:
        move(z, length, True)
        linearize(z, radius + length * change)
        allowed = max(width * (radius + length * change), settings.STAGNANT_RESIDUAL * z.scale)
        if z.rounded <= allowed or length == 0:
            return length
        spoiled = close and length == 1 and z.rounded > settings.SPOILED_RESIDUAL * radius
        if spoiled and z.boost < settings.MOST_BOOST:
            z.boost, length = z.boost * settings.BOOST, 0.0
        else:
            length /= 2
    return -1.0
