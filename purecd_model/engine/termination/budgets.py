"""A last small move that makes a few equalities, such as sum(w) == 1, hold to rounding."""

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import KINK, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.matrix import NOTHING
from purecd_model.form.outcome import Solution
from purecd_model.linalg.kkt.projection import shortest_solution

from .optimality import Optimality
from .verdicts import moved_if_optimal

# With more rows, their Gram matrix would cost more than some passes over them.
MOST_BUDGETS = 32
# A row that is missed by this share of its limit, or of 1, holds.
BUDGET_ROUNDING = 1e-14
# A sparse matrix with up to so many entries is quicker written out than sliced.
MOST_ENTRIES_WRITTEN_OUT = 100_000
# Each projection adds the inequalities that the last one broke.
MOST_PROJECTIONS = 4


def meet_budgets(solution: Solution, optimality: Optimality) -> Solution:
    """The solution as it was, unless the moved point passes the full check too."""
    return with_budgets_met(solution, optimality) or solution


def with_budgets_met(solution: Solution, optimality: Optimality) -> Solution | None:
    """None if the point must move, and then fails the full check."""
    h = optimality.form.h.table
    equal = h[:, LOWER] == h[:, UPPER]
    if solution.status != "optimal" or not 0 < np.count_nonzero(equal) <= MOST_BUDGETS:
        return solution
    for with_inequalities in (True, False):
        x = _projected(optimality, solution.point.x, equal, with_inequalities)
        if x is solution.point.x:
            return solution
        if met := moved_if_optimal(solution, solution.point._replace(x=x), optimality):
            return met
    return None


def _projected(optimality: Optimality, x: Array, held: Array, with_inequalities: bool) -> Array:
    """The least change, each x_j in units of its own room, so zeros and bounds stay exact."""
    form = optimality.form
    lower, upper = form.h.table[:, LOWER], form.h.table[:, UPPER]
    is_small = form.h.size * form.g.size <= MOST_ENTRIES_WRITTEN_OUT
    for _ in range(MOST_PROJECTIONS):
        last = optimality.products
        Ax = last.Ax if last and last.point.x is x else optimality.A.products(x, NOTHING)[0]
        miss = np.minimum(np.maximum(Ax, lower), upper) - Ax
        broken = np.abs(miss) > BUDGET_ROUNDING * (1 + np.abs(Ax))
        if with_inequalities and np.count_nonzero(held | broken) <= MOST_BUDGETS:
            held = held | broken
        if not np.count_nonzero(broken & held):
            break
        rows, room = np.flatnonzero(held), _room(form.g, x)
        matrix = form.matrix.filled(0.0) if is_small else form.matrix
        move = shortest_solution(matrix.take_rows(rows).scaled(columns=room), miss[rows])
        x = form.g.nearest(x + room * move)
    return x


def _room(g: Separable, x: Array) -> Array:
    """The distance to zero, a bound or a kink."""
    f = g.table
    to_kink = np.where(f[:, LEFT] < f[:, RIGHT], np.abs(x - f[:, KINK]), np.inf)
    return np.minimum.reduce([np.abs(x), x - f[:, LOWER], f[:, UPPER] - x, to_kink])
