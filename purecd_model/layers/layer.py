"""`Layer`: the batch serves the members that it can, and the others are solved one by one."""

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.frontend.last import Last
from purecd_model.frontend.options import Options, check_options, without_cvxpys
from purecd_model.frontend.parametric.batch import Answers, Batch, suits_a_batch
from purecd_model.frontend.parametric.many_inputs import Values, of_member
from purecd_model.report.report import Report

from . import arguments, one_by_one
from .arguments import Shape
from .copies import own_copy
from .one_by_one import Answer
from .together import Readout

# A member's factor may take this many modelled nanoseconds. That is more than in a re-solve, since
# a derivative by other means costs several solves.
MOST_FACTOR_WORK = 3e7


class LayerError(cp.SolverError, RuntimeError):  # type: ignore[misc]
    """A member has no optimum, or none was found."""

    index: int | None = None
    """Its place in the batch. None if the call had no batch axis."""
    report: Report | None = None
    """Its `conflict` holds constraints of the problem that the layer was built from."""


@dataclass(eq=False)
class Solved:
    """One call of a layer, with all that its backward pass needs."""

    values: Values
    batch: Shape
    options: Options
    outputs: list[Array]
    """Each has one first axis for the members, whatever the shape of the batch."""
    together: Answers | None = None
    alone: dict[int, Answer] = field(default_factory=dict)


class Layer:
    """Calls from several threads take turns."""

    def __init__(
        self,
        problem: cp.Problem,
        parameters: Sequence[cp.Parameter],
        variables: Sequence[cp.Variable],
        solver: object = None,
        gp: bool = False,
        verbose: bool = False,
        solver_args: Mapping[str, Any] | None = None,
    ):
        arguments.check_model(problem, parameters, variables, gp)
        self._options = {"verbose": verbose} | arguments.own_options(solver, solver_args)
        self._problem, self._variables, self._gp = problem, list(variables), gp
        self.parameters = list(parameters)
        self._copy = own_copy(problem, parameters, variables, gp)
        self.shapes = [variable.shape for variable, _ in self._copy.outputs]
        """Of the outputs."""
        self._batch: Batch | None = None
        self._last_points: Array | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        model = self._problem, self.parameters, self._variables
        return Layer, (*model, None, self._gp, False, self._options)

    def batch_shape(self, shapes: Sequence[Sequence[int]]) -> Shape:
        """Of a call with arguments of these shapes: (members,), or () if none has a batch axis."""
        return arguments.batch_shape(self.parameters, [tuple(shape) for shape in shapes])

    def options(self, solver_args: Mapping[str, Any] | None) -> dict[str, Any]:
        """For one call."""
        return self._options | arguments.own_options(None, solver_args) | {"gp": self._gp}

    def solve(self, values: Values, batch: Shape, given: dict[str, Any], warm: bool) -> Solved:
        """`given` is from `options`. If `warm`, each member starts from its last answer."""
        count, options = math.prod(batch), check_options(without_cvxpys(given))
        outputs = [np.empty((count, *shape)) for shape in self.shapes]
        if not count:
            return Solved(values, batch, options, outputs)
        pairs = zip(self.parameters, values, strict=True)
        values = [arguments.checked_value(parameter, own, batch) for parameter, own in pairs]
        solved, left = Solved(values, batch, options, outputs), list(range(count))
        with self._lock:
            if suits_a_batch(given):
                left = self._solve_together(solved, given, warm)
            for member in left:
                self._solve_alone(solved, member, given)
        return solved

    def backward(
        self, solved: Solved, weights: list[Array], is_summed: Sequence[bool]
    ) -> list[Array]:
        """The gradient in each Parameter, from those in the outputs. It has a row for each member
        or, if it `is_summed`, one for all."""
        count, batch = math.prod(solved.batch), solved.batch
        pairs = zip(self.parameters, is_summed, strict=True)
        totals = [np.zeros((1 if summed else count, *p.shape)) for p, summed in pairs]
        if not count:
            return totals
        for number, weight in enumerate(weights):
            arguments.require_finite(weight, f"The loss's gradient in output {number}", batch)
        with self._lock:
            left = range(count)
            if self._batch is not None and solved.together is not None:
                pushes, shifted = self._readout.pushes(weights), self._readout.shifted
                left = self._batch.backward(solved.together, pushes, shifted, totals).tolist()
            for member in left:
                self._backward_alone(solved, member, [own[member] for own in weights], totals)
        for parameter, total in zip(self.parameters, totals, strict=True):
            arguments.require_finite(total, f"The gradient in {parameter.name()}", batch)
        return list(map(arguments.structured, self.parameters, totals))

    def _solve_together(self, solved: Solved, given: dict[str, Any], warm: bool) -> list[int]:
        """Returns the members that are left. The batch is set up by the first that is solved."""
        count = math.prod(solved.batch)
        if self._batch is None:
            self._solve_alone(solved, 0, given)
            batch = Batch.after(self._copy.problem, self._copy.parameters, MOST_FACTOR_WORK)
            if batch is None:
                return list(range(1, count))
            self._readout = Readout(batch, self._copy.outputs)
            self._batch, solved.alone = batch, {}
        last = self._last_points
        starts = last if warm and last is not None and len(last) == count else None
        settings, everyone = solved.options.settings, np.ones(count, bool)
        answers = solved.together = self._batch.solve(solved.values, settings, everyone, starts)
        self._batch.finish(answers)
        solved.outputs, self._last_points = self._readout.outputs(answers.points), answers.points
        return np.flatnonzero(~answers.is_optimal).tolist()

    def _solve_alone(self, solved: Solved, member: int, given: dict[str, Any]) -> None:
        """The first such member of a call starts cold, so that no call depends on another."""
        one_by_one.assign(self._copy, of_member(solved.values, member))
        try:
            report = one_by_one.solve(self._copy.problem, given, warm=bool(solved.alone))
        except Exception as error:
            error.add_note(f"It arose in {arguments.member_name(member, solved.batch)}.")
            raise
        is_accepted = report.status == "user_limit" and solved.options.on_limit == "return"
        if report.status != "optimal" and not is_accepted:
            if report.status == "infeasible" and self._copy.as_written is not self._copy.problem:
                report = one_by_one.solve(self._copy.as_written, given, warm=False)
            raise self._error(solved, member, report)
        solved.alone[member], found = one_by_one.last_answer(self._copy)
        for output, own in zip(solved.outputs, found, strict=True):
            output[member] = own

    def _backward_alone(
        self, solved: Solved, member: int, weights: list[Array], totals: list[Array]
    ) -> None:
        if not any(weight.any() for weight in weights):
            return
        if (answer := solved.alone.get(member)) is None:
            assert self._batch is not None and solved.together is not None
            model, solution = self._batch.solution(solved.together, member)
            answer = Answer(Last(model, solved.options, solution), [])
        if answer.last.solution.status != "optimal":
            name = arguments.member_name(member, solved.batch)
            raise LayerError(f"The solve of {name} stopped at a limit, so it has no derivative.")
        one_by_one.assign(self._copy, of_member(solved.values, member))
        gradients = one_by_one.backward(self._copy, answer, weights)
        for total, gradient in zip(of_member(totals, member), gradients, strict=True):
            total += gradient

    def _error(self, solved: Solved, member: int, report: Report) -> LayerError:
        name = arguments.member_name(member, solved.batch)
        state = "was not solved" if report.status == "user_limit" else f"is {report.status}"
        error = LayerError(f"{name[0].upper()}{name[1:]} {state}. {report.reason}")
        twins = zip(self._copy.as_written.constraints, self._problem.constraints, strict=True)
        users = {twin.id: constraint for twin, constraint in twins}
        error.report = replace(report, conflict=tuple(users[c.id] for c in report.conflict))
        error.index = member if solved.batch else None
        return error
