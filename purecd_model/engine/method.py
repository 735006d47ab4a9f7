"""What a method hands to the loop: a point, and what is cheap to know about it."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from purecd_model.form.outcome import MethodName, Point

from .termination.optimality import Optimality
from .termination.residuals import Residuals


class Direction(NamedTuple):
    """The way that the iterates are moving, and what it may prove."""

    ray: Point
    infeasible: bool
    unbounded: bool
    product_work: float  # of Ax and A'y
    vouched: bool = False  # the method has its own evidence, so the ray needs no screening


class Checked(NamedTuple):
    """A point of the caller's form that has had the full check."""

    point: Point
    residuals: Residuals
    method: MethodName
    hides_nothing: bool = False
    """Whether it is so exact that nearly dependent columns need no look."""


class Iterate:
    """Points and rays belong to the presolved form, and are worked out only when asked for."""

    residuals: Residuals
    """An estimate, unless the iterate is `prescribed`."""
    method: MethodName = "purecd"
    event = ""
    growth = (0.0, 0.0)
    """The extra weights of the gap's sums over x and y, while those still grow."""
    norms: tuple[float, float] | None = None
    """|x| and |y|, in units that stay the same throughout the solve."""
    balance = 1.0
    """The method's guess of |x| / |y| at the solution."""
    conclusive = False
    """Whether the method asks for the full check now, whatever the estimate."""
    improving = False
    """Whether its next step may well bring more digits, should the check ask for them."""
    checked: Checked | None = None
    """The result of that check, once the method or the loop has made it."""
    self_judged = False
    """Whether nothing else calls for that check, nor for a look at the columns."""
    diverging = False
    """Whether the method asks for a look at its direction now."""
    refutes = False
    """Whether that direction was solved for as a certificate, and so is worth a look at once."""
    repeats_a_proof = False
    """Whether that y is an earlier solve's proof, and so needs no more work."""
    prescribed = False
    """A theorem's output. It has had the full check, and no earlier point may take its place."""

    def point(self) -> Point:
        raise NotImplementedError

    def direction(self, slow_descent: bool) -> Direction | None:
        """None unless it looks like a certificate. `slow_descent`: one may have a slope of zero."""
        return None


class Method(Protocol):
    """PURE-CD, the interior point and the active set, as the loop sees them."""

    optimality: Optimality
    """The check of its iterates, which holds the form that it runs on."""

    @property
    def next_passes(self) -> float:
        """The least number of passes over the data that `advance` makes."""

    def advance(self) -> Iterator[Iterate]:
        """The iterates up to the next look at the limits. Raises `Breakdown` if it cannot go on."""


class Breakdown(ArithmeticError):
    """The method cannot go on, as when its iterates have overflowed."""
