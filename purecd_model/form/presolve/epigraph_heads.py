"""A limit f(X) <= t on a matrix function loses its t, if t meets nothing else.

A t that costs nothing goes to its bound. One with a price is minimized out, which leaves f as a
term. Either way the methods are spared a column whose unit is not that of the matrix.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_atoms.piecewise import LOWER, RIGHT, UPPER
from purecd_atoms.spectral.limits import bounded_function, is_epigraph

from ..matrix import LinearMap
from ..saddle import SaddleForm
from . import tables
from .entries import Entries
from .presolved import Presolved, Undo
from .screen import MOST_PRESOLVED_ENTRIES


class Heads(NamedTuple):
    """Some epigraphs, whose first entries are each rate * x[column] + their shift."""

    epigraphs: Group
    columns: Array
    rates: Array

    def where(self, mask: Array) -> "Heads":
        return Heads(self.epigraphs.take(mask), self.columns[mask], self.rates[mask])

    def functions(self) -> Group:
        """f(X), without the bound."""
        old = self.epigraphs
        new = Group.of(bounded_function(old.family.primal), old.index[:, 1:], old.params)
        return new.compose(old.scale, old.shift[:, 1:])


@dataclass(frozen=True, eq=False)
class HeadsAtBounds(Undo):
    columns: Array
    bounds: Array

    def restore_x(self, x: Array, y: Array, allowance: Array) -> None:
        x[self.columns] = self.bounds


@dataclass(frozen=True, eq=False)
class PricedHeads(Undo):
    A: LinearMap
    heads: Heads
    prices: Array

    def restore_y(self, y: Array) -> None:
        epigraphs = self.heads.epigraphs
        y[epigraphs.index[:, 0]] = -epigraphs.scale * self.prices

    def restore_x(self, x: Array, y: Array, allowance: Array) -> None:
        """Outside a function's domain any value serves, since the check then fails."""
        (epigraphs, columns, rates), functions = self.heads, self.heads.functions()
        values = functions.evaluate((self.A @ x)[functions.index])[1]
        x[columns] = np.where(np.isfinite(values), values - epigraphs.shift[:, 0], 0.0) / rates


def has_tied_heads(form: SaddleForm) -> bool:
    """Whether a bound meets just one more row, as in f(X) <= t, which other steps may remove."""
    if form.matrix.entries > MOST_PRESOLVED_ENTRIES:
        return False
    return any((_entries(form.matrix, group)[1] == 2).any() for group in _epigraphs(form))


def epigraph_heads(form: SaddleForm) -> Presolved | None:
    epigraphs = _epigraphs(form)
    if not epigraphs:
        return None
    groups = [group for group in form.h.groups if group not in epigraphs]
    steps: list[Undo] = []
    rows, columns = np.ones(form.h.size, bool), np.ones(form.g.size, bool)
    constant = form.constant
    for group in epigraphs:
        found, counts = _entries(form.matrix, group)
        found = found.where((counts == 1) & form.g.plain[found.cross])
        heads = Heads(group.take(found.line), found.cross, group.scale[found.line] * found.value)
        g, shifts = form.g.table[heads.columns], heads.epigraphs.shift[:, 0]
        cost = tables.composed(g, 1 / heads.rates, -shifts / heads.rates)  # of the first entry
        is_free = tables.is_line(g) & (cost[:, RIGHT] == 0) & (cost[:, UPPER] < tables.HUGE_BOUND)
        is_priced = tables.is_line(g) & (cost[:, RIGHT] > 0) & ~tables.is_bounded(g)
        is_gone = is_free | is_priced
        groups.append(group.take(np.setdiff1d(np.arange(len(group.index)), found.line[is_gone])))
        if is_free.any():
            bounds = np.where(heads.rates > 0, g[:, UPPER], g[:, LOWER])[is_free]
            free = heads.where(is_free)
            shift = np.column_stack([cost[is_free, UPPER], free.epigraphs.shift[:, 1:]])
            groups.append(replace(free.epigraphs, shift=shift))
            steps.append(HeadsAtBounds(free.columns, bounds))
        if is_priced.any():
            priced, prices = heads.where(is_priced), cost[is_priced, RIGHT]
            groups.append(replace(priced.functions().times(prices), level=priced.epigraphs.level))
            steps.append(PricedHeads(form.matrix, priced, prices))
            rows[priced.epigraphs.index[:, 0]] = False
        columns[heads.columns[is_gone]] = False
        constant += float(tables.value(cost, np.zeros(len(cost)))[is_gone].sum())
    if not steps or not columns.any():
        return None
    rows, columns = np.flatnonzero(rows), np.flatnonzero(columns)
    h = Separable(form.h.table, tuple(group for group in groups if len(group.index))).take(rows)
    reduced = SaddleForm(form.matrix.take(rows, columns), form.g.take(columns), h, constant)
    return Presolved(form, reduced, rows, columns, tuple(steps))


def _epigraphs(form: SaddleForm) -> list[Group]:
    found = [g for g in form.h.groups if is_epigraph(g.family.primal) and not g.slope.any()]
    return found if found and form.matrix.is_explicit else []


def _entries(A: LinearMap, group: Group) -> tuple[Entries, Array]:
    """The first rows that have one entry, by block, and the entries in each one's column."""
    found = Entries.of(A.take_rows(group.index[:, 0]))
    found = found.where(np.bincount(found.line)[found.line] == 1)
    return found, np.bincount(A.take_columns(found.cross).triplets()[1], minlength=len(found.line))
