"""Why a model is infeasible: a small conflict, and the least change that mends the model."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from purecd_atoms.compiler.timing import clock
from purecd_model.engine.conflicts.solving import solved
from purecd_model.engine.simplex.deadline import Deadline
from purecd_model.engine.task import Settings, Task
from purecd_model.form.matrix import Matrix
from purecd_model.form.outcome import Solution
from purecd_model.report.deferred import Fields
from purecd_model.runtime.threads import single_threaded_blas

from ..canon.model import Model, read_model
from ..canon.parameters import Memory
from ..canon.private_copy import private_copy
from ..derivatives import leaves
from ..errors import OutOfTime, reading_until
from .conflict_text import Explanation, repair_sentence
from .members import Members
from .outliers import WrittenLimits
from .repair import least_change, lone_change
from .shrinking import Shrinking

# A further solve may take this many times the epochs of the solve itself,
EXTRA_EFFORT = 10
# or visit this many nonzeros, which takes a few seconds,
LINEAR_WORK = 3e9
# or this many with cones, whose solves may not converge at all.
CONIC_WORK = 1e8
# It has at least the epochs that the interior point may need,
LEAST_EPOCHS = 200
# and at most these, since a small model's epochs cost more than their nonzeros.
MOST_EPOCHS = 50_000
# In an epoch, a row or a column costs about as much as this many nonzeros.
LINE_WORK = 10

Values = list[tuple[cp.Parameter, Matrix]]


def further_task(model: Model, solution: Solution, task: Task) -> Task:
    """The task of a solve that explains this one."""
    form = model.form
    work = CONIC_WORK if form.g.domain().groups or form.h.domain().groups else LINEAR_WORK
    affordable = work / (form.matrix.entries + LINE_WORK * sum(form.shape) + 1)
    epochs = max(min(int(affordable), MOST_EPOCHS), EXTRA_EFFORT * solution.epochs, LEAST_EPOCHS)
    settings = replace(task.settings, exact=False, polish=True, max_epochs=epochs)
    return Task(settings, task.started, row_sizes=model.assembly.row_sizes)


class Diagnosis:
    """It speaks of the Parameters' `values`, whatever they are when it is asked.

    Each stage relies on those before it. They share the time limit, which starts afresh, and what
    is known when that runs out stands.
    """

    def __init__(self, model: Model, solution: Solution, settings: Settings, values: Values):
        self._model, self._solution, self._settings = model, solution, settings
        self._values = values
        self._seconds = 0.0

    @contextlib.contextmanager
    def _working(self) -> Iterator[Task]:
        task = Task(self._settings, clock() - self._seconds)
        with (
            self._model.integers.applied(),
            leaves.at_values(self._values),
            single_threaded_blas(),
            np.errstate(all="ignore"),
        ):
            yield further_task(self._model, self._solution, task)
        self._seconds = clock() - task.started

    def conflict(self) -> Fields:
        with self._working() as task, _in_time(task):
            self._read_in_full(task)
        with self._working() as task:
            assert self._solution.ray is not None
            members = Members(self._model)
            self._shrinking = Shrinking(members, members.proof(self._solution.ray), task)
            self._shrinking.run()
            self._written = WrittenLimits(members)
            self._explanation = Explanation(self._written, self._shrinking.proof)
        rows = self._explanation.rows
        return {
            "conflict": tuple(self._model.problem.constraints[number] for number in rows),
            "conflict_rows": tuple(rows.values()),
            "conflict_limits": tuple(self._explanation.limits),
            "irreducible": self._shrinking.is_irreducible,
        }

    def _read_in_full(self, task: Task) -> None:
        """A parameter map's model has other epigraphs, and lacks the limits as they were written. A
        re-solve's proof may be an earlier solve's. So the diagnosis is that of a first solve."""
        model = self._model
        if model.inputs is None and self._solution.method != "active_set":
            return
        full = read_model(private_copy(model.problem), model.gp, Memory())
        full.problem = model.problem
        found = solved(full.form, replace(task, row_sizes=full.assembly.row_sizes))
        if found.status == "infeasible":
            self._model, self._solution = full, found

    def reason(self) -> Fields:
        explanation, shrinking, amount = self._explanation, self._shrinking, None
        if explanation.suspect is not None:
            with self._working() as task, _in_time(task):
                amount = lone_change(self._written, explanation.suspect, task)
        if amount is not None:
            advice = explanation.lone_repair(amount)
        else:
            advice = repair_sentence(self._changes) if self._changes else explanation.shortfall()
        conflict = explanation.reason(shrinking.is_irreducible, shrinking.is_late)
        return {"reason": f"{conflict} {advice}".rstrip() + self._model.integers.caveat}

    def repair(self) -> Fields:
        return {"repair": self._changes}

    @cached_property
    def _changes(self) -> tuple[tuple[str, float], ...]:
        if not self._model.rewrites:
            with self._working() as task, _in_time(task):
                return least_change(self._written, task).changes
        return ()


@contextlib.contextmanager
def _in_time(task: Task) -> Iterator[None]:
    """The work inside is given up when the time runs out."""
    with contextlib.suppress(OutOfTime), reading_until(Deadline.of(task).at):
        yield
