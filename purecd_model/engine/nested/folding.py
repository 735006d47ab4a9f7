"""Rows that read one column join g, as they would have if the user had written the penalty."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_model.form.presolve import Presolved, tables
from purecd_model.form.presolve.joins import Join, within_slopes
from purecd_model.form.presolve.presolved import Undo
from purecd_model.form.saddle import Matrix, SaddleForm

from .matrices import copied, with_last_rows

SHARE = 0.1  # of the rows, below which it does not repay a copy of the others


@dataclass(frozen=True, eq=False)
class Folded(Undo):
    rows: Array
    scale: Array
    h: Array
    join: Join
    kept: Array
    rest: Matrix

    def restore_y(self, y: Array) -> None:
        _, shares = self.join.share(-(y[self.kept] @ self.rest)[self.join.targets])
        y[self.rows] = within_slopes(shares / self.scale, self.h)


class Folding:
    """The one step of presolve that a penalty makes possible, for forms whose matrices differ
    only in their last rows, the tangents."""

    def __init__(self) -> None:
        self._kept, self._rest = np.empty(0, int), None

    def of(self, form: SaddleForm, tangents: Array) -> Presolved:
        A, g, h = form.A, form.g, form.h
        if not sp.issparse(A):
            return Presolved.unchanged(form)
        single = np.diff(A.indptr[: len(A.indptr) - len(tangents)]) == 1
        if np.count_nonzero(single) <= SHARE * h.size:
            return Presolved.unchanged(form)
        rows = np.flatnonzero(single & (h.plain & ~tables.is_bounded(h.table))[: len(single)])
        rows = rows[g.plain[A.indices[A.indptr[rows]]] & (A.data[A.indptr[rows]] != 0)]
        if not SHARE * h.size < len(rows) < h.size:
            return Presolved.unchanged(form)
        columns, scale = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
        join = Join.of(g.table[columns], columns, tables.composed(h.table[rows], scale))
        rows, scale, table = rows[join.taken], scale[join.taken], g.table.copy()
        table[join.targets] = join.table
        kept = np.setdiff1d(np.arange(h.size), rows, assume_unique=True)
        if np.array_equal(kept, self._kept):
            self._rest = with_last_rows(self._rest, tangents)
        else:
            self._kept, self._rest = kept, copied(A, kept, np.arange(g.size))
        step = Folded(rows, scale, h.table[rows], join, kept, self._rest)
        reduced = SaddleForm(self._rest, Separable(table, g.groups), h.take(kept), form.constant)
        return Presolved(form, reduced, kept, slice(None), (step,))
