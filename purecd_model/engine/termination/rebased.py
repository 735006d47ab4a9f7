"""A solve continued in a better basis, and its results taken back to the caller's form."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix import NOTHING
from purecd_model.form.outcome import ChangeOfBasis, Point, Solution, Status
from purecd_model.form.saddle import SaddleForm
from purecd_model.linalg.residuals import residual

from ..task import Task
from .conditioning import basis_for_ray, better_basis
from .optimality import Optimality
from .residuals import Residuals
from .small_terms import still_needed

# A sum is off by about 1e-16 of its terms, and evaluating the objective may cost ten times eps.
ROUNDING_SHARE = 1e-17


class Rebased:
    """The dual residual and the gap are judged in the new basis, since the old one has too few
    digits for them. The constraints and the objective must still hold in the old one."""

    def __init__(self, basis: ChangeOfBasis, optimality: Optimality, point: Point):
        self.basis, self.optimality, self.form = basis, optimality, basis.form
        self.presolved = presolved = optimality.presolved
        named = basis.unresolved if len(basis.unresolved) else basis.columns
        self.columns = np.arange(presolved.original.g.size)[presolved.columns][named]
        task = optimality.task
        self.task: Task = replace(
            task,
            start=basis.enter(presolved.reduce(point)),
            row_sizes=np.append(
                optimality.caps[presolved.rows], np.full(len(basis.lifted), np.inf)
            ),
            start_is_near=False,
            term_ends=None,
            verify=self._verify,
            observe=task.observe and self._observe,
            bases=task.bases - 1,
        )

    @cached_property
    def error(self) -> float:
        """The worst error of the point in the new basis, and 1 where no basis can be trusted."""
        if len(self.basis.unresolved):
            return 1.0
        assert self.task.start is not None
        optimality = Optimality(self.form, replace(self.task, verify=None))
        optimality.note_magnitude(self.optimality.whole_magnitude())
        return optimality.check(self.task.start)[1].worst

    def restore(self, solution: Solution) -> Solution:
        point, residuals = self.optimality.measure(self._restore(solution.point))
        check, ray = solution.check._replace(objective=residuals.objective), solution.ray
        if ray is not None and solution.status == "infeasible":
            ray = self.presolved.restore_rays(self.basis.leave(Point(0 * solution.point.x, ray))).y
        elif ray is not None:
            ray = self.presolved.restore_rays(self.basis.leave(Point(ray, 0 * solution.point.y))).x
        return replace(
            solution,
            point=point,
            check=check,
            ray=ray,
            dependent=self.columns,
            basis=None,
            eps_for_terms=still_needed(residuals.eps_for_terms, check),
            drift=None,
        )

    def _restore(self, point: Point) -> Point:
        return self.optimality.restore(self.basis.leave(point))

    def _verify(self, point: Point, claimed: float, allowed: float) -> float:
        verify = self.optimality.task.verify
        point, residuals = self.optimality.measure(self._restore(point))
        miss = abs(residuals.objective - claimed)
        if miss > allowed:  # which may be only the rounding of sums that cancel
            miss = abs(_exact_objective(self.optimality.form, point.x) - claimed)
        # The same sums in another order may miss by as much as their rounding, however lucky these.
        (x, y), A = point, self.optimality.A
        (rows, _), (_, slopes) = A.two_products((np.abs(x), NOTHING), (NOTHING, y), absolute=True)
        miss = max(miss, ROUNDING_SHARE * float(np.linalg.norm(np.append(y * rows, x * slopes))))
        ratio = max(residuals.primal / self.optimality.eps, miss and miss / allowed)
        return verify(point, residuals.objective, allowed) if verify and ratio <= 1 else ratio

    def _observe(self, solution: Solution) -> bool:
        assert self.optimality.task.observe is not None
        return self.optimality.task.observe(replace(solution, point=self._restore(solution.point)))


def _exact_objective(form: SaddleForm, x: Array) -> float:
    """With Ax in twice the working precision, and h at the nearest point of its domain."""
    Ax = residual(np.zeros(form.h.size), form.matrix.to_csr(), -x)
    return float(form.g.evaluate(x)[1].sum() + form.h.evaluate(Ax)[1].sum()) + form.constant


def rebase(
    optimality: Optimality, point: Point, residuals: Residuals, passed: bool = False
) -> Rebased | None:
    """None if the columns that are loose at this point stand clear of one another."""
    presolved, A = optimality.presolved, optimality.presolved_operator

    def is_moot() -> bool:
        """y = 0 has no residual to hide."""
        return passed and optimality.near_trivial(residuals, dual=True)

    spare = max(residuals.dual, residuals.gap) / optimality.eps if passed else 1.0
    reduced = presolved.reduce(point)
    basis = better_basis(presolved.form, A, reduced, residuals.terms, spare, is_moot)
    return None if basis is None else Rebased(basis, optimality, point)


def rebase_for_ray(
    optimality: Optimality, status: Status, ray: Array, point: Point
) -> Rebased | None:
    """None if nearly dependent columns cannot have made this ray pass for a proof."""
    presolved = optimality.presolved
    y = ray[presolved.rows] if status == "infeasible" else np.ones(presolved.form.h.size)
    basis = basis_for_ray(presolved.form, y) if optimality.task.may_change_basis else None
    return None if basis is None else Rebased(basis, optimality, point)
