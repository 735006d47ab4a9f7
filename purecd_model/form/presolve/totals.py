"""Bounds that a ratio's change of variables has turned into rows, although they cannot bind.

Charnes and Cooper (1962) write w <= 1 and sum(w) == 1 as w <= k and sum(w) == k. With w >= 0 the
second implies the first, which no step that reads one row at a time can see.
"""

import numpy as np

from purecd_atoms import piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LEVEL, LOWER, UPPER

from ..matrix import LinearMap
from ..saddle import SaddleForm
from . import tables
from .entries import Entries
from .envelopes import one_sided
from .presolved import Presolved
from .singleton_columns import Slacks

# A column is tried as a total only if so many rows of two entries share it.
FEWEST_PARTS = 4
# At most so many equalities are tried, and so many columns in each: a pair costs a pass.
MOST_TOTALS = 8


def implied_by_totals(form: SaddleForm) -> Presolved | None:
    A, h = form.matrix, form.h.table
    lower, upper = h[:, LOWER], h[:, UPPER]
    equal = lower == upper
    if not A.is_explicit or not np.count_nonzero(equal):
        return None
    if np.count_nonzero(np.isinf(lower) != np.isinf(upper)) < FEWEST_PARTS:
        return None
    pairs = _of_two_entries(A, (form.h.plain & one_sided(h)).nonzero()[0])
    if len(pairs) < FEWEST_PARTS:
        return None
    budgets = _long(A, equal.nonzero()[0])
    if not 0 < len(budgets) <= MOST_TOTALS:
        return None
    found = Entries.of(A.take_rows(pairs))
    found = found.where(np.bincount(found.line)[found.line] == 2)  # a stored zero is no entry
    pairs = pairs[found.line[::2]]
    ends, values = found.cross.reshape(-1, 2), found.value.reshape(-1, 2)
    idle = np.zeros(len(h), bool)
    tried = []
    counts = np.bincount(ends.ravel(), minlength=form.g.size)
    for row in budgets:
        budget = Entries.of(A.take_rows(slice(row, row + 1)))
        for total in budget.cross[counts[budget.cross] >= FEWEST_PARTS][:MOST_TOTALS]:
            which, place = np.nonzero(ends == total)
            others = Entries(pairs[which], ends[which, 1 - place], values[which, 1 - place])
            low, high = _range(form, budget, h[row, LOWER], total, others, values[which, place])
            idle[others.line] |= (low >= h[others.line, LOWER]) & (high <= h[others.line, UPPER])
            tried.append((row, total))
    if not idle.any():
        return None
    kept = np.ones(form.g.size, bool)
    steps = []
    for row, total in tried:
        step = None if idle[row] else _only_a_name(form, row, total, idle)
        if step is not None:
            idle[row] = True
            kept[total] = False
            steps.append(step)
    rows, columns = (~idle).nonzero()[0], kept.nonzero()[0]
    constant = form.constant + h[idle, LEVEL].sum() + form.g.table[~kept, LEVEL].sum()
    A = A.take_rows(rows)
    if not kept.all():
        A = LinearMap.of(A.explicit()[:, columns])
    reduced = SaddleForm(A, form.g.take(columns), form.h.take(rows), float(constant))
    return Presolved(form, reduced, rows, columns, tuple(steps))


def _only_a_name(form: SaddleForm, row: int, total: int, idle: Array) -> Slacks | None:
    """The total's way back, if it is free, costs nothing, and now meets only its budget."""
    g, h = form.g.table[[total]], form.h.table[[row]]
    free = form.g.plain[total] and (g[:, :LEVEL] == piecewise.table()[:, :LEVEL]).all()
    if not free or h[:, :LOWER].any():
        return None
    rows_met = Entries.of(form.matrix.take_columns(np.array([total]))).line
    if np.count_nonzero(~idle[rows_met]) > 1:
        return None
    budget = Entries.of(form.matrix.take_rows(slice(row, row + 1)))
    own = budget.where(budget.cross == total)._replace(line=np.array([row]))
    return Slacks(own, g, h[:, LOWER], budget.where(budget.cross != total))


def _lengths(A: LinearMap, rows: Array) -> Array:
    if A.is_full:
        dense = A.to_dense()
        return np.array([np.count_nonzero(dense[row]) for row in rows], int)
    return A.row_counts()[rows]


def _of_two_entries(A: LinearMap, rows: Array) -> Array:
    if A.is_full:  # its first columns rule out the rows of data
        rows = rows[np.count_nonzero(A.to_dense()[rows, :FEWEST_PARTS], axis=1) <= 2]
    return rows[_lengths(A, rows) == 2]


def _long(A: LinearMap, rows: Array) -> Array:
    return rows[_lengths(A, rows) > FEWEST_PARTS]


def _range(
    form: SaddleForm, budget: Entries, level: float, total: int, others: Entries, factors: Array
) -> tuple[Array, Array]:
    """Of each other * w + factor * total, within the columns' bounds and where the budget holds."""
    lower, upper = form.g.table[:, LOWER], form.g.table[:, UPPER]
    pivot = budget.value[budget.cross == total][0]
    rest = budget.where(budget.cross != total)
    rest = rest._replace(value=-rest.value / pivot)  # total = level / pivot + rest @ x
    share = np.zeros(form.g.size)
    share[rest.cross] = rest.value
    without = []  # the least and the most of the total, less the term of each row's own w
    for ends, infinity in zip(rest.extremes(lower, upper), (-np.inf, np.inf), strict=True):
        terms = np.zeros(form.g.size)
        terms[rest.cross] = ends
        far = ~(np.abs(terms) < tables.HUGE_BOUND)
        terms[far] = 0.0
        unbounded = np.count_nonzero(far) > far[others.cross]
        summed = level / pivot + terms.sum() - terms[others.cross]
        without.append(np.where(unbounded, infinity, summed))
    own = tables.cancel(others.value + factors * share[others.cross], np.abs(others.value))
    extremes = others._replace(value=own).extremes(lower, upper)
    low, high = (np.where(own == 0, 0.0, end) for end in extremes)
    first, second = factors * np.array(without)
    return low + np.minimum(first, second), high + np.maximum(first, second)
