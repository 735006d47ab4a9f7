"""All that travels between the client and the workers.

x is the shared variable as a vector, and f(x) is a part's least cost with x held fixed. A
`Maximize` is negated, so everything here is minimized.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.engine.task import Settings

from .common import Common


class Layout(NamedTuple):
    """The shared variable's entries in terms of x, which is shorter if they are symmetric."""

    shape: tuple[int, ...]
    columns: Array
    scale: Array

    def value(self, x: Array) -> Array:
        return (self.scale * x[self.columns] + 0.0).reshape(self.shape, order="F")

    def same_as(self, other: "Layout") -> bool:
        return np.array_equal(self.columns, other.columns) and np.array_equal(
            self.scale, other.scale
        )


class Outline(NamedTuple):
    """What a part tells the client once, when it has been built."""

    layout: Layout
    maximize: bool
    common: Common
    gram: Array
    """Of the shared columns of the part's matrix, or only its diagonal if there are many."""


class Question(NamedTuple):
    kind: Literal["cost", "price", "recede"]
    """f at a point; the least of f(x) - <prices, x>; or f's slope far out along a direction."""
    vector: Array
    """That point, those prices or that direction."""
    settings: Settings
    offset: float = 0.0
    """Added while pricing, so that the solve's accuracy is relative to the size of f."""


class Cut(NamedTuple):
    """The affine function <slope, x> + intercept."""

    slope: Array
    intercept: float

    def at(self, x: Array) -> float:
        return float(self.slope @ x) + self.intercept


class Answer(NamedTuple):
    value: float = math.inf
    """The cost or slope asked for. It is +inf unless the part has found a feasible point."""
    cut: Cut | None = None
    """An optimality cut: f is nowhere below it."""
    walls: tuple[Cut, ...] = ()
    """Feasibility cuts: each is at most zero wherever the part is feasible."""
    terms: float = 0.0
    """The sum of the sizes of the cost's terms."""
    violation: float = 0.0
    """The largest violation of a row, in the part's units."""
