"""What a sweep asks of a worker, and what it gets back."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import cvxpy as cp

from purecd_model.frontend.internals import store_value, stored_value
from purecd_model.report.report import Report

Setting = tuple[Any, ...]  # one value for each swept parameter


class Job(NamedTuple):
    """What all the points share."""

    problem: cp.Problem
    parameters: list[cp.Parameter]
    options: dict[str, Any]


class Outcome(NamedTuple):
    report: Report | None
    """Its conflict holds numbers in place of constraints, which would bring their data along."""
    values: Mapping[int, Any]
    """By CVXPY's id of the variable or constraint."""
    value: float = float("nan")
    error: str | None = None


Keep = Callable[[int, list[Outcome]], None]
"""Takes the number of a point, and the outcomes of that point and of those after it."""


def present_values(problem: cp.Problem) -> dict[int, Any]:
    """`Outcome.values`."""
    values = {variable.id: stored_value(variable) for variable in problem.variables()}
    return values | {constraint.id: constraint.dual_value for constraint in problem.constraints}


@contextmanager
def values_kept(job: Job) -> Iterator[None]:
    """Put back what the user's parameters, variables and constraints held."""
    duals = [dual for constraint in job.problem.constraints for dual in constraint.dual_variables]
    leaves = *job.parameters, *job.problem.variables(), *duals
    held = [(leaf, stored_value(leaf)) for leaf in leaves]
    try:
        yield
    finally:
        for leaf, value in held:
            store_value(leaf, value)
