"""What a rule is, and what it is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import cvxpy as cp
import numpy as np

from purecd_atoms import Separable, l2_ball
from purecd_atoms.compiled import Array

from ..affine.entries import fibers, select, spread
from ..affine.function import Affine
from ..builder import Builder, identity
from ..reader import Atom, Reader


@dataclass(slots=True)
class Use:
    """The entries of one atom that the model uses. Those it indexes away may hold NaN."""

    reader: Reader
    atom: Atom
    entries: Array | None  # None: all
    sign: float  # 1 if the atom is convex and -1 if concave, so sign * atom is convex
    typical: Callable[[], float] = lambda: 1.0
    """A guess at the size of its value, from a constraint that bounds it."""

    @property
    def node(self) -> cp.Expression:
        return self.atom.node

    @property
    def builder(self) -> Builder:
        return self.reader.builder

    @property
    def operand(self) -> Affine:
        """The whole first argument, for an atom whose variables are all in that one."""
        return cast(Affine, self.atom.operands[0])

    def argument(self, k: int = 0) -> Affine:
        """An elementwise atom's argument, with one entry for each entry used."""
        whole = spread(self.atom.operands[k], self.node.args[k].shape, self.node.shape)
        return whole if self.entries is None else whole.take(self.entries)

    def unsigned(self) -> "Use":
        """The same use of r, if the argument is abs(r). Else it is this one itself."""
        inner = self.node.args[0]
        if type(inner) is not cp.abs or not isinstance(self.atom.operands[0], Affine):
            return self
        operands = [self.reader.affine(inner.args[0]), *self.atom.operands[1:]]
        return replace(self, atom=replace(self.atom, operands=operands))

    def members(self) -> Array:
        """The positions in a reduction's argument, with one row for each entry used."""
        members = fibers(self.node.args[0].shape, self.node.axis)
        return members if self.entries is None else members[self.entries]

    def blocks(self) -> tuple[Affine, int]:
        """A reduction's argument, block after block, and the width of a block."""
        operand = self.operand
        if self.entries is None and math.prod(self.node.shape) == 1:
            return operand, operand.size
        members = self.members()
        return select(operand, members.ravel()), members.shape[1]


def _euclidean_ball(node: cp.Expression, size: int, radius: float) -> Separable:
    return l2_ball(1, size, radius)


@dataclass(frozen=True)
class Rule:
    """How to take an atom. Each function says whether it could; if none can, CVXPY expands it."""

    prox: Callable[[Use, Array], bool] | None = None
    """Add <weights, sign * atom> to the objective, for positive weights."""
    epigraph: Callable[[Use, Affine], bool] | None = None
    """Add sign * atom <= bound."""
    floor: Callable[[cp.Expression], float | None] = lambda node: None
    """The lower end of the arguments' domain, which holds even where the weight is zero."""
    ceiling: Callable[[cp.Expression], float | None] = lambda node: None
    root: Callable[[Use, Array], tuple[Affine, int] | None] | None = None
    """r and k, if <weights, sign * atom> is |r|^k. A bound on that sum is then a ball."""
    ball: Callable[[cp.Expression, int, float], Separable] = _euclidean_ball
    """(node, the size of r, a radius) -> the ball of that norm."""
    conic: bool = False
    """Whether `epigraph` uses a cone."""
    boxed: bool = True
    """Whether `floor` and `ceiling` give its whole domain. If not, an unused one is expanded."""
    value: Callable[[cp.Expression, list[Array]], Array] | None = None
    """Takes the place of the atom's `numeric`, where that is slow or fails at a domain's edge."""


def elementwise(
    function: Callable[[cp.Expression, int], Separable], floor: float | None = None
) -> Rule:
    """The rule of an atom for which `function(node, size)` is sign * atom."""

    def prox(use: Use, weights: Array) -> bool:
        use.builder.term(function(use.node, len(weights)), use.argument(), weights)
        return True

    return Rule(prox, floor=lambda node: floor)


def nonnegative(builder: Builder, size: int) -> Affine:
    """New columns that are at least zero."""
    columns = builder.reserve(size)
    builder.boxes.append((columns, 0.0, np.inf))
    return identity(columns, True)


def each(values: Array, width: int) -> Array:
    """One value a block, as one a coordinate."""
    return values.repeat(width)


def repeated(values: Affine, width: int) -> Affine:
    """`each`, for an affine function."""
    return values.take(each(np.arange(values.size), width))
