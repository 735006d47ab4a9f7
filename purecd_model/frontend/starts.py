"""Where a solve starts: at the last answer, or at the values that the user has assigned since."""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point, Solution

from . import internals as cvx
from .canon.model import Model
from .last import Last
from .recover import answer, evaluation


def starting_point(model: Model, last: Last | None) -> tuple[Point | None, bool]:
    """The start, and whether it is the last answer with no value assigned since.

    A parameter map's new model starts from the last answer whatever was assigned.
    """
    if last is not None and model.inputs is not None and model is not last.model:
        return _mapped_start(model, last.model, last.solution), True
    start, assigned = _warm_start(model, last.solution.point if last else None)
    return start, not assigned


def _warm_start(model: Model, last: Point | None) -> tuple[Point | None, bool]:
    """The last point, overridden by the variables' values, and whether any of those differ."""
    if last is None and all([cvx.stored_value(x.variable) is None for x in model.layouts]):
        return None, False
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
        x = np.nan_to_num(
            evaluation.with_auxiliaries(model, x)[model.assembly.kept], posinf=0, neginf=0
        )
    return Point(x, y) if assigned or last is not None else None, assigned


def _mapped_start(model: Model, last_model: Model, last: Solution) -> Point | None:
    """For a parameter map's model: the last answer, whose rows and other columns may be others."""
    if last_model.inputs is not None:
        return last.point
    if model.form.h.groups:  # nothing gives the y that their quadratic models need
        return None
    x = _padded(last.point.x, model)
    if not model.literal:
        x = np.nan_to_num(evaluation.with_auxiliaries(model, x)[model.assembly.kept])
    forces = answer.multipliers(last_model, last.slots(last_model.form)[1], False)
    return Point(x, _dual_start(model, x, forces))


def _padded(x: Array, model: Model) -> Array:
    return np.append(x[: model.own_columns], np.zeros(model.form.g.size - model.own_columns))


def _dual_start(model: Model, x: Array, multipliers: Array) -> Array:
    """The dual point of a piecewise form: its terms' slopes at x, and its limits' multipliers."""
    form, limits = model.form, model.assembly.limits
    y = form.h.subgradient(form.h.nearest(form.matrix @ x))
    if len(multipliers) == len(limits.slot):
        rows = np.flatnonzero(limits.slot >= form.g.size)
        np.add.at(y, limits.slot[rows] - form.g.size, multipliers[rows] * limits.scale[rows])
    return y
