"""How the answer responds to a tilt of the costs, from the factor that found it."""

import math

from purecd_atoms.piecewise import prox
from purecd_model.linalg.kkt import system
from purecd_model.linalg.kkt.system import HELD
from purecd_model.runtime.routines import optional_routine
from purecd_model.runtime.structs import Floats, Longs

from . import settings
from .equations import aim_sharp, factor, multiply, substitute
from .pieces import piece_at
from .state import State

GOLDEN_ANGLE = 2.399963  # its multiples have sines with no pattern that a matrix could share


@optional_routine
def is_regular(z: State) -> bool:
    """Whether the answer is the only one, and no coordinate is about to change its piece."""
    for i in range(z.size):
        v = z.t[i] + z.balance * z.unit[i] * z.unit[i] * z.s[i]
        reach, step = settings.NEARLY_CHANGING * z.scale * z.unit[i], z.balance * z.unit[i] ** 2
        below = piece_at(prox(v - reach, step, z.f, i), z.f, i)
        if below != piece_at(prox(v + reach, step, z.f, i), z.f, i):
            return False
    aim_sharp(z)
    factor(z)
    probe, image = z.origin, z.widening
    for i in range(z.size):
        free = z.diagonal[i] < HELD
        probe[i] = math.sin(GOLDEN_ANGLE * (i + 1) ** 2) / math.sqrt(z.natural[i]) if free else 0.0
    if z.system:
        system.times(z.system, z.diagonal, probe, image)
    if not _refined(z, image, settings.RESPONSE_RESIDUAL):
        return False
    for i in range(z.size):
        if abs(z.direction[i] - probe[i]) * math.sqrt(z.natural[i]) > settings.SINGULAR_ERROR:
            return False
    return True


@optional_routine
def respond(z: State, push: Floats, shifted: Longs, aim: float) -> bool:
    """Leaves (dx, dy) in `point`, and its values and slopes in `t` and `s`.

    The push on a column is a tilt of its cost or, where that fixed column is `shifted`, a change
    of its value. The residual is brought down to `aim`, if rounding allows.
    """
    right, shift, any_shift = z.widening, z.origin, False
    for i in range(z.size):
        right[i], shift[i] = 0.0, push[i] if i < z.columns and shifted[i] else 0.0
        any_shift |= shift[i] != 0
    if z.system and any_shift:
        system.times(z.system, z.diagonal, shift, right)
    for i in range(z.size):
        right[i] = -right[i] - (push[i] if i < z.columns else 0.0)
    solved, z.at_answer = _refined(z, right, aim), False
    for i in range(z.size):
        z.point[i] = z.direction[i] + shift[i]
    multiply(z, True)
    return solved


@optional_routine
def _refined(z: State, right: Floats, aim: float) -> bool:
    """Solve on the nodes that are not held, into `direction`. False if that does not converge."""
    error, first, before = z.miss, 0.0, math.inf
    for i in range(z.size):
        z.direction[i] = error[i] = 0.0
    for count in range(settings.MOST_REFINEMENTS):
        norm = 0.0
        for i in range(z.size):
            error[i] = right[i] - error[i] if z.diagonal[i] < HELD else 0.0
            norm += error[i] * error[i] / z.natural[i]
        first = first if count else norm
        is_last = count == settings.MOST_REFINEMENTS - 1 or not norm < before / 4
        if norm <= (settings.RESPONSE_RESIDUAL if is_last else aim) ** 2 * first:
            return True
        before = norm
        if z.system:
            substitute(z, error)
            for i in range(z.size):
                z.direction[i] += error[i] if z.diagonal[i] < HELD else 0.0
            system.times(z.system, z.diagonal, z.direction, error)
    return False


ROUTINES = (_refined, is_regular, respond)
