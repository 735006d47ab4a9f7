"""`repair`: the least change of chosen limits that makes a model feasible."""

from collections.abc import Iterable
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from purecd_model.engine.conflicts.solving import solved
from purecd_model.engine.simplex.deadline import Deadline
from purecd_model.engine.task import Task
from purecd_model.frontend import accurate
from purecd_model.frontend.canon.model import Model
from purecd_model.frontend.errors import OutOfTime, check_time, reading_until
from purecd_model.frontend.names import name_constraint
from purecd_model.frontend.options import check_options
from purecd_model.frontend.recover.conflict_text import Explanation
from purecd_model.frontend.recover.diagnosis import further_task
from purecd_model.frontend.recover.members import Members
from purecd_model.frontend.recover.outliers import WrittenLimits
from purecd_model.frontend.recover.repair import least_change
from purecd_model.frontend.recover.shrinking import Shrinking
from purecd_model.frontend.rewriting import sides
from purecd_model.frontend.solved import with_its_integers
from purecd_model.runtime.threads import single_threaded_blas

Bendable: TypeAlias = cp.Constraint | cp.Variable


@with_its_integers
def repair(
    problem: cp.Problem,
    bend: Iterable[Bendable] | Bendable | None = None,
    *,
    time_limit: float | None = None,
) -> tuple[tuple[str, float], ...]:
    """The least total change of limits that makes the model feasible. No solve is needed.

    Returns pairs of a limit's name and the amount to add to it, largest first, as `report.repair`
    does. There are none if the model is feasible. The problem and its values are left as they are.

    `bend` lists the constraints that may change, and the variables whose `bounds` may. By default
    all may, but equalities with a zero side and lower bounds of zero only if nothing else will do.
    A `ValueError` says what still clashes, if no such change helps.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"repair takes a cvxpy.Problem, not a {type(problem).__name__}.")
    chosen = None if bend is None else _checked(problem, bend)
    task = Task(check_options({} if time_limit is None else {"time_limit": time_limit}).settings)
    try:
        with reading_until(Deadline.of(task).at), single_threaded_blas(), np.errstate(all="ignore"):
            return _repair(accurate.read(problem), chosen, task)
    except OutOfTime:
        raise cp.SolverError(
            f"The time_limit of {time_limit:g} s ran out before a repair was found; raise it."
        ) from None


def _checked(problem: cp.Problem, bend: Iterable[Bendable] | Bendable) -> list[Bendable]:
    is_one = isinstance(bend, cp.Constraint | cp.Expression | str) or not isinstance(bend, Iterable)
    chosen = [bend] if is_one else list(bend)
    numbers = {constraint.id: k for k, constraint in enumerate(problem.constraints)}
    known = numbers.keys() | {variable.id for variable in problem.variables()}
    for place, item in enumerate(chosen):
        if not isinstance(item, Bendable):
            raise TypeError(
                f"bend[{place}] is a {type(item).__name__}. Pass the constraint objects that the "
                "problem was made with, or its variables that have `bounds`."
            )
        if item.id not in known:
            raise ValueError(
                f"bend[{place}] is not part of this problem. Pass the object that the problem was "
                "made with, such as problem.constraints[0], and not one that is written alike."
            )
        if isinstance(item, cp.Variable) and item.bounds is None:
            raise ValueError(
                f"The variable {item.name()} has no `bounds` to bend. A declared sign never does: "
                "write it as a constraint."
            )
        if isinstance(item, cp.Constraint) and sides(item) is None:
            raise ValueError(
                f"{name_constraint(problem.constraints, numbers[item.id])} is a cone, which has no "
                "limit to bend. Write it as an inequality, such as norm(x) <= t."
            )
    return chosen


def _repair(model: Model, bend: list[Bendable] | None, task: Task) -> tuple[tuple[str, float], ...]:
    if model.rewrites:
        raise ValueError("repair takes real models. Write the real and imaginary parts apart.")
    members = Members(model)
    task = Task(task.settings, task.started, row_sizes=model.assembly.row_sizes)
    if solved(members.restricted(np.ones(members.count, bool)).form, task).status == "optimal":
        return ()
    written = WrittenLimits(members)
    found = least_change(written, task, None if bend is None else {item.id for item in bend})
    if found.status == "optimal":
        return found.changes
    check_time()
    if found.status != "infeasible":
        raise cp.SolverError(
            "The solve for the least change stalled. Bend fewer constraints, or give a time_limit."
        )
    if bend is None:
        raise ValueError(
            "No change of the limits makes the model feasible: its cones, declared signs or the "
            f"domains of its atoms clash.{model.integers.caveat} Solve it, and print the report."
        )
    raise ValueError(
        f"No change of these limits makes the model feasible.{_clash(written, bend, task)}"
        f"{model.integers.caveat} Let more constraints bend."
    )


def _clash(written: WrittenLimits, bend: list[Bendable], task: Task) -> str:
    """A conflict among the constraints that may not bend, with all declared bounds in force."""
    members, ids = written.members, {item.id for item in bend}
    if any(isinstance(item, cp.Variable) for item in bend):
        return ""
    is_rigid = [constraint.id not in ids for constraint in members.model.problem.constraints]
    kept = np.ones(members.count, bool)
    kept[: members.first_bound] = np.repeat(is_rigid, np.diff(members.starts))
    rest = members.restricted(kept)
    found = solved(rest.form, task)
    if found.status != "infeasible" or found.ray is None:
        return ""
    task = further_task(members.model, found, task)
    shrinking = Shrinking(members, members.proof(found.ray, rest), task, kept)
    shrinking.run()
    return " " + Explanation(written, shrinking.proof).reason(shrinking.is_irreducible, False)
