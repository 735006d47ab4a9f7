"""The check of many piecewise forms in one compiled call.

It is `Optimality.measure`, and passes only the members on which that takes no second look: at mixed
units, small terms, huge numbers or dependent columns. The others are for the full check.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array, inline, kernel
from purecd_model.form import stand_ins
from purecd_model.form.batch import Forms

from . import residuals, sizes, small_forms
from .conditioning import NEWTON_ERROR, ROUNDING_ERROR, hides_nothing
from .residuals import NEGLIGIBLE
from .small_terms import FINEST_EPS

NO_DENSE_PART = np.empty((0, 0))

# What a single check runs, for the kernel below to inline.
_measure = inline(small_forms._measure.function)
_figures = inline(residuals.figures)
_floors_may_excuse = inline(sizes.floors_may_excuse)
_any_large = inline(stand_ins._any_large.function)


class Verdicts(NamedTuple):
    is_optimal: Array
    objectives: Array


def check_each(
    forms: Forms,
    points: Array,
    caps: Array,
    is_solved: Array,
    eps: float,
    has_offset: Callable[[], bool],
) -> Verdicts:
    """For the points of Newton steps, which it moves into their domains. `caps` has each member's
    `Task.row_sizes`, and `has_offset` says whether any of the matrices may have one."""
    height, width = forms.shape
    passes, (objectives, dual_errors) = is_solved.copy(), np.zeros((2, len(points)))
    _check(
        NO_DENSE_PART,
        forms.indptr,
        forms.indices,
        forms.entries,
        forms.tables,
        forms.constants,
        caps,
        small_forms.NO_MARKS,
        eps,
        np.empty((4, width)),
        np.empty((4, height)),
        points,
        passes,
        objectives,
        dual_errors,
    )
    if not hides_nothing(dual_errors.max(initial=0, where=passes), has_offset):
        passes &= dual_errors <= ROUNDING_ERROR
    return Verdicts(passes, objectives)


@kernel(
    "in f8[][], in i4[], in i4[], in f8[][], in f8[][][], in f8[], in f8[][], in ?[], f8, "
    "f8[][], f8[][], f8[][], ?[], f8[], f8[]"
)
def _check(
    no_dense_part: Array,
    indptr: Array,
    indices: Array,
    entries: Array,
    tables: Array,
    constants: Array,
    caps: Array,
    no_marks: Array,
    eps: float,
    by_column: Array,
    by_row: Array,
    points: Array,
    passes: Array,
    objectives: Array,
    dual_errors: Array,
) -> None:
    width, height = by_column.shape[1], by_row.shape[1]
    for k in range(len(points)):
        if not passes[k]:
            continue
        x, y, table = points[k][:width], points[k][width:], tables[k]
        for j in range(width):
            by_column[0, j], by_column[1, j], by_column[2, j] = x[j], 0.0, 0.0
        for i in range(height):
            by_row[0, i] = y[i]
        A = no_dense_part, indptr, indices, entries[min(k, len(entries) - 1)]
        g, h, negligible = table[:width], table[width:], NEGLIGIBLE * eps
        sums = _measure(
            A[0], A[1], A[2], A[3], g, h, caps[k], no_marks, negligible, by_column, by_row
        )
        objective, _, primal, dual, gap, _, _, _, _, _ = _figures(sums, constants[k], 0.0)
        finest = min(eps, FINEST_EPS)
        passes[k] = (
            primal <= min(eps, NEWTON_ERROR)
            and dual <= finest
            and gap <= finest
            and not _floors_may_excuse(primal, sums[0][-1], eps)
            and not _floors_may_excuse(dual, sums[1][-1], eps)
            and not _any_large(table)
        )
        objectives[k], dual_errors[k] = objective, dual
        for j in range(width):
            x[j] = by_column[0, j]
        for i in range(height):
            y[i] = by_row[0, i]
