"""The model as a list of terms and limits on affine functions, before it is one matrix."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, kernel
from purecd_model.form.matrix.building.parts import Pick, Scale

from ..errors import BadData, check_size
from .affine.function import Affine
from .dropped import Dropped, note

# A source is a constraint's number, or one of these.
OBJECTIVE = -1
ATTRIBUTE = -2

# What can be taken as zero, in the words of a report.
CANCELLED_TERMS = "terms that cancel"
NOISY_ROWS = "the coefficients"
NOISY_SIDES = "the bound"
NOISY_COSTS = "the cost"

# The route of a subexpression that was given its own columns.
SHARED = "variable"
# The arrays start with so many columns, so that a small model never grows them.
SPARE_COLUMNS = 1000


@dataclass(slots=True, eq=False)
class Origin:
    """Where a term or a limit comes from."""

    source: int
    what: str
    route: str = ""  # "own prox", "epigraph" or "cone", for an atom


@dataclass(slots=True, eq=False)
class Term:
    """sum(weight * function(argument)). Assembly fills in the rest for a block or a cone."""

    function: Separable
    argument: Affine
    weight: Scale
    origin: Origin
    slots: Array = field(default_factory=partial(np.zeros, 0, np.intp))
    """The entries of (x, Ax) that carry it: argument = scale * entry + offset."""
    scale: Scale = 1.0


@dataclass(slots=True, eq=False)
class Limit:
    """argument <= 0, or argument == 0."""

    argument: Affine
    equal: bool
    side: Array
    """The constant side, which sets each row's tolerance."""
    start: int
    """Where its rows begin among those of all limits."""
    origin: Origin


@dataclass(eq=False)
class Builder:
    """Collects columns, linear costs, terms and limits.

    An atom's value gets columns too. They stay out of the form unless a term or a limit reads
    them, and the objective's coefficients on them are the atom's weights.
    """

    width: int = 0
    cost: Array = field(default_factory=lambda: np.zeros(SPARE_COLUMNS))
    cost_sizes: Array = field(default_factory=lambda: np.zeros(SPARE_COLUMNS))
    """The sum of the magnitudes of the terms of each cost."""
    needed: Array = field(default_factory=lambda: np.zeros(SPARE_COLUMNS, bool))
    constant: float = 0.0
    terms: list[Term] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    limit_rows: int = 0
    boxes: list[tuple[slice, Array | float, Array | float]] = field(default_factory=list)
    """Columns with the bounds that their variable declares."""
    origin: Origin = field(default_factory=lambda: Origin(OBJECTIVE, "objective"))
    dropped: Dropped = field(default_factory=Dropped)
    cones: dict[tuple[int, int], Separable] = field(default_factory=dict)
    """Second-order cones by their count and width. A loop's constraints share one."""

    def reserve(self, size: int, needed: bool = True) -> slice:
        """New columns."""
        columns = slice(self.width, self.width + size)
        self.width = columns.stop
        if self.width > len(self.cost):
            check_size(0, self.width, 0, False)
            room = max(self.width + SPARE_COLUMNS, 2 * len(self.cost))
            self.cost = _grown(self.cost[: columns.start], room)
            self.cost_sizes = _grown(self.cost_sizes[: columns.start], room)
            self.needed = _grown(self.needed[: columns.start], room)
        self.needed[columns] = needed
        return columns

    def add_cost(self, argument: Affine, weight: Array) -> None:
        """Add <weight, argument> to the objective."""
        amount = float(weight.dot(argument.offset))
        finite = math.isfinite(amount)
        for part in argument.parts:
            columns, coefficients = part.pull(weight)
            columns = np.ascontiguousarray(columns, np.int64)
            finite &= _add(columns, np.ascontiguousarray(coefficients), self.cost, self.cost_sizes)
        if not finite:
            raise BadData(self.origin.source, "NaN or an infinite number")
        self.constant += amount

    def term(self, function: Separable, argument: Affine, weight: Scale = 1.0) -> Term:
        self._read(argument)
        self.terms.append(Term(function, argument, weight, self.origin))
        return self.terms[-1]

    def limit(self, argument: Affine, equal: bool = False, side: Array | None = None) -> Limit:
        self._read(argument)
        side = argument.offset if side is None else side
        self.limits.append(Limit(argument, equal, side, self.limit_rows, self.origin))
        self.limit_rows += len(side)
        return self.limits[-1]

    def note(self, source: int, what: str, entries: Array | None = None) -> None:
        """Record that rounding noise was taken as zero."""
        note(self.dropped.places, source, what, entries)

    def _read(self, argument: Affine) -> None:
        if argument.auxiliary:
            for part in argument.parts:
                self.needed[part.columns] = True


@kernel("in i8[], in f8[], f8[], f8[]")
def _add(columns: Array, coefficients: Array, cost: Array, sizes: Array) -> bool:
    """Returns whether all of the coefficients are finite."""
    finite = True
    for k in range(len(columns)):
        cost[columns[k]] += coefficients[k]
        sizes[columns[k]] += abs(coefficients[k])
        finite &= abs(coefficients[k]) < np.inf
    return finite


def _grown(old: Array, size: int) -> Array:
    new = np.zeros(size, old.dtype)  # the system supplies its pages only when they are used
    new[: len(old)] = old
    return new


def identity(columns: slice, auxiliary: bool = False) -> Affine:
    index = np.arange(columns.start, columns.stop)
    return Affine((Pick(index),), np.zeros(len(index)), auxiliary)
