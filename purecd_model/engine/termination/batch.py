"""The check of many forms at once.

It is `Optimality.measure`, and passes only the members on which that takes no second look: at mixed
units, small terms, huge numbers or dependent columns. The others are for the full check.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, inline, kernel
from purecd_atoms.piecewise import value_near
from purecd_model.form import stand_ins
from purecd_model.form.batch import Forms

from . import residuals, sizes, small_forms
from .conditioning import NEWTON_ERROR, ROUNDING_ERROR
from .residuals import NEGLIGIBLE, Inclusion, side_sums, sized_by_blocks
from .sizes import FLOOR
from .small_terms import FINEST_EPS
from .tails import TAIL_SHARE, TAIL_STEP

NO_DENSE_PART = np.empty((0, 0))

# What a single check runs, for the kernels below to inline.
_multiply = small_forms._multiply
_measure = inline(small_forms._measure.function)
_figures = inline(residuals.figures)
_floors_may_excuse = inline(sizes.floors_may_excuse)
_any_large = inline(stand_ins._any_large.function)

# The columns of the figures that the kernels give for each member.
OBJECTIVE, OBJECTIVE_SIZE, DUAL_ERROR = range(3)


class Verdicts(NamedTuple):
    is_optimal: Array
    """On its form. `Task.verify` is still to be asked."""
    objectives: Array
    objective_sizes: Array


def check_each(
    forms: Forms,
    points: Array,
    caps: Array,
    is_solved: Array,
    eps: float,
    has_offset: Callable[[int], bool],
) -> Verdicts:
    """For the points of Newton steps, which it moves into their domains. `caps` has each member's
    `Task.row_sizes`, and `has_offset` tells of a member's matrix, as for `hides_nothing`."""
    passes, figures = is_solved.copy(), np.zeros((len(points), 3))
    check = _check_curved if forms.groups else _check_piecewise
    check(forms, points, caps, eps, passes, figures)
    doubtful = np.flatnonzero(passes & (figures[:, DUAL_ERROR] > ROUNDING_ERROR))
    if len(forms.entries) > 1:
        passes[doubtful] = [not has_offset(member) for member in doubtful.tolist()]
    elif len(doubtful):
        passes[doubtful] = not has_offset(int(doubtful[0]))
    return Verdicts(passes, figures[:, OBJECTIVE], figures[:, OBJECTIVE_SIZE])


def _check_piecewise(
    forms: Forms, points: Array, caps: Array, eps: float, passes: Array, figures: Array
) -> None:
    height, width = forms.shape
    A = NO_DENSE_PART, forms.indptr, forms.indices, forms.entries
    numbers = forms.tables, forms.constants, caps, small_forms.NO_MARKS, eps
    scratch = np.empty((4, width)), np.empty((4, height))
    _piecewise(*A, *numbers, *scratch, points, passes, figures)


def _check_curved(
    forms: Forms, points: Array, caps: Array, eps: float, passes: Array, figures: Array
) -> None:
    """The families evaluate all members' terms together, and the kernels add up each one's."""
    (height, width), count, h = forms.shape, len(points), forms.h
    points[~passes] = 0.0
    _find_tails(forms, h, points)
    h_star = h.conjugate()
    y, of_y = h_star.evaluate(points[:, width:].ravel())
    points[:, width:] = y.reshape(count, height)
    by_column, by_row = np.zeros((count, 4, width)), np.zeros((count, 4, height))
    A = NO_DENSE_PART, forms.indptr, forms.indices, forms.entries
    _products(*A, forms.tables, points, by_column, by_row)
    Ax, rows = by_row[:, 1].ravel(), by_row[:, 2].flatten()
    nearest, conjugates = sized_by_blocks(Inclusion(h_star, y, Ax, rows))
    dual = np.stack([y, Ax, nearest, of_y, conjugates, rows]).reshape(6, count, height)
    of_h = h_star.table.reshape(count, height, -1), h_star.plain.reshape(count, height), dual
    _curved(forms.tables, forms.constants, caps, eps, by_column, *of_h, passes, figures)


def _find_tails(forms: Forms, h: Separable, points: Array) -> None:
    """The move of `tails`, for each term of one tiny column whose domain ends at zero."""
    (height, width), (members, rows, places) = forms.shape, forms.terms_above_zero()
    columns, largest = forms.indices[places], np.abs(points[:, :width]).max(axis=1)[members]
    is_tiny = np.abs(points[members, columns]) < TAIL_SHARE * largest
    if not is_tiny.any():
        return
    entries = forms.entries[members % len(forms.entries), places]
    t, steps, y = np.zeros(h.size), np.ones(h.size), np.abs(points[:, width:])
    own, slopes = members * height + rows, points[members, width + rows]
    steps[own] = (
        TAIL_STEP * largest * np.abs(entries) / (y[members, rows] + y.mean(axis=1)[members])
    )
    t[own] = entries * points[members, columns] + steps[own] * slopes
    is_tiny &= np.isfinite(t[own]) & (steps[own] > 0)
    t[own[~is_tiny]], steps[own[~is_tiny]] = 0.0, 1.0
    points[members[is_tiny], columns[is_tiny]] = (h.prox(t, steps)[own] / entries)[is_tiny]


@inline
def _passes(
    sums: tuple[tuple[float, ...], ...], constant: float, table: Array, eps: float, figures: Array
) -> bool:
    objective, _, primal, dual, gap, size, _, _, _, _ = _figures(sums, constant, 0.0)
    figures[OBJECTIVE], figures[OBJECTIVE_SIZE], figures[DUAL_ERROR] = objective, size, dual
    return (
        primal <= min(eps, NEWTON_ERROR)
        and dual <= min(eps, FINEST_EPS)
        and gap <= min(eps, FINEST_EPS)
        and not _floors_may_excuse(primal, sums[0][-1], eps)
        and not _floors_may_excuse(dual, sums[1][-1], eps)
        and not _any_large(table)
    )


@kernel(
    "in f8[][], in i4[], in i4[], in f8[][], in f8[][][], in f8[], in f8[][], in ?[], f8, "
    "f8[][], f8[][], f8[][], ?[], f8[][]"
)
def _piecewise(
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
    figures: Array,
) -> None:
    width, height, negligible = by_column.shape[1], by_row.shape[1], NEGLIGIBLE * eps
    for k in range(len(points)):
        if not passes[k]:
            continue
        x, y, g, h = points[k][:width], points[k][width:], tables[k][:width], tables[k][width:]
        for j in range(width):
            by_column[0, j], by_column[1, j], by_column[2, j] = x[j], 0.0, 0.0
        for i in range(height):
            by_row[0, i] = y[i]
        data, cap = entries[min(k, len(entries) - 1)], caps[k]
        sums = _measure(
            no_dense_part, indptr, indices, data, g, h, cap, no_marks, negligible, by_column, by_row
        )
        passes[k] = _passes(sums, constants[k], tables[k], eps, figures[k])
        for j in range(width):
            x[j] = by_column[0, j]
        for i in range(height):
            y[i] = by_row[0, i]


@kernel("in f8[][], in i4[], in i4[], in f8[][], in f8[][][], f8[][], f8[][][], f8[][][]")
def _products(
    no_dense_part: Array,
    indptr: Array,
    indices: Array,
    entries: Array,
    tables: Array,
    points: Array,
    by_column: Array,
    by_row: Array,
) -> None:
    """Each side of a member gets the four vectors of `small_forms`."""
    width = by_column.shape[2]
    for k in range(len(points)):
        x, y = by_column[k][0], by_row[k][0]
        for j in range(width):
            x[j] = points[k, j] = value_near(points[k, j], tables[k], j)[0]
        for i in range(len(y)):
            y[i] = points[k, width + i]
        data = entries[min(k, len(entries) - 1)]
        _multiply(no_dense_part, indptr, indices, data, FLOOR, by_column[k], by_row[k])


@kernel(
    "in f8[][][], in f8[], in f8[][], f8, f8[][][], in f8[][][], in ?[][], in f8[][][], ?[], f8[][]"
)
def _curved(
    tables: Array,
    constants: Array,
    caps: Array,
    eps: float,
    by_column: Array,
    h_star: Array,
    plain: Array,
    dual: Array,
    passes: Array,
    figures: Array,
) -> None:
    """`dual` has the vectors that `side_sums` reads for h*, each with a row for every member."""
    for k in range(len(tables)):
        x, slopes, columns = by_column[k][0], by_column[k][1], by_column[k][2]
        for j in range(len(x)):
            slopes[j] = -slopes[j]
        g, all_plain, no_caps = tables[k], plain[k][:0], caps[k][:0]
        of_g = side_sums(
            g, False, all_plain, x, slopes, x, x, x, columns, no_caps, NEGLIGIBLE * eps
        )
        y, Ax, rows = dual[0][k], dual[1][k], dual[5][k]
        nearest, values, stars = dual[2][k], dual[3][k], dual[4][k]
        of_h = side_sums(
            h_star[k], False, plain[k], y, Ax, nearest, values, stars, rows, caps[k], 0.0
        )
        passes[k] &= _passes((of_g, of_h), constants[k], tables[k], eps, figures[k])
