"""A family is a convex function and its conjugate; a group applies one to some coordinates."""

import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from .compiled import Array, Prox
from .interior import InteriorForm
from .jacobians import Jacobian, ProxPoint
from .traits import ConeKind, Norm


def _as_they_are(params: Array) -> Array:
    return params


@dataclass(frozen=True, eq=False)
class Side:
    """One closed convex function phi. Points have shape (m, k) and parameters (m, p).

    A scalar function has k = 1 and gives `interval` and `curvature`; a block function gives
    `project`, `support` and `jacobian` instead. Only the fields without a default are needed.
    """

    name: str
    latex: str
    value: Callable[[Array, Array], Array]
    """(points, params) -> (m,), for points that `project` returned; +inf on an open end."""
    prox: Prox
    prox_latex: str = ""
    interval: Callable[[Array], tuple[Array | float, Array | float]] | None = None
    """params -> the two ends of the domain."""
    project: Callable[[Array, Array], Array] | None = None
    """(points, params) -> the nearest points of the domain's closure; None for the whole space."""
    support: Callable[[Array, Array], tuple[Array, Array]] | None = None
    """(directions, params) -> the nearest directions in which the domain is bounded, and the
    supremum of <direction, t> over the domain; None for the whole space."""
    modulus: Callable[[Array], Array | float] = lambda params: 0.0
    """params -> the strong-convexity modulus."""
    curvature: Callable[[ProxPoint], Array] | None = None
    """The second derivative where the prox lands, (m,). It is infinite at a corner."""
    jacobian: Callable[[ProxPoint], Jacobian] | None = None
    """Of the prox. If a side has neither this nor `curvature`, its conjugate's formula serves, and
    if that has none either, differences do."""
    interior: InteriorForm | None = None
    """Its form for the interior-point method. Without one, PURE-CD solves the model."""
    prox_params: Callable[[Array], Array] = _as_they_are
    """params -> the numbers that the compiled prox reads, which may hold addresses."""
    letters: tuple[str, ...] = ()
    """What `latex` calls the parameters, in their order."""
    expression: Callable[[ModuleType, Any, list[Any]], Any] | None = None
    """(sympy, t, params) -> a scalar function in SymPy, from which a sum's prox is derived."""
    recipe: tuple[Callable[..., "Side"], tuple[Any, ...]] | None = None
    """How unpickling finds a side that is made at run time: a function and its arguments."""

    # Traits. Each default promises nothing, so it is always safe.
    cone: ConeKind | None = None
    """The cone whose indicator this is. A polar cone has None, and its conjugate has the kind."""
    norm: Norm | None = None
    """The norm that this is, or whose ball it is."""
    is_maximum: bool = False
    """Whether this is the largest entry of the block."""
    is_exponential: bool = False
    """Whether this is e^t, whose natural starting point is 0 and not 1."""
    is_log_det: bool = False
    """Whether this is -log det or its epigraph, which X -> D X D changes only by a constant."""
    closure: "Family | None" = None
    """The indicator of a block's closed domain, where the function is not that itself."""
    heads: int = 0
    """So many entries come before a matrix and are in another unit, as an epigraph's bound is."""
    is_indicator: bool = False
    """Whether the value is zero on all of the domain."""
    has_corners: bool = True
    """False promises that no prox lands on a kink, or on an end of the domain."""
    prox_work: Callable[[int], float] = lambda width: 0.0
    """width -> the modelled nanoseconds of one block's prox, if that is over a few passes."""
    interior_work: Callable[[int], float] = lambda width: 0.0
    """width -> the least that one block adds to a step of the interior point, in that unit."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Sides are told apart by identity, so they are pickled by name, as functions are."""
        if self.recipe is not None:
            return self.recipe
        module = self.prox.function.__module__
        for name, family in vars(sys.modules[module]).items():
            if isinstance(family, Family) and self in (family.primal, family.dual):
                return _named_side, (module, name, self is family.primal)
        raise TypeError(f"cannot pickle {self.name!r}: no top-level Family of {module} holds it")

    def __deepcopy__(self, memo: dict[int, Any]) -> "Side":
        return self


@dataclass(frozen=True, eq=False)
class Family:
    """A function and its conjugate."""

    primal: Side
    dual: Side

    def __post_init__(self) -> None:
        _FAMILIES.setdefault((id(self.primal), id(self.dual)), self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _family, (self.primal, self.dual)

    def conjugate(self) -> "Family":
        return _family(self.dual, self.primal)


_FAMILIES: WeakValueDictionary[tuple[int, int], Family] = WeakValueDictionary()


def _family(primal: Side, dual: Side) -> Family:
    return _FAMILIES.get((id(primal), id(dual))) or Family(primal, dual)


def _named_side(module: str, name: str, primal: bool) -> Side:
    family = getattr(importlib.import_module(module), name)
    return family.primal if primal else family.dual


@dataclass(frozen=True, eq=False)
class Group:
    """m blocks of k coordinates; each is weight * phi(scale * t + shift) + <slope, t> + level."""

    family: Family
    index: Array  # (m, k) coordinates
    params: Array  # (m, p)
    weight: Array  # (m,) positive
    scale: Array  # (m,) nonzero
    shift: Array  # (m, k)
    slope: Array  # (m, k)
    level: Array  # (m,)

    @classmethod
    def of(cls, family: Family, index: Array, params: Array | None = None) -> "Group":
        """phi itself on each row of `index`."""
        m = len(index)
        params = np.zeros((m, 0)) if params is None else np.ascontiguousarray(params, dtype=float)
        zeros = np.zeros(index.shape)
        return cls(family, index, params, np.ones(m), np.ones(m), zeros, zeros, np.zeros(m))

    @cached_property
    def in_order(self) -> bool:
        """Whether the coordinates are consecutive."""
        index = self.index.ravel()
        return not np.count_nonzero(index[1:] - index[:-1] != 1)

    @cached_property
    def is_bare(self) -> bool:
        """Whether each block is phi itself, up to a constant."""
        scaled = (self.weight != 1).any() or (self.scale != 1).any()
        return not (scaled or self.shift.any() or self.slope.any())

    def take(self, blocks: Array) -> "Group":
        parts = (self.index, self.params, self.weight, self.scale, self.shift, self.slope)
        return Group(self.family, *(part[blocks] for part in (*parts, self.level)))

    def conjugate(self) -> "Group":
        scale = 1 / (self.weight * self.scale)
        slope = -self.shift / self.scale[:, None]
        level = -_dots(slope, self.slope) - self.level
        shift = -self.slope * scale[:, None]
        family = self.family.conjugate()
        return Group(family, self.index, self.params, self.weight, scale, shift, slope, level)

    def compose(self, scale: Array, shift: Array) -> "Group":
        """t -> f(scale * t + shift), with one scale (m,) for each block."""
        return Group(
            self.family,
            self.index,
            self.params,
            self.weight,
            scale=self.scale * scale,
            shift=self.shift + self.scale[:, None] * shift,
            slope=self.slope * scale[:, None],
            level=self.level + _dots(self.slope, shift),
        )

    def times(self, weight: Array) -> "Group":
        return Group(
            self.family,
            self.index,
            self.params,
            self.weight * weight,
            self.scale,
            self.shift,
            slope=self.slope * weight[:, None],
            level=self.level * weight,
        )

    def nearest(self, t: Array) -> tuple[Array, Array]:
        """The nearest points of the domain, (m, k), and the same as arguments of phi."""
        side = self.family.primal
        scale = self.scale[:, None]
        inner = scale * t + self.shift
        if side.interval is not None:
            lower, upper = side.interval(self.params)
            inside = np.minimum(np.maximum(inner[:, 0], lower), upper)[:, None]
        else:
            inside = inner if side.project is None else side.project(inner, self.params)
        return t + (inside - inner) / scale, inside

    def evaluate(self, t: Array) -> tuple[Array, Array]:
        """The nearest points of the domain, (m, k), and the values there, (m,)."""
        t, inside = self.nearest(t)
        with np.errstate(all="ignore"):
            value = self.weight * self.family.primal.value(inside, self.params)
        return t, value + _dots(self.slope, t) + self.level

    def support(self, direction: Array) -> tuple[Array, Array]:
        """The nearest directions in which the domain is bounded, and its extent along them."""
        side = self.family.primal
        inner = direction / self.scale[:, None]
        if side.interval is not None:
            inner, value = interval_support(inner[:, 0], *side.interval(self.params))
            inner = inner[:, None]
        elif side.support is not None:
            inner, value = side.support(inner, self.params)
        else:
            inner, value = np.zeros_like(inner), np.zeros(len(inner))
        return inner * self.scale[:, None], value - (inner * self.shift).sum(axis=1)

    def reach(self, nearest: Array) -> Array:
        """For each entry, the size of what a projection to these points mixes it with.

        A matrix is judged without its bound, which a logarithm makes large where it is tiny.
        """
        sizes, heads = np.maximum(np.abs(self.slope), np.abs(nearest)), self.family.primal.heads
        whole = sizes.max(axis=1, keepdims=True)
        if not heads:
            return whole
        is_head = np.arange(sizes.shape[1]) < heads
        return np.where(is_head, whole, sizes[:, heads:].max(axis=1, keepdims=True))

    def modulus(self) -> Array:
        return self.weight * self.scale**2 * self.family.primal.modulus(self.params)


def _dots(a: Array, b: Array) -> Array:
    """Row by row. NumPy is slow to sum rows of one entry."""
    return a[:, 0] * b[:, 0] if a.shape[1] == 1 else np.vecdot(a, b)


def interval_support(
    direction: Array, lower: Array | float, upper: Array | float
) -> tuple[Array, Array]:
    """`Side.support` for the interval [lower, upper]."""
    end = np.where(direction > 0, upper, lower)
    bounded = np.isfinite(end)
    direction = np.where(bounded, direction, 0.0)
    return direction, direction * np.where(bounded, end, 0.0)
