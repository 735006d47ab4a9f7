"""Algorithm 1 takes any g, but a separable h. Two rewrites move what is not separable into g."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import purecd_atoms as atoms
from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm
from purecd_model.report.form import ModelForm

from ..inputs import Problem, as_form


def blocks_to_g(problem: Problem) -> SaddleForm:
    """The same problem, as `schedule="dense"` and `"dense_gap"` solve it.

    A row sum(x) == s on nonnegative entries with linear costs is dropped, and those entries become
    a simplex in g. A block f(Bx) of h, such as a maximum, becomes f(z) in g with rows Bx - z = 0.
    The columns of z come last.
    """
    return Rewritten(as_form(problem)).form


class Simplex(NamedTuple):
    """coefficient * sum(x[columns]) = coefficient * total, in this row."""

    row: int
    columns: Array
    coefficient: float
    total: float


class Rewritten:
    """`form`, and the ways between its points and those of the original."""

    def __init__(self, original: SaddleForm):
        self.original = original
        n, self.d = original.shape
        self.simplices = simplices(original)
        self.kept = np.setdiff1d(np.arange(n), [simplex.row for simplex in self.simplices])
        wide = [group.index.ravel() for group in original.h.groups if group.index.shape[1] > 1]
        self.block_rows = np.concatenate([np.zeros(0, int), *wide])
        self.form = self._rewrite() if self.simplices or wide else original

    def enter(self, point: Point) -> Point:
        z = (self.original.A @ point.x)[self.block_rows]
        return Point(np.concatenate([point.x, z]), point.y[self.kept])

    def leave(self, point: Point) -> Point:
        y = np.zeros(self.original.h.size)
        y[self.kept] = point.y
        if self.simplices:
            costs = self.original.g.table[:, RIGHT] + y @ self.original.A
            for row, columns, coefficient, _ in self.simplices:
                y[row] = -costs[columns].min() / coefficient  # the cheapest entry breaks even
        return Point(point.x[: self.d], y)

    def _rewrite(self) -> SaddleForm:
        form = self.original
        block_rows = self.block_rows
        m = len(self.block_rows)
        parts = []
        for _, columns, _, total in self.simplices:
            cost = form.g.table[columns, RIGHT]
            parts.append(atoms.simplex(1, len(columns)).compose(1 / total).tilt(cost))
        inside = np.concatenate([np.zeros(0, int), *(s.columns for s in self.simplices)])
        level = form.g.evaluate(np.zeros(self.d))[1][inside].sum()
        g = Separable.stack([_replaced(form.g, inside, parts), form.h.take(block_rows)])
        h = _replaced(form.h, block_rows, [atoms.equal(m)]).take(self.kept)
        A = form.A
        if m:
            minus_z = sp.csr_array(
                (-np.ones(m), (block_rows, np.arange(m))), shape=(form.h.size, m)
            )
            A = sp.hstack([sp.csr_array(A), minus_z], format="csr")
        result = replace(form, A=A[self.kept], g=g, h=h, constant=form.constant + float(level))
        if isinstance(result, ModelForm) and result.row_owners is not None:
            owners = result.row_owners[self.kept]
            return replace(result, placements=(), row_owners=owners, constraints=None)
        return result


def _replaced(f: Separable, places: Array, parts: list[Separable]) -> Separable:
    """f, with `parts` side by side at `places`."""
    others = np.setdiff1d(np.arange(f.size), places)
    return Separable.stack([f.take(others), *parts]).take(np.argsort(np.r_[others, places]))


def simplices(form: SaddleForm) -> list[Simplex]:
    g = form.g.table
    h = form.h.table
    fixed = form.h.plain & (h[:, LOWER] == h[:, UPPER]) & (h[:, LOWER] != 0)
    rows = np.flatnonzero(fixed & (form.h.evaluate(np.where(fixed, h[:, LOWER], 0.0))[1] == 0))
    free = form.g.plain & (g[:, CURVATURE] == 0) & (g[:, LEFT] == g[:, RIGHT]) & (g[:, LOWER] == 0)
    if not (rows.size and free.any()):
        return []
    found = []
    A = sp.csr_array(form.A[rows])
    for row, first, last in zip(rows, A.indptr[:-1], A.indptr[1:], strict=True):
        columns, values = A.indices[first:last], A.data[first:last]
        if len(columns) > 1 and values[0] != 0 and not np.ptp(values) and free[columns].all():
            total = h[row, LOWER] / values[0]
            if 0 < total <= g[columns, UPPER].min():
                found.append(Simplex(int(row), columns, values[0], total))
                free[columns] = False
    return found
