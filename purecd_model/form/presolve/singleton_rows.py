"""A row with one entry is a function of one variable, so it joins that variable's g."""

from dataclasses import dataclass

import numpy as np

from purecd_atoms.compiled import Array

from . import tables
from .entries import Entries
from .joins import Join, within_slopes
from .presolved import Undo
from .reducer import Clash, Reducer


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


def singleton_rows(reducer: Reducer) -> None:
    single = reducer.rows.open & (reducer.rows.count == 1)
    if not single.any():
        return
    found = reducer.entries.on_lines(single)
    rows, columns, scale = found.where(reducer.columns.open[found.cross])
    if not rows.size:
        return
    h = reducer.rows.table[rows]
    join = Join.of(reducer.columns.table[columns], columns, tables.composed(h, scale))
    if not join.taken.size:
        return
    rows, scale, h = rows[join.taken], scale[join.taken], h[join.taken]
    own_magnitude = reducer.columns.magnitude[join.targets]
    magnitude, empty = join.reconcile(own_magnitude, reducer.rows.magnitude[rows] / np.abs(scale))
    if empty.any():
        raise Clash(rows, join.crossing(empty)[1] / scale)
    join.store(reducer.columns, magnitude)
    reducer.remove_rows(rows)
    reducer.steps.append(SingletonRows(rows, scale, h, join, reducer.column_entries(join.targets)))
