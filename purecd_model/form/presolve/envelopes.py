"""A column with a linear cost, held up by two rows that are otherwise parallel, is minimized out.

So r <= t and -r <= t, the textbook way to write |r|, become one row with a kink.
"""

from dataclasses import dataclass

import numpy as np

from purecd_atoms import piecewise
from purecd_atoms.compiled import Array, kernel
from purecd_atoms.piecewise import LEFT, LOWER, UPPER

from . import tables
from .entries import Entries
from .presolved import Undo
from .reducer import Reducer
from .tables import EQUAL_WITHIN

# Two slopes place their kink well only if they differ by this much, relatively.
DISTINCT_SLOPES = 1e-4


@dataclass(frozen=True, eq=False)
class Envelopes(Undo):
    """Row k of a pair binds at scale[k] r + a[k] x = end[k], where r is the rest of row 0."""

    columns: Array
    g: Array
    rows: Array  # this and the next three are (2, pairs)
    scale: Array
    a: Array
    end: Array
    rest: Entries

    def restore_y(self, y: Array) -> None:
        prices = -self.g[:, LEFT] / self.a  # of each row, were it the only one to bind
        first, second = prices * self.scale
        share = np.clip((y[self.rows[0]] - second) / (first - second), 0, 1)
        y[self.rows] = prices * [share, 1 - share]

    def restore_x(self, x: Array, y: Array, allowance: Array) -> None:
        r, terms = self.rest.dot_with_size(x, len(self.columns))
        sign = np.sign(self.g[:, LEFT])
        values = sign * (sign * (self.end - self.scale * r) / self.a).max(axis=0)
        x[self.columns] = tables.settle(values, self.g, EQUAL_WITHIN * terms / np.abs(self.a[0]))

    def reduce(self, x: Array, y: Array) -> None:
        y[self.rows[0]] += self.scale[1] * y[self.rows[1]]


def envelopes(reducer: Reducer) -> None:
    pairs = _pairs(reducer)
    if pairs is None:
        return
    columns, rows, a = pairs
    scale, parallel = _parallel(reducer, columns, rows)
    g, h = reducer.columns.table[columns], reducer.rows.table
    end = np.where(h[rows, UPPER] < np.inf, h[rows, UPPER], h[rows, LOWER])
    cost = g[:, LEFT]
    sign = np.sign(cost)
    rates = scale / a
    distinct = np.abs(rates[0] - rates[1]) > DISTINCT_SLOPES * np.abs(rates).max(axis=0)
    kink = (end[0] / a[0] - end[1] / a[1]) / np.where(distinct, rates[0] - rates[1], 1.0)
    least = (end[0] - kink) / a[0]
    slopes = np.sort(-cost * rates, axis=0)

    # The column's own bounds must never bind.
    near, far = np.where(cost > 0, [g[:, LOWER], g[:, UPPER]], [g[:, UPPER], g[:, LOWER]])
    above = sign * (least - near) >= -EQUAL_WITHIN * np.abs(end[0] / a[0])
    implied = np.isinf(near) | (above & (slopes[0] < 0) & (slopes[1] > 0))
    fit = parallel & distinct & implied & np.isinf(far)
    if not fit.any():
        return
    columns, g, kink, least = (part[fit] for part in (columns, g, kink, least))
    rows, scale, a, end, slopes = (part[:, fit] for part in (rows, scale, a, end, slopes))
    level = tables.value(g, least) + sum(tables.value(h[rows[k]], end[k]) for k in (0, 1))
    h[rows[0]] = piecewise.table(kink=kink, left=slopes[0], right=slopes[1], level=level)
    reducer.remove_rows(rows[1])
    reducer.remove_columns(columns)
    reducer.steps.append(Envelopes(columns, g, rows, scale, a, end, reducer.row_entries(rows[0])))


def one_sided(h: Array) -> Array:
    """Which rows are plain inequalities."""
    ends = np.isfinite(h[:, LOWER]) != np.isfinite(h[:, UPPER])
    return ends & tables.is_line(h) & (h[:, LEFT] == 0) & tables.moderate(h)


def pressed_twice(found: Entries, g: Array, h: Array, walls: Array) -> Entries:
    """The entries of those columns whose cost presses them against two of the `walls`."""
    found = found.where(walls[found.line])
    pressing = found.value * g[found.cross, LEFT] * np.where(h[found.line, UPPER] < np.inf, -1, 1)
    found = found.where(pressing > 0)
    return found.where(np.bincount(found.cross)[found.cross] == 2)


def _pairs(reducer: Reducer) -> tuple[Array, Array, Array] | None:
    """Columns whose cost presses them against two equally long rows; the rows; their entries."""
    g, h, entries = reducer.columns.table, reducer.rows.table, reducer.entries
    double = reducer.columns.open & (reducer.columns.count == 2) & tables.is_line(g)
    double &= g[:, LEFT] != 0
    if not double.any():
        return None
    walls = reducer.rows.open & (reducer.rows.count > 1) & one_sided(h)
    if not walls.any():
        return None
    found = pressed_twice(entries.on_crosses(double), g, h, walls)
    found = found.where(np.bincount(found.line)[found.line] == 1)
    found = found.where(np.bincount(found.cross)[found.cross] == 2)
    rows, columns, a = (part.reshape(-1, 2).T for part in found.take(found.cross.argsort()))
    alike = reducer.rows.count[rows[0]] == reducer.rows.count[rows[1]]
    return (columns[0, alike], rows[:, alike], a[:, alike]) if alike.any() else None


def _parallel(reducer: Reducer, columns: Array, rows: Array) -> tuple[Array, Array]:
    """The factor on the rest of row 0 that would give the rest of each row, and if it does."""
    entries = reducer.entries
    starts = entries.line.searchsorted(rows)
    scale, parallel = np.ones(rows.shape), np.empty(len(columns), bool)
    pairs = np.stack([*starts, reducer.rows.count[rows[0]], columns], axis=1, dtype=np.int64)
    _compare(pairs, entries.cross, entries.value, scale[1], parallel)
    return scale, parallel


@kernel("in i8[][], in i8[], in f8[], f8[], ?[]")
def _compare(pairs: Array, cross: Array, value: Array, scale: Array, parallel: Array) -> None:
    """A pair is where its two rows start, their length, and the column that is left out."""
    for k in range(len(pairs)):
        p, q, length, column = pairs[k, 0], pairs[k, 1], pairs[k, 2], pairs[k, 3]
        alike = True
        for count in range(length - 1):
            p += cross[p] == column
            q += cross[q] == column
            if count == 0:
                scale[k] = value[q] / value[p]
            miss = abs(value[q] - scale[k] * value[p])
            alike &= cross[p] == cross[q] and miss <= EQUAL_WITHIN * abs(value[q])
            p, q = p + 1, q + 1
        parallel[k] = alike
