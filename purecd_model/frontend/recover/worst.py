"""Where a point's largest violation occurs, in words."""

import numpy as np

from purecd_atoms.compiled import Array

from ..canon.constraints import Record
from ..canon.model import Model
from ..labels import labels_of
from ..names import name_entry


def worst_place(model: Model, violations: tuple[float, ...], slots: Array, full: Array) -> str:
    """The constraint, or its entry if those have labels. `answer.violations` has the arguments."""
    if not any(violations):
        return ""
    number = violations.index(max(violations))
    constraint = model.problem.constraints[number]
    if labels_of(constraint) and not model.rewrites:
        misses = _misses(model, model.records[model.origins.index(number)], slots, full)
        if misses.size == constraint.size:
            entry = int(misses.reshape(constraint.shape, order="F").argmax())
            return name_entry(constraint, number, [entry])[0]
    return f"constraint {number}" + (f" ({constraint.label})" if constraint.label else "")


def _misses(model: Model, record: Record, slots: Array, full: Array) -> Array:
    """For each entry in Fortran order, or for none if the constraint is not held by entry."""
    if record.sides and record.nonlinear:
        residual = record.sides[0].at(full) - record.sides[1].at(full)
        return np.abs(residual) if record.equal else residual
    limits, misses = model.assembly.limits, np.full(record.constraint.size, -np.inf)
    for limit in record.limits:
        rows = slice(limit.start, limit.start + len(limit.side))
        entries = np.arange(len(limit.side)) if record.entries is None else record.entries
        if entries.max(initial=0) >= len(misses):
            return np.zeros(0)
        residual = limits.scale[rows] * slots[limits.slot[rows]] + limits.offset[rows]
        residual[limits.slot[rows] < 0] = 0.0
        np.maximum.at(misses, entries, np.abs(residual) if limit.equal else residual)
    return misses if record.limits else np.zeros(0)
