"""The method on many piecewise forms of one pattern, one after another in one compiled call."""

import numpy as np

from purecd_atoms.compiled import Array, inline
from purecd_atoms.piecewise import LEVEL, prox
from purecd_model.linalg.pointers import at
from purecd_model.runtime.routines import optional_routine, routine
from purecd_model.runtime.structs import Floats, Longs, Struct, Table, struct

from .equations import aim_sharp, factor, linearize, load_entries, multiply, weigh
from .pieces import UNKNOWN, is_corner, piece_at
from .response import respond
from .settings import CORNER_DOUBT, CORNER_ROUNDING
from .state import State
from .steps import follow, sharpen

# What is to be done with a member, or what has become of it.
FROM_NEIGHBOUR = 1  # it starts from the last answer that was found before its turn
FROM_OWN_POINT = 2
DONE = 3
FAILED = 4

NUMBERS_PER_FUNCTION = LEVEL + 1


@struct
class Members(Struct):
    """Each array has a row for each member."""

    count: int
    tables: Floats
    entries: Floats
    stride: int
    """From one member's entries to the next one's. It is zero if they share them."""
    points: Floats
    pieces: Longs
    stage: Longs
    steps: Longs

    def __init__(self, tables: Array, entries: Array, points: Array, stage: Array):
        self.count, self.tables, self.entries = len(tables), tables, entries
        self.stride = entries.shape[1] if len(entries) > 1 else 0
        self.points, self.pieces = points, np.full(points.shape, UNKNOWN, np.int64)
        self.stage, self.steps = stage, np.zeros(len(tables), np.int64)


@routine
def follow_each(members: Members, z: State, most_steps: int, sharpens: bool) -> None:
    """Replace each point by that member's answer. `most_steps` is for all of its calls together."""
    has_matrix = False
    for k in range(members.count):
        stage = members.stage[k]
        if stage != FROM_NEIGHBOUR and stage != FROM_OWN_POINT:
            continue
        _take(members, z, k, has_matrix)
        point, pieces = at(members.points, k * z.size), at(members.pieces, k * z.size)
        if stage == FROM_OWN_POINT or not has_matrix:
            for i in range(z.size):
                z.answer[i], z.pieces[i] = point[i], pieces[i]
            z.at_answer, z.pause = False, 0
        has_matrix = True
        z.most_steps = most_steps - members.steps[k]
        solved = follow(z)
        if solved and sharpens:
            z.most_steps -= z.steps
            sharpen(z)
        members.stage[k] = DONE if solved else FAILED
        members.steps[k] += z.steps
        for i in range(z.size if solved else 0):
            point[i], pieces[i] = z.answer[i], z.pieces[i]


@optional_routine
def respond_each(members: Members, z: State, pushes: Floats, shifted: Longs, aim: float) -> None:
    """Replace each answer by its response to that member's push, as `response.respond` does.

    A coordinate on a corner is held there even if that takes no force, since other multipliers may
    give it one. A singular system is no obstacle as long as it has a solution.
    """
    for k in range(members.count):
        _take(members, z, k, k > 0)
        point = at(members.points, k * z.size)
        for i in range(z.size):
            z.point[i] = point[i]
        multiply(z, True)
        weigh(z)
        linearize(z, 0.0)
        is_clear = True
        for i in range(z.size):
            step, size = z.balance * z.unit[i] ** 2, z.scale * z.unit[i]
            v = z.t[i] + step * z.s[i]
            z.pieces[i] = _piece_within(CORNER_ROUNDING * size, v, step, z.f, i)
            if not is_corner(z.pieces[i]):
                is_clear &= not is_corner(_piece_within(CORNER_DOUBT * size, v, step, z.f, i))
        aim_sharp(z)
        factor(z)
        solved = respond(z, at(pushes, k * z.columns), shifted, aim) and is_clear
        members.stage[k] = DONE if solved else FAILED
        for i in range(z.size):
            point[i] = z.point[i]


@inline
def _piece_within(reach: float, v: float, step: float, f: Table, i: int) -> int:
    """That of the prox at v, or a corner that a move of v by `reach` leads to."""
    below = piece_at(prox(v - reach, step, f, i), f, i)
    return below if is_corner(below) else piece_at(prox(v + reach, step, f, i), f, i)


@routine
def _take(members: Members, z: State, k: int, has_matrix: bool) -> None:
    """Give the method member k's form."""
    length = NUMBERS_PER_FUNCTION * z.size
    table = at(members.tables, k * length)
    for i in range(length):
        z.table[i] = table[i]
    if members.stride or not has_matrix:
        load_entries(z, at(members.entries, k * members.stride))
