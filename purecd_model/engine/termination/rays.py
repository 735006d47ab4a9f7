"""Looking for a certificate in the iterates: when they diverge, they do so along one."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point, Status

from ..method import Iterate
from .certificates import Certifier, open_ends
from .optimality import Optimality

# The work grows by this factor between two looks at a restart's direction.
LOOK_SPACING = 1.2
# A ray is tried if its residual could explain at most this share of its value.
PROMISING_RESIDUAL = 1e-2
# This share of the solve's work may go into rays that fail.
FAILURE_SHARE = 0.25
# Past that share, a ray is tried only if it is this much better than any before.
LEAST_IMPROVEMENT = 0.01
# Making a ray exact may take this share of the work so far,
REPAIR_SHARE = 0.02
# in a number of products between these two.
REPAIR_PRODUCTS = (20, 500)
# The work of the calls around each of those products.
PRODUCT_OVERHEAD = 1e5


class RaySearch:
    def __init__(self, optimality: Optimality, late: Callable[[], bool]):
        self._optimality, self._late = optimality, late
        self._work, self._looked_at, self._best_failure = 0.0, 0.0, 1.0

    @cached_property
    def _of_infeasibility(self) -> Certifier:
        return Certifier.of_infeasibility(self._optimality.form, self._optimality.A)

    @cached_property
    def _of_unboundedness(self) -> Certifier:
        return Certifier.of_unboundedness(self._optimality.form, self._optimality.A)

    @cached_property
    def _slow_descent(self) -> bool:
        """Whether a term, as -log x does, can fall without end while its slope tends to zero."""
        form = self._optimality.form
        return any(f.groups and open_ends(f.conjugate()).any() for f in (form.g, form.h))

    def certify(self, status: Status, ray: Array, steps: int = 100) -> Array | None:
        """A checked proof of this status near `ray`, which is a y if infeasible and else an x."""
        if status == "infeasible":
            return self._of_infeasibility.certify(ray, steps, self._late)
        proof = self._of_unboundedness.certify(-ray, steps, self._late)
        return None if proof is None else -proof

    def find(self, iterate: Iterate, work: float) -> tuple[Status, Array, Point] | None:
        """A status, its proof and the iterate's point, if its direction gives one."""
        restarted = iterate.event == "restart" and work >= LOOK_SPACING * self._looked_at
        if not (restarted or iterate.diverging):
            return None
        self._looked_at, direction = work, iterate.direction(self._slow_descent)
        if direction is None:
            return None
        ray = self._optimality.presolved.restore_rays(direction.ray)
        point, cost = self._optimality.restore(iterate.point()), direction.product_work
        if iterate.refutes and self._of_infeasibility.holds(ray.y):
            y = ray.y if iterate.repeats_a_proof else self._of_infeasibility.extreme(ray.y)
            return "infeasible", y, point
        if direction.infeasible and self._of_infeasibility.possible:
            promise = 0 if direction.vouched else self._of_infeasibility.promise(ray.y, point.x)
            if (proof := self._attempt("infeasible", ray.y, promise, cost, work)) is not None:
                return "infeasible", proof, point
        if direction.unbounded and self._of_unboundedness.possible:
            promise = 0 if direction.vouched else self._of_unboundedness.promise(-ray.x, point.y)
            if (proof := self._attempt("unbounded", ray.x, promise, cost, work)) is not None:
                return "unbounded", proof, point
        return None

    def _attempt(
        self, status: Status, ray: Array, promise: float, product_work: float, work: float
    ) -> Array | None:
        affordable = self._work <= FAILURE_SHARE * work
        if promise and not promise < (
            PROMISING_RESIDUAL if affordable else LEAST_IMPROVEMENT * self._best_failure
        ):
            return None
        cost = product_work + PRODUCT_OVERHEAD
        steps = int(np.clip(REPAIR_SHARE * work / cost, *REPAIR_PRODUCTS))
        self._work += 3 * steps * cost
        self._best_failure = min(self._best_failure, promise or 1.0)
        return self.certify(status, ray, steps)
