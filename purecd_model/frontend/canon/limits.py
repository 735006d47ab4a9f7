"""All limits side by side: folding them into bounds, and getting each one's multiplier back.

A slot is an entry of (x, Ax). Each row of a limit bounds one slot, and several may share one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from purecd_atoms.compiled import Array, inline, kernel
from purecd_atoms.piecewise import LEVEL, LOWER, UPPER, subgradients
from purecd_model.form.matrix.building.parts import Pick
from purecd_model.form.matrix.building.rounding import DATA_ROUNDING

from ..errors import BadData
from .builder import SHARED, Limit
from .dropped import Places, note

# Bounds that cross by this share are equal but for rounding, as 3x <= 0.3 and x >= 0.1 are.
BOUND_ROUNDING = 1e-12
# An infinite side counts as this, so that the tolerance of its row stays finite.
LARGEST_SIDE = 1e300

BAD_COEFFICIENT = "NaN or an infinite coefficient"
NO_ROWS = np.zeros(0)
NO_PICKS = np.zeros(0, np.int64), NO_ROWS


def side_by_side(picks: list[Pick]) -> tuple[Array, Array]:
    """The columns and scales of many picks."""
    if len(picks) == 1:
        scale = np.empty(picks[0].size)
        scale[:] = picks[0].scale
        return picks[0].columns, scale
    columns = np.concatenate([pick.columns for pick in picks])
    numbers = [pick.scale for pick in picks if isinstance(pick.scale, float)]
    if len(numbers) == len(picks):
        return columns, np.array(numbers).repeat([len(pick.columns) for pick in picks])
    scales = [
        np.full(len(pick.columns), pick.scale) if isinstance(pick.scale, float) else pick.scale
        for pick in picks
    ]
    return columns, np.concatenate(scales)


@dataclass(eq=False)
class Limits:
    """Row p asks for scale[p] * slot[p] + offset[p] <= 0, or == 0. A slot of -1 always holds."""

    limits: list[Limit]
    lengths: Array
    offset: Array
    equal: Array
    sizes: Array
    slot: Array
    scale: Array
    is_regular: bool = True
    """Whether it began with finite offsets, and with no scale of zero."""

    @classmethod
    def of(cls, limits: list[Limit], picks: Sequence[Pick | None] = ()) -> "Limits":
        """A limit that has a pick reads one column in each row, which becomes that row's slot."""
        offsets, sides, singles = [NO_ROWS], [NO_ROWS], []
        outlines: list[int] = []
        for limit, pick in zip(limits, picks or [None] * len(limits), strict=True):
            offsets.append(limit.argument.offset)
            sides.append(limit.side)
            outlines += len(limit.side), limit.equal, pick is not None
            if pick is not None:
                singles.append(pick)
        outline = np.array(outlines, np.int64)
        offset, sizes = np.concatenate(offsets), np.concatenate(sides)
        count = len(offset)
        equal, slot, scale = np.empty(count, bool), np.empty(count, np.int64), np.empty(count)
        columns, scales = side_by_side(singles) if singles else NO_PICKS
        columns = np.ascontiguousarray(columns, np.int64)
        is_regular = _begin(outline, columns, scales, offset, equal, sizes, slot, scale)
        rows = cls(limits, outline[::3].copy(), offset, equal, sizes, slot, scale, is_regular)
        if not is_regular:
            rows.require(~np.isnan(offset), "NaN")
            can_be_met = np.where(equal, np.isfinite(offset), offset < np.inf)
            rows.require(can_be_met, "an infinity that no point can meet")
            rows.require(np.isfinite(scale), BAD_COEFFICIENT)
        return rows

    def holders(self, rows: Array) -> Array:
        """The numbers of the limits that hold these rows."""
        return np.searchsorted(np.cumsum(self.lengths), rows, "right")

    def owners(self, rows: Array) -> list[int]:
        """Those of the holders that restrict the model, as the row of a shared value does not."""
        return [k for k in np.unique(self.holders(rows)) if self.limits[k].origin.route != SHARED]

    def note(self, places: Places, what: str, rows: Array) -> None:
        """Add these rows to the places of noise, as entries of the user's constraints."""
        rows = np.sort(rows)
        holders, firsts = np.unique(self.holders(rows), return_index=True)
        for number, own in zip(holders, np.split(rows, firsts[1:]), strict=False):
            limit = self.limits[number]
            plain = not limit.origin.route and limit.origin.what in ("equality", "inequality")
            note(places, limit.origin.source, what, own - limit.start if plain else None)

    def require(self, good: Array, problem: str) -> None:
        if np.count_nonzero(good) < len(good):
            first = self.holders(np.flatnonzero(~good))[0]
            raise BadData(self.limits[first].origin.source, problem)

    def hold_at_zero(self, rows: Array) -> Array:
        """Which of these rows hold, up to rounding, with no coefficients."""
        excess = np.where(self.equal[rows], np.abs(self.offset[rows]), self.offset[rows])
        return excess <= DATA_ROUNDING * self.sizes[rows].clip(max=LARGEST_SIDE)

    def tighten(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Tighten the slots' bounds. Returns the first row that sets each one, or -1."""
        below, above = np.empty(len(lower), np.int64), np.empty(len(lower), np.int64)
        _tighten(self.slot, self.scale, self.offset, self.equal, lower, upper, below, above)
        return below, above

    def ranges(self, declared: Array, height: int) -> tuple[Array, tuple[Array, Array], Array]:
        """The table of the slots' intervals, within the columns' `declared` ones; what `tighten`
        returns; and for each row of A the least size of a limit on it, in the row's own unit."""
        count = declared.shape[1] + height
        table, least = np.zeros((count, LEVEL + 1)), np.empty(height)
        setters = np.empty(count, np.int64), np.empty(count, np.int64)
        rows = self.slot, self.scale, self.offset, self.equal, self.sizes
        _ranges(*rows, declared, table, *setters, least)
        return table, setters, least

    def excess(self, slots: Array) -> Array:
        """The largest violation of each limit."""
        worst = np.empty(len(self.lengths))
        _excess(self.lengths, self.slot, self.scale, self.offset, self.equal, slots, worst)
        return worst


@kernel("in i8[], in i8[], in f8[], in f8[], ?[], f8[], i8[], f8[]")
def _begin(
    outline: Array,
    columns: Array,
    scales: Array,
    offset: Array,
    equal: Array,
    sizes: Array,
    slot: Array,
    scale: Array,
) -> bool:
    """`outline` has each limit's length, whether it is an equality, and whether it has a pick.
    `sizes` arrives holding the sides. Returns `is_regular`."""
    is_regular = True
    first = picked = 0
    for k in range(0, len(outline), 3):
        for row in range(first, first + outline[k]):
            equal[row], sizes[row] = outline[k + 1], 1 + abs(sizes[row])
            slot[row] = columns[picked] if outline[k + 2] else -1
            scale[row] = scales[picked] if outline[k + 2] else 1.0
            picked += outline[k + 2]
            is_regular &= abs(offset[row]) < np.inf and 0 < abs(scale[row]) < np.inf
        first += outline[k]
    return is_regular


@kernel("in i8[], in f8[], in f8[], in ?[], in f8[], in f8[][], f8[][], i8[], i8[], f8[]")
def _ranges(
    slot: Array,
    scale: Array,
    offset: Array,
    equal: Array,
    sizes: Array,
    declared: Array,
    table: Array,
    below: Array,
    above: Array,
    least: Array,
) -> None:
    width = declared.shape[1]
    lower, upper = table[:, LOWER], table[:, UPPER]
    for i in range(len(table)):
        if i < width:
            lower[i], upper[i] = declared[0, i], declared[1, i]
        else:
            lower[i], upper[i], least[i - width] = -np.inf, np.inf, np.inf
    tighten_bounds(slot, scale, offset, equal, lower, upper, below, above)
    for row in range(len(slot)):
        if slot[row] >= width:
            least[slot[row] - width] = min(least[slot[row] - width], sizes[row] / abs(scale[row]))


@kernel("in i8[], in i8[], in f8[], in f8[], in ?[], in f8[], f8[]")
def _excess(
    lengths: Array, slot: Array, scale: Array, offset: Array, equal: Array, t: Array, worst: Array
) -> None:
    first = 0
    for k in range(len(lengths)):
        worst[k] = 0.0
        for row in range(first, first + lengths[k]):
            residual = scale[row] * t[slot[row]] + offset[row] if slot[row] >= 0 else 0.0
            worst[k] = max(worst[k], abs(residual) if equal[row] else residual)
        first += lengths[k]


@kernel("in i8[], in f8[], in f8[], in ?[], f8[], f8[], i8[], i8[]")
def _tighten(
    slot: Array,
    scale: Array,
    offset: Array,
    equal: Array,
    lower: Array,
    upper: Array,
    below: Array,
    above: Array,
) -> None:
    tighten_bounds(slot, scale, offset, equal, lower, upper, below, above)


@inline
def tighten_bounds(
    slot: Array,
    scale: Array,
    offset: Array,
    equal: Array,
    lower: Array,
    upper: Array,
    below: Array,
    above: Array,
) -> None:
    for i in range(len(lower)):
        below[i] = above[i] = -1
    for row in range(len(slot)):
        i = slot[row]
        if i < 0:
            continue
        end = -offset[row] / scale[row] + 0.0
        # A row wins a tie with a declared bound, and loses one with an earlier row.
        raises_lower = end >= lower[i] if below[i] < 0 else end > lower[i]
        if (equal[row] or scale[row] < 0) and raises_lower:
            lower[i] = end
            below[i] = row
        lowers_upper = end <= upper[i] if above[i] < 0 else end < upper[i]
        if (equal[row] or scale[row] > 0) and lowers_upper:
            upper[i] = end
            above[i] = row
    for i in range(len(lower)):
        if 0 < lower[i] - upper[i] <= BOUND_ROUNDING * abs(lower[i]):
            upper[i] = lower[i]


def beyond(table: Array, slope: Array) -> Array:
    """The part of each slope that only a bound can explain: positive for an upper one."""
    lower, upper = table[:, LOWER], table[:, UPPER]
    least = np.where(lower > -np.inf, subgradients(table, lower, bounds=False)[0], -np.inf)
    most = np.where(upper < np.inf, subgradients(table, upper, bounds=False)[1], np.inf)
    return slope - np.clip(slope, least, most)
