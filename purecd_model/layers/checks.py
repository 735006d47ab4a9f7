"""Checking what a layer is built from, and what it is called with."""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.frontend import internals as cvx
from purecd_model.frontend.derivatives.leaves import in_structure
from purecd_model.frontend.errors import warn_the_caller
from purecd_model.frontend.options import RULES, check_options

from .rounding import with_declared_sign

Shape = tuple[int, ...]

STRUCTURES = ("symmetric", "PSD", "NSD", "diag", "sparsity")
# Derivatives need the optimum that the Newton methods give, of the model as it was written.
REFUSED_OPTIONS = {"vertex": "a vertex", "schedule": "one of the paper's schedules"}


def check_model(
    problem: cp.Problem,
    parameters: Sequence[cp.Parameter],
    variables: Sequence[cp.Variable],
    gp: bool,
) -> None:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"A layer takes a cvxpy.Problem, not a {type(problem).__name__}.")
    for name, given in (("parameters", parameters), ("variables", variables)):
        if not isinstance(given, list | tuple) or not given:
            raise ValueError(f"The layer's {name} must be a list or a tuple that is not empty.")
    unlisted = {id(parameter): parameter for parameter in problem.parameters()}
    for parameter in parameters:
        if unlisted.pop(id(parameter), None) is None:
            raise ValueError(
                f"The layer's parameters must be those of the problem, each listed once, but "
                f"{_name(parameter)} is not one of them, or is listed twice."
            )
    for parameter in unlisted.values():
        raise ValueError(
            f"The layer's parameters must be all of the problem's, but {parameter.name()} is "
            "missing. List it, or make it a constant."
        )
    duals = [dual for constraint in problem.constraints for dual in constraint.dual_variables]
    known = {id(variable) for variable in (*problem.variables(), *duals)}
    for variable in variables:
        if id(variable) not in known:
            raise ValueError(
                f"{_name(variable)} is neither a variable of the problem nor one of its dual "
                "variables. For a dual value, list `constraint.dual_variables[0]`."
            )
    for leaf in (*parameters, *variables):
        if leaf.is_complex():
            raise ValueError(
                f"A layer takes and gives real numbers, but {leaf.name()} is complex. Use one "
                "leaf for its real part, and one for its imaginary part."
            )
    if gp or not problem.is_dcp():
        cvx.check_rules(problem, gp)


def _name(item: object) -> str:
    return item.name() if isinstance(item, cp.Expression) else f"a {type(item).__name__}"


def own_options(solver: object, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Those that PURECD has. A program that was written for another solver runs, with a warning."""
    options = {name: v for name, v in (given or {}).items() if name in (*RULES, "verbose")}
    ignored = [repr(name) for name in given or () if name not in options]
    if solver is not None and str(solver).upper() != "PURECD":
        ignored.insert(0, f"solver={solver!r}")
    if ignored:
        warn_the_caller(
            f"The layer solves with PURECD, and ignores {', '.join(ignored)}. Its solver_args are "
            f"{', '.join(name for name in RULES if name not in REFUSED_OPTIONS)}."
        )
    for name, what in REFUSED_OPTIONS.items():
        if options.get(name) not in (None, False, "adaptive"):
            raise ValueError(f"A layer cannot ask for {what}. Remove {name} from solver_args.")
    check_options({name: value for name, value in options.items() if name != "verbose"})
    return options


def batch_shape(parameters: Sequence[cp.Parameter], shapes: Sequence[Shape]) -> Shape:
    """(members,), or () if no value has a batch axis."""
    if len(shapes) != len(parameters):
        raise ValueError(
            f"The layer takes one tensor for each of its {len(parameters)} Parameters, but it was "
            f"given {len(shapes)}."
        )
    counts = {}
    for number, (parameter, shape) in enumerate(zip(parameters, shapes, strict=True)):
        if shape == parameter.shape:
            continue
        if not shape or shape[1:] != parameter.shape:
            batched = ", ".join(map(str, ("batch", *parameter.shape)))
            raise ValueError(
                f"Argument {number}, for the Parameter {parameter.name()}, must have the shape "
                f"{parameter.shape} or ({batched}), but it has {shape}."
            )
        counts[f"{parameter.name()} has {shape[0]}"] = shape[0]
    if len(set(counts.values())) > 1:
        raise ValueError(f"Batched Parameters need as many members each: {', '.join(counts)}.")
    return tuple(set(counts.values()))


def member_name(member: int, batch: Shape) -> str:
    if not batch:
        return "the layer's problem"
    place = tuple(map(int, np.unravel_index(member, batch)))
    return f"member {member if len(batch) == 1 else place} of the batch"


def checked_value(parameter: cp.Parameter, values: Array, batch: Shape) -> Array:
    """The layer's own copy of a Parameter's values, which have a first axis for the members."""
    values = np.array(values, float)
    refuse(np.isnan(values), parameter, "holds NaN", batch)
    values = with_declared_sign(parameter, structured(parameter, values))
    if sign := int(parameter.is_nonneg()) - int(parameter.is_nonpos()):
        refuse(sign * values < 0, parameter, "does not have the sign declared for it", batch)
    return values


def checked_logarithm(parameter: cp.Parameter, values: Array, batch: Shape) -> Array:
    refuse(values == 0, parameter, "holds a zero, which a geometric program cannot take", batch)
    return np.log(values)


def refuse(is_bad: Array, parameter: cp.Parameter, fault: str, batch: Shape) -> None:
    if is_bad.any():
        where = _for_first(is_bad, batch)
        raise ValueError(f"The value of the Parameter {parameter.name()}{where} {fault}.")


def _for_first(is_bad: Array, batch: Shape) -> str:
    """Words for the first member with a bad entry, unless the members share their entries."""
    member = int(np.argwhere(is_bad)[0, 0])
    return f" for {member_name(member, batch)}" if len(is_bad) > 1 else ""


def structured(parameter: cp.Parameter, values: Array) -> Array:
    """The symmetric, diagonal or sparse part of each value or gradient, as the Parameter has it."""
    if not any(parameter.attributes[name] for name in STRUCTURES):
        return values
    return np.stack([in_structure(parameter, value) for value in values])


def require_finite(gradient: Array, what: str, batch: Shape) -> None:
    if (is_bad := ~np.isfinite(gradient)).any():
        raise FloatingPointError(
            f"{what}{_for_first(is_bad, batch)} holds NaN or an infinity. The backward pass has "
            "stopped, so that this does not reach the weights."
        )
