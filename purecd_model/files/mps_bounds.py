"""The bounds that an MPS file's lines give to its columns and rows."""

from math import inf

import numpy as np
from numpy.typing import NDArray

from .errors import Fault
from .model import filled

# The lower and the upper bound that a type implies. A later line's number may replace either.
WITHOUT_NUMBER = {"FR": (-inf, inf), "MI": (-inf, None), "PL": (None, inf), "BV": (0.0, 1.0)}
# The sides that take the line's number: 0 is the lower, and 1 is the upper.
WITH_NUMBER = {"LO": [0], "LI": [0], "UP": [1], "UI": [1], "SC": [1], "SI": [1], "FX": [0, 1]}


class ColumnBounds:
    def __init__(self) -> None:
        self.stated: tuple[dict[int, float], ...] = ({}, {})
        self.implied: tuple[dict[int, float], ...] = ({}, {})
        self.marked: set[int] = set()
        """The columns between the markers INTORG and INTEND."""
        self.integer: set[int] = set()
        self.semi: set[int] = set()

    def add(self, kind: str, j: int, value: float, name: str, line: int) -> bool:
        """Apply a line. It is False for a second number on one side, which is ignored."""
        if kind in WITH_NUMBER and kind != "FX":
            if self.stated[WITH_NUMBER[kind][0]].setdefault(j, value) != value:
                return False
        else:
            for side, bound in enumerate(WITHOUT_NUMBER.get(kind, (value, value))):
                if bound is None:
                    continue
                if self.stated[side].get(j, bound) != bound:
                    raise Fault(
                        f"{kind} contradicts the bound {self.stated[side][j]:g} that {name} "
                        "already has. Remove one of the two lines.",
                        line,
                    )
                (self.stated if kind == "FX" else self.implied)[side][j] = bound
        if kind in ("BV", "LI", "UI", "SI"):
            self.integer.add(j)
        if kind in ("SC", "SI"):
            self.semi.add(j)
        return True

    def vectors(self, size: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        lower, upper = (self.implied[side] | self.stated[side] for side in (0, 1))
        # A marked column with no bounds is binary, as CPLEX, Gurobi and HiGHS read it.
        upper |= dict.fromkeys(self.marked - lower.keys() - upper.keys(), 1.0)
        return filled(size, 0.0, lower), filled(size, inf, upper)


def row_bounds(
    kinds: NDArray[np.str_], sides: dict[int, float], ranges: dict[int, float]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A range reaches up from a G row, down from an L row, and by its sign from an E row."""
    side, ranged = filled(kinds.size, 0.0, sides), filled(kinds.size, np.nan, ranges)
    lower, upper = np.where(kinds == "L", -np.inf, side), np.where(kinds == "G", np.inf, side)
    down = ~np.isnan(ranged) & ((kinds == "L") | ((kinds == "E") & (ranged < 0)))
    up = ~np.isnan(ranged) & ~down
    with np.errstate(invalid="ignore"):
        return np.where(down, side - abs(ranged), lower), np.where(up, side + abs(ranged), upper)
