"""A solve continued in a better basis, and its results taken back to the caller's form."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from purecd_model.form.layout import Operator
from purecd_model.form.outcome import Point, Solution
from purecd_model.form.scaling.basis import Basis

from ..task import Task
from .conditioning import better_basis
from .optimality import Optimality
from .residuals import Residuals


class Rebased:
    """The dual residual and the gap are judged in the new basis, since the old one has too few
    digits for them. The constraints and the objective must still hold in the old one."""

    def __init__(self, basis: Basis, optimality: Optimality, point: Point):
        self.basis, self.optimality, self.form = basis, optimality, basis.form
        self.presolved = presolved = optimality.presolved
        self.columns = np.arange(presolved.original.g.size)[presolved.columns][basis.columns]
        self._A, task = Operator(basis.form.A), optimality.task
        self.task: Task = replace(
            task,
            start=basis.enter(presolved.reduce(point)),
            row_sizes=np.append(
                optimality.caps[presolved.rows], np.full(len(basis.lifted), np.inf)
            ),
            verify=self._verify,
            observe=task.observe and self._observe,
            bases=task.bases - 1,
        )

    @cached_property
    def error(self) -> float:
        """The worst error of the point in the new basis."""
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
            drift=None,
        )

    def _restore(self, point: Point) -> Point:
        return self.optimality.restore(self.basis.leave(point))

    def _verify(self, point: Point, allowed: float) -> float:
        form, verify = self.form, self.optimality.task.verify
        values = form.g.evaluate(point.x)[1], form.h.evaluate(self._A.products(*point)[0])[1]
        point, residuals = self.optimality.measure(self._restore(point))
        miss = abs(residuals.objective - sum(map(np.sum, values)) - form.constant)
        ratio = max(residuals.primal / self.optimality.eps, miss and miss / allowed)
        return verify(point, allowed) if verify is not None and ratio <= 1 else ratio

    def _observe(self, solution: Solution) -> bool:
        assert self.optimality.task.observe is not None
        return self.optimality.task.observe(replace(solution, point=self._restore(solution.point)))


def rebase(
    optimality: Optimality, point: Point, residuals: Residuals, passed: bool = False
) -> Rebased | None:
    """None if the columns that are loose at this point stand clear of one another."""
    presolved, A = optimality.presolved, optimality.presolved_operator
    spare = max(residuals.dual, residuals.gap) / optimality.eps if passed else 1.0
    basis = better_basis(presolved.form, A, presolved.reduce(point), residuals.terms, spare)
    return None if basis is None else Rebased(basis, optimality, point)
