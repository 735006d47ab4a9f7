"""A small model as its author wrote it: one row for each entry of each constraint, with its name.

A `SaddleForm` merges and scales rows for speed. The methods that a course shows step by step need
them unchanged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array

from .saddle import SaddleForm


class Row(NamedTuple):
    """coefficients @ x <= limit, or == limit. A curved row is `curve.objective(x) <= 0` instead."""

    name: str
    coefficients: Array
    limit: float
    equal: bool = False
    flipped: bool = False
    """Whether it was written with the other sign, as -coefficients @ x >= -limit."""
    labelled: bool = False
    """Whether the name is the author's."""
    declared: bool = False
    """Whether it is a bound that a variable declares, and no constraint."""
    curve: SaddleForm | None = None


class Place(NamedTuple):
    """The columns of a variable or the rows of a constraint, in the order of `np.ravel`."""

    entries: slice
    shape: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize `objective` subject to the rows."""

    columns: list[str]
    rows: list[Row]
    objective: SaddleForm
    """Minus the author's objective, if that is maximized. It holds no bounds."""
    linear: tuple[Array, float] | None
    """The same as costs and a constant, if it is linear."""
    maximize: bool
    variables: dict[int, Place]
    constraints: dict[int, Place]
    """Both by CVXPY's id."""
    returned: Array | None = None
    """The point that the last solve returned."""
    find_interior: Callable[[], Array | None] = lambda: None
    """Solves for a point that meets every inequality strictly. None if there is none."""

    def __getstate__(self) -> dict[str, object]:
        """A stored result is only read, so it need not keep the CVXPY model."""
        return {name: value for name, value in vars(self).items() if name != "find_interior"}

    def look_up(self, item: object, x: Array, multipliers: Array | None = None) -> Array:
        """A variable's part of x, or a constraint's part of the multipliers, in its shape."""
        key = getattr(item, "id", None)
        if key in self.variables:
            values, place = x, self.variables[key]
        elif key in self.constraints and multipliers is not None:
            values, place = multipliers, self.constraints[key]
        else:
            kinds = "a variable" if multipliers is None else "a variable or a constraint"
            raise KeyError(
                f"Index by {kinds} that the problem was made with. This {type(item).__name__} is "
                "not one. For one entry, index the result: point[x][3]."
            )
        return np.array(values[place.entries]).reshape(place.shape)[()]  # type: ignore[no-any-return]


class Capacity(NamedTuple):
    """Who asks for a program, and the largest that it takes."""

    asker: str
    columns: int
    rows: int


class UnsuitableModel(ValueError):
    """The model is valid, but too large for a method of the course, or not of its kind."""


@singledispatch
def program_of(problem: object, capacity: Capacity) -> Program:
    """The front end registers CVXPY's problems here, so that what lies below it can take one."""
    raise TypeError(f"{capacity.asker} takes a cvxpy.Problem, not a {type(problem).__name__}.")
