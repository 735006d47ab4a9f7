"""What a solve of a `SaddleForm` returns, in that form's units."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

import numpy as np

from purecd_atoms.compiled import Array

from .saddle import SaddleForm

Status = Literal["optimal", "infeasible", "unbounded", "user_limit", "running"]
MethodName = Literal["presolve", "purecd", "interior_point", "active_set", "simplex"]
StoppedBy = Literal["time_limit", "max_epochs", "callback", "stall", "interrupt"]


class Point(NamedTuple):
    """A primal and a dual point, or a ray in each."""

    x: Array
    y: Array


class Products(NamedTuple):
    point: Point
    Ax: Array
    ATy: Array


class Response(NamedTuple):
    """How an optimum changes, to first order."""

    values: Array
    """Of (x, Ax)."""
    slopes: Array
    """Of the subgradients of g and h there."""


class ChangeOfBasis(Protocol):
    """A form in other variables, and the ways there and back. `scaling.basis` makes one."""

    original: SaddleForm
    form: SaddleForm
    columns: Array
    lifted: Array
    unresolved: Array

    def enter(self, point: Point) -> Point: ...

    def leave(self, point: Point) -> Point: ...


class Check(NamedTuple):
    """One measurement of a point. The three errors are relative, and compared with `eps`."""

    epochs: int
    seconds: float
    objective: float
    dual_objective: float
    primal_error: float
    dual_error: float
    gap: float
    event: str = ""  # "restart", "polish" or ""

    @property
    def error(self) -> float:
        return max(self.primal_error, self.dual_error, self.gap)


@dataclass(frozen=True)
class Solution:
    """The best point found, which is finite and has x in the domain of g, and its status."""

    status: Status
    point: Point
    check: Check
    epochs: int
    method: MethodName = "purecd"
    """What found the point."""
    finished_by: str = "purecd"
    """The same in fewer words: "polish" for the interior point or active set, never "simplex"."""
    limit: StoppedBy | None = None  # set when the status is "user_limit"
    ray: Array | None = None
    """Infeasible: a y with sup <y, dom h> + sup <-A'y, dom g> < 0.
    Unbounded: a direction of x along which the objective falls without end from `point.x`."""
    history: tuple[Check, ...] = ()
    timings: dict[str, float] = field(default_factory=dict)
    """Seconds in "presolve" (with scaling), "epochs", "checks" and "polish"."""
    dependent: Array | None = None
    """The columns that were found to be nearly dependent."""
    rank_unknown: bool = False
    """Whether rounding hides if they are dependent exactly, so that no point can be vouched for."""
    basis: ChangeOfBasis | None = None
    """The basis of the presolved form that parts them, if the solve has not yet tried it."""
    eps_for_terms: float | None = None
    """If optimal with a smallest term that may still be wrong, the eps that would make it right."""
    drift: Array | None = None
    """At a limit, the direction of x in which the point was running away, if it was."""
    terms: float = float("inf")
    """The sum of the sizes of the objective's terms."""
    products: Products | None = None
    """Those of a check, which `slots` uses if it was of this very point."""

    @property
    def has_products(self) -> bool:
        known, (x, y) = self.products, self.point
        return known is not None and known.point.x is x and known.point.y is y

    def slots(self, form: SaddleForm) -> tuple[Array, Array]:
        """(x, Ax), and the slopes (-A'y, y) of g and h there."""
        return self.values(form), self.slopes(form)

    def values(self, form: SaddleForm) -> Array:
        x, known = self.point.x, self.products
        return np.concatenate((x, known.Ax if known and self.has_products else form.matrix @ x))

    def slopes(self, form: SaddleForm) -> Array:
        y, known = self.point.y, self.products
        return np.concatenate((-(known.ATy if known and self.has_products else y @ form.matrix), y))
