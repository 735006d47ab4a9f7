"""Bounds that their shifts have turned into rows, as bounds again.

With a shift s, the constraint x >= 0 is the row x + s >= 0 of a free column. If every variable has
one, as in a model file, the basis has a row for each, and every pivot is that much slower. In
terms of u = x + s it is the bound u >= 0, and the shift takes minus the column and the cost of x.
While the shifts are zero, u is x.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm


class BoundRows:
    """For an LP's form, its optimal point, and the columns that are shifts."""

    def __init__(self, form: SaddleForm, point: Point, shifts: Array) -> None:
        A = form.matrix.without_stored_zeros().to_csr()
        is_shift = np.zeros(form.shape[1], bool)
        is_shift[shifts] = True
        self.rows, self.columns, self.coefficients = _chosen(form, A, point.y, is_shift)
        self.kept = np.delete(np.arange(form.shape[0]), self.rows)
        self.form = self._substituted(form, A, is_shift) if self.rows.size else form
        self.point = Point(point.x, point.y[self.kept])

    def _substituted(self, form: SaddleForm, A: sp.csr_array, is_shift: Array) -> SaddleForm:
        own, width = A[self.rows].tocoo(), form.shape[1]
        row, column, value = (v[is_shift[own.col]] for v in (own.row, own.col, own.data))
        entries = -value / self.coefficients[row], (self.columns[row], column)
        x_less_u = sp.csr_array(entries, (width, width))
        table = form.g.table.copy()
        ends = form.h.table[self.rows][:, [LOWER, UPPER]] / self.coefficients[:, None]
        table[self.columns, LOWER], table[self.columns, UPPER] = np.sort(ends).T
        g = replace(form.g, table=table).tilt(table[:, LEFT] @ x_less_u)
        rest = A[self.kept]
        return SaddleForm(rest + rest @ x_less_u, g, form.h.take(self.kept), form.constant)

    def restored(self, point: Point, reduced_costs: Array) -> Point:
        """The first form's point. `reduced_costs` are those of `columns`."""
        y = np.empty(len(self.kept) + len(self.rows))
        y[self.kept] = point.y
        y[self.rows] = -reduced_costs / self.coefficients
        return Point(point.x, y)


def _chosen(
    form: SaddleForm, A: sp.csr_array, y: Array, is_shift: Array
) -> tuple[Array, Array, Array]:
    """Rows that only bound a free column of linear cost, those columns, and their coefficients.

    Of a column's rows, one is taken: that which bears the most force.
    """
    g, h = form.g.table, form.h.table
    is_free = form.g.plain & (g[:, LOWER] == -np.inf) & (g[:, UPPER] == np.inf)
    is_free &= g[:, LEFT] == g[:, RIGHT]
    is_interval = form.h.plain & (h[:, LEFT] == 0) & (h[:, RIGHT] == 0)
    all_entries = A.tocoo()
    entries = all_entries.row, all_entries.col, all_entries.data
    row, column, value = (v[~is_shift[all_entries.col]] for v in entries)
    is_alone = np.bincount(row, minlength=len(h))[row] == 1
    found = np.flatnonzero(is_alone & is_interval[row] & is_free[column])
    found = found[np.argsort(-np.abs(y[row[found]] * value[found]), kind="stable")]
    found = found[np.unique(column[found], return_index=True)[1]]
    return row[found], column[found], value[found]
