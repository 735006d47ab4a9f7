"""What a solve stores in a `cvxpy.Problem`."""

import contextlib
from collections.abc import Hashable, Iterator
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from cvxpy.utilities.canonical import Canonical

from purecd_model.form.matrix.arrays import Matrix

from .kinds import Leaf
from .nodes import CACHES_OF_LEAVES, stored_value


def list_leaves(problem: cp.Problem) -> set[type] | None:
    """Fill in what `variables()` and `parameters()` remember, in their order, by one walk.

    CVXPY's own walks build and sift a list at every node. Returns the classes of the nodes, but
    for constants, if the walk was made and met them all.
    """
    if _NO_ARGUMENTS is None or CACHES_OF_LEAVES[0] in vars(problem):
        return None
    variables: list[cp.Variable] = []
    parameters: list[cp.Parameter] = []
    seen, kinds, is_whole = set(), set(), True
    todo = [*problem.constraints[::-1], problem.objective]
    while todo:
        node = todo.pop()
        kind = type(node)
        if kind is cp.Constant or id(node) in seen:
            continue
        seen.add(id(node))
        kinds.add(kind)
        if kind.variables is Canonical.variables and kind.parameters is Canonical.parameters:
            todo += node.args[::-1]
        elif kind is cp.Variable and not node.num_attributes:
            variables.append(node)
        else:
            is_whole = is_whole and not node.args
            variables += node.variables()
            parameters += node.parameters()
    for name, leaves in zip(CACHES_OF_LEAVES, (variables, parameters), strict=True):
        vars(problem)[name] = {_NO_ARGUMENTS: list({id(leaf): leaf for leaf in leaves}.values())}
    goal = problem.objective.args[0]  # whose `value` asks for its Parameters
    if not parameters and type(goal).parameters is Canonical.parameters:
        vars(goal)[CACHES_OF_LEAVES[1]] = {_NO_ARGUMENTS: []}
    return kinds if is_whole else None


def _key_of_no_arguments() -> Hashable | None:
    """Under which CVXPY remembers an answer. None if a release remembers in another way."""
    sample = cp.Problem(cp.Minimize(0))
    answers = sample.variables(), sample.parameters()
    held = [vars(sample).get(name) for name in CACHES_OF_LEAVES]
    key = next(iter(held[0]), None) if isinstance(held[0], dict) else None
    return key if held == [{key: answer} for answer in answers] else None


_NO_ARGUMENTS = _key_of_no_arguments()


def store(problem: cp.Problem, solution: Solution, value: float | None = None) -> None:
    """Give a problem its status, values and `solver_stats`. A `value` spares evaluating it."""
    objective = problem.objective
    if value is not None:
        problem.variables()  # CVXPY remembers them, and so will not ask the stand-in
        problem._objective = SimpleNamespace(value=np.float64(value))
    try:
        problem.unpack(solution)
    finally:
        problem._objective = objective
    problem._solver_stats = stats = SolverStats.from_dict(solution.attr, "PURECD")
    problem._compilation_time = stats.setup_time


def store_value(leaf: Leaf, value: Matrix | None) -> None:
    """The inverse of `stored_value`. It checks nothing."""
    leaf.save_value(value, sparse_path=value is not None and leaf.sparse_idx is not None)


@contextlib.contextmanager
def values_kept_on_error(problem: cp.Problem) -> Iterator[None]:
    duals = [dual for constraint in problem.constraints for dual in constraint.dual_variables]
    held = [(leaf, stored_value(leaf)) for leaf in (*problem.variables(), *duals)]
    try:
        yield
    except BaseException:
        for leaf, value in held:
            store_value(leaf, value)
        raise
