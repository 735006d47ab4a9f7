"""Deciding, from candidates on the working form, what to say about the caller's form."""

from functools import cached_property
from typing import Any

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.layout import Operator
from purecd_model.form.outcome import Limit, Point, Solution, Status
from purecd_model.form.presolve import Presolved
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.working import Working

from . import work
from .candidate import Candidate
from .certificates import PROMISING, Certifier
from .drift import Drift
from .measure import Errors
from .progress import Progress
from .verdict import Verdict

FIRST_RAY = 3  # checks before rays are looked at


class Referee:
    """Cheap errors on the working form say when the full check is worth its passes."""

    def __init__(self, form: SaddleForm, presolved: Presolved, progress: Progress, A: Operator):
        self.form, self.presolved, self.progress, self.A = form, presolved, progress, A
        self.verdict = Verdict(form, progress.task, A)
        self.eps = self._trigger = progress.settings.eps
        self.working: Working  # set once it exists
        self.best: Candidate | None = None
        self.solution: Solution | None = None
        self._best_by: Any = "purecd"
        self._least, self._promise_tried = np.inf, 1.0
        self._polished: Candidate | None = None
        self.drifts, self.work_before = {"purecd": Drift(), "polish": Drift()}, 0.0
        self._judged_at = self._rays_at = self._ray_work = 0.0

    def ends(self, candidate: Candidate, since: Candidate, event: str) -> bool:
        progress = self.progress
        by: Any = "polish" if event == "polish" else "purecd"
        drift = self.drifts[by]
        if by == "polish" and since is not self._polished:  # a new attempt, begun at `since`
            drift = self.drifts[by] = Drift()
            drift.note(since, 0)
        self._polished = candidate if by == "polish" else self._polished
        drift.note(candidate, drift.last + 1 if by == "polish" else progress.work + self.work_before)
        errors = drift.discount(candidate.errors, self.eps)
        check = progress.record(errors, event)
        if len(progress.history) <= 2 and np.isfinite(errors.magnitude):
            self.verdict.magnitude = max(self.verdict.magnitude, errors.magnitude)
        if self.best is None or errors.worst <= self._least:
            self.best, self._best_by, self._least = candidate, by, errors.worst
        if progress.task.observe is not None:
            point = self._restore(candidate)
            running = Solution("running", point, check, progress.epochs, by,
                               history=tuple(progress.history), timings=dict(progress.timings))
            progress.stopped_by_callback |= bool(progress.task.observe(running))
        if self._worth_judging(errors, event):
            point, full = self.verdict.judge(self._restore(candidate))
            self._judged_at = progress.work
            if full.worst <= self.eps:
                self.solution = self.conclude("optimal", point, full, finished_by=by)
                return True
            self._trigger = min(self.eps, errors.worst * max(self.eps / full.worst, 0.1))
        if len(progress.history) >= FIRST_RAY and errors.worst > self.eps:
            due = progress.work >= 1.2 * self._rays_at and event == "restart"
            if due or event == "polish":
                self._rays_at = progress.work
                self._try_rays(candidate, since, by)
        return self.solution is not None

    def stop(self, limit: Limit, fallback: Point) -> Solution:
        """The best point so far, which may yet pass the full check."""
        point = fallback if self.best is None else self._restore(self.best)
        point, errors = self.verdict.judge(point if np.isfinite(point.x).all() else fallback)
        if max(errors.worst, self._least) <= self.eps and limit not in ("callback", "interrupt"):
            return self.conclude("optimal", point, errors, finished_by=self._best_by)
        return self.conclude("user_limit", point, errors, finished_by=self._best_by, limit=limit)

    def conclude(self, status: Status, point: Point, errors: Errors, **more: Any) -> Solution:
        progress = self.progress
        return Solution(
            status, point, progress.check(errors), progress.epochs,
            history=tuple(progress.history), timings=progress.timings, **more,
        )  # fmt: skip

    def proved(self, status: Status, ray: Array, point: Point, by: Any) -> Solution:
        ray = ray / np.abs(ray).max() if ray.any() else ray
        return self.conclude(status, *self.verdict.judge(point), finished_by=by, ray=ray)

    @cached_property
    def infeasibility(self) -> Certifier:
        return Certifier.of_infeasibility(self.form, self.A)

    @cached_property
    def unboundedness(self) -> Certifier:
        return Certifier.of_unboundedness(self.form, self.A)

    def _restore(self, candidate: Candidate) -> Point:
        return self.presolved.restore(self.working.leave(candidate.settled(), candidate.step), 0.5 * self.eps * self.verdict.caps)

    def _worth_judging(self, errors: Errors, event: str) -> bool:
        if errors.worst <= self._trigger:
            return True
        again = event == "polish" or self.progress.work >= 1.3 * self._judged_at
        trivial = any(self.verdict.near_trivial(errors, dual) for dual in (True, False))
        return again and (trivial or errors.worst <= self.eps)

    def _try_rays(self, candidate: Candidate, since: Candidate, by: Any) -> None:
        """Iterates that diverge do so along a certificate."""
        form, errors = candidate.form, candidate.errors
        suspects = [
            (errors.primal > 1e-2 * self.eps and errors.dual_objective > since.errors.dual_objective),
            (errors.dual > 1e-2 * self.eps and errors.objective < since.errors.objective),
        ]
        ray = Point(candidate.x - since.x, candidate.y - since.y)
        if not any(suspects) or not _diverging(candidate, since, ray):
            return
        ray = self.presolved.restore_rays(self.working.leave(ray))
        point = self._restore(candidate)
        for status, suspect, direction, other in (
            ("infeasible", suspects[0], ray.y, point.x),
            ("unbounded", suspects[1], -ray.x, point.y),
        ):
            certifier = self.infeasibility if status == "infeasible" else self.unboundedness
            promise = certifier.promise(direction, other) if suspect and certifier.possible else 1
            affordable = self._ray_work <= 0.25 * self.progress.work
            if not promise < (PROMISING if affordable else 0.01 * self._promise_tried):
                continue
            self._promise_tried = min(self._promise_tried, promise)
            steps = int(np.clip(0.02 * self.progress.work / (work.products(form) + 1e5), 20, 500))
            self._ray_work += 10 * steps * (work.products(form) + 1e5)
            if (proof := certifier.certify(direction, steps)) is not None:
                proof = proof if status == "infeasible" else -proof
                self.solution = self.proved(status, proof, point, by)  # type: ignore
                return


def _diverging(candidate: Candidate, since: Candidate, ray: Point) -> bool:
    """Whether the residual has stayed put, as it does when there is no solution to approach."""
    return candidate.with_step(since.step).residual > 0.5 * since.residual
