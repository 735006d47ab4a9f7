"""Judging an answer by its point on the model itself, never by a solver's own residuals."""

import math
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

TOLERANCE = 1e-4
STRICT = 1e-7  # a point this feasible cannot owe its objective to the tolerance
EXACT_SOLVERS = ("CLARABEL", "HIGHS", "PIQP")  # interior-point and simplex methods


@dataclass(frozen=True)
class Answer:
    status: str  # CVXPY's, or "time limit", "unsupported" or "error: ..."
    seconds: float | None = None
    cost: float | None = None  # the objective at the point, negated for a maximization
    violation: float | None = None
    iterations: int | None = None
    timings: dict[str, float] = field(default_factory=dict)


def measure(problem: cp.Problem) -> tuple[float | None, float | None]:
    """The cost at the variables' values, and the worst row's violation over 1 + its own size."""
    variables = problem.variables()
    if any(v.value is None or not np.isfinite(v.value).all() for v in variables):
        return None, None
    worst = 0.0
    for constraint in problem.constraints + [c for v in variables for c in v.domain]:
        worst = np.maximum(worst, _violation(constraint))
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    cost = sign * float(problem.objective.value)
    return (cost, float(worst)) if math.isfinite(cost + worst) else (None, None)


def _violation(constraint: cp.Constraint) -> float:
    """Since CVXPY 1.10 a residual has a sign, and `violation()` is one number for all rows."""
    if isinstance(constraint, cp.constraints.PSD):
        return _indefiniteness(constraint.expr.value)
    sides = [np.abs(side.value) for side in constraint.args]
    if isinstance(constraint, cp.constraints.Equality | cp.constraints.Inequality):
        size = np.maximum(*sides)
    else:  # a cone's members differ in shape
        size = max(map(np.max, sides))
    return np.max(np.abs(constraint.residual) / (1 + size))


def _indefiniteness(matrix: np.ndarray) -> float:
    """Each row and column is taken against its own diagonal entry, so large ones hide nothing."""
    sizes = np.sqrt(1 + np.abs(matrix.diagonal()))
    return -np.linalg.eigvalsh((matrix + matrix.T) / 2 / np.outer(sizes, sizes))[0]


def reference(answers: dict[str, Answer]) -> float | str | None:
    """The least cost of a strictly feasible point, else what the exact solvers say."""
    points = [a for a in answers.values() if a.cost is not None and a.violation is not None]
    exact = [answers[name] for name in EXACT_SOLVERS if name in answers]
    for answer in exact:
        if answer.status == "unbounded":
            return answer.status
    strict = [a.cost for a in points if (a.violation or 0) <= STRICT and a.cost is not None]
    trusted = [a.cost for a in exact if a.status == "optimal" and a.cost is not None]
    if strict and not trusted:
        return min(strict)
    if trusted:
        return min([*strict, max(trusted)])
    return "infeasible" if any(answer.status == "infeasible" for answer in exact) else None


def verdict(answer: Answer, best: float | str | None, floor: float = 0.0) -> str:
    """ "ok", "loose" (to ten times the tolerance), "wrong", "unsolved" or "unjudged".

    The objective's error is relative to the optimum, or to `floor` if that is larger.
    """
    if answer.status not in ("optimal", "infeasible", "unbounded"):
        return "unsolved"
    if best is None:
        return "unjudged"
    if isinstance(best, str) or answer.status != "optimal":
        return "ok" if answer.status == best else "wrong"
    if answer.cost is None or answer.violation is None:
        return "wrong"
    error = max(abs(answer.cost - best) / max(abs(best), floor, 1e-300), answer.violation)
    return "ok" if error <= TOLERANCE else "loose" if error <= 10 * TOLERANCE else "wrong"
