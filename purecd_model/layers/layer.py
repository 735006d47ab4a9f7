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
from purecd_model.frontend.parametric.answers import Answers
from purecd_model.frontend.parametric.batch import MOST_SETUPS, Batch, suits_a_batch
from purecd_model.frontend.parametric.many_inputs import Values, of_member
from purecd_model.report.ray import Ray
from purecd_model.report.report import Report
from purecd_model.runtime.threads import single_threaded_blas

from . import checks, one_by_one
from .checks import Shape
from .copies import own_copy
from .rounding import Balances
from .together import Readout

# A member's factor may take this many modelled nanoseconds. That is more than in a re-solve, since
# a derivative by other means costs several solves.
MOST_FACTOR_WORK = 3e7


class LayerError(cp.SolverError, RuntimeError):  # type: ignore[misc]
    """A member has no optimum, or none was found."""

    index: int | None = None
    """Its place in the batch. None if the call had no batch axis."""
    report: Report | None = None
    """Its `conflict` and its `ray` are in terms of the problem that the layer was built from."""


@dataclass(eq=False)
class Solved:
    """One call of a layer, with all that its backward pass needs."""

    arguments: Values
    values: Values
    """Of the Parameters of the layer's copy."""
    batch: Shape
    options: Options
    outputs: list[Array]
    """Each has one first axis for the members, whatever the shape of the batch."""
    together: Answers | None = None
    alone: dict[int, Last] = field(default_factory=dict)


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
        checks.check_model(problem, parameters, variables, gp)
        self._options = {"verbose": verbose} | checks.own_options(solver, solver_args)
        # Without what the user's own solves have left in it, which a pickle could not hold.
        self._problem = cp.Problem(problem.objective, problem.constraints)
        self._variables, self._gp = list(variables), gp
        self.parameters = list(parameters)
        self._copy = own_copy(problem, parameters, variables, gp)
        self.shapes = [output.variable.shape for output in self._copy.outputs]
        """Of the outputs."""
        self._balances = Balances(self._copy.solved)
        self._batch: Batch | None = None
        self._last_points: Array | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        model = self._problem, self.parameters, self._variables
        return Layer, (*model, None, self._gp, False, self._options)

    def batch_shape(self, shapes: Sequence[Sequence[int]]) -> Shape:
        """Of a call with arguments of these shapes: (members,), or () if none has a batch axis."""
        return checks.batch_shape(self.parameters, [tuple(shape) for shape in shapes])

    def options(self, solver_args: Mapping[str, Any] | None) -> dict[str, Any]:
        """For one call."""
        if solver_args and "integers" in solver_args:
            raise ValueError("Give the option integers when the layer is built, and not in a call.")
        return self._options | checks.own_options(None, solver_args)

    @single_threaded_blas()
    def solve(self, arguments: Values, batch: Shape, given: dict[str, Any], warm: bool) -> Solved:
        """`given` is from `options`. If `warm`, each member starts from its last answer."""
        count, options = math.prod(batch), check_options(without_cvxpys(given))
        outputs = [np.empty((count, *shape)) for shape in self.shapes]
        if not count:
            return Solved(arguments, [], batch, options, outputs)
        pairs = zip(self.parameters, arguments, strict=True)
        arguments = [checks.checked_value(parameter, own, batch) for parameter, own in pairs]
        values = self._values(arguments, batch)
        solved, left = Solved(arguments, values, batch, options, outputs), list(range(count))
        with self._lock:
            if suits_a_batch(given):
                left = self._solve_together(solved, given, warm)
            for member in left:
                self._solve_alone(solved, member, given)
        for output, found in zip(self._copy.outputs, solved.outputs, strict=True):
            if output.is_logarithm:
                np.exp(found, out=found)
        return solved

    def backward(
        self, solved: Solved, weights: list[Array], is_summed: Sequence[bool]
    ) -> list[Array]:
        """The gradient in each Parameter, from those in the outputs. It has a row for each member
        or, if it `is_summed`, one for all."""
        count, batch, sources = math.prod(solved.batch), solved.batch, self._copy.sources
        pairs = zip(self.parameters, is_summed, strict=True)
        gradients = [np.zeros((1 if summed else count, *p.shape)) for p, summed in pairs]
        if not count:
            return gradients
        for number, weight in enumerate(weights):
            checks.require_finite(weight, f"The loss's gradient in output {number}", batch)
        parts = zip(self._copy.outputs, weights, solved.outputs, strict=True)
        weights = [weight * found if own.is_logarithm else weight for own, weight, found in parts]
        totals = [np.zeros_like(gradients[source.argument]) for source in sources]
        with self._lock:
            left = range(count)
            if self._batch is not None and solved.together is not None:
                pushes, shifted = self._readout.pushes(weights), self._readout.shifted
                left = self._batch.backward(solved.together, pushes, shifted, totals).tolist()
            for member in left:
                self._backward_alone(solved, member, [own[member] for own in weights], totals)
        for (k, is_logarithm), total in zip(sources, totals, strict=True):
            gradients[k] += total / solved.arguments[k] if is_logarithm else total
        for parameter, gradient in zip(self.parameters, gradients, strict=True):
            checks.require_finite(gradient, f"The gradient in {parameter.name()}", batch)
        return list(map(checks.structured, self.parameters, gradients))

    def _values(self, arguments: Values, batch: Shape) -> Values:
        """Of the Parameters of the layer's copy."""
        values = []
        for number, is_logarithm in self._copy.sources:
            parameter, own = self.parameters[number], arguments[number]
            values.append(checks.checked_logarithm(parameter, own, batch) if is_logarithm else own)
        return self._balances.restored(values)

    def _solve_together(self, solved: Solved, given: dict[str, Any], warm: bool) -> list[int]:
        """Returns the members that are left."""
        count, settings = math.prod(solved.batch), solved.options.settings
        while self._batch is None and len(solved.alone) < min(count, MOST_SETUPS):
            self._solve_alone(solved, len(solved.alone), given)
            if batch := Batch.after(*self._copy.solved, MOST_FACTOR_WORK):
                self._readout = Readout(batch, self._copy.outputs)
                self._batch, solved.alone = batch, {}
        if self._batch is None or not self._batch.can_keep_to(settings.time_limit):
            return list(range(len(solved.alone), count))
        last = self._last_points
        starts = last if warm and last is not None and len(last) == count else None
        everyone = np.ones(count, bool)
        answers = solved.together = self._batch.solve(solved.values, settings, everyone, starts)
        self._batch.finish(answers)
        solved.outputs, self._last_points = self._readout.outputs(answers.points), answers.points
        return np.flatnonzero(~answers.is_optimal).tolist()

    def _solve_alone(self, solved: Solved, member: int, given: dict[str, Any]) -> None:
        """The first such member of a call starts cold, so that no call depends on another."""
        one_by_one.assign(self._copy.solved, of_member(solved.values, member))
        try:
            report = one_by_one.solve(self._copy.solved.problem, given, warm=bool(solved.alone))
        except Exception as error:
            error.add_note(f"It arose in {checks.member_name(member, solved.batch)}.")
            raise
        is_accepted = report.status == "user_limit" and solved.options.on_limit == "return"
        if report.status != "optimal" and not is_accepted:
            raise self._error(solved, member, report, given)
        solved.alone[member], found = one_by_one.last_answer(self._copy)
        for output, own in zip(solved.outputs, found, strict=True):
            output[member] = own

    def _backward_alone(
        self, solved: Solved, member: int, weights: list[Array], totals: list[Array]
    ) -> None:
        if not any(weight.any() for weight in weights):
            return
        if (answer := solved.alone.get(member)) is None:
            assert solved.together is not None
            model, solution = solved.together.solution(member)
            answer = Last(model, solved.options, solution)
        if answer.solution.status != "optimal":
            name = checks.member_name(member, solved.batch)
            raise LayerError(f"The solve of {name} stopped at a limit, so it has no derivative.")
        one_by_one.assign(self._copy.solved, of_member(solved.values, member))
        gradients = one_by_one.backward(self._copy, answer, weights)
        for total, gradient in zip(of_member(totals, member), gradients, strict=True):
            total += gradient

    def _error(
        self, solved: Solved, member: int, report: Report, given: dict[str, Any]
    ) -> LayerError:
        problem, _ = as_written = self._copy.as_written
        if report.status != "user_limit" and problem is not self._copy.solved.problem:
            one_by_one.assign(as_written, of_member(solved.arguments, member))
            report = one_by_one.solve(problem, given | {"gp": self._gp}, warm=False)
        name = checks.member_name(member, solved.batch)
        state = "was not solved" if report.status == "user_limit" else f"is {report.status}"
        error = LayerError(f"{name[0].upper()}{name[1:]} {state}. {report.reason}")
        copies = *problem.constraints, *problem.variables()
        originals = *self._problem.constraints, *self._problem.variables()
        users = {twin.id: original for twin, original in zip(copies, originals, strict=True)}
        conflict = tuple(users[constraint.id] for constraint in report.conflict)
        ray = Ray((users[variable.id], part) for variable, part in report.ray.items())
        error.report = replace(report, conflict=conflict, ray=ray)
        error.index = member if solved.batch else None
        return error
