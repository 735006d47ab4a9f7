"""Applying the rules of `noise` while a model is assembled, and noting what they took as zero."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, inline, kernel
from purecd_atoms.piecewise import CURVATURE, LEFT, RIGHT
from purecd_model.form.matrix import LinearMap
from purecd_model.form.matrix.arrays import Matrix
from purecd_model.form.matrix.building.constants import row_sizes
from purecd_model.form.matrix.building.rounding import (
    DATA_ROUNDING,
    LARGEST_NOISE,
    extent,
    may_cancel,
    peak,
    remains,
)

from . import noise
from .builder import (
    ATTRIBUTE,
    CANCELLED_TERMS,
    NOISY_COSTS,
    NOISY_ROWS,
    NOISY_SIDES,
    OBJECTIVE,
    Builder,
    Term,
)
from .dropped import Rows, Sides
from .fold import Folder
from .limits import Limits

# Terms of both signs may make a row's fingerprint this many times smaller than its coefficients.
FINGERPRINT_MARGIN = 1e3


@dataclass(eq=False)
class Denoiser:
    """A is read only where fingerprints, sides or costs show a number that is small enough."""

    builder: Builder
    limits: Limits
    folder: Folder
    A: LinearMap
    kept: Array
    variables: list[slice]
    """The columns of each of the user's variables."""

    def note_cancelled(self, terms: list[Term], limit_rows: Array, rows: Array) -> None:
        """Name the owners of these rows of A, in which terms cancelled."""
        if not rows.size:
            return
        ends = np.cumsum([0, *(term.argument.size for term in terms)])
        for number in np.unique(np.searchsorted(ends, rows[rows < ends[-1]], "right")):
            self.builder.note(terms[number - 1].origin.source, CANCELLED_TERMS)
        self._note(CANCELLED_TERMS, limit_rows[rows[rows >= ends[-1]] - ends[-1]])

    def clean(self, rows: Array, prints: Array, declared: Array) -> Array:
        """Zero the noisy sides and `declared` bounds, and return the noisy rows that hold at zero.

        `rows` are the rows of limits that end A, and `prints` are their fingerprints.
        """
        limits = self.limits
        bounds = prints / (2 * max(self.A.shape[1], 1))  # at most each row's largest magnitude
        if not _any_tiny(limits.scale, limits.offset, rows, bounds, declared):
            return rows[:0]
        empty = self._clean_limits(rows, bounds)
        self._clean_bounds(*declared)
        return empty

    def _clean_limits(self, rows: Array, bounds: Array) -> Array:
        limits, height = self.limits, self.A.shape[0]
        if not limits.limits:
            return rows
        scaled = limits.scale.copy()
        scaled[rows] *= bounds
        suspect = noise.is_tiny(scaled) | noise.is_tiny(limits.offset)
        dropped = [rows[:0]]
        place = np.full(len(scaled), -1)
        place[rows] = np.arange(height - len(rows), height)
        for own, is_complex in self._constraints(np.flatnonzero(suspect)):
            has_rows = _spans_rounding(scaled[own], FINGERPRINT_MARGIN)
            has_sides = _spans_rounding(limits.offset[own])
            if not (has_rows or has_sides):
                continue
            matrix = self._coefficients(own, place[own])
            if has_sides:
                found = own[self._noisy_sides(matrix, limits.offset[own], limits.equal[own])]
                self.builder.dropped.sides.append(Sides(found, limits.offset[found]))
                limits.offset[found] = 0.0
                self._note(NOISY_SIDES, found)
            if has_rows:
                noisy = noise.noisy_rows(matrix, limits.offset[own], is_complex)
                noisy &= limits.hold_at_zero(own)
                self._keep_rows(own, matrix, noisy, is_complex)
                dropped.append(own[noisy])
        empty = np.concatenate(dropped)
        limits.slot[empty] = -1
        self._note(NOISY_ROWS, empty)
        return empty

    def _clean_bounds(self, lower: Array, upper: Array) -> None:
        for bound, sign in ((lower, 1.0), (upper, -1.0)):
            if not noise.is_tiny(bound).any():
                continue
            for block in self.variables:
                own = bound[block]
                if _spans_rounding(own):
                    matrix = sp.eye_array(len(own), len(bound), k=block.start, format="csr")
                    found = self._noisy_sides(matrix, sign * own, np.zeros(len(own), bool))
                    self.builder.dropped.bounds.append(Sides(block.start + found, own[found]))
                    own[found] = 0.0
                    if found.size:
                        self.builder.note(ATTRIBUTE, NOISY_SIDES)

    def cost(self, ranges: Array, A: LinearMap, h: Separable) -> Array:
        """The linear cost of the kept columns, without its noise."""
        builder = self.builder
        cost = builder.cost[self.kept]
        if may_cancel(cost, peak(builder.cost_sizes[: builder.width])):
            columns = np.flatnonzero(remains(cost, builder.cost_sizes[self.kept]))
            if columns.size:
                cost[columns] = 0.0
                builder.note(OBJECTIVE, CANCELLED_TERMS, columns)
        if not _spans_rounding(cost):
            return cost
        g = self.folder.without_cost(ranges)
        columns = noise.noisy_costs(cost, self.variables, g, A, h)
        if columns.size:
            cost[columns] = 0.0
            builder.note(OBJECTIVE, NOISY_COSTS, columns)
        return cost

    def _noisy_sides(self, matrix: Matrix, offset: Array, equal: Array) -> Array:
        sizes = row_sizes(matrix)
        rows = np.flatnonzero(noise.noisy_sides(offset, sizes, equal))
        entries = sp.coo_array(matrix[rows])
        effect = np.zeros(len(rows))
        if entries.nnz:
            row, column = rows[entries.row], entries.col
            steps = np.abs(offset[row]) / sizes[row]
            # At zero a logarithm has no value, so there only a plain remainder may go.
            edge = self._in_families[column] & equal[row] & ~noise.has_few_bits(offset[row])
            np.maximum.at(effect, entries.row, np.where(edge, np.inf, steps * self._gains[column]))
        return rows[effect < noise.FELT_SIDE]

    @cached_property
    def _gains(self) -> Array:
        """The largest factor with which each column enters the objective or a row."""
        gains = np.abs(self.builder.cost[self.kept])
        if self.A.shape[0]:
            gains = np.maximum(gains, row_sizes(self.A.explicit().T))
        table = self.folder.table
        if table is not None:
            slopes = np.abs(table[:, [LEFT, RIGHT]]).max(axis=1)
            gains = np.maximum(gains, slopes + np.sqrt(table[:, CURVATURE]))
        return gains

    @cached_property
    def _in_families(self) -> Array:
        """Which columns a function outside the piecewise family reads."""
        read = np.zeros(self.builder.width, bool)
        for term in self.builder.terms:
            if term.function.groups:
                for part in term.argument.parts:
                    read[part.columns] = True
        return read[self.kept]

    def _constraints(self, rows: Array) -> Iterator[tuple[Array, bool]]:
        """The rows of each constraint that holds one of these, and whether it is complex."""
        limits = self.limits.limits
        members: dict[int, list[int]] = {}
        for number, limit in enumerate(limits):
            if limit.origin.source >= 0 and not limit.origin.route:
                members.setdefault(limit.origin.source, []).append(number)
        sources = {limits[number].origin.source for number in np.unique(self.limits.holders(rows))}
        for source in sorted(sources & members.keys()):
            own = [limits[number] for number in members[source]]
            spans = [np.arange(limit.start, limit.start + len(limit.side)) for limit in own]
            yield np.concatenate(spans), own[0].origin is not own[-1].origin

    def _coefficients(self, rows: Array, places: Array) -> Matrix:
        """The coefficients of these rows of limits, which are at `places` in A or are bounds."""
        scale = self.limits.scale[rows]
        slot = self.limits.slot[rows]

        def picking(chosen: Array, columns: Array, width: int) -> Matrix:
            where = np.flatnonzero(chosen), columns[chosen]
            return sp.csr_array((scale[chosen], where), (len(rows), width))

        bounds = picking((places < 0) & (slot >= 0), slot, self.A.shape[1])
        if (places < 0).all():
            return bounds
        return picking(places >= 0, places, self.A.shape[0]) @ self.A.explicit() + bounds

    def _note(self, what: str, rows: Array) -> None:
        self.limits.note(self.builder.dropped.places, what, rows)

    def _keep_rows(self, rows: Array, matrix: Matrix, noisy: Array, is_complex: bool) -> None:
        """The two parts of a complex entry share a unit, so one alone is no row to be held to."""
        if is_complex and len(rows) % 2 == 0:
            noisy = noisy & np.roll(noisy | (row_sizes(matrix) == 0), len(rows) // 2)
        chosen = np.flatnonzero(noisy)
        if chosen.size:
            self.builder.dropped.rows.append(Rows(rows[chosen], matrix[chosen]))


def _spans_rounding(values: Array, margin: float = 1.0) -> bool:
    """Whether some value is tiny, and small enough beside the largest to be its rounding."""
    least, most = extent(values)
    return least < LARGEST_NOISE and least <= margin * DATA_ROUNDING * most


@kernel("in f8[], in f8[], in i8[], in f8[], in f8[][]")
def _any_tiny(scale: Array, offset: Array, rows: Array, bounds: Array, declared: Array) -> bool:
    """Whether any of them is, with the `bounds` times the scales of their `rows`."""
    found = False
    for row in range(len(scale)):
        found |= _is_tiny(scale[row]) | _is_tiny(offset[row])
    for k in range(len(rows)):
        found |= _is_tiny(scale[rows[k]] * bounds[k])
    for j in range(declared.shape[1]):
        found |= _is_tiny(declared[0, j]) | _is_tiny(declared[1, j])
    return found


@inline
def _is_tiny(value: float) -> bool:
    return 0 < abs(value) < LARGEST_NOISE
