"""A part's answers to the client's three questions. This is all that a worker does in a round."""

import math

import numpy as np

from purecd_atoms import box
from purecd_atoms.compiled import Array
from purecd_model.engine.task import Task
from purecd_model.form.outcome import Solution
from purecd_model.form.saddle import SaddleForm
from purecd_model.runtime.threads import single_threaded_blas

from .functions import RAY_TOLERANCE, allowances, far_slope, recession
from .messages import Answer, Cut, Question
from .part import Part, lower_bound, shifted, with_slacks
from .walls import coupling_rows, least_violation, wall_from, walls_from

# A wall stands back by this share of the violation allowed, so a point on it still passes.
WALL_LEEWAY = 1e-3
# A point whose violations are worth more than this share of the cost does not count as feasible.
MOST_REFUND = 1e-3
# In place of such a point, a cut is taken where the rows are wider by this share of their size.
NEARBY = 1e-2
# A cut that is made far out has lost digits, so each is lowered by this share of its terms.
CUT_ROUNDING = 1e-14


def answer(part: Part, question: Question) -> Answer:
    task = Task(question.settings)
    with single_threaded_blas(), np.errstate(all="ignore"):
        if question.kind == "cost":
            return cost(part, question.vector, task)
        if question.kind == "price":
            return price(part, question.vector, question.offset, task)
        return recede(part, question.vector, task)


def cost(part: Part, x: Array, task: Task) -> Answer:
    """f(x) with a cut that touches it there, or walls that x lies beyond."""
    if not part.own.size:
        return _evaluated(part, x, task) or _mended(part, x, task)
    solution = part.solve(shifted(part.recourse, part.rows(x)), task)
    certificate = solution.ray if solution.status == "infeasible" else None
    return _solved(part, x, solution) or _mended(part, x, task, certificate)


def price(part: Part, prices: Array, offset: float, task: Task) -> Answer:
    """The highest cut that has these slopes. The part chooses x for itself, and is paid for it."""
    form = part.form
    if not form.h.size and not part.own.size:
        return Answer(cut=None if prices.any() else Cut(prices, form.constant))
    paid = form.g.tilt(part.point(-prices))
    solution = part.solve(SaddleForm(form.matrix, paid, form.h, form.constant + offset), task)
    least = lower_bound(solution) - offset
    return Answer(cut=Cut(prices, least) if math.isfinite(least) else None)


def recede(part: Part, direction: Array, task: Task) -> Answer:
    """A slope that f never exceeds along the direction, and the cuts that are met far out on it."""
    g, h = part.recourse.g, part.recourse.h
    rows = part.rows(direction)
    rows[np.abs(rows) <= RAY_TOLERANCE * part.row_terms(direction)] = 0.0
    far = shifted(SaddleForm(part.recourse.matrix, recession(g), recession(h)), rows)
    z, cut = np.zeros(g.size), None
    if g.size:
        solution = part.solve(far, task)
        z, y = solution.point
        cut = _dual_cut(part, y) if solution.status == "optimal" else None
    slope = far_slope(g, z, np.abs(z))
    slope += far_slope(h, rows + far.matrix @ z, part.row_terms(direction, z))
    if slope < math.inf or not coupling_rows(part, part.recourse).size:
        return Answer(slope, cut)
    solution, slacks = least_violation(part, far, task)
    return Answer(walls=walls_from(part, solution.point.y, 0 * z, slacks, np.zeros(h.size)))


def _evaluated(part: Part, x: Array, task: Task) -> Answer | None:
    """A part with no columns of its own needs no solve, only a pass over its data."""
    h, constant = part.form.h, part.form.constant
    rows = part.rows(x)
    nearest, values = h.evaluate(rows)
    misses = np.abs(nearest - rows)
    if misses.any() and (misses > _allowed(part, x, 0.0, task)).any():
        return None
    if not np.isfinite(values).all():
        return None
    y, conjugates = h.evaluate_conjugate(h.subgradient(nearest))
    cut = Cut(part.slope(y), constant - float(conjugates.sum()))
    if not math.isfinite(cut.intercept):
        return None
    value = constant + float(values.sum() + np.abs(y) @ misses)
    return Answer(value, cut, (), float(np.abs(values).sum()), float(misses.max(initial=0)))


def _solved(part: Part, x: Array, solution: Solution, refund: float = 0.0) -> Answer | None:
    """The refund is what the solve has gained by violating rows, at their multipliers."""
    if solution.status == "unbounded":
        return Answer(-math.inf)
    value, least = solution.check.objective + refund, lower_bound(solution) + refund
    if not math.isfinite(value + least):
        return None
    z, y = solution.point.x[: part.own.size], solution.point.y
    slope, rows = part.slope(y), part.rows(x, z)
    violation = float(np.abs(part.form.h.nearest(rows) - rows).max(initial=0))
    terms = solution.terms if math.isfinite(solution.terms) else abs(value)
    rounding = CUT_ROUNDING * (np.abs(slope) @ np.abs(x) + terms)
    return Answer(value, Cut(slope, least - float(slope @ x + rounding)), (), terms, violation)


def _mended(part: Part, x: Array, task: Task, certificate: Array | None = None) -> Answer:
    """For an x that is outside the part's domain, or so near its edge that the solve has failed."""
    form = shifted(part.recourse, part.rows(x))
    rows = coupling_rows(part, form)
    if not rows.size and not part.own.size:
        return Answer(walls=(_nowhere(x),))
    solution, slacks = least_violation(part, form, task)
    if solution.status == "infeasible":
        return Answer(walls=(_nowhere(x),))
    z, y = solution.point.x[: part.own.size], solution.point.y
    allowed = _allowed(part, x, z, task)
    if (np.abs(slacks) > allowed / 2).any():
        leeway = WALL_LEEWAY * allowed
        walls = walls_from(part, y, z, slacks, leeway)
        if certificate is not None and not any(wall.at(x) > 0 for wall in walls):
            walls = tuple(filter(None, [wall_from(part, certificate, z, leeway)]))
        return Answer(walls=walls)

    def widened(by: Array) -> tuple[Answer, float]:
        solution = part.solve(with_slacks(form, rows, box(len(rows), -by[rows], by[rows])), task)
        refund = float(np.abs(solution.point.y[rows]) @ by[rows])
        return _solved(part, x, solution, refund) or Answer(), refund

    found, refund = widened(allowed)
    is_piecewise = not (form.g.groups or form.h.groups)
    if is_piecewise or (found.value < math.inf and refund <= MOST_REFUND * max(found.terms, 1)):
        return found
    # The cost is infinite on the edge, as that of -log is. A cut from nearby points inwards.
    return Answer(cut=widened(NEARBY * part.row_sizes)[0].cut)


def _allowed(part: Part, x: Array, z: Array | float, task: Task) -> Array:
    return allowances(part.row_terms(x, z), part.row_sizes, task.settings.eps)


def _nowhere(x: Array) -> Cut:
    """The wall 1 <= 0, of a part that no x can mend."""
    return Cut(np.zeros(len(x)), 1.0)


def _dual_cut(part: Part, y: Array) -> Cut | None:
    """f(x) >= <S'y, x> - h*(y) - g*(-R'y) + constant, if y is in the domains of the conjugates."""
    y, of_rows = part.recourse.h.evaluate_conjugate(y)
    slopes = y @ part.form.matrix
    nearest, of_columns = part.recourse.g.evaluate_conjugate(-slopes[part.own])
    intercept = part.form.constant - float(of_rows.sum() + of_columns.sum())
    misses = np.abs(nearest + slopes[part.own]) > RAY_TOLERANCE * part.column_terms(y)[part.own]
    if misses.any() or not math.isfinite(intercept):
        return None
    return Cut(slopes[part.shared], intercept)
