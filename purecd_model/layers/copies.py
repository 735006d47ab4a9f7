"""A layer's own copy of a problem, in which each dual output belongs to a fixed variable.

For the dual of `left <= right`, the copy has `left <= right + slack` and `slack == 0`. These have
the same multiplier, and the gradient of a multiplier is the response to a shift of its limit. So
one way serves all kinds of constraint.
"""

from collections.abc import Sequence
from copy import deepcopy
from typing import NamedTuple

import cvxpy as cp

from purecd_model.frontend.rewriting import bottom_up, loosened, rebuilt, sides


class Output(NamedTuple):
    variable: cp.Variable
    pin: cp.Constraint | None = None
    """If there is one, it fixes the variable, and the output is its dual value."""


class Copy(NamedTuple):
    problem: cp.Problem
    as_written: cp.Problem
    """The same without slacks, for an error to speak of."""
    parameters: list[cp.Parameter]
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
    objective, constraints, twins, parameters = deepcopy(
        (problem.objective, problem.constraints, variables, parameters), copied
    )
    as_written = cp.Problem(objective, constraints)
    wanted, outputs = {id(twin) for twin in twins}, dict[int, Output]()
    with_slacks, pins = {}, []
    for constraint in constraints:
        if id(constraint) not in with_slacks and wanted & set(map(id, constraint.dual_variables)):
            with_slacks[id(constraint)], slacks = _with_slacks(constraint, gp)
            for dual, slack in zip(constraint.dual_variables, slacks, strict=True):
                pins.append(slack == (1 if gp else 0))
                outputs[id(dual)] = Output(slack, pins[-1])
    distinct = {id(each): with_slacks.get(id(each), each) for each in constraints}
    return Copy(
        cp.Problem(objective, [*distinct.values(), *pins]) if pins else as_written,
        as_written,
        list(parameters),
        [outputs.get(id(twin), Output(twin)) for twin in twins],
    )


def _with_slacks(constraint: cp.Constraint, gp: bool) -> tuple[cp.Constraint, list[cp.Variable]]:
    """The constraint with a slack for each of its dual variables, and those slacks."""
    parts = sides(constraint)
    if parts is None:  # a cone, which has a dual variable for each argument
        slacks = [cp.Variable(arg.shape) for arg in constraint.args]
        args = [arg + slack for arg, slack in zip(constraint.args, slacks, strict=True)]
        return rebuilt(constraint, args), slacks
    slack = cp.Variable(constraint.shape, pos=gp)
    if gp:
        return type(constraint)(parts.left, cp.multiply(parts.right, slack)), [slack]
    return loosened(constraint, slack), [slack]
