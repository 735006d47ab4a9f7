"""A row with one entry is a function of one variable, so it joins that variable's g."""

from dataclasses import dataclass

import numpy as np

from purecd_atoms.compiled import Array

from . import tables
from .entries import Entries
from .joins import Join, within_slopes
from .presolved import Undo
from .work import Clash, Work


@dataclass(frozen=True, eq=False)
class SingletonRows(Undo):
    rows: Array
    scale: Array
    h: Array
    join: Join
    others: Entries  # the rest of the columns that were joined

    def restore_y(self, y: Array) -> None:
        _, shares = self.join.share(-self.others.dot(y, len(self.join.targets)))
        y[self.rows] = within_slopes(shares / self.scale, self.h)


def singleton_rows(work: Work) -> None:
    single = work.rows.open & (work.rows.count == 1)
    if not single.any():
        return
    found = work.entries.where(single[work.entries.line])
    rows, columns, scale = found.where(work.columns.open[found.cross])
    if not rows.size:
        return
    h = work.rows.table[rows]
    join = Join.of(work.columns.table[columns], columns, tables.composed(h, scale))
    if not join.taken.size:
        return
    rows, scale, h = rows[join.taken], scale[join.taken], h[join.taken]
    own_doubt = work.columns.doubt[join.targets]
    doubt, empty = join.reconcile(own_doubt, work.rows.doubt[rows] / np.abs(scale))
    if empty.any():
        raise Clash(rows, join.crossing(empty)[1] / scale)
    join.store(work.columns, doubt)
    work.remove_rows(rows)
    work.steps.append(SingletonRows(rows, scale, h, join, work.column_entries(join.targets)))
