"""From a vector family to the family of matrices whose eigenvalues or singular values it reads."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..compiled import Array
from ..family import Family, Side
from ..interior import InteriorForm
from ..traits import ConeKind
from .jacobian import matrix_jacobian
from .linking import linked
from .matrices import SYMMETRIC, Layout
from .proxes import HUGE_ENTRY, ON_EIGENVALUES, ON_SINGULAR_VALUES

# A decomposition errs by up to this share of its matrix's Frobenius norm.
DECOMPOSITION_ROUNDING = 4e-15
# A smaller matrix is projected in about the time that its values take to show whether it must be.
LEAST_TESTED_WIDTH = 100


class Description(NamedTuple):
    """What one side of a matrix family says for itself. See `Side`."""

    name: str
    latex: str
    interior: InteriorForm
    interior_work: Callable[[int], float] = lambda width: 0.0
    sign: float = 0.0
    """1 if the domain's closure is the semidefinite cone, and -1 if it is minus that."""
    cone: ConeKind | None = None
    is_log_det: bool = False
    closure: Family | None = None


def lifted(
    vector: Family,
    layout: Layout,
    primal: Description,
    dual: Description,
    find: Callable[[], Family],
    letters: tuple[str, ...] = (),
    heads: int = 0,
) -> Family:
    """`find` can be pickled, and gives the result again. A block begins with `heads` numbers."""
    sides = [
        replace(
            _Lift(family, layout, heads, description.sign).side(description),
            letters=letters,
            recipe=(_side_of, (find, family is vector)),
        )
        for family, description in ((vector, primal), (vector.conjugate(), dual))
    ]
    return Family(*sides)


def _side_of(find: Callable[[], Family], is_primal: bool) -> Side:
    return find().primal if is_primal else find().dual


class _Lift(NamedTuple):
    vector: Family
    layout: Layout
    heads: int
    sign: float

    def side(self, description: Description) -> Side:
        inner, layout, heads = self.vector.primal, self.layout, self.heads
        return Side(
            name=description.name,
            latex=description.latex,
            interior=description.interior,
            interior_work=description.interior_work,
            cone=description.cone,
            is_log_det=description.is_log_det,
            closure=description.closure,
            heads=heads,
            value=self.value,
            prox=ON_SINGULAR_VALUES if layout.rows else ON_EIGENVALUES,
            prox_params=lambda params: linked(inner, params, heads, layout.rows),
            prox_latex=_prox_latex(r"\sigma", "R") if layout.rows else _prox_latex(r"\lambda", "Q"),
            project=self.project if inner.project else None,
            support=self.support if inner.support else None,
            jacobian=partial(matrix_jacobian, self.vector, layout, heads),
            is_indicator=inner.is_indicator,
            has_corners=inner.has_corners,
            prox_work=lambda width: layout.work(width - heads),
        )

    def value(self, points: Array, params: Array) -> Array:
        inner = self.vector.primal
        if inner.is_indicator:
            return np.zeros(len(points))
        values = self._with_heads(points, self.layout.values(self._moderate(points)))
        if inner.project is not None:  # rounding may have left them just outside
            values = inner.project(values, params)
        return inner.value(values, params)

    def project(self, points: Array, params: Array) -> Array:
        project = self.vector.primal.project
        assert project is not None
        if (self.sign or points.shape[1] >= LEAST_TESTED_WIDTH) and self._is_inside(points, params):
            return points
        return self._mapped(points, lambda values: project(values, params))

    def _is_inside(self, points: Array, params: Array) -> bool:
        """Whether all are in the domain, as nearly as a decomposition could put them there.

        A check asks that of points that a prox has given, and this is quicker than projecting.
        """
        project = self.vector.primal.project
        if project is None or not _are_moderate(points).all():
            return False
        if self.sign:
            return SYMMETRIC.are_semidefinite(self.sign * points, DECOMPOSITION_ROUNDING)
        values = self._with_heads(points, self.layout.values(points[:, self.heads :]))
        misses = np.abs(project(values, params) - values).max(axis=1)
        sizes = np.linalg.norm(values[:, self.heads :], axis=1)
        return bool((misses <= DECOMPOSITION_ROUNDING * sizes).all())

    def support(self, directions: Array, params: Array) -> tuple[Array, Array]:
        support = self.vector.primal.support
        assert support is not None
        extents = np.empty(len(directions))

        def nearest(values: Array) -> Array:
            found, extents[:] = support(values, params)
            return found

        return self._mapped(directions, nearest), extents

    def _mapped(self, points: Array, change: Callable[[Array], Array]) -> Array:
        """A matrix whose values do not change keeps all of its bits."""
        bases = self.layout.decomposed(self._moderate(points))
        changed = change(self._with_heads(points, bases.values))
        heads, values = changed[:, : self.heads], changed[:, self.heads :]
        same = (values == bases.values).all(axis=1, keepdims=True)
        body = points[:, self.heads :]
        if not same.all():
            body = np.where(same, body, self.layout.points(bases.with_values(values)))
        return np.hstack([heads, body])

    def _moderate(self, points: Array) -> Array:
        """The matrices, with zeros for those that would make LAPACK raise."""
        is_moderate = _are_moderate(points)
        body = points[:, self.heads :]
        return body if is_moderate.all() else np.where(is_moderate, body, 0.0)

    def _with_heads(self, points: Array, values: Array) -> Array:
        """What the vector function reads. It is NaN where the matrix was not decomposed."""
        vectors = np.hstack([points[:, : self.heads], values])
        return np.where(_are_moderate(points), vectors, np.nan)


def _prox_latex(values: str, right: str) -> str:
    given, found = (
        rf"Q\, \mathrm{{diag}}({each})\, {right}^T"
        for each in (values, rf"\mathrm{{prox}}({values})")
    )
    return rf"{found} \text{{ for }} \mathrm{{mat}}(v) = {given}"


def _are_moderate(points: Array) -> Array:
    return np.abs(points).max(axis=1, keepdims=True) < HUGE_ENTRY
