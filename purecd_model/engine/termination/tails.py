"""A last move that gives the tiny entries of smooth terms their own digits.

An error that is nothing beside the objective may be all of such an entry, as of an unlikely class's
probability. Its slope is right, and tells where it belongs.
"""

from dataclasses import replace

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point, Solution
from purecd_model.form.saddle import SaddleForm

from .budgets import meet_budgets
from .optimality import Optimality
from .verdicts import is_as_exact, moved

# Below this share of the largest entry, the solve's error shows in an entry's first digits.
TAIL_SHARE = 1e-4
# A prox step of this many times the largest entry all but lands where its slope says.
TAIL_STEP = 1e3


def with_exact_tails(solution: Solution, optimality: Optimality) -> Solution | None:
    """It meets its budgets too. None unless it has moved, and is about as exact as before."""
    form, (x, y) = optimality.form, solution.point
    has_groups = form.g.groups or form.h.groups
    if solution.status != "optimal" or not (has_groups and optimality.task.settings.polish):
        return None
    largest = np.abs(x).max(initial=0)
    is_tiny = np.abs(x) < TAIL_SHARE * largest
    if not is_tiny.any():
        return None
    stepped = x.copy()
    if (columns := np.flatnonzero(_smooth(form.g) & is_tiny)).size:
        stepped[columns] = _stepped(form.g, x, -(y @ form.matrix), columns, largest)
    rows, columns, entries = _smooth_rows_of_one_column(form, is_tiny)
    if rows.size:  # as a parameter map writes such terms
        reach = largest * np.abs(entries).max()
        stepped[columns] = _stepped(form.h, form.matrix @ x, y, rows, reach) / entries
    if np.array_equal(stepped, x):
        return None
    point, residuals = optimality.check(Point(stepped, y))
    if not residuals.worst <= optimality.eps:
        return None
    result = replace(moved(solution, point, residuals), eps_for_terms=residuals.eps_for_terms)
    result = meet_budgets(result, optimality)
    hides_a_term = result.eps_for_terms and not solution.eps_for_terms
    return result if is_as_exact(result, solution) and not hides_a_term else None


def _stepped(f: Separable, t: Array, slope: Array, chosen: Array, largest: float) -> Array:
    """The chosen entries of t, after a long prox step."""
    steps, own = np.full(f.size, 1e-300), np.abs(slope[chosen])
    steps[chosen] = TAIL_STEP * largest / (own + np.abs(slope).mean() + 1e-100)
    return f.prox(t + steps * slope, steps)[chosen]


def _smooth_rows_of_one_column(form: SaddleForm, is_tiny: Array) -> tuple[Array, Array, Array]:
    """Each such row whose column is tiny, that column, and the entry where they meet."""
    rows = np.flatnonzero(_smooth(form.h))
    if rows.size:
        rows = rows[form.matrix.row_counts()[rows] == 1]
    if not rows.size:
        return rows, rows, np.empty(0)
    places, columns, entries = form.matrix.take_rows(rows).triplets()
    kept = is_tiny[columns]
    return rows[places[kept]], columns[kept], entries[kept]


def _smooth(f: Separable) -> Array:
    marks = np.zeros(f.size, bool)
    for group in f.groups:
        marks[group.index] = group.index.shape[1] == 1 and not group.family.primal.has_corners
    return marks
