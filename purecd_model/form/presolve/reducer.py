"""The form while it is being reduced. Rows and columns keep their numbers until the end."""

from dataclasses import dataclass, replace

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import KINK, LEFT, LEVEL, LOWER, RIGHT, UPPER

from ..matrix import LinearMap
from ..outcome import Point
from ..saddle import SaddleForm
from . import tables
from .entries import Entries
from .presolved import Presolved, Undo

# What is left of a dense matrix stays dense if it has this share of nonzeros.
STAYS_DENSE_SHARE = 0.25
# That of a large sparse one becomes dense from this share, as when a fit loses its slacks.
BECOMES_DENSE_SHARE = 0.6
LEAST_ENTRIES_MADE_DENSE = 10_000


class Clash(Exception):
    """Raised by a step, before it changes anything, with the nonzeros of a certificate y."""

    def __init__(self, rows: Array, weights: Array):
        self.rows, self.weights = rows, weights


@dataclass(frozen=True, eq=False)
class FixedColumns(Undo):
    columns: Array
    values: Array

    def restore_x(self, x: Array, y: Array, allowance: Array) -> None:
        x[self.columns] = self.values


@dataclass(frozen=True, eq=False)
class PricedRows(Undo):
    rows: Array
    prices: Array

    def restore_y(self, y: Array) -> None:
        y[self.rows] = self.prices


class Lines:
    """The rows with h, or the columns with g."""

    def __init__(self, f: Separable, lines: Array):
        self.size = f.size
        self.table = f.table.copy()
        self.plain = f.plain.copy()
        self.groups = list(f.groups)
        self.open = f.plain.copy()  # still there, and not in a group
        self.count = np.bincount(lines, minlength=f.size)
        self.magnitude = np.zeros(f.size)  # the size of the terms that went into the bounds
        self.pending = np.zeros(f.size)  # the shift of h, or the tilt of g, that groups still await

    @property
    def kept(self) -> Array:
        return self.open | ~self.plain


class Reducer:
    """The entries that are left, the two sides, and the inverses of the steps so far."""

    def __init__(self, form: SaddleForm):
        self.original = form
        self.constant = form.constant
        self.entries = Entries.of(form.matrix)
        self.rows = Lines(form.h, self.entries.line)
        self.columns = Lines(form.g, self.entries.cross)
        self.steps: list[Undo] = []

    @property
    def size(self) -> int:
        lines = np.count_nonzero(self.rows.open) + np.count_nonzero(self.columns.open)
        return int(lines) + len(self.entries.value)

    def row_entries(self, rows: Array) -> Entries:
        return self.entries.lines(rows, self.rows.size)

    def column_entries(self, columns: Array) -> Entries:
        return self.entries.T.lines(columns, self.columns.size)

    def set_entries(self, entries: Entries) -> None:
        self.entries = entries
        self.rows.count = np.bincount(entries.line, minlength=self.rows.size)
        self.columns.count = np.bincount(entries.cross, minlength=self.columns.size)

    def remove_rows(self, rows: Array) -> None:
        self.rows.open[rows] = False
        if self.rows.count[rows].any():
            self.set_entries(self.entries.on_lines(self.rows.kept))

    def remove_columns(self, columns: Array) -> None:
        self.columns.open[columns] = False
        if self.columns.count[columns].any():
            self.set_entries(self.entries.on_crosses(self.columns.kept))

    def fix_columns(self, columns: Array, values: Array) -> None:
        """Remove columns whose x is known."""
        self.constant += tables.value(self.columns.table[columns], values).sum()
        magnitude = self.columns.magnitude[columns]
        if values.any() or magnitude.any():
            self.shift_rows(self.column_entries(columns).T, values, magnitude)
        self.remove_columns(columns)
        self.steps.append(FixedColumns(columns, values))

    def price_rows(self, rows: Array, prices: Array, at: Array) -> None:
        """Remove rows whose y is known, a slope of h at the points `at`: h becomes its tangent."""
        self.constant += (tables.value(self.rows.table[rows], at) - prices * at).sum()
        if prices.any():
            self.tilt_columns(self.row_entries(rows).T, prices)
        self.remove_rows(rows)
        self.steps.append(PricedRows(rows, prices))

    def shift_rows(self, block: Entries, values: Array, magnitude: Array) -> None:
        """Replace h(t) by h(t + block @ values)."""
        side = self.rows
        shift, size = block.dot_with_size(values, side.size)
        inherited = np.abs(block.value) * magnitude[block.cross]
        side.magnitude += size + block.total(inherited, side.size)
        side.pending += np.where(side.plain, 0.0, shift)
        moved = ((shift != 0) & side.plain).nonzero()[0]
        h = tables.composed(side.table[moved], 1.0, shift[moved])
        h[:, LOWER : UPPER + 1] = tables.cancel(h[:, LOWER : UPPER + 1], size[moved, None])
        side.table[moved] = h

    def tilt_columns(self, block: Entries, prices: Array) -> None:
        """Add the linear cost block @ prices to g."""
        side = self.columns
        tilt, size = block.dot_with_size(prices, side.size)
        side.pending += np.where(side.plain, 0.0, tilt)
        moved = ((tilt != 0) & side.plain).nonzero()[0]
        g, tilt = side.table[moved], tilt[moved]
        g[:, LEVEL] += tilt * g[:, KINK]
        slopes = g[:, LEFT : RIGHT + 1] + tilt[:, None]
        g[:, LEFT : RIGHT + 1] = tables.cancel(slopes, size[moved, None])
        side.table[moved] = g

    def finish(self, clash: Clash | None) -> Presolved:
        original = self.original
        m, n = original.shape
        done = Presolved.unchanged(original)
        if self.steps:
            A = LinearMap.of(self.entries.matrix(self.rows.kept, self.columns.kept))
            if original.matrix.is_full:
                A = A.filled(STAYS_DENSE_SHARE)
            elif A.entries >= LEAST_ENTRIES_MADE_DENSE:
                A = A.filled(BECOMES_DENSE_SHARE)
            g = Separable(self.columns.table, tuple(self.columns.groups))
            h = Separable(self.rows.table, tuple(self.rows.groups))
            g = g.tilt(self.columns.pending) if self.columns.pending.any() else g
            h = h.compose(1.0, self.rows.pending) if self.rows.pending.any() else h
            rows, columns = self.rows.kept.nonzero()[0], self.columns.kept.nonzero()[0]
            form = SaddleForm(A, g.take(columns), h.take(rows), float(self.constant))
            done = Presolved(original, form, rows, columns, tuple(self.steps))
        if clash is None:
            return done
        y = np.zeros(m)
        y[clash.rows] = clash.weights
        ray = done.restore_rays(Point(np.zeros(n)[done.columns], y[done.rows]))
        return replace(done, clash=ray.y)
