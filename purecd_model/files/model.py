"""The model that a reader hands over, and the checks that hold for every format."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .errors import Fault

# Writers spell an infinite bound as 1e20, 1e30 or 1e100.
INFINITE_BOUND = 1e20
# A coefficient this large overflows in the first products of a solve.
INFINITE_COEFFICIENT = 1e300
# A damaged file may earn a warning on every line, and the first few say enough.
MOST_WARNINGS = 10
CUTS_SKIPPED = "the user cuts are skipped, since they are hints and no part of the model."


class Numbering(dict[str, int]):
    """Each name's position. A name that is looked up for the first time takes the next one."""

    def __missing__(self, name: str) -> int:
        self[name] = position = len(self)
        return position


@dataclass
class NamedBounds:
    """The rows or the columns."""

    names: list[str]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]


@dataclass
class Model:
    """Optimize cost'x + x'Qx / 2 + offset, with A x between the rows' bounds."""

    maximize: bool
    cost: NDArray[np.float64]
    offset: float
    Q: sp.csc_array
    A: sp.csr_array
    rows: NamedBounds
    columns: NamedBounds
    integer: list[int]
    semi: list[int]
    """The columns that may be 0 as well as between their bounds."""
    notes: list[str]
    objective_name: str = "objective"

    def relax(self) -> None:
        """Make every column continuous."""
        lower, upper = self.columns.lower, self.columns.upper
        lower[self.semi] = np.minimum(lower[self.semi], 0)
        upper[self.semi] = np.maximum(upper[self.semi], 0)
        self.integer, self.semi = [], []


def filled(size: int, default: float, entries: dict[int, float]) -> NDArray[np.float64]:
    vector = np.full(size, default)
    vector[list(entries)] = list(entries.values())
    return vector


def square(size: int, entries: dict[tuple[int, int], float]) -> sp.csc_array:
    i, j = np.array(list(entries), np.int32).reshape(-1, 2).T
    return sp.csc_array((list(entries.values()), (i, j)), shape=(size, size), dtype=float)


def checked(model: Model) -> Model:
    """The model with its huge bounds made infinite, or a `Fault` for a number out of range."""
    names = model.columns.names
    if not names:
        raise Fault("the model in it is empty: it has no columns.")
    if not abs(model.offset) < INFINITE_COEFFICIENT:
        raise Fault("its objective has an infinite constant.")
    for values, columns, what in (
        (model.cost, range(len(names)), "cost"),
        (model.A.data, model.A.indices, "coefficient"),
        (model.Q.data, model.Q.indices, "quadratic coefficient"),
    ):
        k = _first(~(np.abs(values) < INFINITE_COEFFICIENT))
        if k is not None:
            raise Fault(f"the column {names[columns[k]]} has an infinite {what}.")
    for kind, side in (("row", model.rows), ("column", model.columns)):
        reachable = (side.lower < INFINITE_BOUND) & (side.upper > -INFINITE_BOUND)
        k = _first(~reachable)
        if k is not None:
            raise Fault(
                f"the {kind} {side.names[k]} must lie between {side.lower[k]:g} and "
                f"{side.upper[k]:g}, but a size of {INFINITE_BOUND:g} or more is infinite. "
                "Rescale it."
            )
        side.lower[side.lower <= -INFINITE_BOUND] = -np.inf
        side.upper[side.upper >= INFINITE_BOUND] = np.inf
    model.A.eliminate_zeros()
    model.Q.eliminate_zeros()
    if len(model.notes) > MOST_WARNINGS:
        kept = MOST_WARNINGS - 1
        model.notes[kept:] = [f"there are {len(model.notes) - kept:,} more such warnings."]
    model.notes += _crossed_bounds(model.columns)
    return model


def _first(mask: NDArray[np.bool_]) -> int | None:
    return int(mask.argmax()) if mask.any() else None


def _crossed_bounds(columns: NamedBounds) -> list[str]:
    crossed = np.flatnonzero(columns.lower > columns.upper)
    if not crossed.size:
        return []
    j = crossed[0]
    note = (
        f"the column {columns.names[j]} has its upper bound {columns.upper[j]:g} below its lower "
        f"bound {columns.lower[j]:g}"
    )
    if crossed.size > 1:
        note += f", and {crossed.size - 1:,} more columns have crossed bounds"
    if columns.lower[j] == 0:
        note += ". A negative upper bound keeps the lower bound at 0; to free it, give MI or -inf"
    return [f"{note}."]
