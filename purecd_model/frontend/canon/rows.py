"""Finding slots for the rows of limits. A does not need the empty, single and repeated ones."""

import numpy as np

from purecd_atoms.compiled import Array, kernel
from purecd_model.form.matrix import LinearMap
from purecd_model.form.matrix.building.constants import SHARE_TO_FILL

from .affine.function import Affine
from .builder import Builder
from .limits import BAD_COEFFICIENT, Limits

# Rows whose fingerprints agree to this share are compared, as their sums may differ in rounding.
SAME_FINGERPRINT = 1e-12
# Rows of a dense A are compared so many entries at a time, so that this takes little memory.
COMPARED_AT_ONCE = 1_000_000


def _probe(size: int) -> Array:
    return np.random.default_rng(0).uniform(1, 2, size)


_PROBE = _probe(4096)  # seeding a generator takes longer than a small product


def fingerprints(A: LinearMap) -> Array:
    """A times a fixed random vector: equal for equal rows, and not finite for a row that is not."""
    width = A.shape[1]
    return A @ (_PROBE[:width] if width <= len(_PROBE) else _probe(width))


def place_single_columns(
    builder: Builder, arguments: list[Affine]
) -> tuple[Limits, Array, list[Affine]]:
    """The builder's limits, which have these arguments. The rows that read one column get that
    column's slot, and the other rows are returned with their arguments."""
    picks, others = [], []
    for limit, argument in zip(builder.limits, arguments, strict=True):
        builder.origin = limit.origin  # which is named if its terms cancel
        picks.append(argument.as_pick())
        if picks[-1] is None:
            others.append(argument)
    limits = Limits.of(builder.limits, picks)
    rows = (limits.slot < 0).nonzero()[0]
    if limits.is_regular:
        return limits, rows, others
    empty = (limits.scale == 0).nonzero()[0]
    limits.slot[limits.offset == -np.inf] = limits.slot[empty] = -1
    limits.scale[empty] = 1.0
    broken = empty[~limits.hold_at_zero(empty)]
    if broken.size:
        others.append(Affine((), limits.offset[broken]))
    return limits, np.concatenate([rows, broken]), others


def place_rows(
    A: LinearMap, prints: Array, rows: Array, limits: Limits, grouped: Array, empty: Array
) -> LinearMap:
    """Find slots for these rows of limits, which are the last of A, and drop what A can spare.

    The rows of limits in `empty` are noise, and hold at zero. A `grouped` column takes no bound.
    """
    height, width = A.shape
    first = height - len(rows)
    short = A.short_rows(first)
    if not (short.size or empty.size) and _are_plain(
        np.sort(np.abs(prints[first:])), limits.offset
    ):
        limits.slot[rows] = np.arange(width + first, width + height)
        return A
    finite = np.isfinite(prints[first:])
    if np.count_nonzero(finite) < len(rows):
        limits.require(~np.isin(np.arange(len(limits.slot)), rows[~finite]), BAD_COEFFICIENT)
    keep = np.ones(height, bool)
    keep[first:] = limits.offset[rows] > -np.inf
    if empty.size:
        keep[first:] &= ~np.isin(rows, empty)

    if short.size:
        columns, values = _only_entries(A.take_rows(short))
        keep[short[(values == 0) & limits.hold_at_zero(rows[short - first])]] = False
        is_bound = keep[short] & (values != 0)
        is_bound[is_bound] = ~grouped[columns[is_bound]]
        bounds = rows[short[is_bound] - first]
        limits.slot[bounds] = columns[is_bound]
        limits.scale[bounds] *= values[is_bound]
        keep[short[is_bound]] = False

    candidates = first + (keep[first:] & (prints[first:] != 0)).nonzero()[0]
    repeated, leaders, signs = _repeats(
        A, rows[:0] if A.is_too_long_to_write else candidates, prints
    )
    keep[repeated] = False
    if np.count_nonzero(keep) == height:
        limits.slot[rows] = np.arange(width + first, width + height)
        return A
    slots = width + np.cumsum(keep) - 1
    limits.slot[rows[keep[first:]]] = slots[first:][keep[first:]]
    limits.slot[rows[repeated - first]] = slots[leaders]
    limits.scale[rows[repeated - first]] *= signs
    A = A.take_rows(np.flatnonzero(keep))
    return A if 0 in A.shape else A.filled(SHARE_TO_FILL)


@kernel("in f8[], in f8[]")
def _are_plain(keys: Array, offset: Array) -> bool:
    """Whether these sorted magnitudes of fingerprints are finite and apart, and no side is void."""
    plain = keys[len(keys) - 1] < np.inf
    for k in range(1, len(keys)):
        plain &= keys[k] - keys[k - 1] > SAME_FINGERPRINT * keys[k]
    for row in range(len(offset)):
        plain &= offset[row] > -np.inf
    return plain


def _only_entries(short: LinearMap) -> tuple[Array, Array]:
    """For rows with at most one nonzero: its column and its value, or zeros."""
    columns = np.zeros(short.shape[0], np.intp)
    values = np.zeros(short.shape[0])
    row, column, value = short.triplets()
    columns[row] = column
    values[row] = value
    return columns, values


def _repeats(A: LinearMap, rows: Array, prints: Array) -> tuple[Array, Array, Array]:
    """Those of the rows that equal an earlier one up to sign, that earlier one, and the sign."""
    keys = np.abs(prints[rows])
    order = keys.argsort()
    keys = keys[order]
    tied = keys[1:] - keys[:-1] <= SAME_FINGERPRINT * keys[1:]
    if not np.count_nonzero(tied):
        return rows[:0], rows[:0], keys[:0]
    rows = rows[order]
    starts_group = np.concatenate([[True], ~tied])
    leaders = np.minimum.reduceat(rows, np.flatnonzero(starts_group))[np.cumsum(starts_group) - 1]
    follows = rows != leaders
    rows, leaders = rows[follows], leaders[follows]
    signs = np.where(prints[rows] * prints[leaders] < 0, -1.0, 1.0)
    equal = np.empty(len(rows), bool)
    step = max(1, COMPARED_AT_ONCE // A.shape[1]) if A.is_full else len(rows)
    for start in range(0, len(rows), step):
        piece = slice(start, start + step)
        own = A.take_rows(rows[piece]).explicit()
        leading = A.take_rows(leaders[piece]).scaled(signs[piece]).explicit()
        equal[piece] = abs(own - leading).sum(axis=1) == 0
    return rows[equal], leaders[equal], signs[equal]
