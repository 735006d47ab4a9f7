"""The solution of a template's form: from the last one if that is quick, and else afresh."""

from dataclasses import replace
from typing import Any

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_model.engine.corners.curved import CurvedTracker
from purecd_model.engine.corners.tracker import Tracker
from purecd_model.engine.solve import solve
from purecd_model.engine.task import Task
from purecd_model.engine.termination.optimality import Optimality
from purecd_model.engine.termination.residuals import Residuals
from purecd_model.engine.workspace import Workspace
from purecd_model.form.layout import Layout
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.sparse import compressed, transposed

from .lifted import require

MOST_EPOCHS = 200  # of a solve afresh: enough for the Newton stage, and little to lose
LONGEST_PAUSE = 5  # failures in a row, each of which doubles the solves made afresh

Checked = tuple[Point, Residuals]


class Follower:
    """Whatever it returns has passed the full check on the form."""

    def __init__(self, A: Layout, groups: tuple[Group, ...]):
        """The data of A changes in place. Raises `Unmappable` if a piecewise factor is costly."""
        self.matrix = compressed(
            A.data, A.indices.view(np.int32), A.indptr.astype(np.int32), A.shape
        )
        self._curved = CurvedTracker(self.matrix, groups) if groups else None
        self._tracker: Any = None if groups else Tracker.of(A)
        require(groups or self._tracker)
        self._workspace = Workspace()
        self.steps = self._misses = self._wait = 0

    def resume(self, task: Task, x: Array) -> None:
        """Only a piecewise form can be followed from x alone: the others' models need y."""
        self.task, self._started = task, self._tracker is not None
        self._strict: Optimality | None = None
        if self._tracker:
            self._tracker.start_at(x)

    def reload(self) -> None:
        """To be called when the numbers in A have changed."""
        if self._tracker:
            self._tracker.reload()

    def follow(self, form: SaddleForm, table: Array, shift: Array, weight: Array) -> Checked | None:
        """`table` is that of g above that of h. The shifts and weights are those of h's groups."""
        self.steps = 0
        if self._wait or not self._started:
            self._wait = max(self._wait - 1, 0)
            return None
        if self._curved:
            point = self._curved.solve(table, shift, weight, self.task.settings.eps)
        else:
            point = self._tracker.solve(table)
        self.steps = (self._curved or self._tracker).steps
        self._misses = 0 if point else min(self._misses + 1, LONGEST_PAUSE)
        self._wait = 2**self._misses // 4
        return point and self._check(form, point)

    def afresh(self, form: SaddleForm, started: float) -> Checked | None:
        """By the engine, which may keep the matrix, and so gets its own."""
        settings, A = self.task.settings, self.matrix
        most = min(settings.max_epochs or MOST_EPOCHS, MOST_EPOCHS)
        task = replace(self.task, settings=replace(settings, max_epochs=most), started=started)
        own = compressed(A.data.copy(), A.indices.copy(), A.indptr.copy(), A.shape)
        own.eliminate_zeros()
        solution = solve(replace(form, A=own), task, self._workspace)
        if solution.limit == "interrupt":
            raise KeyboardInterrupt
        if solution.status != "optimal" or solution.dependent is not None:
            return None
        self.steps, self._started = self.steps + solution.epochs, True
        if self._curved:
            self._curved.start_at(solution.point)
        else:
            self._tracker.start_at(*solution.point)
        return self._check(form, solution.point)

    def slots_at(self, point: Point) -> tuple[Array, Array]:
        """(x, Ax) and (-A'y, y), until the next call."""
        if self._tracker:
            return self._tracker.slots_at(point)  # type: ignore[no-any-return]
        (x, y), A = point, self.matrix
        return np.concatenate([x, A @ x]), np.concatenate([-(transposed(A) @ y), y])

    def _check(self, form: SaddleForm, point: Point) -> Checked | None:
        """It is first tried without its allowances for a trivial solution."""
        if (strict := self._strict) is not None:
            strict.form, strict.magnitude = form, 0.0  # it shares the arrays of A and the caps
            checked = strict.measure(point)
            if checked[1].worst <= strict.eps:
                return checked
        self._strict = Optimality(form, self.task)
        checked = self._strict.check(point)
        return checked if checked[1].worst <= self._strict.eps else None
