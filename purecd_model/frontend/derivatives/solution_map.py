"""`backward` and `derivative`.

For a loss with gradient v, let V be the optimum with e * <v, x> added to the objective. Then
dV/de = <v, x>, and dV/dp is the Lagrangian's gradient in the Parameters p. So the loss's gradient
in p is the change of the Lagrangian's, along the optimum's response to the tilt v.
"""

import warnings
from functools import cached_property

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.engine.adjoint.response import Change, Response, linearize
from purecd_model.form.matrix.building.constants import dense_floats
from purecd_model.form.outcome import Point

from .. import accurate
from .. import internals as cvx
from ..canon.model import Model
from ..canon.nearly_real import without_imaginary_noise
from ..last import Last
from ..names import listed
from ..recover import answer
from .auxiliary import WithAuxiliaries
from .leaves import given, in_structure, tilt_of
from .tape import Tape

# If a larger share of the equations is left unmet, or of the force is taken by a corner that is
# only just active, that is not rounding.
NEGLIGIBLE_SHARE = 1e-4
# A free direction whose effect is below this share of a random change's effect is rounding.
NEGLIGIBLE_EFFECT = 1e-6
# The equations have no digits left for an entry below this share of the largest.
LEAST_ENTRY = 1e-24


class SolutionMap:
    """The solution as a function of the Parameters, near the values that it was solved for."""

    def __init__(self, problem: cp.Problem, last: Last) -> None:
        self.problem = problem
        real, self.rewrites = _real_and_convex(problem, last.model)
        self.variables = real.variables()
        self.parameters = real.parameters()
        rewritten = WithAuxiliaries(real)
        model, self.point = _accurate_optimum(rewritten.problem, problem, last)
        self.model = model
        self.layouts = {layout.variable.id: layout for layout in model.layouts}
        self.names = {v.id: rewritten.twins.get(v.id, v).id for v in self.variables}
        self.multipliers = answer.multipliers(model, answer.slopes(model, self.point.y), False)
        self.shapes = [link.expression.shape for link in rewritten.links]
        self.rows = []
        for link in rewritten.links:
            start = model.records[link.number].limits[0].start
            self.rows.append(slice(start, start + link.expression.size))
        sign = np.full(rewritten.objective.shape, -1.0 if model.form.maximize else 1.0)
        self.tape = Tape(
            [rewritten.objective, *(link.expression for link in rewritten.links)],
            [sign, *self._by_link(self.multipliers)],
            rewritten.traits,
            self._values(self.point.x),
        )

    def backward(self, as_shifts: bool = False) -> None:
        """`as_shifts` takes each variable's `gradient` as a change of the value that it is fixed
        at. That gives the gradient of minus the multiplier of what fixes it."""
        weights = {v.id: given(v, "gradient", 1.0) for v in self.problem.variables()}
        for reduction in self.rewrites:
            weights = reduction.var_backward(weights)
        weights = {self.names[key]: w for key, w in weights.items() if key in self.names}
        tilt = tilt_of(self.model, weights)
        shift = np.zeros(sum(self.model.form.shape))
        if as_shifts:
            shift[: len(tilt)], tilt = tilt, np.zeros(len(tilt))
        change = self.response.respond(tilt, shift)
        found = self._gradients(change)
        gradients = {p.id: np.array(found.get(p.id, np.zeros(p.shape))) for p in self.parameters}
        for reduction in reversed(self.rewrites):
            gradients = reduction.param_backward(gradients)
        for parameter in self.problem.parameters():
            own = gradients.get(parameter.id, np.zeros(parameter.shape))
            parameter.gradient = in_structure(parameter, np.asarray(own))[()]
        self._warn(change, self._doubt_of_tilt(tilt))

    def derivative(self) -> None:
        moves = {p.id: given(p, "delta", 0.0) for p in self.problem.parameters()}
        for reduction in self.rewrites:
            moves = reduction.param_forward(moves)
        tilts, (_, *excesses) = self.tape.to_variables({k: np.real(m) for k, m in moves.items()})
        limits = self.model.assembly.limits
        rows = self.binding
        excess = np.zeros(len(limits.slot))
        shift = np.zeros(sum(self.model.form.shape))
        for own, moved in zip(self.rows, excesses, strict=True):
            excess[own] = 0.0 if moved is None else np.ravel(moved, "F")
        shift[limits.slot[rows]] = -excess[rows] / limits.scale[rows]
        change = self.response.respond(tilt_of(self.model, tilts), shift)
        values = self._values(change.x)
        deltas = {v.id: values.get(self.names[v.id], np.zeros(v.shape)) for v in self.variables}
        for reduction in reversed(self.rewrites):
            deltas = reduction.var_forward(deltas)
        for variable in self.problem.variables():
            variable.delta = np.asarray(deltas.get(variable.id, np.zeros(variable.shape)))[()]
        self._warn(change)

    @cached_property
    def response(self) -> Response:
        return linearize(self.model.form, self.point)

    @cached_property
    def binding(self) -> Array:
        """The rows of limits that pin their slots, one for each slot."""
        limits = self.model.assembly.limits
        below, above = self.model.assembly.setters
        pinned = np.concatenate([self.response.g.pinned, self.response.h.pinned])
        forced = np.append(self.multipliers != 0, False)
        rows = np.where(forced[below] | (above < 0), below, above)[pinned]
        rows = rows[rows >= 0]
        return rows[limits.equal[rows] | forced[rows]]

    @cached_property
    def doubt(self) -> str:
        """Why the derivative may not exist, or ""."""
        free = self.response.freedom()
        if free is None:
            return ""
        g, h = self.response.g, self.response.h
        loose = np.abs(free.x) > NEGLIGIBLE_EFFECT * np.sqrt(g.step)
        own = [self.layouts[key] for key in self.names.values() if key in self.layouts]
        names = [layout.variable.name() for layout in own if loose[layout.columns].any()]
        if names:
            return f"the optimal {'point' if self.rewrites else listed(names)} is not unique"
        steps = np.concatenate([g.step, h.step])
        random_slopes = np.random.default_rng(0).standard_normal(len(steps)) / np.sqrt(steps)
        felt = self._gradients(free)
        usual = self._gradients(free._replace(slopes=random_slopes))
        for parameter in (p for p in self.parameters if p.id in felt):
            effect = np.abs(in_structure(parameter, felt[parameter.id])).max()
            if effect > NEGLIGIBLE_EFFECT * np.abs(usual[parameter.id]).max():
                return "the multipliers of constraints that hold Parameters are not unique"
        return ""

    def _doubt_of(self, change: Change) -> str:
        """A corner that is only just active is held. That is harmless if it takes no force."""
        g, h = self.response.g, self.response.h
        forces = np.abs(change.slopes) * np.sqrt(np.concatenate([g.step, h.step]))
        largest = max(forces.max(initial=0), np.abs(change.x / np.sqrt(g.step)).max(initial=0))
        if (forces[np.concatenate([g.weak, h.weak])] > NEGLIGIBLE_SHARE * largest).any():
            return "a constraint or a kink is only just active"
        return "its equations have no solution" if change.missed > NEGLIGIBLE_SHARE else ""

    def _doubt_of_tilt(self, tilt: Array) -> str:
        """As for the logarithm of a probability that has all but vanished."""
        sizes = np.abs(self.point.x)
        felt = sizes * np.abs(tilt)
        is_lost = sizes < LEAST_ENTRY * sizes.max(initial=0)
        if (felt[is_lost] > NEGLIGIBLE_SHARE * felt.max(initial=0)).any():
            return "the loss rests on an entry at the very edge of its domain"
        return ""

    def _warn(self, change: Change, doubt: str = "") -> None:
        doubt = doubt or self.doubt or self._doubt_of(change)
        if doubt and self.parameters:
            warnings.warn(
                f"The solution may not be differentiable here: {doubt}. The result is a "
                "least-squares one. A small quadratic term, or a small change of the Parameters, "
                "often mends this.",
                stacklevel=4,
            )

    def _gradients(self, change: Change) -> dict[int, Array]:
        limits = self.model.assembly.limits
        rows = self.binding
        multipliers = np.zeros(len(limits.slot))
        multipliers[rows] = change.slopes[limits.slot[rows]] / limits.scale[rows]
        return self.tape.to_parameters(self._values(change.x), [None, *self._by_link(multipliers)])

    def _by_link(self, multipliers: Array) -> list[Array]:
        pairs = zip(self.rows, self.shapes, strict=True)
        return [multipliers[rows].reshape(shape, order="F") for rows, shape in pairs]

    def _values(self, x: Array) -> dict[int, Array]:
        return {key: dense_floats(value) for key, value in answer.values(self.model, x).items()}


def _real_and_convex(problem: cp.Problem, model: Model) -> tuple[cp.Problem, list[cvx.Reduction]]:
    """The problem after CVXPY's rewrites of a complex or geometric model, and those rewrites."""
    if not model.rewrites:
        return problem, []
    real = without_imaginary_noise(problem)[0]
    rewrites = cvx.reductions(real, model.gp)
    for reduction in rewrites:
        real = reduction.apply(real)[0]
    return real, rewrites


def _accurate_optimum(rewritten: cp.Problem, solved: cp.Problem, last: Last) -> tuple[Model, Point]:
    if rewritten is solved:
        model = last.model
        solution = accurate.sharpened(model, last.solution, last.options.settings)
    else:
        model = accurate.read(rewritten)
        solution = accurate.solve_like(model, last)
    if solution.status != "optimal":
        raise cp.SolverError(
            "The model is solved and its values are stored, but the solve for its derivatives "
            f'ended as "{solution.status}". Raise the time_limit, if any, or rescale the model.'
        )
    return model, solution.point
