"""The optimality conditions at the point that a solve returned, in the user's terms."""

from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.outcome import Point
from purecd_model.frontend.canon.constraints import Record
from purecd_model.frontend.canon.limits import beyond
from purecd_model.frontend.canon.model import Model
from purecd_model.frontend.names import name_constraint
from purecd_model.frontend.recover import answer, evaluation
from purecd_model.frontend.recover.conflicts import endless_multiplier_reason
from purecd_model.frontend.rewriting import sides
from purecd_model.frontend.solved import last_optimum, with_its_integers
from purecd_model.runtime.threads import single_threaded_blas

from .multipliers import growing_multipliers, multipliers
from .reading_off import require_plain, side_values
from .stationarity import stationarity
from .tables import Field, Table, constraint_part, variable_part


class ConstraintConditions(NamedTuple):
    violation: Field
    multiplier: Field
    """The dual value. For a cone, its length."""
    dual_violation: Field
    """How far the multiplier lies outside its cone: below zero, for an inequality."""
    complementarity: Field
    unbounded: Field
    """Whether the multiplier grows without bound as the constraint is met ever more exactly."""


class VariableConditions(NamedTuple):
    value: Field
    violation: Field
    complementarity: Field
    """Both for the bounds that the variable declares."""
    stationarity: Field
    """The Lagrangian's derivative, or its least subgradient at a corner."""


@single_threaded_blas()
@with_its_integers
def kkt(problem: cp.Problem) -> Table:
    """Feasibility, complementarity and stationarity, after an optimal solve with PURECD.

    `table[constraint]` has `violation`, `multiplier`, `dual_violation`, `complementarity` and
    `unbounded`. `table[variable]` has `value`, `violation`, `complementarity` and `stationarity`.
    The figures are absolute, in the model's units. A cone constraint has one of each.
    """
    last = last_optimum(problem, "kkt")
    model = last.model
    point = last.solution.point
    require_plain(model, "kkt")
    with np.errstate(all="ignore"):
        full = evaluation.with_auxiliaries(model, point.x)
        slope = answer.slopes(model, point.y)
        duals = multipliers(model, point)
        rows = []
        growing = growing_multipliers(problem, last, full)
        for number, record in enumerate(model.records):
            constraint = problem.constraints[number]
            parts = sides(constraint)
            if parts is not None:
                is_equality = parts[2]
                left, right = side_values(model, record, full)
                dual = duals[number]
                miss = np.abs(left - right) if is_equality else np.maximum(left - right, 0.0)
                product = np.abs(np.where(dual == 0, 0.0, dual * (left - right)))
                figures = [miss, dual, np.maximum(-dual, 0.0) * (not is_equality) + 0.0, product]
            elif record.cone is not None:
                figures = _cone(model, record, full, slope)
            else:
                continue
            figures.append(growing.get(number, np.zeros(len(figures[0]), bool)))
            row = constraint_part(constraint, number, ConstraintConditions, partial(_at, figures))
            row.shape = constraint.shape if parts else ()
            rows.append(row)
        by_column = [*_columns(model, point), stationarity(model, point, duals, list(growing))]
    variables = []
    for layout in model.layouts:
        figures = [layout.entries.at(values) + 0.0 for values in by_column]
        variables.append(variable_part(layout.variable, VariableConditions, partial(_at, figures)))
    notes = [endless_multiplier_reason(name_constraint(problem.constraints, k)) for k in growing]
    return Table("Optimality conditions", rows, variables, notes)


def _at(arrays: list[Array], entries: Array) -> list[Array]:
    return [values[entries] for values in arrays]


def _cone(model: Model, record: Record, full: Array, slope: Array) -> list[Array]:
    assert record.cone is not None
    cone = record.cone.function
    at = record.cone.argument.at(full)
    dual = answer.cone_dual(model, record.cone, slope, False)
    # By Moreau's decomposition, -dual is this far from the polar cone.
    figures = cone.nearest(at) - at, dual, cone.nearest(-dual), at @ dual
    return [np.array([np.linalg.norm(figure)]) for figure in figures]


def _columns(model: Model, point: Point) -> list[Array]:
    """Each column's value, and the violation and complementarity of its declared bounds."""
    form = model.form
    x, y = point
    table = form.g.table
    pushes = beyond(table, -(y @ form.matrix))
    lower_setter, upper_setter = (setter[: len(x)] for setter in model.assembly.setters)
    declared = np.where(pushes > 0, upper_setter < 0, lower_setter < 0)
    bound = np.where(pushes > 0, table[:, UPPER], table[:, LOWER])
    gap = np.where(declared & (pushes != 0), bound - x, 0)
    return [x, np.abs(form.g.nearest(x) - x), np.abs(gap * pushes)]
