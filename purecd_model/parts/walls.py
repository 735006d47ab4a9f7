"""Feasibility cuts, from the certificate that a part cannot live with a value of x.

With S for the shared columns, R for the part's own and sigma for the support function, any y gives

    <S'y, x> <= sigma(y; dom h) + sigma(-R'y; dom g)

for every x at which the part is feasible.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from purecd_atoms import absolute
from purecd_atoms.compiled import Array
from purecd_model.engine.task import Task
from purecd_model.form.outcome import Solution
from purecd_model.form.saddle import SaddleForm

from .functions import RAY_TOLERANCE, indicator, restricted
from .messages import Cut
from .part import Part, with_slacks

# A part sends at most so many walls in a round. The last is the sum of all that are left.
MOST_WALLS = 20
# Beside the others, so small a multiplier or slope is what an inexact solve has left of a zero.
NEGLIGIBLE = 1e-7


def coupling_rows(part: Part, form: SaddleForm) -> Array:
    """The rows through which x can make this form of the part infeasible."""
    return np.flatnonzero(restricted(form.h) & (part.reach > 0))


def least_violation(part: Part, form: SaddleForm, task: Task) -> tuple[Solution, Array]:
    """The solve that adds the least to the coupling rows to mend them, and what it adds to each.

    Its multipliers are a certificate for every scenario that fails. That of an infeasible solve
    would speak of only one.
    """
    rows = coupling_rows(part, form)
    domains = SaddleForm(form.matrix, indicator(form.g), indicator(form.h))
    cost = absolute(len(rows), 1 / part.reach[rows])
    solution = part.solve(with_slacks(domains, rows, cost), task)
    slacks = np.zeros(form.h.size)
    slacks[rows] = solution.point.x[form.g.size :]
    return solution, slacks


def walls_from(part: Part, y: Array, z: Array, slacks: Array, leeway: Array) -> tuple[Cut, ...]:
    """One for each independent piece of the certificate y, the most violated first.

    z and the slacks are the point that it came with. Each row is taken to be wider by its leeway,
    so that rounding cannot make two walls cross that should touch.
    """
    forces = np.abs(y) * part.form.matrix.row_norms(1)
    is_noise = (forces < NEGLIGIBLE * forces.max(initial=0)) & part.form.h.plain
    y = part.form.h.support(np.where(is_noise, 0.0, y))[0]
    pieces = _pieces(part.recourse, y)
    depths = np.bincount(pieces, np.abs(y * slacks))
    violated = np.argsort(-depths, kind="stable")[: np.count_nonzero(depths)]
    singles, rest = violated[: MOST_WALLS - 1], violated[MOST_WALLS - 1 :]
    chosen = [*singles, rest] if rest.size else singles
    walls = (wall_from(part, np.where(np.isin(pieces, own), y, 0.0), z, leeway) for own in chosen)
    return tuple(wall for wall in walls if wall is not None)


def _pieces(form: SaddleForm, y: Array) -> Array:
    """A number for each row. Rows that y uses get the same if a column or a block joins them."""
    height, width = form.shape
    rows, columns, _ = form.matrix.triplets()
    used = y[rows] != 0
    edges = [np.array([rows[used], height + columns[used]])]
    for f, first in ((form.h, 0), (form.g, height)):
        for group in f.groups:
            heads = np.repeat(group.index[:, 0], group.index.shape[1])
            edges.append(first + np.array([heads, group.index.ravel()]))
    ends = np.hstack(edges)
    graph = sp.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(height + width,) * 2)
    return connected_components(graph, directed=False)[1][:height]


def wall_from(part: Part, y: Array, z: Array, leeway: Array) -> Cut | None:
    """None if y is too far from a certificate."""
    slopes, sizes = y @ part.form.matrix, part.column_terms(y)
    cleaned = np.where(np.abs(slopes) > RAY_TOLERANCE * sizes, slopes, 0.0)
    nearest, own_extents = part.recourse.g.support(-cleaned[part.own])
    residual = np.abs(nearest + slopes[part.own])
    if (residual > NEGLIGIBLE * sizes[part.own].max(initial=0)).any():
        return None
    extent = part.recourse.h.support(y)[1].sum() + own_extents.sum()
    extent += residual @ np.abs(z) + leeway @ np.abs(y)
    return Cut(cleaned[part.shared], -float(extent)) if np.isfinite(extent) else None
