"""The one call that ends a solve: an iterate goes in, and a `Solution` or None comes out."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import MethodName, Point, Solution, Status, StoppedBy

from ..method import Checked, Iterate
from ..progress import Progress
from . import criteria
from .budgets import with_budgets_met
from .conditioning import SLOW_EPOCHS, inspection_work
from .growth import Runaway, with_growth
from .history import History, finisher
from .optimality import Optimality
from .rays import RaySearch
from .rebased import Rebased, rebase, rebase_for_ray
from .residuals import Residuals
from .waiting import Waiting

MOST_REFUSED = 3  # points that pass but cannot meet their budgets, after which one is returned
EARLY_CHECKS = 2  # whose terms give the objective a size, and which are too early for a ray


class Termination:
    def __init__(self, optimality: Optimality, progress: Progress):
        self.optimality, self.progress = optimality, progress
        self._history = History(progress, optimality.restore, optimality.task.observe)
        self.eps = self._target = optimality.eps
        self._began = progress.work, progress.epochs
        self._checked_at = 0.0
        self._refused = self._inspections = 0
        self._waiting = Waiting()

    @cached_property
    def _rays(self) -> RaySearch:
        return RaySearch(self.optimality, self.progress.out_of_time)

    @cached_property
    def _runaway(self) -> Runaway:
        return Runaway()

    def check(self, iterate: Iterate) -> Solution | None:
        with self.progress.timing("checks"):
            return (
                self.at_limit("callback") if self._history.record(iterate) else self._judge(iterate)
            )

    def _judge(self, iterate: Iterate) -> Solution | None:
        early = len(self.progress.checks) <= EARLY_CHECKS
        if early:
            self.optimality.note_magnitude(iterate.residuals.magnitude)
        if iterate.norms is not None:
            self._runaway.note(iterate, self.progress.work)
        return (
            self._optimal(iterate)
            or (None if early and not iterate.refutes else self._certificate(iterate))
            or (None if iterate.self_judged else self._dependent_columns())
            or (self.at_limit("stall") if self._runaway.diverged else None)
        )

    def at_limit(self, limit: StoppedBy) -> Solution:
        """The best point so far, which may yet pass the full check."""
        best, optimality = self._history.best, self.optimality
        if best is None:
            point = optimality.task.start or Point(*map(np.zeros, optimality.form.shape[::-1]))
            checked = Checked(*optimality.check(point), "purecd")
        else:
            checked = self._full_check(best, best.residuals.worst <= self.eps)
        self._history.offer(checked)
        if not (best and best.prescribed):
            checked = self._history.best_checked or checked
        if checked.residuals.worst <= self.eps and limit not in ("callback", "interrupt"):
            return self._passed(checked)
        drift = self._runaway.drift(self.progress.epochs, optimality.restore)
        return self.solution("user_limit", *checked[:3], limit=limit, drift=drift)

    def try_ray(self, status: Status, ray: Array | None, point: Point) -> Solution | None:
        """For a ray that presolve found."""
        proof = self._rays.certify(status, ray) if ray is not None and ray.any() else None
        return None if proof is None else self.proved(status, proof, point, "presolve")

    def proved(
        self,
        status: Status,
        ray: Array,
        point: Point,
        method: MethodName,
        residuals: Residuals | None = None,
    ) -> Solution:
        """`residuals` are those of the point, if it has been measured on the caller's form."""
        ray = ray / np.abs(ray).max() if ray.any() else ray
        checked = self.optimality.check(point) if residuals is None else (point, residuals)
        return self.solution(status, *checked, method, ray=ray)

    def solution(
        self, status: Status, point: Point, residuals: Residuals, method: MethodName, **more: Any
    ) -> Solution:
        progress = self.progress
        return Solution(
            status,
            point,
            progress.check(residuals),
            progress.epochs,
            method,
            finisher(method),
            history=tuple(progress.checks),
            timings=progress.timings,
            products=self.optimality.products,
            terms=residuals.terms,
            eps_for_terms=residuals.eps_for_terms if status == "optimal" else None,
            **more,
        )

    def _optimal(self, iterate: Iterate) -> Solution | None:
        estimate, work = iterate.residuals.worst, self.progress.work
        if iterate.prescribed:
            return self._passed(self._full_check(iterate, True)) if estimate <= self.eps else None
        if iterate.conclusive:
            checked = iterate.checked = self._full_check(iterate, True)
            self._history.offer(checked)
            best = self._waiting.release(checked, iterate.improving, self.eps)
            return best and self._ending(best)
        if iterate.self_judged:
            return None
        aim = self.progress.aim
        aim.note(estimate, work)
        if aim.is_finishing:
            if estimate <= aim.error:
                return self._finished(iterate)
            if not aim.gives_up(work, self.progress.work_to_go()):
                return None
            iterate = self._history.best or iterate
            estimate = iterate.residuals.worst
        trivial = any(self.optimality.near_trivial(iterate.residuals, d) for d in (True, False))
        target, checked_at = self._target, self._checked_at
        due = criteria.full_check_due(estimate, target, self.eps, work, checked_at, trivial)
        if not (due or criteria.estimate_is_stuck(work, checked_at, self.progress.halved_at)):
            return None
        checked, self._checked_at = self._full_check(iterate, due), work
        if checked.residuals.worst <= self.eps:
            return self._ending(checked)
        self._history.offer(checked)
        if due:
            self._target = criteria.next_target(estimate, checked.residuals.worst, self.eps)
        return None

    def _finished(self, iterate: Iterate) -> Solution | None:
        """For an iterate whose estimate has all the digits that the solve aims at."""
        checked, self._checked_at = self._full_check(iterate, True), self.progress.work
        self._history.offer(checked)
        error = checked.residuals.worst
        if self.progress.aim.is_met(iterate.residuals.worst, error) and error <= self.eps:
            return self._ending(checked)
        return None

    def _full_check(self, iterate: Iterate, estimate_passed: bool) -> Checked:
        """An estimate that passed has allowed for the growth of the iterates already."""
        if iterate.checked is not None:
            return iterate.checked
        point, residuals = self.optimality.check(self.optimality.restore(iterate.point()))
        if not estimate_passed:
            residuals = with_growth(residuals, iterate.growth, self.eps)
        return Checked(point, residuals, iterate.method)

    def _ending(self, checked: Checked) -> Solution | None:
        """A point that barely passes may fail once it meets its budgets. PURE-CD then goes on."""
        solution = self._passed(checked)
        if checked.method != "purecd" or self._refused >= MOST_REFUSED:
            return solution
        if (moved := with_budgets_met(solution, self.optimality)) is None:
            self._refused += 1
            self._history.offer(checked)
        return moved

    def _passed(self, checked: Checked) -> Solution:
        """The point is optimal, unless nearly dependent columns hid a residual from the check."""
        point, residuals, method, hides_nothing = checked
        rebased = None if hides_nothing else rebase(self.optimality, point, residuals, passed=True)
        if rebased is None or rebased.error <= self.eps:
            return self.solution("optimal", point, residuals, method)
        residuals = residuals._replace(dual=rebased.error)
        return _naming(
            self.solution("user_limit", point, residuals, method, limit="stall"), rebased
        )

    def _certificate(self, iterate: Iterate) -> Solution | None:
        if iterate.residuals.worst <= self.eps or self.progress.aim.is_finishing:
            return None
        found = self._rays.find(iterate, self.progress.work)
        if found is None:
            return None
        status, ray, point = found
        if (rebased := rebase_for_ray(self.optimality, status, ray, point)) is None:
            measured = iterate.residuals if iterate.refutes else None
            return self.proved(status, ray, point, iterate.method, measured)
        checked = self.optimality.check(point)
        return _naming(
            self.solution("user_limit", *checked, iterate.method, limit="stall"), rebased
        )

    def _dependent_columns(self) -> Solution | None:
        """At most twice in a slow solve: a better basis may be what it lacks."""
        best, (work, epochs) = self._history.best, self._began
        slow = self.progress.epochs - epochs >= SLOW_EPOCHS
        due = 2 if self.progress.work - work >= inspection_work(self.optimality.A) else int(slow)
        if due <= self._inspections or not self.optimality.task.may_change_basis:
            return None
        if best is None or best.prescribed:
            return None
        self._inspections = due
        rebased = rebase(self.optimality, self.optimality.restore(best.point()), best.residuals)
        return None if rebased is None else _naming(self.at_limit("stall"), rebased)


def _naming(solution: Solution, rebased: Rebased) -> Solution:
    if solution.status == "optimal":
        return solution
    if len(rebased.basis.unresolved):
        return replace(solution, dependent=rebased.columns, rank_unknown=True)
    return replace(solution, basis=rebased.basis, dependent=rebased.columns)
