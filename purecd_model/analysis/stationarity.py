"""The derivative of the Lagrangian, at the point and the dual values that a solve returned."""

import cvxpy as cp
import numpy as np

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.outcome import Point
from purecd_model.form.smoothness import is_smooth
from purecd_model.frontend import internals as cvx
from purecd_model.frontend.canon.limits import beyond
from purecd_model.frontend.canon.model import Model
from purecd_model.frontend.program import read_in_all_variables
from purecd_model.frontend.rewriting import sides


def stationarity(model: Model, point: Point, duals: list[Array], endless: list[int]) -> Array:
    """Its magnitude for each column. `endless` are the constraints that have no finite multiplier.

    The form holds a curved constraint as a ball or a cone. That may be in balance where the
    constraint as written is not, so the Lagrangian is then read from the user's own expressions.
    """
    is_curved = any(record.nonlinear for record in model.records)
    if is_curved and (found := _as_written(model, point.x, duals)) is not None:
        return found
    found = _in_the_form(model, point)
    unknown = {v.id for number in endless for v in model.problem.constraints[number].variables()}
    for layout in model.layouts:
        if layout.variable.id in unknown:
            found[layout.columns] = np.nan
    return found


def _in_the_form(model: Model, point: Point) -> Array:
    """A constraint's y is its multiplier. A term's y is first corrected to a true slope."""
    form = model.form
    x, y = point
    is_term = np.zeros(len(y), bool)
    for term in model.assembly.row_terms:
        is_term[term.slots - len(x)] = True
    for cone in (record.cone for record in model.records if record.cone is not None):
        is_term[cone.slots[cone.slots >= len(x)] - len(x)] = False
    correction = np.where(is_term, _missing_slope(form.h, form.matrix @ x, y), 0.0)
    force = -(y @ form.matrix)
    # What the bounds take up is their multiplier, which complementarity judges.
    force -= beyond(form.g.table, force) + correction @ form.matrix
    table = form.g.table.copy()
    table[:, LOWER], table[:, UPPER] = -np.inf, np.inf
    return np.abs(_missing_slope(Separable(table, form.g.groups), x, force))


def _as_written(model: Model, x: Array, duals: list[Array]) -> Array | None:
    """None if the Lagrangian has a cone or a nested atom, or a corner that is not in g."""
    lagrangian = _lagrangian(model, duals)
    if lagrangian is None:
        return None
    form = read_in_all_variables(lagrangian, [layout.variable for layout in model.layouts]).form
    if form.shape[1] != model.own_columns or not is_smooth(form.h):
        return None
    own = x[: model.own_columns]
    force = -(form.h.subgradient(form.h.nearest(form.matrix @ own)) @ form.matrix)
    return np.pad(np.abs(_missing_slope(form.g, own, force)), (0, len(x) - len(own)))


def _lagrangian(model: Model, duals: list[Array]) -> cp.Expression | None:
    objective = model.problem.objective.expr
    terms = [-objective if model.form.maximize else objective]
    for constraint, dual in zip(model.problem.constraints, duals, strict=True):
        parts = sides(constraint)
        if parts is None:
            return None
        weights = dual if parts.equal else np.maximum(dual, 0.0)
        used = np.flatnonzero(weights[: constraint.size])
        if used.size:
            terms.append(weights[used] @ cp.vec(parts.left - parts.right, "F")[used])
    return cvx.AddExpression(terms)


def _missing_slope(f: Separable, t: Array, slope: Array) -> Array:
    """The gradient of f at t, minus `slope`. Beside a corner, the distance to that corner.

    A prox step from t + slope returns to t if the slope is right. Curvature damps its miss by the
    prox's derivative, so that is divided out.
    """
    v = t + slope
    image = f.prox(v)
    derivative = 1 / (1 + piecewise.curvatures(f.table, image))
    scalar = Separable(f.table, tuple(group for group in f.groups if group.index.shape[1] == 1))
    for group, jacobian in zip(
        scalar.groups, scalar.prox_jacobians(v, np.ones(f.size)), strict=True
    ):
        derivative[group.index] = jacobian.times(np.ones(group.index.shape))
    return (t - image) / np.where(derivative > 0, derivative, 1.0)
