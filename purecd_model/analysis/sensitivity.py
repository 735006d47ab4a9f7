"""The sensitivity table.

Each constraint gets a variable that is added to its right side and fixed at zero. Whatever the
reader then makes of the constraint, moving its limit is moving that one column.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.engine.task import Task
from purecd_model.form.matrix import NOTHING
from purecd_model.form.outcome import Point
from purecd_model.frontend import accurate
from purecd_model.frontend.canon.limits import beyond
from purecd_model.frontend.canon.model import Model
from purecd_model.frontend.canon.variables import VariableLayout
from purecd_model.frontend.last import Last
from purecd_model.frontend.recover import answer, evaluation
from purecd_model.frontend.rewriting import Sides, bounded_entries, limit_is_left, loosened, sides
from purecd_model.frontend.solved import last_optimum, with_its_integers
from purecd_model.frontend.vertex import is_lp
from purecd_model.runtime.threads import single_threaded_blas

from .entries import Given
from .progress import Progress
from .reading_off import require_plain, side_values
from .slopes import ConvexSlopes, Slopes, VertexSlopes
from .tables import Field, Part, Table, constraint_part, variable_part

# A sum that is this share of its terms, or less, is what rounding left of a zero.
SUM_ROUNDING = 1e-15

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
def sensitivity(problem: cp.Problem, *, progress: bool | None = None) -> Table:
    """Prices and ranges for each constraint and variable, after an optimal solve with PURECD.

    `table[constraint]` has `activity`, `limit`, `slack`, `price`, `price_up`, `price_down`,
    `increase`, `decrease` and `degenerate`. `table[variable]` has `value`, `cost`, `reduced_cost`,
    `increase` and `decrease`. Each of these, and the whole table, has `to_pandas()`. An LP is
    described at an optimal vertex. For other models, what is not defined is NaN. The problem's own
    values do not change.

    Args:
        problem: The problem, as it was last solved.
        progress: Whether to show a bar while ranges are worked out. By default, on a terminal and
            in a notebook, once that has taken a second.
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
    bar = Progress(progress)
    with np.errstate(all="ignore"):
        point = _optimum(model, last)
        slopes: Slopes
        if linear:
            slopes = VertexSlopes(model.form, point, held, task, bar)
        else:
            slopes = ConvexSlopes(model.form, point)
        full = evaluation.with_auxiliaries(model, slopes.point.x)
        rounding = _rounding_of_rows(model, slopes.point.x)
    sign = -1.0 if model.form.maximize else 1.0
    force = -(slopes.point.y @ model.form.matrix)
    reduced = slopes.cleaned(-sign * beyond(table, force))
    rows = []
    numbers = {c.id: k for k, c in reversed(list(enumerate(problem.constraints)))}
    for constraint, record in zip(constraints, model.records, strict=True):
        if sides(constraint) is None:
            continue
        own = columns.get(constraint.id, held[:0])
        way = -1.0 if limit_is_left(constraint) else 1.0
        values = side_values(model, record, full)
        activity, limit, slack = _standing(constraint, *values, slopes, rounding[own])
        price = sign * way * slopes.prices(own, slack)
        bounded = bounded_entries(constraint)
        if bounded is not None:
            (pick,) = layouts[bounded[0].id].entries.take(bounded[1].ravel("F")).parts
            np.add.at(reduced, pick.columns, price * pick.scale)
        figures = partial(_limits, slopes, own, room, sign, way, activity, slack, price)
        part = constraint_part(constraint, numbers[constraint.id], ConstraintSensitivity, figures)
        part.given = Given("limit", limit + 0.0)
        rows.append(part)
    costs = sign * _linear_costs(model, len(full))
    variables = [
        _variable(slopes, layouts[v.id], costs, reduced, sign) for v in problem.variables()
    ]
    notes = [NOT_LP_NOTE] * (not linear) + [CONES_NOTE] * (len(rows) < len(constraints))
    optimum = model.in_user_units(evaluation.objective(model, full))
    optimum = 0.0 if abs(optimum) <= SUM_ROUNDING * np.abs(costs) @ np.abs(full) else optimum
    result = Table(f"Sensitivity of the optimum, {optimum:.8g}", rows, variables, notes)
    result.progress, result.has_residuals = bar, not linear
    return result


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


def _rounding_of_rows(model: Model, x: Array) -> Array:
    """For each shift's column, the rounding in the activity of the rows that it moves."""
    A = model.form.matrix
    terms = A.products(np.abs(x), NOTHING, absolute=True)[0]
    weighted = A.products(NOTHING, terms, absolute=True)[1]
    weights = A.products(NOTHING, np.ones(len(terms)), absolute=True)[1]
    return SUM_ROUNDING * np.nan_to_num(weighted / weights)  # type: ignore[no-any-return]


def _standing(
    constraint: cp.Constraint, left: Array, right: Array, slopes: Slopes, rounding: Array
) -> tuple[Array, Array, Array]:
    """The activity, the limit and the slack, from the values of the two sides."""
    parts = cast(Sides, sides(constraint))
    slack = np.zeros(len(left)) if parts.equal else slopes.slack(left, right)
    slack[slack <= rounding] = 0.0
    if limit_is_left(constraint):
        activity, limit = right, left
    elif parts.right.is_constant():
        activity, limit = left, right
    else:
        activity, limit = left - right, np.zeros(len(left))
    # A row that binds shows its limit, and not what rounding left of it.
    activity = np.where(slack == 0, limit, np.where(np.abs(activity) <= rounding, 0.0, activity))
    return activity, limit, slack


def _linear_costs(model: Model, width: int) -> Array:
    """The coefficients of what is minimized, for its columns and its atoms' values."""
    costs = np.zeros(width)
    for part in model.objective.parts:
        np.add.at(costs, *part.pull(np.ones(1)))
    return costs


def _variable(
    slopes: Slopes, layout: VariableLayout, costs: Array, reduced: Array, sign: float
) -> Part:
    figures = partial(_costs, slopes, layout, reduced, sign)
    part = variable_part(layout.variable, VariableSensitivity, figures)
    part.given = Given("cost", layout.entries.at(costs) + 0.0)
    return part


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
    slope, reach = slopes.limits(own, slack[entries])
    most = room[own].T[::-1]
    slope = sign * way * np.where(most > 0, slope, [[np.inf], [-np.inf]]) + 0.0
    order = [0, 1] if way > 0 else [1, 0]
    up, down = slope[order]
    increase, decrease = np.minimum(reach, most)[order]
    known = activity[entries] + 0.0, slack[entries], price[entries] + 0.0
    return *known, up, down, increase, decrease, up != down


def _costs(
    slopes: Slopes, layout: VariableLayout, reduced: Array, sign: float, entries: Array
) -> tuple[Array, ...]:
    if not entries.size:
        return (np.zeros(0),) * 4
    (pick,) = layout.entries.take(entries).parts
    rates = sign * np.broadcast_to(pick.scale, len(entries))
    rising, falling = slopes.costs(pick.columns)
    with np.errstate(all="ignore"):  # an entry that is always zero has any cost
        ranges = [
            np.where(rates == 0, np.inf, np.where(rates > 0, one, other) / np.abs(rates))
            for one, other in ((rising, falling), (falling, rising))
        ]
    return pick.at(slopes.point.x) + 0.0, pick.at(reduced) + 0.0, *ranges
