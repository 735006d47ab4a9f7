"""Integer variables: refused, relaxed, or held at their values. To the reader, each is a bound.

What follows from a solve, such as a conflict or a sensitivity table, reads the model again and must
read its integers alike. So the treatment is in force for a stretch of work, and not passed along.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import as_dense

from .. import internals as cvx
from ..names import entry_name, name_variable

CHOICES = ("refuse", "relax", "fix")
# Solvers that branch take a value within 1e-6 to 1e-4 of a whole number for that number.
INTEGRALITY_TOLERANCE = 1e-4
CAVEATS = {
    "relax": " This holds for the relaxation, in which integer variables are continuous.",
    "fix": " This holds with the integer variables fixed at their values.",
}
FIRST_SOLVE = 'Call problem.solve(solver="HIGHS") first, or assign whole numbers to its `.value`.'


@dataclass(frozen=True, eq=False)
class Integers:
    """A value of the option `integers`, with the values that it holds."""

    choice: str = "refuse"
    held: dict[int, Array] = field(default_factory=dict)
    """By CVXPY's id of a variable: its whole numbers, and NaN at its continuous entries."""
    caveat: str = ""
    """What ends a report's reason, so that its status is not taken for the integer model's."""

    @staticmethod
    def of(problem: cp.Problem, choice: object, gp: bool = False) -> "Integers":
        """The treatment that a solve asks for, at the variables' present values."""
        if not (isinstance(choice, str) and choice in ("relax", "fix")):
            return REFUSED
        cvx.list_leaves(problem)
        discrete = list(filter(is_discrete, problem.variables()))
        for variable in discrete:
            if gp or variable.is_complex():
                raise cp.SolverError(
                    f'integers="{choice}" does not cover {"gp=True" if gp else "complex numbers"}. '
                    f"Make {variable.name()} a continuous variable, or a Parameter."
                )
        held = {x.id: _whole_values(x) for x in discrete} if choice == "fix" else {}
        return Integers(choice, held, CAVEATS[choice] if discrete else "")

    def same_as(self, other: "Integers") -> bool:
        return self is other or (
            (self.choice, self.held.keys()) == (other.choice, other.held.keys())
            and all(np.array_equal(v, other.held[k], equal_nan=True) for k, v in self.held.items())
        )

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Meanwhile, every model is read with this treatment."""
        token = _in_force.set(self)
        try:
            yield
        finally:
            _in_force.reset(token)

    def put_back(self, problem: cp.Problem) -> None:
        """CVXPY clears the variables of an infeasible model, but the held values were its input."""
        for variable in problem.variables() if self.held else ():
            if variable.id in self.held and cvx.stored_value(variable) is None:
                variable.save_value(self.held[variable.id].copy())


REFUSED = Integers()
RELAXED = Integers("relax")
_in_force = ContextVar("integers", default=REFUSED)


def in_force() -> Integers:
    return _in_force.get()


def is_discrete(variable: cp.Variable) -> bool:
    return bool(variable.attributes["boolean"] or variable.attributes["integer"])


def require_treatment(variable: cp.Variable) -> None:
    if is_discrete(variable) and in_force().choice == "refuse":
        kind = "boolean" if variable.attributes["boolean"] else "integer"
        raise cp.SolverError(
            f"PURECD does not branch, but the variable {variable.name()} is {kind}. "
            "For the relaxation:\n"
            '    problem.solve(solver="PURECD", integers="relax")\n'
            "For the prices of an integer plan:\n"
            '    problem.solve(solver="HIGHS"); problem.solve(solver="PURECD", integers="fix")'
        )


def integer_bounds(variable: cp.Variable) -> tuple[Array, Array]:
    """What the treatment asks of a discrete variable's entries, in Fortran order."""
    boolean, _ = cvx.discrete_entries(variable)
    lower, upper = np.where(boolean, 0.0, -np.inf), np.where(boolean, 1.0, np.inf)
    if in_force().choice == "fix":
        held = in_force().held.get(getattr(variable, "twin_of", variable.id))
        if held is None:
            raise cp.SolverError(
                f'integers="fix" has no value for {variable.name()}, which an atom keeps to '
                "itself. Write that atom out, with variables and constraints of the problem."
            )
        lower, upper = np.fmax(lower, held), np.fmin(upper, held)
    return lower.ravel("F"), upper.ravel("F")


def _whole_values(variable: cp.Variable) -> Array:
    value = cvx.stored_value(variable)
    if value is None:
        raise cp.SolverError(
            f'integers="fix" holds {variable.name()} at its value, but it has none. {FIRST_SOLVE}'
        )
    value = np.asarray(as_dense(value) if variable.shape else value, float).reshape(variable.shape)
    discrete = np.logical_or(*cvx.discrete_entries(variable))
    whole = np.round(np.where(np.isfinite(value), value, 0.0)) + 0.0
    wrong = np.flatnonzero(discrete & ~(np.abs(value - whole) <= INTEGRALITY_TOLERANCE))
    if wrong.size:
        name = entry_name(variable, name_variable(variable), wrong[0])
        raise cp.SolverError(
            f'integers="fix" holds whole numbers, but {name} is {value.flat[wrong[0]]:.10g}, as it '
            f"may be after a relaxation. {FIRST_SOLVE}"
        )
    return np.where(discrete, whole, np.nan)
