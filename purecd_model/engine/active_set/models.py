"""Piecewise quadratic models of second-order cones and of smooth terms, at each member's point.

Each is taken where the prox of (t + step * y) lands, so it lies on the function's graph wherever
the point is. The distance from t to there, relative to t, is the point's residual.
"""

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, clip, inline, kernel
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.batch import Curves

from .prox_steps import own_step, shared_step
from .settings import LEAST_BEND_FORCE


def smooth_models(
    function: Separable,
    rows: Array,
    curves: Curves,
    Ax: Array,
    y: Array,
    least: float,
    first_row: int,
    tables: Array,
) -> Array:
    """Write the parabola of each of these rows of h to the tables. Returns the residuals.

    `function` holds each row's f, member after member, and h begins at the tables' `first_row`.
    The derivative of a prox counts as no less than `least`, so that every curvature is finite.
    """
    t, v, steps = np.empty((3, len(y) * len(rows)))
    step, residuals = np.empty((2, len(y)))
    _prox_points(rows, *curves, Ax, y, t, v, steps, step)
    near, rate = function.prox_and_derivative(v, steps)
    _parabolas(rows, *curves[1:], t, v, step, near, rate, least, first_row, tables, residuals)
    return residuals


@kernel(
    "in i8[], in f8[][], in f8[][], in f8[][], in f8[][], in f8[][], in f8[][], "
    "f8[], f8[], f8[], f8[]"
)
def _prox_points(
    rows: Array,
    weight: Array,
    scale: Array,
    shift: Array,
    slope: Array,
    Ax: Array,
    y: Array,
    t: Array,
    v: Array,
    steps: Array,
    step: Array,
) -> None:
    """Each f's argument t, and the point v and the step of its prox."""
    for k in range(len(y)):
        size = force = 0.0
        for p in range(len(rows)):
            i, own = rows[p], k * len(rows) + p
            t[own] = scale[k, i] * Ax[k, i] + shift[k, i]
            v[own] = (y[k, i] - slope[k, i]) / scale[k, i]
            size, force = size + t[own] ** 2, force + v[own] ** 2
        step[k] = np.sqrt((size if size else 1.0) / (force if force else 1.0))
        for p in range(len(rows)):
            own = k * len(rows) + p
            v[own], steps[own] = t[own] + step[k] * v[own], step[k] * weight[k, rows[p]]


@kernel(
    "in i8[], in f8[][], in f8[][], in f8[][], in f8[], in f8[], in f8[], in f8[], in f8[], "
    "f8, i8, f8[][][], f8[]"
)
def _parabolas(
    rows: Array,
    scale: Array,
    shift: Array,
    slope: Array,
    t: Array,
    v: Array,
    step: Array,
    near: Array,
    rate: Array,
    least: float,
    first_row: int,
    tables: Array,
    residuals: Array,
) -> None:
    """`near` is each prox, and `rate` its derivative."""
    for k in range(len(step)):
        h, size, miss = tables[k][first_row:], 0.0, 0.0
        for p in range(len(rows)):
            i, own = rows[p], k * len(rows) + p
            h[i, KINK] = (near[own] - shift[k, i]) / scale[k, i]
            h[i, CURVATURE] = (1 / clip(rate[own], least, 1.0) - 1) / step[k] * scale[k, i] ** 2
            h[i, LEFT] = h[i, RIGHT] = (v[own] - near[own]) / step[k] * scale[k, i] + slope[k, i]
            size, miss = size + t[own] ** 2, miss + (near[own] - t[own]) ** 2
        residuals[k] = np.sqrt(miss / (size if size else 1.0))


@kernel("in i8[], in i8[], in f8[][], in f8[][], in f8[][], ?, i8, f8[][][], f8[][], f8[][], f8[]")
def cone_models(
    starts: Array,
    rows: Array,
    t: Array,
    y: Array,
    scales: Array,
    is_early: bool,
    first_column: int,
    tables: Array,
    axes: Array,
    lengths: Array,
    residuals: Array,
) -> None:
    """Write |r| <= t as r = a u + p, with u'p = 0 and a <= t, and a parabola on p for its bend.

    Cone c is rows[starts[c] : starts[c + 1]], head first. In that order, the tables get the
    functions of a and p from the `first_column` on, `axes` the unit vector u, and `lengths` a
    guess at a and p. While it `is_early`, a cone that has just gone slack keeps some bend, since
    its constraint is likely to bind again.
    """
    for k in range(len(t)):
        g = tables[k][first_column:]
        residuals[k] = _of_one_member(
            starts, rows, t[k], y[k], scales[k], is_early, g, axes[k], lengths[k]
        )


@inline
def _of_one_member(
    starts: Array,
    rows: Array,
    t: Array,
    y: Array,
    scales: Array,
    is_early: bool,
    g: Array,
    axes: Array,
    lengths: Array,
) -> float:
    size = force = miss = 0.0
    for k in range(len(rows)):
        size += t[rows[k]] ** 2
    for c in range(len(starts) - 1):
        force += 2 * y[rows[starts[c]]] ** 2
    # The last model's bend may have held the point where no head bears a force. That is no answer.
    held_by_bend = 0.0
    for k in range(len(rows) if force == 0 else 0):
        held_by_bend += y[rows[k]] ** 2 if g[k, CURVATURE] > 0 else 0.0
    force += held_by_bend if is_early else 0.0
    shared, size = shared_step(np.sqrt(size), np.sqrt(force), scales)
    miss += size**2 if held_by_bend > LEAST_BEND_FORCE**2 * (size / shared) ** 2 else 0.0
    for c in range(len(starts) - 1):
        first, last, radius = starts[c], starts[c + 1], 0.0
        step = own_step(shared, abs(t[rows[first]]), abs(y[rows[first]]), scales) if force else 0.0
        for k in range(first + 1, last):
            axes[k] = t[rows[k]] + step * y[rows[k]]
            radius += axes[k] ** 2
        radius, head = np.sqrt(radius), t[rows[first]] + step * y[rows[first]]
        inside, apex = radius <= head, radius <= -head and step > 0
        length = radius if inside else max(head + radius, 0.0) / 2
        bend = 0.0 if inside or step * length == 0 else (radius - length) / (step * length)
        miss += (t[rows[first]] - (head if inside else length)) ** 2
        g[first, LOWER], lengths[first] = -np.inf if inside else 0.0, length
        for k in range(first + 1, last):
            axes[k] = axes[k] / radius if radius > 0 else 1.0 * (k == first + 1)
            miss += (t[rows[k]] - length * axes[k]) ** 2
            g[k, CURVATURE], lengths[k] = bend, 0.0
            g[k, LOWER], g[k, UPPER] = (0.0, 0.0) if apex else (-np.inf, np.inf)
    return np.sqrt(miss) / size


@kernel("in i4[], in i4[], in f8[][], in f8[][], i8, f8[][], f8[][]")
def at_rows(
    indptr: Array, indices: Array, entries: Array, points: Array, first: int, Ax: Array, y: Array
) -> None:
    """From the models' points, whose y begins at the `first` place."""
    for k in range(len(points)):
        data = entries[min(k, len(entries) - 1)]
        for i in range(len(indptr) - 1):
            total = 0.0
            for p in range(indptr[i], indptr[i + 1]):
                total += data[p] * points[k, indices[p]]
            Ax[k, i], y[k, i] = total, points[k, first + i]


@kernel("in f8[][], in i8[], in i8[], in i8[], f8[][]")
def write_axes(axes: Array, tails: Array, of_a: Array, of_p: Array, entries: Array) -> None:
    """Each cone's -u to the places in its column a, and u to those in its row u'p."""
    for k in range(len(axes)):
        for p in range(len(tails)):
            entries[k, of_a[p]], entries[k, of_p[p]] = -axes[k, tails[p]], axes[k, tails[p]]
