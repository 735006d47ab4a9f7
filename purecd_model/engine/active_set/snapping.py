"""An interior point only nears its kinks and bounds, and users expect exact zeros."""

import math

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, kernel
from purecd_atoms.piecewise import KINK, LEFT, LOWER, RIGHT, UPPER, prox
from purecd_model.form.matrix import NOTHING, LinearMap
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.scaling.scaled import settle

from ..termination.small_forms import Side, products_and_sizes
from .settings import SNAPPING_STEP


def on_corners(
    form: SaddleForm, A: LinearMap, point: Point, gap: float, harm: float = math.inf
) -> Point:
    """The point, moved to each corner that a prox step reaches, if this gap allows the move.

    No entry's move changes the sums that it is a term of by more than the share `harm` of their
    sizes. That tells a small value from a zero in any units.
    """
    columns, rows = products_and_sizes(A, point)
    reach = SNAPPING_STEP * math.sqrt(gap)
    room_x = room_y = NOTHING
    if harm < math.inf:
        inverses = 1 / (columns[2] + 1e-300), 1 / (rows[2] + 1e-300)
        room_y, room_x = (harm / effect for effect in A.products(*inverses, absolute=True))
    return Point(
        _snapped(form.g, columns, -1.0, reach, room_x),
        _snapped(form.h.conjugate(), rows, 1.0, reach, room_y),
    )


def _snapped(f: Separable, side: Side, sign: float, reach: float, room: Array) -> Array:
    """The slope is the side's product times this sign. `room` bounds each move, or is empty."""
    t, product, _, _ = side
    moved, steps = np.empty(len(t)), np.empty(len(t))
    farthest = _snap(f.table, *side, sign, reach, steps, moved)
    if len(room):
        moved = np.where(np.abs(moved - t) <= room, moved, t)
        farthest = np.minimum(farthest, room)
    if not f.groups:
        return moved
    # A cone's point is left inside it, and a logarithm has no corner.
    groups = tuple(
        group
        for group in f.groups
        if group.family.primal.has_corners and not group.family.primal.project
    )
    if not groups:
        return moved
    for group in groups:
        steps[group.index] = steps[group.index].mean(axis=1, keepdims=True)
    f = Separable(f.table, groups)
    stepped = f.prox(t + sign * steps * product, steps)
    return settle(f, moved, np.where(~f.plain & (np.abs(stepped - t) <= farthest), stepped, moved))


@kernel("in f8[][], in f8[], in f8[], in f8[], in f8[], f8, f8, f8[], f8[]")
def _snap(
    f: Array,
    t: Array,
    product: Array,
    slope_size: Array,
    size: Array,
    sign: float,
    reach: float,
    steps: Array,
    moved: Array,
) -> float:
    """Returns the longest move allowed."""
    mean = farthest = 0.0
    for i in range(len(t)):
        mean, farthest = mean + size[i] / len(t), max(farthest, reach * size[i])
    for i in range(len(t)):
        steps[i] = min(SNAPPING_STEP * (size[i] + mean) / (slope_size[i] + 1e-300), 1e100) + 1e-300
        stepped, moved[i] = prox(t[i] + steps[i] * sign * product[i], steps[i], f, i), t[i]
        kink = f[i, KINK] if f[i, LEFT] < f[i, RIGHT] else np.inf
        for corner in (kink, f[i, LOWER], f[i, UPPER]):
            distance = abs(t[i] - corner)
            if abs(stepped - corner) <= distance / SNAPPING_STEP and distance <= farthest:
                stepped = moved[i] = corner
    return farthest
