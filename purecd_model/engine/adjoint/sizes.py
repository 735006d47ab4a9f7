"""The sizes against which a slot is judged to be on a corner, each in that slot's own unit."""

from typing import NamedTuple

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.matrix import LinearMap
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.stand_ins import HugeCosts

# Units need only be right to a few powers of ten, which so many passes over A bring.
UNIT_SWEEPS = 4


class Sizes(NamedTuple):
    """Of each slot's argument, and of its slope."""

    argument: Array
    slope: Array


def slot_sizes(
    form: SaddleForm, at_columns: tuple[Array, Array], at_rows: tuple[Array, Array]
) -> tuple[tuple[Sizes, Sizes], tuple[Sizes, Sizes]]:
    """For the columns and the rows, given their arguments and slopes: their own sizes, and those
    with a typical slot's added. They include the data, since all of x or of y may be zero."""
    magnitudes = abs(form.matrix)
    columns, rows = _own_sizes(form.g, *at_columns), _own_sizes(form.h, *at_rows)
    rows = rows._replace(argument=rows.argument + magnitudes @ columns.argument)
    columns = columns._replace(slope=columns.slope + rows.slope @ magnitudes)
    typical_column, typical_row = _typical_sizes(form, magnitudes, columns, rows)
    return (
        (columns, Sizes(*np.add(columns, typical_column))),
        (rows, Sizes(*np.add(rows, typical_row))),
    )


@np.errstate(divide="ignore", over="ignore")
def _typical_sizes(
    form: SaddleForm, magnitudes: LinearMap, columns: Sizes, rows: Sizes
) -> tuple[Sizes, Sizes]:
    """Those of a typical x and y, and of their products, for the columns and for the rows.

    They are means, which are taken in like units. A sparse matrix tells units only in part, so no
    entry is left so large that it alone could outweigh all of the objective's terms.
    """
    x_unit, y_unit = _units(form, magnitudes)
    total = y_unit @ (magnitudes @ x_unit)
    arguments = (columns.argument / x_unit).sum() + rows.argument @ y_unit
    slopes, costs = np.concatenate([rows.slope, columns.slope]), HugeCosts(form)
    if costs.found:  # as on a closed lane or a masked score. Those are not typical.
        slopes[slopes >= costs.least / 2] = 0.0
    mean_x = arguments / (len(x_unit) + total or 1.0) or 1.0
    mean_y = slopes @ np.concatenate([1 / y_unit, x_unit]) / (len(y_unit) + total or 1.0) or 1.0

    terms = columns.argument @ columns.slope + rows.argument @ rows.slope or np.inf
    x = np.minimum(mean_x * x_unit, terms / columns.slope)
    x = np.minimum(x, np.sqrt(terms / np.abs(form.g.table[:, CURVATURE])))
    Ax = magnitudes @ x
    y = np.minimum(mean_y * y_unit, terms / (rows.argument + Ax))
    ATy = y @ magnitudes
    of_empty_column = np.minimum(mean_y / x_unit, terms / (x + columns.argument))
    return (
        Sizes(x, np.where(ATy, ATy, of_empty_column)),
        Sizes(np.where(Ax, Ax, mean_x / y_unit), y),
    )


def _units(form: SaddleForm, magnitudes: LinearMap) -> tuple[Array, Array]:
    """Of x and of y, in which each line's entries have a mean size of one (Sinkhorn's method).

    The slots of a block share a unit.
    """
    row_counts = block_means(form.h, form.matrix.row_counts().astype(float))
    column_counts = block_means(form.g, form.matrix.column_counts().astype(float))
    x_unit = np.ones(form.g.size)
    for _ in range(UNIT_SWEEPS):
        sums = block_means(form.h, magnitudes @ x_unit)
        y_unit = np.divide(row_counts, sums, np.ones(len(sums)), where=sums > 0)
        sums = block_means(form.g, y_unit @ magnitudes)
        x_unit = np.divide(column_counts, sums, np.ones(len(sums)), where=sums > 0)
    return x_unit, y_unit


def _own_sizes(f: Separable, t: Array, slope: Array) -> Sizes:
    """The sizes of a function's argument and slope, with those of its own numbers."""
    table = f.table
    shaped = (table[:, CURVATURE] > 0) | (table[:, LEFT] < table[:, RIGHT])
    corners = np.abs([table[:, LOWER], table[:, UPPER], np.where(shaped, table[:, KINK], np.inf)])
    nearest = corners.min(axis=0)
    size = np.abs(t) + np.where(np.isfinite(nearest), nearest, 0.0)
    slopes = np.abs(slope) + np.abs(table[:, [LEFT, RIGHT]]).max(axis=1)
    for group in f.groups:
        size[group.index] += np.abs(group.shift / group.scale[:, None])
        slopes[group.index] += np.abs(group.slope)
    return Sizes(size, slopes + table[:, CURVATURE] * np.maximum(size, np.abs(table[:, KINK])))


def block_means(f: Separable, sizes: Array) -> Array:
    """The slots of a block share a step, and so a size."""
    means = sizes.copy()
    for group in f.groups:
        means[group.index] = sizes[group.index].mean(axis=1, keepdims=True)
    return means
