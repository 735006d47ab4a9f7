"""Proofs that a form is infeasible or unbounded, checked on the caller's form.

A ray y proves infeasibility if sup <y, dom h> + sup <-A'y, dom g> < 0. The same statement about
the dual form is a direction of unbounded descent. A proof is accepted only if it is exact for a
matrix whose every entry is within `TOLERANCE` of A's, relatively, and has room to spare.

A direction along which the objective falls ever more slowly, as -log x does, has a sum of exactly
zero. It is a proof if it also meets an open end of a conjugate's domain, for that term then falls
without end and no other rises.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_model.form.matrix import NOTHING, LinearMap
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.scaling.plan import has_constraints

from . import cone_rays
from .farkas import TOLERANCE, column_forces, is_curved, null_projection, to_extreme_ray

# A value this small beside its terms is zero.
ZERO_VALUE = 1e-15
# A slope this large beside its terms is not.
NONZERO_SLOPE = 1e-6
# Of a ray, each of which may drop a few more rows. Cones get five times as many.
PROJECTIONS = 4
# Entries below these shares of the largest are dropped, in turn, as noise.
NOISE_THRESHOLDS = 1e-3, 1e-6, 1e-9, 1e-12, 0.0
# A projection onto a curved cone goes this much further, so that it can end inside.
OVERSHOOT = 1.0
# A proof's value must lie below zero by this share of its terms' sizes.
PROOF_MARGIN = 1e-9
# Sharpening a ray on semidefinite cones is costly, so it waits for this relative residual.
NEAR_PROOF = 1e-5


class Certifier:
    """Of infeasibility of `form`; `transposed(y, absolute)` is A'y or |A|'y."""

    def __init__(
        self, form: SaddleForm, transposed: Callable[[Array, bool], Array], slow: bool = False
    ):
        self.form, self.transposed = form, transposed
        self._open = [open_ends(f) for f in (form.h, form.g)] if slow else []

    @classmethod
    def of_infeasibility(cls, form: SaddleForm, A: LinearMap) -> "Certifier":
        return cls(form, lambda y, absolute: A.products(NOTHING, y, absolute)[1])

    @classmethod
    def of_unboundedness(cls, form: SaddleForm, A: LinearMap) -> "Certifier":
        """Its rays are minus the directions of descent."""
        return cls(form.dual(), lambda x, absolute: A.products(x, NOTHING, absolute)[0], True)

    @cached_property
    def possible(self) -> bool:
        """False where h is finite everywhere."""
        return has_constraints(self.form.h)

    def holds(self, y: Array) -> bool:
        return self._holds(*self._parts(y))

    def _holds(self, y: Array, slope: Array, residual: Array, value: float, terms: float) -> bool:
        sizes = self._column_sizes(y, slope)
        level = value <= ZERO_VALUE * terms and self._meets_open_end(y, slope)
        descends = value < -PROOF_MARGIN * terms or level
        return bool(descends and np.all(np.abs(residual) <= TOLERANCE * sizes))

    def extreme(self, proof: Array) -> Array:
        """An extreme ray that is a proof too, if one can be had cheaply, and else the same."""
        smaller = to_extreme_ray(self.form, proof, column_forces(self.form, proof))
        return smaller if smaller is proof or self.holds(smaller) else proof

    def promise(self, y: Array, x: Array) -> float:
        """How much of the ray's value its residual could explain at points of the size of x."""
        inside, slope, residual, value, terms = self._parts(y)
        if value >= -PROOF_MARGIN * terms and self._meets_open_end(inside, slope):
            whole = self.transposed(np.abs(y), True).sum() + np.abs(y).sum()
            return float((np.abs(residual).sum() + np.abs(y - inside).sum()) / whole)
        size = np.abs(x) + np.abs(x).sum() / max(len(x), 1)
        return float(np.abs(residual) @ size / -value) if value < -PROOF_MARGIN * terms else np.inf

    def certify(
        self, y: Array, steps: int, late: Callable[[], bool] = lambda: False
    ) -> Array | None:
        """A proof near the candidate y, or None.

        A candidate is noisy, so its small entries are dropped, and what is left is projected
        (in at most `steps` products) until the columns that must cancel do. Once it is `late`,
        nothing more is projected.
        """
        h, y = self.form.h, self.form.h.support(y)[0]
        weight, before = np.abs(y) * self._row_sizes, -1
        if h.widest > 1:  # a proof on a face of a cone may need zeros within its block
            ray = y * (weight > NOISE_THRESHOLDS[0] * weight.max(initial=0))
            if (
                proof := self._repaired(ray, steps, PROJECTIONS, late, whole_blocks=False)
            ) is not None:
                return proof
        if (proof := self._on_faces(y, late)) is not None:
            return proof
        weight = by_block(h, weight)
        rounds = PROJECTIONS if self.form.g.widest == h.widest == 1 else 5 * PROJECTIONS
        for threshold in NOISE_THRESHOLDS:
            kept = weight > threshold * weight.max(initial=0)
            if kept.sum() == before:
                continue
            before = kept.sum()
            proof = self._repaired(y * kept, steps, rounds, late, whole_blocks=True)
            if proof is not None:
                return proof
        return None

    def _on_faces(self, y: Array, late: Callable[[], bool]) -> Array | None:
        """For a ray on semidefinite cones that is near a proof already."""
        if not cone_rays.can_sharpen(self.form):
            return None
        y, slope, residual, value, terms = self._parts(y)
        sizes = self._column_sizes(y, slope)
        is_near = (np.abs(residual) <= NEAR_PROOF * sizes).all()
        if not (is_near and self._may_descend(y, slope, value, terms)):
            return None
        for ray in cone_rays.sharpened(self.form, y, slope, np.where(sizes > 0, sizes, 1.0)):
            parts = self._parts(ray)
            if self._holds(*parts):
                return parts[0]  # the ray as it was checked, which is on its cones
            if late():
                break
        return None

    def _column_sizes(self, y: Array, slope: Array) -> Array:
        return np.maximum(self.transposed(np.abs(y), True), by_block(self.form.g, np.abs(slope)))

    def _repaired(
        self, ray: Array, steps: int, rounds: int, late: Callable[[], bool], whole_blocks: bool
    ) -> Array | None:
        for _ in range(rounds):
            outside = ray
            ray, slope, residual, value, terms = self._parts(ray)
            if not self._may_descend(ray, slope, value, terms):
                break
            if self._holds(ray, slope, residual, value, terms):
                return self.extreme(ray) if value < -PROOF_MARGIN * terms else ray
            if late():
                break
            sizes = self.transposed(np.abs(ray), True)
            unsafe = np.abs(slope) <= 10 * np.abs(residual).max() / sizes.max() * sizes
            unsafe &= self._open_columns
            ray = ray + OVERSHOOT * (ray - outside) * is_curved(self.form.h)
            slope = slope - OVERSHOOT * residual * is_curved(self.form.g)
            slope = self._at_apexes(slope, ray, NONZERO_SLOPE)
            weights = by_block(self.form.h, np.abs(ray)) if whole_blocks else np.abs(ray)
            ray = null_projection(self.form, ray, weights, (residual != 0) | unsafe, slope, steps)
        return None

    def _at_apexes(self, slope: Array, y: Array, share: float) -> Array:
        """The slope, with zero for each cone where it is at most this share of its terms. A cone
        that the ray does not use would otherwise have to hold what rounding left there."""
        g = self.form.g
        if g.widest == 1:
            return slope
        terms = by_block(g, self.transposed(np.abs(y), True))
        return np.where(is_curved(g) & (by_block(g, np.abs(slope)) <= share * terms), 0.0, slope)

    def _may_descend(self, y: Array, slope: Array, value: float, terms: float) -> bool:
        """Whether the ray is worth making exact."""
        return value < -PROOF_MARGIN * terms or self._meets_open_end(y, slope)

    def _meets_open_end(self, y: Array, slope: Array) -> bool:
        if not any(ends.any() for ends in self._open):
            return False
        slope = slope * (np.abs(slope) > NONZERO_SLOPE * self.transposed(np.abs(y), True))
        return any(
            ((below & (direction < 0)) | (above & (direction > 0))).any()
            for (below, above), direction in zip(self._open, (y, slope), strict=True)
        )

    @cached_property
    def _open_columns(self) -> Array:
        """Those on which a slope of the wrong sign would spoil a proof."""
        ones = np.ones(self.form.g.size)
        return (self.form.g.support(ones)[0] != 1) | (self.form.g.support(-ones)[0] != -1)

    @cached_property
    def _row_sizes(self) -> Array:
        sizes = self.form.matrix.row_norms(1)
        return np.where(sizes > 0, sizes, 1.0)

    def _parts(self, y: Array) -> tuple[Array, Array, Array, float, float]:
        y, h_terms = self.form.h.support(y)
        wanted = -self.transposed(y, False)
        slope, g_terms = self.form.g.support(self._at_apexes(wanted, y, TOLERANCE))
        terms = np.abs(h_terms).sum() + np.abs(g_terms).sum()
        if terms > 0:  # rounding in A'y counts against every bound that it could meet
            noise = 1e-14 * self.transposed(np.abs(y), True)
            extent = np.maximum(*(np.abs(self.form.g.support(s * noise)[1]) for s in (1, -1)))
            terms += np.sum(extent, where=np.abs(wanted) <= 1e5 * noise) / PROOF_MARGIN
        return y, slope, wanted - slope, h_terms.sum() + g_terms.sum(), terms


def open_ends(f: Separable) -> Array:
    """For each coordinate, whether f rises without end at its lower and at its upper bound."""
    ends = np.zeros((2, f.size), bool)
    for group in f.groups:
        side = group.family.primal
        if side.interval is None:
            # A nonzero semidefinite direction has a nonzero entry, and log det grows along it.
            ends[:, group.index] = group.family.dual.is_log_det and not side.heads
        else:
            for upper, end in enumerate(side.interval(group.params)):
                finite = np.broadcast_to(np.isfinite(end), group.scale.shape)
                if finite.any():
                    points = np.where(finite, end, 0.0)[:, None]
                    rises = finite & (side.value(points, group.params) == np.inf)
                    ends[np.where(group.scale > 0, upper, 1 - upper), group.index[:, 0]] = rises
    return ends


def by_block(f: Separable, sizes: Array) -> Array:
    for group in f.groups:
        sizes[group.index] = sizes[group.index].max(axis=1, keepdims=True)
    return sizes
