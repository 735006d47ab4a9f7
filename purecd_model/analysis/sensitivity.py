"""The sensitivity table.

Each constraint gets a variable that is added to its right side and fixed at zero. Whatever the
reader then makes of the constraint, moving its limit is moving that one column.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.engine.task import Task
from purecd_model.form.outcome import Point
from purecd_model.frontend import accurate
from purecd_model.frontend.canon.limits import beyond
from purecd_model.frontend.canon.model import Model
from purecd_model.frontend.canon.variables import VariableLayout
from purecd_model.frontend.last import Last
from purecd_model.frontend.recover import answer, evaluation
from purecd_model.frontend.rewriting import bounded_entries, limit_is_left, loosened, sides
from purecd_model.frontend.solved import last_optimum, with_its_integers
from purecd_model.frontend.vertex import is_lp
from purecd_model.runtime.threads import single_threaded_blas

from .reading_off import require_plain, side_values
from .slopes import ConvexSlopes, Slopes, VertexSlopes
from .tables import Field, Table, constraint_part, variable_part

NOT_LP_NOTE = "The model is not an LP, so its prices drift as limits move. Blanks are not defined."
CONES_NOTE = "Cone constraints have no single limit, and are left out. See their dual_value."


class ConstraintSensitivity(NamedTuple):
    activity: Field
    """The side that holds the variables, or left - right if both do."""
    slack: Field
    price: Field
    """The optimum's change per unit added to the constant side."""
    price_up: Field
    price_down: Field
    """The optimum's slopes as that side rises and as it falls."""
    increase: Field
    decrease: Field
    """How far that side can move at this price."""
    degenerate: Field
    """Whether the two slopes differ."""


class VariableSensitivity(NamedTuple):
    value: Field
    reduced_cost: Field
    increase: Field
    decrease: Field
    """How far its objective coefficient can move with this solution still optimal."""


@single_threaded_blas()
@with_its_integers
def sensitivity(problem: cp.Problem) -> Table:
    """Prices and ranges for each constraint and variable, after an optimal solve with PURECD.

    `table[constraint]` has `activity`, `slack`, `price`, `price_up`, `price_down`, `increase`,
    `decrease` and `degenerate`. `table[variable]` has `value`, `reduced_cost`, `increase` and
    `decrease`. An LP is described at an optimal vertex. For other models, what is not defined is
    NaN. The problem's own values do not change.
    """
    last = last_optimum(problem, "sensitivity")
    require_plain(last.model, "sensitivity")
    constraints = list({constraint.id: constraint for constraint in problem.constraints}.values())
    shifts = {c.id: cp.Variable(c.shape) for c in constraints if sides(c) and c.size}
    moved = [loosened(c, shifts[c.id]) if c.id in shifts else c for c in constraints]
    model = accurate.read(cp.Problem(problem.objective, moved))
    layouts = {layout.variable.id: layout for layout in model.layouts}
    columns = {key: np.r_[layouts[shift.id].columns] for key, shift in shifts.items()}
    # A row with no variable of its own has become a bound on its shift.
    table = model.form.g.table.copy()
    held = np.concatenate([np.zeros(0, int), *columns.values()])
    room = np.abs(table[:, [LOWER, UPPER]])
    table[held, LOWER] = table[held, UPPER] = 0.0
    model.form = replace(model.form, A=model.form.matrix, g=replace(model.form.g, table=table))

    linear = is_lp(model)
    task = Task(last.options.settings, row_sizes=model.assembly.row_sizes)
    with np.errstate(all="ignore"):
        point = _optimum(model, last)
        slopes = (
            VertexSlopes(model.form, point, task) if linear else ConvexSlopes(model.form, point)
        )
        full = evaluation.with_auxiliaries(model, slopes.point.x)
    sign = -1.0 if model.form.maximize else 1.0
    force = -(slopes.point.y @ model.form.matrix)
    reduced = slopes.cleaned(-sign * beyond(table, force))
    rows = []
    numbers = {c.id: k for k, c in reversed(list(enumerate(problem.constraints)))}
    for constraint, record in zip(constraints, model.records, strict=True):
        parts = sides(constraint)
        if parts is None:
            continue
        left, right = side_values(model, record, full)
        own = columns.get(constraint.id, held[:0])
        way = -1.0 if limit_is_left(constraint) else 1.0
        slack = np.zeros(len(own)) if parts[2] else slopes.slack(left, right)
        if way < 0:  # a row that binds shows its limit, and not what rounding left of it
            activity = np.where(slack == 0, left, right)
        else:
            activity = np.where(slack == 0, right, left) - (0 if parts[1].is_constant() else right)
        price = sign * way * slopes.prices(own, slack)
        bounded = bounded_entries(constraint)
        if bounded is not None:
            (pick,) = layouts[bounded[0].id].entries.take(bounded[1].ravel("F")).parts
            np.add.at(reduced, pick.columns, price * pick.scale)
        figures = partial(_limits, slopes, own, room, sign, way, activity, slack, price)
        number = numbers[constraint.id]
        rows.append(constraint_part(constraint, number, ConstraintSensitivity, figures))
    variables = [
        variable_part(v, VariableSensitivity, partial(_costs, slopes, layouts[v.id], reduced, sign))
        for v in problem.variables()
    ]
    notes = [NOT_LP_NOTE] * (not linear) + [CONES_NOTE] * (len(rows) < len(constraints))
    optimum = model.in_user_units(evaluation.objective(model, full))
    return Table(f"Sensitivity of the optimum, {optimum:.8g}", rows, variables, notes)


def _optimum(model: Model, last: Last) -> Point:
    """The user's own point and duals where they carry over, so that a vertex stays the same."""
    old = last.model
    height, width = model.form.shape
    x = np.zeros(width)
    columns = {layout.variable.id: layout.columns for layout in model.layouts}
    for layout in old.layouts:
        x[columns[layout.variable.id]] = last.solution.point.x[layout.columns]
    limits = model.assembly.limits
    keeps = model.literal and old.literal and is_lp(model)
    alike = np.array_equal(limits.lengths, old.assembly.limits.lengths)
    if keeps and alike and not model.assembly.row_terms:
        forces = answer.multipliers(old, answer.slopes(old, last.solution.point.y), False)
        rows = limits.slot >= width
        y = np.bincount(limits.slot[rows] - width, (forces * limits.scale)[rows], height)
        return Point(x, y.astype(float))
    found = accurate.solve_like(model, last)
    if found.status != "optimal":
        raise cp.SolverError(
            f'The solve for the sensitivity table ended as "{found.status}". Solve the problem '
            "again with a longer time_limit, if it had one, or with a smaller eps."
        )
    return found.point._replace(x=x) if keeps else found.point


def _limits(
    slopes: Slopes,
    columns: Array,
    room: Array,
    sign: float,
    way: float,
    activity: Array,
    slack: Array,
    price: Array,
    entries: Array,
) -> tuple[Array, ...]:
    """`way` turns a change of the constant side into one of the shift."""
    own = columns[entries]
    ends = []
    for step in (way, -way):
        slope, reach = slopes.limits(own, step, slack[entries])
        most = room[own, int(step > 0)]
        slope = np.where(most > 0, slope, step * np.inf)
        ends.append((sign * way * slope + 0.0, np.minimum(reach, most)))
    (up, increase), (down, decrease) = ends
    known = activity[entries] + 0.0, slack[entries], price[entries] + 0.0
    return *known, up, down, increase, decrease, up != down


def _costs(
    slopes: Slopes, layout: VariableLayout, reduced: Array, sign: float, entries: Array
) -> tuple[Array, ...]:
    if not entries.size:
        return (np.zeros(0),) * 4
    (pick,) = layout.entries.take(entries).parts
    rates = sign * np.broadcast_to(pick.scale, len(entries))
    ranges = (slopes.costs(pick.columns, way * rates) for way in (1, -1))
    return pick.at(slopes.point.x) + 0.0, pick.at(reduced) + 0.0, *ranges
