"""The engine's solution as a `Report`, and as the solution that CVXPY unpacks."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiler.timing import seconds_compiling
from purecd_model.engine.task import Settings
from purecd_model.form.outcome import Check, Solution
from purecd_model.report.deferred import Fields, complete, deferred
from purecd_model.report.report import NO_RAY, Report

from .. import internals as cvx
from ..canon.model import Model
from ..derivatives import leaves
from ..names import name_constraint
from . import answer, conflicts, evaluation
from .worst import worst_place

if TYPE_CHECKING:
    from .diagnosis import Diagnosis

# No true norm has a multiplier of this many times the force on a ball of radius zero.
ENDLESS_MULTIPLIER = 1e4
# From so many entries of A, evaluating the objective again takes time that shows.
COSTLY_ENTRIES = 50_000
# Below this share of its terms, an objective is evaluated as the user wrote it.
NEAR_ZERO = 1e-6
ENDLESS_VALUES = {"infeasible": math.inf, "unbounded": -math.inf}
# An error below this is rounding.
ROUNDING_ERROR = 1e-14
# Above this, a solve that aimed at 1e-8 has settled for less.
SETTLED_ERROR = 1e-7
FRAGILE = "fragile_objective"
"""A solution's attribute: CVXPY should not evaluate the objective. Its nested atoms go wrong at a
domain's edge, some call another solver, and many fail on a diagonal variable's sparse value.
Or it would only take time."""


def in_user_units(model: Model, check: Check) -> Check:
    if not (model.gp or model.form.maximize):
        return check
    objective, dual = map(model.in_user_units, (check.objective, check.dual_objective))
    return Check(check.epochs, check.seconds, objective, dual, *check[4:])


def describe(
    model: Model,
    solution: Solution,
    settings: Settings,
    history: Callable[[], tuple[Check, ...]],
    setup: float,
) -> Report:
    """The details wait until they are read, unless they would keep a large matrix alive. The
    violations do not wait if they need constants that the user may edit meanwhile. All that is said
    of an infeasible model waits.
    """
    status = solution.status
    known: dict[str, object] = {
        "status": status,
        "objective": objective(model, solution, settings),
        "epochs": solution.epochs,
        "finished_by": solution.finished_by,
        "method": solution.method,
        "timings": {"canonicalize": setup, **solution.timings},
        "limit": solution.limit,
        "zeroed": model.zeroed,
        "eps": settings.eps,
        "broken": (),
    }
    details = partial(_details, model, solution, settings)
    if status == "infeasible":
        known |= {"runaway": (), "ray": NO_RAY}
        stages = _diagnosis(model, solution, settings, lambda: details() | {"history": history()})
        return deferred(Report, known, *stages)
    report = deferred(
        Report,
        known,
        details,
        lambda: _explanation(model, solution, settings) | {"history": history()},
    )
    # All of a parameter map's models share a matrix, or have small ones.
    is_light = model.inputs is not None or model.form.matrix.entries < COSTLY_ENTRIES
    if not (is_light and status == "optimal" and solution.has_products):
        complete(report)
    elif not model.literal:
        complete(report, until="violations")
    return report


def _diagnosis(
    model: Model, solution: Solution, settings: Settings, details: Callable[[], Fields]
) -> list[Callable[[], Fields]]:
    """Its stages. They may run at any time, and speak of the Parameters' values as they are now."""
    values = leaves.present_values(model.problem)
    begun: list[Diagnosis] = []

    def figures() -> Fields:
        with leaves.at_values(values):
            return details()

    def conflict() -> Fields:
        from .diagnosis import Diagnosis  # which loads the simplex method

        begun[:] = [Diagnosis(model, solution, settings, values)]
        return begun[0].conflict()

    return [figures, conflict, lambda: begun[0].reason(), lambda: begun[0].repair()]


def objective(model: Model, solution: Solution, settings: Settings) -> float:
    status, value = solution.status, solution.check.objective
    if status in ENDLESS_VALUES:
        value = ENDLESS_VALUES[status]
    elif not model.literal:  # an epigraph variable may lie off its atom's value
        full = evaluation.with_auxiliaries(model, solution.point.x)
        true, floor = evaluation.objective(model, full), solution.check.dual_objective
        # No point beats the dual bound: that is an atom's formula failing at its domain's edge.
        slack = 10 * settings.eps * max(1.0, abs(floor))
        if math.isfinite(true) and not (status == "optimal" and true < floor - slack):
            value = true
    return model.in_user_units(value)


def _details(model: Model, solution: Solution, settings: Settings) -> dict[str, object]:
    x = solution.point.x
    full = x if model.literal else evaluation.with_auxiliaries(model, x)
    slots = solution.values(model.form)
    violations = answer.violations(model, slots, full)
    dual = model.in_user_units(ENDLESS_VALUES.get(solution.status, solution.check.dual_objective))
    gap = abs(objective(model, solution, settings) - dual)
    return {
        "dual_objective": dual,
        "gap": math.inf if math.isnan(gap) else gap,
        "violation": max(violations, default=0.0),
        "violations": violations,
        "worst": worst_place(model, violations, slots, full),
    }


def _explanation(model: Model, solution: Solution, settings: Settings) -> dict[str, object]:
    """For any status but "infeasible"."""
    status = solution.status
    names: tuple[str, ...] = ()
    if status == "unbounded":
        assert solution.ray is not None
        names = conflicts.runaway(model, solution.ray)
        entries = conflicts.runaway(model, solution.ray, labelled=True)
        return {
            "reason": conflicts.runaway_reason(model, entries) + model.integers.caveat,
            "runaway": names,
            "ray": conflicts.ray_by_variable(model, solution.ray),
        }
    reason = _reason(solution, settings) + model.integers.caveat
    has_cones = model.form.g.groups or model.form.h.groups
    for name in _without_multiplier(model, solution) if has_cones and status == "optimal" else ():
        reason += " " + conflicts.endless_multiplier_reason(name)
    if status == "user_limit" and solution.dependent is not None:
        reason += " " + conflicts.dependence_reason(model, solution.dependent)
    elif solution.drift is not None and (names := conflicts.runaway(model, solution.drift, 0.01)):
        reason += " " + conflicts.growth_reason(names)
    return {"reason": reason, "runaway": names}


def for_cvxpy(model: Model, solution: Solution, report: Report) -> cvx.Solution:
    values, duals = {}, {}
    if solution.status == "infeasible" and solution.ray is not None:
        duals = conflicts.certificate_duals(model, solution.ray)
    if solution.status in ("optimal", "user_limit"):
        values = answer.values(model, solution.point.x)
        if model.records:
            slope = solution.slopes(model.form)
            duals = answer.duals(model, slope, answer.multipliers(model, slope, False), False)
    result = cvx.Solution(solution.status, None, values, duals, {})
    for reduction, inverse in reversed(model.rewrites):
        result.opt_val = 0.0
        with np.errstate(over="ignore"):
            result = reduction.invert(result, inverse)
    result.opt_val = report.objective
    fragile = not model.literal or model.asks_a_solver or _spares_a_pass(model, solution)
    fragile = fragile or any([x.variable.attributes["diag"] for x in model.layouts])
    result.attr = attributes(report, fragile)
    return result


def _spares_a_pass(model: Model, solution: Solution) -> bool:
    """Whether that pass would be felt, and the form's objective is the user's to all digits."""
    form = model.form
    if solution.status != "optimal" or (
        model.inputs is None and form.matrix.entries < COSTLY_ENTRIES
    ):
        return False
    if model.inputs is None and any(type(atom.node) is cvx.QuadForm for atom in model.atoms):
        return False  # its factor may be rounded
    return abs(solution.check.objective) > NEAR_ZERO * (abs(form.constant) + solution.terms)


def attributes(report: Report, fragile: bool = True) -> dict[str, Any]:
    """What CVXPY makes `solver_stats` of."""
    setup, compiled = report.timings["canonicalize"], report.timings.get("compile", 0.0)
    return {
        cp.settings.SETUP_TIME: setup,
        cp.settings.SOLVE_TIME: report.timings["total"] - compiled - setup,
        cp.settings.NUM_ITERS: report.epochs,
        cp.settings.EXTRA_STATS: report,
        FRAGILE: fragile,
    }


def count_compiling(report: Report, started: float) -> None:
    """Add to the timings any compiling since the solve began, which `clock` leaves out."""
    if seconds := seconds_compiling(started):
        report.timings["total"] += seconds - report.timings.get("compile", 0.0)
        report.timings["compile"] = seconds


def _without_multiplier(model: Model, solution: Solution) -> list[str]:
    """The constraints "squares <= 0" that bear any force. `kkt` looks for every other such case."""
    names = []
    for number, record in zip(model.origins, model.records, strict=True):
        if record.cone and record.sides and record.unfold and number >= 0:
            if record.cone.function.groups[0].params[0, 0] > 0:  # the ball's radius
                continue
            dual = answer.cone_dual(model, record.cone, solution.slopes(model.form), False)
            if np.max(record.unfold(dual)) > ENDLESS_MULTIPLIER * np.abs(dual).sum():
                names.append(name_constraint(model.problem.constraints, number))
    return names[:3]


def small_term_doubt(solution: Solution) -> str:
    return (
        f"The objective's smallest term may be inaccurate: it needs eps = "
        f"{solution.eps_for_terms:.0e}, and the solve reached {solution.check.error:.0e}. "
        "Bring the weights closer together, or give that eps and a time_limit."
    )


def _reached(error: float) -> str:
    if error <= ROUNDING_ERROR:
        return ", and indeed to rounding"
    if error <= SETTLED_ERROR:
        return f", and indeed to {error:.0e}"
    return f". The solve settled for {error:.0e}; give a smaller eps to ask for more"


def _reason(solution: Solution, settings: Settings) -> str:
    if solution.status == "optimal":
        accuracy = f"eps = {settings.eps:g}" + ", or to rounding" * (settings.eps < 1e-12)
        if settings.exact:
            accuracy += _reached(solution.check.error)
        doubt = f" {small_term_doubt(solution)}" if solution.eps_for_terms else ""
        return f"Every constraint, dual feasibility and the gap hold to {accuracy}.{doubt}"
    if solution.status == "running":
        return "The solve is still running."
    if "vertex" in solution.timings:
        why = {"time_limit": "the time_limit ran out", "interrupt": "Ctrl-C was pressed"}
        cause = why.get(solution.limit or "", "rounding stopped the pivots; rescale the model")
        return f"The point is optimal to eps = {settings.eps:g}, but is not a vertex: {cause}."
    if solution.rank_unknown:
        return "Rounding hides the rank of the data, so no point can be shown to be optimal."
    error = f"a relative error of {solution.check.error:.1e} (eps = {settings.eps:g})"
    if solution.limit == "time_limit":
        return f"The time_limit of {settings.time_limit:g} s ran out at {error}; raise it to go on."
    if solution.limit == "max_epochs":
        return f"The max_epochs of {settings.max_epochs} ran out at {error}; raise it to go on."
    if solution.limit == "callback":
        return f"The callback stopped the solve at {error}."
    if solution.limit == "interrupt":
        return f"Ctrl-C stopped the solve at {error}; solve again to go on from here."
    return f"Progress stalled at {error}; loosen eps, or give a time_limit to keep trying."
