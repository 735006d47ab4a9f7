"""Why a model is infeasible. A conflict shrinks by each constraint that the others do without."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import cvxpy as cp
import numpy as np

from purecd_atoms.compiler.timing import clock
from purecd_model.engine.task import Settings, Task
from purecd_model.form.outcome import Solution
from purecd_model.report.deferred import Fields
from purecd_model.runtime.threads import single_threaded_blas

from ..canon.model import Model, read_model
from ..canon.parameters import Memory
from ..canon.private_copy import private_copy
from ..derivatives import leaves
from ..errors import OutOfTime, check_time, reading_until
from .conflicts import Conflict, conflict_reason, find_conflict
from .repair import least_change

# A conflict of more constraints is left as the certificate gives it.
MOST_TRIALS = 16
# With fewer, a further solve would end before it had an answer.
LEAST_EPOCHS = 100
# The nonzeros that all trials together may visit, which takes a fraction of a second.
TRIALS_WORK = 3e7


def diagnoser(model: Model, solution: Solution, settings: Settings) -> Callable[[], Fields]:
    """It may be called at any time, and speaks of the Parameters' values as they are now."""
    values = leaves.present_values(model.problem)

    @model.integers.applied()
    def diagnose() -> Fields:
        with single_threaded_blas(), np.errstate(all="ignore"), leaves.at_values(values):
            own, proof = _read_in_full(model, solution, settings)
            conflict = _smallest_conflict(own, proof, settings)
            return {
                "reason": conflict_reason(own, conflict),
                "conflict": tuple(map(model.problem.constraints.__getitem__, conflict.rows)),
                "conflict_rows": tuple(conflict.rows.values()),
                "repair": tuple((name, amount) for name, amount in conflict.repair),
            }

    return diagnose


def _read_in_full(model: Model, solution: Solution, settings: Settings) -> tuple[Model, Solution]:
    """A re-solve's proof may lean on more rows than it needs, and a parameter map's model on other
    epigraphs. So the diagnosis is that of a first solve, if that finds a proof too."""
    from purecd_model.engine.solver import solve

    if model.inputs is None and solution.method != "active_set":
        return model, solution
    full = read_model(private_copy(model.problem), model.gp, Memory())
    full.problem = model.problem
    found = solve(full.form, Task(settings, row_sizes=full.assembly.row_sizes))
    if found.limit == "interrupt":
        raise KeyboardInterrupt
    return (full, found) if found.status == "infeasible" else (model, solution)


def _smallest_conflict(model: Model, solution: Solution, settings: Settings) -> Conflict:
    """The conflict, and its repair, which may take as many epochs again as the solve did."""
    assert solution.ray is not None
    started, settings = clock(), replace(settings, exact=False)
    conflict = find_conflict(model, solution.ray)
    if model.rewrites:
        return conflict
    epochs = TRIALS_WORK / (model.form.matrix.entries + 10 * sum(model.form.shape) + 1000)
    trials = list(conflict.rows) if 1 < len(conflict.rows) <= MOST_TRIALS else []
    deadline = math.inf if settings.time_limit is None else started + settings.time_limit
    with contextlib.suppress(OutOfTime), reading_until(deadline):  # what is known by then stands
        if trials and (each := int(epochs / len(trials))) >= LEAST_EPOCHS:
            task = Task(replace(settings, max_epochs=each), started)
            for dropped in trials:
                conflict = _without(dropped, model, conflict, task)
        if (most := max(int(epochs), solution.epochs)) >= LEAST_EPOCHS:
            check_time()
            conflict.repair = least_change(model, Task(replace(settings, max_epochs=most), started))
    return conflict


def _without(dropped: int, model: Model, conflict: Conflict, task: Task) -> Conflict:
    """A constraint goes only if a new certificate does without it."""
    from purecd_model.engine.solver import solve

    if dropped not in conflict.rows or len(conflict.rows) == 1:
        return conflict
    constraints = model.problem.constraints
    numbers = [number for number in conflict.rows if number != dropped]
    rest = cp.Problem(cp.Minimize(0), [constraints[number] for number in numbers])
    smaller = read_model(private_copy(rest), False, Memory())
    found = solve(smaller.form, replace(task, row_sizes=smaller.assembly.row_sizes))
    if found.limit == "interrupt":
        raise KeyboardInterrupt
    if found.status != "infeasible" or found.ray is None:
        return conflict
    own = find_conflict(smaller, found.ray)
    return replace(
        own,
        rows={numbers[k]: rows for k, rows in own.rows.items()},
        weights={numbers[k]: weights for k, weights in own.weights.items()},
    )
