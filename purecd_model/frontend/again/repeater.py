"""A re-solve in a few compiled calls. Whatever is out of the ordinary is left to the full solve."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, clock
from purecd_model.engine.corners.tracker import Tracker
from purecd_model.engine.task import Settings, Task
from purecd_model.engine.termination.optimality import Optimality
from purecd_model.engine.termination.residuals import Residuals
from purecd_model.form.layout import Layout, Operator
from purecd_model.form.outcome import Check, Point, Solution
from purecd_model.form.saddle import SaddleForm
from purecd_model.report.report import Report

from .. import internals as cvx
from ..canon.model import Model
from ..canon.parameters import Memory
from ..names import entry_names
from ..recover import answer, reporting
from .filling import REFUSED, fill, recover, refresh
from .inputs import Inputs
from .lifted import MOST_ENTRIES, require
from .template import Template, template


class Repeater:
    """Every number is worked out anew from the Parameters. Only the start comes from before."""

    def __init__(self, model: Model, problem: Any, memory: Memory):
        """`problem` is the private copy. Raises `Unmappable`."""
        form, constraints = model.form, model.problem.constraints
        require(model.reusable and model.literal)
        require(not (form.g.groups or form.h.groups) and form.A.size <= MOST_ENTRIES)
        require(len({constraint.id for constraint in constraints}) == len(constraints))
        for constraint in constraints:  # `answer` and `reporting` treat these in their own ways
            square = constraint.ndim > 1 and constraint.shape[-1] == constraint.shape[-2] > 1
            require(entry_names(constraint) is None and not square)
        self._template = own = template(problem, Memory(factors=memory.factors))
        self.inputs = Inputs(own.inputs, problem.parameters())
        self._sign, self._constraints = -1.0 if form.maximize else 1.0, constraints
        self._width, stored, height = own.boxes.shape[1], len(own.indices), len(own.indptr) - 1
        self._numbers = own.numbers[:, [0]].toarray().ravel()
        places = np.flatnonzero(np.diff(own.numbers[:, 1:].indptr))
        varying = own.numbers[places]
        pattern = (array.astype(np.int64) for array in (places, varying.indptr, varying.indices))
        self._map = (*pattern, varying.data, self.inputs.values, stored, self._numbers)
        size, data = self._width + height, self._numbers[:stored]
        self._table, caps = np.empty((size, 7)), np.empty(height)
        self._setters = np.empty((2, size), np.int64)
        self._filling = (
            self._numbers, own.indptr, own.slots, own.functions, own.equal, own.boxes, self._table,
            caps, self._setters, np.empty(len(own.slots)),
        )  # fmt: skip
        self._owners, self._violations = _owners(own), np.empty(len(constraints))
        self._A = Layout(np.empty((0, 0)), own.indptr, own.indices, data, self._width)
        tracker = Tracker.of(self._A)
        require(tracker)
        self.tracker: Tracker = tracker  # type: ignore[assignment]
        self._matrix = sp.csr_array((data, own.indices, own.indptr), (height, self._width))
        self._matrix.data = data  # SciPy copies a view of a longer array
        require(np.shares_memory(Operator(self._matrix).layout.data, data) or not stored)
        self._caps, self._loaded = caps, False

    def resume(self, solution: Solution, settings: Settings) -> None:
        """Go on from an optimal full solve. Its rows may be others, so its y is of no use."""
        self._task = Task(settings, row_sizes=self._caps)
        self._strict: Optimality | None = None
        self._reason = reporting._reason(solution, settings)
        self.tracker.start_at(solution.point.x[: self._width])
        if not self._loaded:  # the first time, so that the next solve has y and a factor
            self.solve(clock())

    def solve(self, started: float) -> tuple[Any, bool] | None:
        """CVXPY's kind of solution, and whether its objective has all its digits."""
        loaded, self._loaded = self._loaded, False
        if not self.inputs.read() or (changed := refresh(*self._map)) == REFUSED:
            return None
        if changed or not loaded:
            self.tracker.reload()
        self._loaded = True
        if not fill(*self._filling):
            return None
        read = clock()
        if (point := self.tracker.solve(self._table)) is None:
            return None
        stepped, width = clock(), self._width
        g, h = Separable(self._table[:width]), Separable(self._table[width:])
        form = SaddleForm(self._matrix, g, h, float(self._numbers[-1]))
        point, residuals = self._check(form, point)
        if not residuals.worst <= self._task.settings.eps:
            return None
        own, now, multipliers = self._template, clock(), np.empty(len(self._owners))
        duals, violations = self._duals(point, multipliers)
        self.answer = self.inputs.parameters, point.x, multipliers
        objective, dual = self._sign * residuals[0] + 0.0, self._sign * residuals[1] + 0.0
        steps, violation = self.tracker.steps, max(violations, default=0.0)
        errors = float(residuals.primal), float(residuals.dual), float(residuals.gap)
        check = Check(steps, now - started, objective, dual, *errors, "polish")
        timings = {
            "canonicalize": read - started, "presolve": 0.0, "epochs": 0.0,
            "checks": now - stepped, "polish": stepped - read, "total": clock() - started,
        }  # fmt: skip
        report = Report(
            "optimal", self._reason, objective, dual, abs(objective - dual), violation, violations,
            steps, "polish", timings, (check,),
            worst=self._name(violations.index(violation)) if violation else "",
        )  # fmt: skip
        x = point.x + 0.0
        values = {layout.variable.id: layout.value(x) for layout in own.layouts}
        solution = cvx.Solution("optimal", objective, values, duals, reporting.attributes(report))
        return solution, abs(objective) > reporting.NEAR_ZERO * residuals.magnitude

    def _check(self, form: SaddleForm, point: Point) -> tuple[Point, Residuals]:
        """The full check. It is first tried without its allowances for a trivial solution."""
        if (strict := self._strict) is not None:
            strict.form, strict.magnitude = form, 0.0  # it shares the arrays of A and the caps
            checked = strict.measure(point)
            if checked[1].worst <= strict.eps:
                return checked
        self._strict = Optimality(form, self._task)
        return self._strict.check(point)

    def forget(self) -> None:
        self._loaded = False
        self.tracker.forget()

    def _duals(self, point: Point, multipliers: Array) -> tuple[dict[int, Any], tuple[float, ...]]:
        own, duals = self._template, {}
        recover(
            self._numbers, own.slots, own.equal, self._table, self._setters,
            *self.tracker.slots_at(point), self._width, self._owners, multipliers, self._violations,
        )  # fmt: skip
        for record in own.records:
            dual, item = answer.gathered(record, multipliers), record.constraint
            duals[item.id] = dual.reshape(item.shape, order="F") if item.shape else float(dual[0])
        return duals, tuple(self._violations.tolist())

    def _name(self, number: int) -> str:
        label = self._constraints[number].label
        return f"constraint {number}" + (f" ({label})" if label else "")


def _owners(own: Template) -> Array:
    """The constraint of each row of a limit, or -1."""
    owners = np.full(len(own.equal), -1, np.int64)
    for number, record in enumerate(own.records):
        for limit in record.limits:
            owners[limit.start : limit.start + len(limit.side)] = number
    return owners
