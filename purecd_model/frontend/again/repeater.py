"""A re-solve in a few compiled calls. Whatever is out of the ordinary is left to the full solve."""

from typing import Any

import cvxpy as cp
import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.compiler.timing import clock
from purecd_model.engine.task import Settings, Task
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
from .following import Follower
from .inputs import Inputs
from .lifted import require
from .template import Template, template


class Repeater:
    """Every number is worked out anew from the Parameters. Only the start comes from before."""

    def __init__(self, model: Model, problem: Any, memory: Memory):
        """`problem` is the private copy. Raises `Unmappable`."""
        form, constraints = model.form, model.problem.constraints
        require(len({constraint.id for constraint in constraints}) == len(constraints))
        for constraint in constraints:  # `answer` and `reporting` treat these in their own ways
            square = constraint.ndim > 1 and constraint.shape[-1] == constraint.shape[-2] > 1
            require(entry_names(constraint) is None and (not square or type(constraint) is cp.PSD))
        self._template = own = template(problem, Memory(factors=memory.factors))
        self.inputs = Inputs(own.inputs, problem.parameters(), own.true is not None)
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
        A = Layout(np.empty((0, 0)), own.indptr, own.indices, data, self._width)
        self.follower = Follower(A, own.groups)
        require(np.shares_memory(Operator(self.follower.matrix).layout.data, data) or not stored)
        self._caps, self._loaded, self._own_columns = caps, False, model.own_columns
        rows = np.flatnonzero(own.slots >= self._width)  # the template's row for each of A's
        self._shifts, self._weights = (stored + k * len(own.slots) + rows for k in (1, 2))

    def resume(self, solution: Solution, settings: Settings) -> None:
        """Go on from an optimal full solve. Its rows may be others, so its y is of no use."""
        x = np.zeros(self._width)
        x[: self._own_columns] = solution.point.x[: self._own_columns]
        self.follower.resume(Task(settings, row_sizes=self._caps), x)
        self._reason, self._eps = reporting._reason(solution, settings), settings.eps

    def solve(self, started: float) -> tuple[Any, bool] | None:
        """CVXPY's kind of solution, and whether its objective has all its digits."""
        loaded, self._loaded, follower = self._loaded, False, self.follower
        if not self.inputs.read() or (changed := refresh(*self._map)) == REFUSED:
            return None
        if changed or not loaded:
            follower.reload()
        self._loaded = True
        shift, weight = self._numbers[self._shifts], self._numbers[self._weights]
        if not fill(*self._filling) or (form := self._form(shift, weight)) is None:
            return None
        read = clock()
        found = follower.follow(form, self._table, shift, weight) or follower.afresh(form, started)
        if found is None:
            return None
        (point, residuals), own, stepped = found, self._template, clock()
        value, multipliers = residuals.objective, np.empty(len(self._owners))
        duals = self._duals(form, point, multipliers)
        if own.true is not None:
            value, worst = own.true.evaluate(point.x, self.inputs.values[1:], self._violations)
            allowed = self._eps * residuals.objective_size
            if not (worst <= self._eps and abs(value - residuals.objective) <= allowed):
                return None
        now, violations = clock(), tuple(self._violations.tolist())
        self.answer = self.inputs.parameters, point.x[: self._own_columns], multipliers
        objective, dual = self._sign * value + 0.0, self._sign * residuals[1] + 0.0
        steps, violation = follower.steps, max(violations, default=0.0)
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
        return solution, own.true is not None or abs(
            objective
        ) > reporting.NEAR_ZERO * residuals.magnitude

    def _form(self, shift: Array, weight: Array) -> SaddleForm | None:
        """None if a group's weight is zero, which leaves only its domain."""
        groups = []
        for group in self._template.groups:
            if not (weights := weight[group.index[:, 0]]).min() > 0:
                return None
            groups.append(group.compose(np.ones(len(weights)), shift[group.index]).times(weights))
        g, h = self._table[: self._width], self._table[self._width :]
        constant = float(self._numbers[-1])
        return SaddleForm(self.follower.matrix, Separable(g), Separable(h, tuple(groups)), constant)

    def _duals(self, form: SaddleForm, point: Point, multipliers: Array) -> dict[int, Any]:
        """It also fills in the multipliers, and the violations of the form's limits and cones."""
        own, duals, (t, s) = self._template, {}, self.follower.slots_at(point)
        recover(
            self._numbers, own.slots, own.equal, self._table, self._setters, t, s, self._width,
            self._owners, multipliers, self._violations,
        )  # fmt: skip
        misses = None
        for number, record in enumerate(own.records):
            item = record.constraint
            if record.cone is not None and record.unfold is not None:
                if misses is None:
                    misses = np.abs(form.h.nearest(t[self._width :]) - t[self._width :])
                self._violations[number] = misses[record.cone.slots - self._width].max()
                duals[item.id] = record.unfold(-s[record.cone.slots] + 0.0)
            else:
                dual = answer.gathered(record, multipliers)
                duals[item.id] = (
                    dual.reshape(item.shape, order="F") if item.shape else float(dual[0])
                )
        return duals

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
