"""A cone |r| <= t whose t meets nothing else is minimized out, if t costs a square or a line.

That leaves q |r|^2 / 2, one row a sample as `sum_squares(r)` has, or the block of `norm2(r)`.
"""

from dataclasses import dataclass, replace

import numpy as np

from purecd_atoms import Separable, l2_norm
from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LEVEL, LOWER, RIGHT, UPPER

from ..matrix import LinearMap
from ..saddle import SaddleForm
from . import tables
from .entries import Entries
from .presolved import Presolved, Undo


@dataclass(frozen=True, eq=False)
class ConeHeads(Undo):
    """The first member of each cone is rate * t + shift. As a function of that member, the cost
    of t is curvature / 2 times its square, or else `slope` times it, plus `level`."""

    A: LinearMap
    cones: Group
    columns: Array
    rate: Array
    curvature: Array
    slope: Array
    level: Array

    def restore_y(self, y: Array) -> None:
        index, scale = self.cones.index, self.cones.scale
        price = np.linalg.norm(y[index[:, 1:]], axis=1) / np.abs(scale)
        y[index[:, 0]] = -scale * np.where(self.curvature > 0, price, self.slope)

    def restore_x(self, x: Array, y: Array, allowance: Array) -> None:
        cones = self.cones
        r = cones.scale[:, None] * (self.A @ x)[cones.index[:, 1:]] + cones.shift[:, 1:]
        x[self.columns] = (np.linalg.norm(r, axis=1) - cones.shift[:, 0]) / self.rate


def cone_heads(form: SaddleForm) -> Presolved | None:
    table = form.h.table
    groups: list[Group] = []
    steps: list[ConeHeads] = []
    for group in form.h.groups:
        found = _heads(form, group)
        if found is None:
            groups.append(group)
            continue
        step, others = found
        table = table.copy()
        if len(others.index):
            groups.append(others)
        groups += _folded(step, table)
        steps.append(step)
    if not steps:
        return None
    rows, columns = np.ones(form.h.size, bool), np.ones(form.g.size, bool)
    for step in steps:
        rows[step.cones.index[:, 0]] = columns[step.columns] = False
    rows, columns = np.flatnonzero(rows), np.flatnonzero(columns)
    A = form.matrix.take(rows, columns)
    g = form.g.take(columns)
    h = Separable(table, tuple(groups)).take(rows)
    constant = form.constant + sum(s.level.sum() + s.cones.level.sum() for s in steps)
    return Presolved(form, SaddleForm(A, g, h, float(constant)), rows, columns, tuple(steps))


def _heads(form: SaddleForm, group: Group) -> tuple[ConeHeads, Group] | None:
    """The cones of the group that can be folded, and the others."""
    A = form.matrix
    count, width = group.index.shape
    if group.family.primal.cone != "second_order" or width < 2 or not A.is_explicit:
        return None
    found = Entries(*A.take_rows(group.index[:, 0]).triplets())
    alone = (np.bincount(found.line, minlength=count) == 1) & ~group.slope.any(axis=1)
    has_cost = form.g.table[found.cross, CURVATURE : RIGHT + 1].any(axis=1)
    found = found.where(alone[found.line] & has_cost)
    if not len(found.line):
        return None
    rate = group.scale[found.line] * found.value
    cost = tables.composed(form.g.table[found.cross], 1 / rate, -group.shift[found.line, 0] / rate)
    curvature = cost[:, CURVATURE]
    bend = -curvature * cost[:, KINK]
    slope = tables.cancel(cost[:, RIGHT] + bend, np.abs(bend))  # just above zero
    whole = (cost[:, LOWER] <= 0) & (cost[:, UPPER] == np.inf)
    whole &= (cost[:, KINK] <= 0) | (cost[:, LEFT] == cost[:, RIGHT])
    fits = whole & np.where(curvature > 0, slope == 0, slope > 0)
    if fits.any():
        heads = A.take_columns(found.cross[fits])
        fits[fits] = np.bincount(heads.triplets()[1], minlength=heads.shape[1]) == 1
    if not fits.any():
        return None
    blocks = found.line[fits]
    level = tables.value(cost, np.zeros(len(cost)))
    numbers = (each[fits] for each in (found.cross, rate, curvature, slope, level))
    others = group.take(np.setdiff1d(np.arange(count), blocks))
    return ConeHeads(A, group.take(blocks), *numbers), others


def _folded(step: ConeHeads, table: Array) -> list[Group]:
    """Writes the squares into the table, and returns the group of the norms, if there are any."""
    squared = step.curvature > 0
    squares, norms = step.cones.take(squared), step.cones.take(~squared)
    rows = squares.index[:, 1:]
    scale = squares.scale[:, None]
    table[rows, CURVATURE] = step.curvature[squared, None] * scale**2
    table[rows, KINK] = -squares.shift[:, 1:] / scale
    table[rows, LEVEL] = 0.0
    if not len(norms.index):
        return []
    rows = norms.index[:, 1:]
    (lengths,) = l2_norm(*rows.shape).groups
    group = Group.of(lengths.family, rows, lengths.params)
    weight = step.slope[~squared]
    return [replace(group, weight=weight, scale=norms.scale, shift=norms.shift[:, 1:])]
