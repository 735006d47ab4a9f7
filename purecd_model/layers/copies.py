"""A layer's own copy of a problem, in which each dual output belongs to a fixed variable.

For the dual of `left <= right`, the copy has `left <= right + slack` and `slack == 0`. These have
the same multiplier, and the gradient of a multiplier is the response to a shift of its limit. So
one way serves all kinds of constraint. A geometric program is copied in its logarithms.
"""

from collections.abc import Sequence
from copy import deepcopy
from typing import NamedTuple

import cvxpy as cp

from purecd_model.frontend import internals as cvx
from purecd_model.frontend.rewriting import bottom_up, loosened, rebuilt, sides


class Source(NamedTuple):
    """Where a Parameter of the copy gets its value."""

    argument: int
    is_logarithm: bool = False


class Output(NamedTuple):
    variable: cp.Variable
    pin: cp.Constraint | None = None
    """If there is one, it fixes the variable, and the output is its dual value."""
    is_logarithm: bool = False
    """Whether the variable is the output's logarithm."""


class Model(NamedTuple):
    problem: cp.Problem
    parameters: list[cp.Parameter]


class Copy(NamedTuple):
    solved: Model
    """It is convex, and has the slacks."""
    as_written: Model
    """For an error to speak of."""
    sources: list[Source]
    outputs: list[Output]


def own_copy(
    problem: cp.Problem,
    parameters: Sequence[cp.Parameter],
    variables: Sequence[cp.Variable],
    gp: bool,
) -> Copy:
    """It shares nothing with the user's problem, which a layer may then serve from any thread."""
    copied: dict[int, object] = {}
    for node in bottom_up([problem.objective, *problem.constraints]):  # so that none goes deep
        deepcopy(node, copied)
    objective, constraints, variables, parameters = deepcopy(
        (problem.objective, problem.constraints, variables, parameters), copied
    )
    as_written = convex = cp.Problem(objective, constraints)
    sources = {parameter.id: Source(k) for k, parameter in enumerate(parameters)}
    outputs = {variable.id: Output(variable) for variable in as_written.variables()}
    origins = {constraint.id: constraint.id for constraint in constraints}
    if gp:
        (rewrite,) = cvx.reductions(as_written, gp)
        convex, inverse = rewrite.apply(as_written)
        origins, by_id = cvx.constraint_origins(inverse), {v.id: v for v in convex.variables()}
        for old, (new,) in rewrite.param_id_map.items():
            sources[new] = Source(sources[old].argument, is_logarithm=True)
        for old, (new,) in rewrite.var_id_map.items():
            outputs[old] = Output(by_id.get(new), is_logarithm=True)
    wanted = {variable.id for variable in variables}
    duals = {constraint.id: constraint.dual_variables for constraint in constraints}
    kept, pins = [], []
    for constraint in {each.id: each for each in convex.constraints}.values():
        own = [dual.id for dual in duals.get(origins.get(constraint.id), ())]
        if wanted.intersection(own):
            constraint, slacks = _with_slacks(constraint)
            for dual, slack in zip(own, slacks, strict=True):
                pins.append(slack == 0)
                outputs[dual] = Output(slack, pins[-1])
        kept.append(constraint)
    convex = cp.Problem(convex.objective, [*kept, *pins]) if pins else convex
    return Copy(
        Model(convex, convex.parameters()),
        Model(as_written, list(parameters)),
        [sources[parameter.id] for parameter in convex.parameters()],
        [outputs[variable.id] for variable in variables],
    )


def _with_slacks(constraint: cp.Constraint) -> tuple[cp.Constraint, list[cp.Variable]]:
    """The constraint with a slack for each of its dual variables, and those slacks."""
    if sides(constraint) is not None:
        slack = cp.Variable(constraint.shape)
        return loosened(constraint, slack), [slack]
    slacks = [cp.Variable(arg.shape) for arg in constraint.args]  # a cone has one dual for each
    args = [arg + slack for arg, slack in zip(constraint.args, slacks, strict=True)]
    return rebuilt(constraint, args), slacks
