"""The exact step on a block of multipliers, which for a table's marginals is Sinkhorn's.

If g_j'(t) = heat log(t) + cost_j, then y sets x_j = exp(-(cost_j + (A'y)_j) / heat). A change of
y_i multiplies all the entries of row i by one factor, so the best y_i takes one logarithm. The rows
of a block share no column, and all take their steps at once.
"""

import math
from typing import NamedTuple

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.families.exponential import EXPONENTIAL
from purecd_atoms.piecewise import CURVATURE, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.matrix import LinearMap
from purecd_model.form.matrix.marginals import Marginals

from .. import settings
from ..blocks.anderson import Anderson


class Entropies(NamedTuple):
    """Terms whose slopes are heats * log(t) + costs. A heat of zero is a linear term."""

    heats: Array
    costs: Array

    @classmethod
    def of(cls, f: Separable) -> "Entropies | None":
        """None if f has any other kind of term. The bounds in its table are not looked at."""
        heats, costs = np.zeros(f.size), np.zeros(f.size)
        if f.has_plain:
            table = f.table
            if table[:, CURVATURE].any() or (table[:, LEFT] != table[:, RIGHT]).any():
                return None
            costs[:] = table[:, LEFT]
        for group in f.groups:
            is_entropy = group.family.primal is EXPONENTIAL.dual
            if not (is_entropy and group.scale.min() > 0) or group.shift.any():
                return None
            heat = group.weight * group.scale
            heats[group.index[:, 0]] = heat
            costs[group.index[:, 0]] = group.slope[:, 0] + heat * np.log(group.scale)
        return cls(heats, costs)


class Steps:
    """`x` belongs to an earlier y. The change since then is kept in one factor for each row."""

    def __init__(
        self, A: LinearMap, marginals: Marginals, costs: Array, h: Separable, rows: Entropies
    ):
        self._A, self._marginals, self._costs, self._rows = A, marginals, costs, rows
        ends = np.sort(h.table[:, [LOWER, UPPER]].T / marginals.entries, axis=0)
        largest = np.abs(ends).max(where=np.isfinite(ends), initial=0.0) or 1.0
        self._least = ends[0]
        self._most = np.maximum(ends[1], settings.EMPTY_MARGINAL * largest)
        self._anderson = Anderson(h.size, settings.DRIFTING_RISE)
        self.y = np.zeros(h.size)
        self.x = np.empty(0)
        self.heat = math.nan
        self.sweep_work = len(marginals.blocks) * (marginals.work + 4e4) + 6e4
        self.refresh_work = 8.0 * len(costs)

    @classmethod
    def of(cls, A: LinearMap, costs: Array, h: Separable) -> "Steps | None":
        """For rows that are sums, with ranges or entropies of their own."""
        rows = Entropies.of(h)
        marginals = rows and Marginals.of(A)
        if rows is None or not marginals or (marginals.entries[rows.heats > 0] < 0).any():
            return None
        return cls(A, marginals, costs, h, rows)

    def refresh(self, heat: float) -> None:
        """Work out x afresh. A new heat begins a new iteration."""
        x = self.y @ self._A
        x += self._costs
        x *= -1 / heat
        self.x = np.exp(np.clip(x, *settings.EXPONENT_RANGE, out=x), out=x)
        self._y_of_x = self.y.copy()
        if heat != self.heat:
            self.heat, self._next = heat, self.y.copy()
            self._anderson.restart((self._marginals.entries / heat) ** 2)

    def sweep(self) -> float:
        """A step on each block in turn. Returns the mean change of the logarithms of the sums."""
        y = self._next.copy()
        for number, rows in enumerate(self._marginals.blocks):
            factors = np.exp(self._marginals.entries * (self._y_of_x - y) / self.heat)
            y[rows] = self._best(rows, y[rows], self._marginals.sums(number, self.x, factors))
        self._anderson.advance(self._next, y)
        self.y = y
        return self._anderson.residual / np.sqrt(len(y))

    @property
    def is_stale(self) -> bool:
        """Whether the factors have grown so large that x may have lost entries that now count."""
        change = self._marginals.entries * (self._y_of_x - self.y) / self.heat
        return not np.abs(change).max() < settings.STALE_EXPONENT

    def _best(self, rows: Array, y: Array, sums: Array) -> Array:
        """The y at which the rows' terms have that slope, given their sums at the present one."""
        entries, heats, costs = self._marginals.entries[rows], *(part[rows] for part in self._rows)
        rate = entries / self.heat
        logs = np.log(sums)
        unbounded = logs + rate * (y - costs - heats * np.log(np.abs(entries)))
        unbounded /= 1 + rate * heats
        best = np.clip(
            unbounded, np.log(np.maximum(self._least[rows], 0)), np.log(self._most[rows])
        )
        is_free = (best == unbounded) & (heats == 0)
        return np.where(is_free, costs, y + (logs - best) / rate)
