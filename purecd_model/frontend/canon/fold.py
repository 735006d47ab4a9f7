"""Adding up terms: those with one argument, and into g those that read single columns."""

from collections.abc import Collection
from copy import copy
from dataclasses import replace

import numpy as np

from purecd_atoms import Separable, piecewise, sums
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import KINK, LEFT, LEVEL, LOWER, RIGHT, UPPER
from purecd_atoms.separable import weigh
from purecd_model.form.matrix import NOTHING, LinearMap
from purecd_model.form.matrix.arrays import FEW_ENTRIES
from purecd_model.form.matrix.building.applied import Applied
from purecd_model.form.matrix.building.parts import Block, Pick, distinct, increasing

from ..errors import BadData
from .affine.function import SAME_RATIO, Affine
from .builder import Term
from .limits import side_by_side

# With fewer rows, merging two terms costs more than their rows do.
FEWEST_MERGED_ROWS = 20
# A block's columns share one scale in every method, which serves only up to this ratio of sizes.
UNEVEN_COLUMNS = 1e3
# g's slope is -A'y, whose error grows with the column. This many times the function's own
# coefficient leaves too few digits for its conjugate and its dual value.
HUGE_COLUMN = 1e5


def weighted(terms: list[Term], scale: Array | float) -> Separable:
    """The terms side by side, as functions of their arguments' linear parts over `scale`."""
    offset = np.concatenate([term.argument.offset for term in terms])
    function = Separable.stack([term.function for term in terms])
    if function.has_plain or np.count_nonzero(offset) or np.count_nonzero(scale != 1):
        require_finite(terms, offset)
        function = function.compose(scale, offset)
    if all([isinstance(term.weight, float) and term.weight == 1 for term in terms]):
        return function
    weight, start = np.empty(len(offset)), 0
    for term in terms:
        end = start + term.argument.size
        weight[start:end], start = term.weight, end
    return weigh(function, weight) if np.count_nonzero(weight != 1) else function


def require_finite(terms: list[Term], values: Array) -> None:
    finite = np.isfinite(values)
    if np.count_nonzero(finite) < len(values):
        ends = np.cumsum([term.argument.size for term in terms])
        origin = terms[np.searchsorted(ends, finite.argmin(), "right")].origin
        raise BadData(origin.source, f"NaN or an infinite number in its {origin.what}")


def merged(terms: list[Term]) -> list[Term]:
    """Neighbours such as pos(r) and neg(r) as one term, so that the rows of r are stored once."""
    result: list[Term] = []
    for term in terms:
        both = _sum(result[-1], term) if result else None
        if both is not None:
            result[-1] = both
        else:
            result.append(term)
    return result


def _sum(a: Term, b: Term) -> Term | None:
    u, v = a.argument, b.argument
    if u.size != v.size or u.size < FEWEST_MERGED_ROWS or a.function.groups or b.function.groups:
        return None
    ratio = v.over(u) if any(isinstance(part, Block | Applied) for part in u.parts) else None
    if ratio is None or not np.all(ratio) or not np.isfinite(u.offset + v.offset).all():
        return None
    second = b.function.compose(ratio, v.offset - ratio * u.offset)
    pieces = np.concatenate([a.function.times(a.weight).table, second.times(b.weight).table])
    owner = np.tile(np.arange(u.size), 2)
    if not sums.addable(pieces, owner, u.size).all():
        return None
    return Term(Separable(sums.add(pieces, owner, u.size)), u, 1.0, a.origin)


class Folder:
    """g's table and groups, as terms join them. What finds no room is left for the rows."""

    def __init__(self, width: int, refused: Collection[Term] = ()) -> None:
        self.refused = refused
        self.table: Array | None = None
        self.groups: list[tuple[Term, Pick]] = []
        self.curved = np.zeros(width, bool)
        self.grouped = np.zeros(width, bool)
        self.constant = 0.0

    @property
    def has_terms(self) -> bool:
        return self.table is not None or bool(self.groups)

    def add_piecewise(self, terms: list[Term], picks: list[Pick]) -> list[Term]:
        """Add table functions. A column has room for one kink."""
        if not terms:
            return []
        columns, scale = side_by_side(picks)
        require_finite(terms, scale)
        live = scale != 0
        width = len(self.curved)
        pieces = weighted(terms, np.where(live, scale, 1.0)).table
        if np.count_nonzero(live) == len(live) and distinct(columns):
            if len(columns) == width and increasing(columns):
                self.table = pieces
            else:
                self.table = piecewise.table(size=width)
                self.table[columns] = pieces
            self.curved[columns] = True
            return []
        joins = live.copy()
        if not live.all():  # constants, unless they lie outside their function's domain
            nearest, values = Separable(pieces[~live]).evaluate(0.0)
            self.constant += float(values[nearest == 0].sum())
            joins[~live] = nearest == 0
        joins[live] = sums.addable(pieces[live], columns[live], width)
        added = live & joins
        self.table = sums.add(pieces[added], columns[added], width)
        self.curved[columns[live]] = True
        return [] if joins.all() else _left_over(terms, picks, joins)

    def add_group(self, term: Term, pick: Pick, lower: Array, upper: Array) -> bool:
        """Add another function, if its columns are free of terms and of bounds that matter."""
        columns = pick.columns
        if term in self.refused or np.count_nonzero(self.curved[columns]) or not distinct(columns):
            return False
        _, scale = side_by_side([pick])
        is_usable = np.isfinite(scale) & np.isfinite(term.argument.offset) & (scale != 0)
        if np.count_nonzero(is_usable) < len(columns):
            return False
        for group in () if isinstance(pick.scale, float) else term.function.groups:
            common = scale[group.index[:, :1]]
            if (np.abs(scale[group.index] - common) > SAME_RATIO * np.abs(common)).any():
                return False
        for sign, bound in ((-1.0, lower[columns]), (1.0, upper[columns])):
            if np.count_nonzero(np.isfinite(bound)):
                function = term.function.compose(scale, term.argument.offset)
                if function.widest > 1 or not _implies(function, sign, bound):
                    return False
        term.slots = columns
        term.scale = scale
        self.groups.append((term, pick))
        self.curved[columns] = self.grouped[columns] = True
        return True

    def terms_on_raw_columns(self, A: LinearMap) -> list[Term]:
        """The groups whose columns of A are in units that g cannot take. Rows can."""
        if not self.groups or not A.shape[0]:
            return []
        sizes = _column_sizes(A)
        return [
            term
            for term, pick in self.groups
            if _are_raw(sizes[pick.columns] / np.abs(pick.scale), A.shape[0], term.function)
        ]

    def without_cost(self, ranges: Array) -> Separable:
        """What `finish` would give with no linear cost, leaving the folder as it is."""
        twin = copy(self)
        twin.table = None if self.table is None else self.table.copy()
        return twin.finish(np.zeros(len(self.curved)), ranges)

    def finish(self, cost: Array, ranges: Array) -> Separable:
        """g, with the linear cost and this table of ranges for the columns that are in its own."""
        table = self.table
        if table is None:
            table = ranges.copy()
            table[:, LEFT] = table[:, RIGHT] = cost
        else:
            table[:, LOWER] = np.maximum(table[:, LOWER], ranges[:, LOWER])
            table[:, UPPER] = np.minimum(table[:, UPPER], ranges[:, UPPER])
            if np.count_nonzero(cost):
                table[:, LEFT] += cost
                table[:, RIGHT] += cost
                table[:, LEVEL] += cost * table[:, KINK]
        if not self.groups:
            return Separable(table)
        columns, scale = side_by_side([pick for _, pick in self.groups])
        function = weighted([term for term, _ in self.groups], scale)
        function = function.tilt(cost[columns]) if np.count_nonzero(cost[columns]) else function
        table[columns] = function.table
        return Separable(table, tuple(replace(g, index=columns[g.index]) for g in function.groups))


def _left_over(terms: list[Term], picks: list[Pick], joins: Array) -> list[Term]:
    """The entries of these terms that did not join g."""
    left = []
    start = 0
    for term, pick in zip(terms, picks, strict=True):
        rest = np.flatnonzero(~joins[start : start + term.argument.size])
        start += term.argument.size
        if rest.size:
            argument = Affine((pick.take(rest),), term.argument.offset[rest])
            weight = term.weight if isinstance(term.weight, float) else term.weight[rest]
            left.append(Term(term.function.take(rest), argument, weight, term.origin))
    return left


def _column_sizes(A: LinearMap) -> Array:
    """The sum of each column's magnitudes."""
    if A.is_full and A.entries <= FEW_ENTRIES:  # which is over before a product is laid out
        return np.abs(A.to_dense()).sum(axis=0)
    return A.products(NOTHING, np.ones(A.shape[0]), absolute=True)[1]


def _are_raw(sizes: Array, rows: int, function: Separable) -> bool:
    """`sizes` are the sums of the columns' magnitudes. An empty column suits any scale."""
    for group in function.groups if function.widest > 1 else ():
        blocks = sizes[group.index]
        least = blocks.min(axis=1, where=blocks > 0, initial=np.inf)
        if (blocks.max(axis=1) > UNEVEN_COLUMNS * least).any():
            return True
    return bool(sizes.max(initial=0) > HUGE_COLUMN * rows)


def _implies(function: Separable, sign: float, bound: Array) -> bool:
    """Whether the function keeps its argument off these lower (sign -1) or upper bounds.

    A bound that an optimum may touch stays a bound, because the user expects its dual value.
    """
    bounded = np.isfinite(bound)
    direction, extent = function.support(np.full(len(bound), sign))
    pushed = function.prox(np.where(bounded, bound + sign, 0.0))
    stays_off = (direction != 0) & (extent <= sign * bound) & (pushed != bound)
    return bool(stays_off[bounded].all())
