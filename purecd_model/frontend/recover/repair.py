"""How far an infeasible model misses: the least total change of its limits that mends it."""

import contextlib
import math
import operator
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.engine.conflicts.solving import solved
from purecd_model.engine.simplex.deadline import Deadline, OutOfTime
from purecd_model.engine.simplex.factor import Breakdown
from purecd_model.engine.simplex.vertex import optimal_vertex
from purecd_model.engine.task import Task

from .. import accurate
from .. import internals as cvx
from ..canon.model import Model
from ..errors import check_time
from ..names import name_entry
from ..rewriting import bottom_up, limit_is_left, loosened, sides, substituted, without_bounds
from ..vertex import is_lp
from .outliers import WrittenLimits

# Weights differ by up to this, so that a tie moves one limit and not all by a little.
TIE_BREAKER = 1e-3
# Where balances and signs must bend as well, a unit of their change weighs this many of the others.
LAST_RESORT_WEIGHT = 1e4
# A change is only the solve's error if it is below this many times that error, as a share of all.
ERROR_MARGIN = 10
# The error of a point from a basis is at least this,
LEAST_ERROR = 1e-14
# and that of any other at least this, since its changes of zero are only small.
ITERATIVE_ERROR = 1e-7
# Pivots finish an LP's solve that stopped at a smaller error. Their point gets the full check.
NEAR_A_BASIS = 1e-2
# So many entries are named between two looks at the time limit.
NAMED_AT_ONCE = 20_000

Bend = set[int] | None
"""CVXPY's ids of the constraints, and of the variables with `bounds`, that may change."""


class Elastic(NamedTuple):
    """A constraint that may bend. Its arrays hold its entries in the order of `np.ravel`."""

    constraint: cp.Constraint
    number: int | None
    """None for a variable's bound."""
    members: Array
    """-1 for the bounds of a variable with a structure, which are not members one by one."""
    is_last: Array
    """Whether it bends only if nothing else will do."""
    preference: Array
    """From 0 to 1. Among equal changes, that of the most preferred limit is made."""


class Parts(NamedTuple):
    elastic: list[Elastic]
    rigid: list[cp.Constraint]
    objective: cp.Expression
    """The problem's, if its domain matters, and else zero."""
    substitutes: dict[int, cp.Expression]
    """For each variable whose bounds bend, by its id: one that has none."""
    shared_labels: set[str]


class Repair(NamedTuple):
    status: str
    """That of the solve for the least change."""
    changes: tuple[tuple[str, float], ...] = ()
    """Each limit's name and what is added to it, largest first."""


def least_change(written: WrittenLimits, task: Task, bend: Bend = None) -> Repair:
    """Cones, the declared signs of variables and the domains of atoms stay as they are.

    By default, balances and signs that are constraints bend only if nothing else will do.
    """
    parts = _divided(written, bend)
    if bend is None and any(each.is_last.any() for each in parts.elastic):
        repair = _mend(parts, task, math.inf)
        if repair.status != "infeasible":
            return repair
    return _mend(parts, task, LAST_RESORT_WEIGHT if bend is None else 1.0)


def lone_change(written: WrittenLimits, member: int, task: Task) -> float | None:
    """The least change of this one limit that mends the model, if one was found."""
    parts = _divided(written, {written.members.owner(member).id})
    elastic = [each._replace(is_last=each.members != member) for each in parts.elastic]
    changes = _mend(parts._replace(elastic=elastic), task, math.inf).changes
    return changes[0][1] if changes else None


def _divided(written: WrittenLimits, bend: Bend) -> Parts:
    members, problem = written.members, written.members.model.problem
    objective = problem.objective.expr if members.objective_restricts else cp.Constant(0.0)
    parts = Parts([], [], objective, {}, written.shared_labels)

    def add(constraint: cp.Constraint, number: int | None, own: Array) -> None:
        is_last, preference = written.is_structure[own] & (own >= 0), _preference(written, own)
        parts.elastic.append(Elastic(constraint, number, own, is_last, preference))

    seen = set()
    for number, constraint in enumerate(problem.constraints):
        check_time()
        if constraint.id in seen:  # it is listed twice
            continue
        seen.add(constraint.id)
        if sides(constraint) and constraint.size and (bend is None or constraint.id in bend):
            add(constraint, number, members.starts[number] + np.arange(constraint.size))
        else:
            parts.rigid.append(constraint)
    # A perspective holds its function outside its arguments, where nothing can be replaced.
    nodes = bottom_up([objective, *problem.constraints])
    kept = {v.id for node in nodes if type(node) is cvx.Perspective for v in node.variables()}
    for layout in members.model.layouts:
        variable = layout.variable
        if variable.bounds is None or variable.id in kept or not variable.size:
            continue
        if bend is None or variable.id in bend:
            check_time()
            twin, parts.substitutes[variable.id] = without_bounds(variable)
            for side, relation in enumerate((operator.ge, operator.le)):
                own = members.of_bounds(layout, side) if layout.plain else np.full(twin.size, -1)
                if not (layout.plain and np.isinf(written.values[own]).all()):
                    add(relation(twin, variable.bounds[side]), None, own)
    return parts


def _preference(written: WrittenLimits, own: Array) -> Array:
    """First a limit that is out of line, and last one of zero, which nobody has had to type."""
    excess = np.abs(written.excess[own]).clip(max=1.0)
    return (excess + ((written.values[own] != 0) | (excess > 0))) / 2


def _mend(parts: Parts, task: Task, last_weight: float) -> Repair:
    """Loosen each entry by a variable of its own, and minimize the sum of their sizes."""
    elastic, rigid = [], list(parts.rigid)
    for each in parts.elastic:
        if last_weight == math.inf and each.is_last.all():
            rigid.append(each.constraint)
        else:
            elastic.append(each)
    if not elastic:
        return Repair("infeasible")
    sizes = [each.constraint.size for each in elastic]
    ends = np.cumsum(sizes)
    is_last = np.concatenate([each.is_last for each in elastic])
    is_equal = np.repeat([bool((s := sides(e.constraint)) and s.equal) for e in elastic], sizes)
    room = np.where(is_last & (last_weight == math.inf), 0.0, np.inf)
    move = cp.Variable(len(room), bounds=[np.where(is_equal, -room, 0.0), room])
    preference = np.concatenate([each.preference for each in elastic])
    chance = np.random.default_rng(0).random(len(room))
    weights = 1 + TIE_BREAKER * (4 * (1 - preference) + chance) / 5
    weights[is_last & (room > 0)] *= last_weight

    items = [parts.objective, *(each.constraint for each in elastic), *rigid]
    objective, *constraints = substituted(items, parts.substitutes)
    for k, (size, end) in enumerate(zip(sizes, ends, strict=True)):
        check_time()
        shape = constraints[k].shape
        own = cp.reshape(move[end - size : end], shape, "C") if shape else move[end - 1]
        constraints[k] = loosened(constraints[k], own)
    cost = weights @ cp.abs(move) + 0 * objective  # which keeps that one's domain
    model = accurate.read(cp.Problem(cp.Minimize(cost), constraints))
    status, x, error = _least(model, task)
    if status != "optimal":
        return Repair(status)
    amounts = next(layout for layout in model.layouts if layout.variable is move).value(x)
    least = ERROR_MARGIN * max(error, LEAST_ERROR) * np.abs(amounts).sum()
    amounts = np.where(np.abs(amounts) > least, amounts, 0.0)
    changes = [
        change
        for each, own in zip(elastic, np.split(amounts, ends[:-1]), strict=True)
        for change in _named(each, own, parts.shared_labels)
    ]
    return Repair(status, tuple(sorted(changes, key=lambda change: -abs(change[1]))))


def _least(model: Model, task: Task) -> tuple[str, Array, float]:
    """The status, x and its error. An LP's comes from a basis, so the changes are few and exact."""
    settings = replace(task.settings, exact=True)
    task = replace(task, settings=settings, row_sizes=model.assembly.row_sizes)
    found = solved(model.form, task)
    is_near = found.status in ("optimal", "user_limit") and found.check.error <= NEAR_A_BASIS
    if is_near and is_lp(model):
        deadline = Deadline.of(task)
        with contextlib.suppress(Breakdown, OutOfTime):
            basic = optimal_vertex(model.form, found.point, task, deadline, of_prices_only=True)
            return "optimal", basic.point.x, basic.residuals.primal
    return found.status, found.point.x, max(found.check.error, ITERATIVE_ERROR)


def _named(elastic: Elastic, amounts: Array, shared_labels: set[str]) -> list[tuple[str, float]]:
    changes: list[tuple[str, float]] = []
    entries = np.flatnonzero(amounts)
    for start in range(0, len(entries), NAMED_AT_ONCE):
        check_time()
        some = entries[start : start + NAMED_AT_ONCE]
        way = -1.0 if limit_is_left(elastic.constraint) else 1.0
        names = name_entry(elastic.constraint, elastic.number, some, shared_labels)
        changes += zip(names, (way * amounts[some]).tolist(), strict=True)
    return changes
