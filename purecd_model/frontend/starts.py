"""Where a solve starts: at the last answer, or at the values that the user has assigned since."""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point

from .canon.model import Model
from .recover import evaluation


def warm_start(model: Model, last: Point | None) -> tuple[Point | None, bool]:
    """The last point, overridden by the variables' values, and whether any of those differ."""
    rows, columns = model.form.shape
    fits = last is not None and (len(last.y), len(last.x)) == (rows, columns)
    if fits and last is not None and all(layout.holds(last.x) for layout in model.layouts):
        return last, False
    x, y, assigned = np.zeros(columns), np.zeros(rows), False
    if last is not None:
        shared = columns if len(last.x) == columns else model.own_columns
        x[:shared] = last.x[:shared]
        y = last.y.copy() if len(last.y) == rows else y
    for layout in model.layouts:
        value = None if model.rewrites else layout.assigned()
        own = x[layout.columns]
        if value is not None and not (np.abs(value - own) <= 1e-15 * np.abs(own)).all():
            x[layout.columns], assigned = np.nan_to_num(value, posinf=0, neginf=0), True
    if assigned and not model.literal:
        x = np.nan_to_num(evaluation.lift(model, x)[model.assembly.kept], posinf=0, neginf=0)
    return Point(x, y) if assigned or last is not None else None, assigned


def dual_start(model: Model, x: Array, multipliers: Array) -> Array:
    """The dual point of a piecewise form: its terms' slopes at x, and its limits' multipliers."""
    form, limits = model.form, model.assembly.limits
    if form.g.groups or form.h.groups:
        return np.zeros(form.h.size)
    y = form.h.subgradient(form.h.nearest(form.A @ np.pad(x, (0, form.g.size - len(x)))))
    if len(multipliers) == len(limits.slot):
        rows = np.flatnonzero(limits.slot >= form.g.size)
        np.add.at(y, limits.slot[rows] - form.g.size, multipliers[rows] * limits.scale[rows])
    return y
