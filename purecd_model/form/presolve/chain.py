"""One presolve after another, as a single one."""

from dataclasses import dataclass, replace

import numpy as np

from purecd_atoms.compiled import Array

from ..outcome import Point
from .presolved import Presolved, Undo


@dataclass(frozen=True, eq=False)
class Later(Undo):
    """All of the second presolve, whose original has these rows and columns of the first's."""

    presolved: Presolved
    rows: Array
    columns: Array

    def restore_x(self, x: Array, y: Array, allowance: Array) -> None:
        inner = self.presolved
        point = Point(x[self.columns[inner.columns]], y[self.rows[inner.rows]])
        x[self.columns], y[self.rows] = inner.restore(point, allowance[self.rows])

    def reduce(self, x: Array, y: Array) -> None:
        inner = self.presolved
        point = inner.reduce(Point(x[self.columns], y[self.rows]))
        x[self.columns[inner.columns]], y[self.rows[inner.rows]] = point


def chained(first: Presolved, second: Presolved | None) -> Presolved:
    """`second` was made from the form that `first` left. None stands for no change."""
    if second is None:
        return first
    if first.form is first.original:
        return second
    if second.form is second.original and second.clash is None:
        return first
    m, n = first.original.shape
    rows, columns = np.arange(m)[first.rows], np.arange(n)[first.columns]
    steps = (*first.steps, Later(second, rows, columns))
    both = Presolved(first.original, second.form, rows[second.rows], columns[second.columns], steps)
    if second.clash is None:
        return both
    return replace(both, clash=first.restore_rays(Point(np.zeros(len(columns)), second.clash)).y)
