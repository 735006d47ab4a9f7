"""The options of `problem.solve(solver="PURECD", ...)`, checked once, before any work."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiler.timing import compiling
from purecd_model.engine.task import SCHEDULES as PAPER_SCHEDULES
from purecd_model.engine.task import Settings, Task
from purecd_model.form.outcome import Solution
from purecd_model.report.report import Report

from .canon.integers import CHOICES as INTEGERS

SCHEDULES = ("adaptive", *PAPER_SCHEDULES)
ON_LIMIT = ("return", "raise")
CVXPY_ARGUMENTS = (  # those of `Problem.solve` for any solver, in their order after it
    "warm_start",
    "verbose",
    "bibtex",
    "gp",
    "qcp",
    "requires_grad",
    "enforce_dpp",
    "ignore_dpp",
    "canon_backend",
    "nlp",
    "method",
    "solver_path",
)
SOLVE_OPTIONS = ("verbose", "warm_start")  # those of them that an instance of the solver can hold
CVXPY_OPTIONS = ("use_quad_obj", "solver_verbose")  # CVXPY reads these and passes them on too
ELSEWHERE = {  # what other solvers call them
    "eps": ("eps_abs", "eps_rel", "tol", "tolerance", "abstol", "reltol", "feastol", "tol_feas"),
    "max_epochs": ("max_iter", "max_iters", "maxiter", "iterations", "epochs"),
    "time_limit": ("timeout", "max_time", "seconds"),
    "seed": ("random_state", "random_seed"),
    "threads": ("n_jobs", "num_threads", "max_threads"),
}

Finish = Callable[[Any], Callable[[Solution, Task], Solution]]


@dataclass(frozen=True)
class Options:
    settings: Settings
    schedule: str = "adaptive"
    callback: Callable[[Report], Any] | None = None
    on_limit: str | None = field(default=None, compare=False)  # it changes no answer
    """None returns at a limit that the user set, and raises at a stall."""
    finish: Finish | None = None
    """A stage after the solve. Given the model, it refuses it or returns what is to be run."""

    @property
    def may_map(self) -> bool:
        """Whether a parameter map may give the model. Its forms suit only the Newton methods."""
        return self.settings.polish and self.schedule == "adaptive" and self.finish is None


DEFAULTS = Options(Settings(exact=True))


def _number(value: object, kind: type = Real) -> bool:
    if type(value) is int or (type(value) is float and kind is Real):  # abstract classes are slow
        return True
    return isinstance(value, kind) and not isinstance(value, bool)


def _flag(value: object) -> bool:
    return isinstance(value, Integral | np.bool_) and value in (0, 1)


RULES: dict[str, tuple[str, Callable[[Any], bool], Callable[[Any], Any]]] = {
    "eps": ("a number above 0 and below 1", lambda v: _number(v) and 0 < v < 1, float),
    "time_limit": ("a number of seconds, 0 or more", lambda v: _number(v) and v >= 0, float),
    "max_epochs": (
        "a whole number, 0 or more",
        lambda v: _number(v) and 0 <= v < math.inf and v == int(v),
        lambda v: min(int(v), 2**62),
    ),
    "seed": (
        "a whole number from 0 to 2**63 - 1",
        lambda v: _number(v, Integral) and 0 <= v < 2**63,
        int,
    ),
    "threads": ("a whole number, 1 or more", lambda v: _number(v, Integral) and v >= 1, int),
    "polish": ("True or False", _flag, bool),
    "vertex": ("True or False", _flag, bool),
    "integers": ('"refuse", "relax" or "fix"', lambda v: isinstance(v, str) and v in INTEGERS, str),
    "schedule": (
        f"one of {', '.join(SCHEDULES)}",
        lambda v: isinstance(v, str) and v in SCHEDULES,
        str,
    ),
    "callback": ("a function that takes a Report", callable, lambda v: v),
    "on_limit": ('"return" or "raise"', lambda v: isinstance(v, str) and v in ON_LIMIT, str),
}


def check_options(given: Mapping[str, Any] | None) -> Options:
    """An option that is None keeps its default."""
    if not given:
        return DEFAULTS
    checked = {}
    for name, value in given.items():
        if name in CVXPY_OPTIONS:
            continue
        if name not in RULES:
            raise ValueError(_unknown(name))
        expected, valid, convert = RULES[name]
        if value is None:
            continue
        if not valid(value):
            raise ValueError(f"The PURECD option {name} must be {expected}, but it is {value!r}.")
        checked[name] = convert(value)
    if checked.get("time_limit") == math.inf:
        del checked["time_limit"]
    checked.pop("integers", None)  # it decides how the model is read, and not how it is solved
    own = {name: checked.pop(name) for name in {"schedule", "callback", "on_limit"} & set(checked)}
    if checked.pop("vertex", False):
        with compiling:
            from .vertex import vertex_stage
        own["finish"] = vertex_stage
    exact = "eps" not in checked and checked.get("polish", True) and "finish" not in own
    return Options(Settings(**checked, exact=exact), **own)


def without_cvxpys(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a call of `solve` that are options of ours."""
    return {name: value for name, value in arguments.items() if name not in CVXPY_ARGUMENTS}


def enforce_on_limit(report: Report, options: Options) -> None:
    """Raise in place of "user_limit" where that is due, before any value is stored."""
    if report.status != "user_limit" or options.on_limit == "return":
        return
    if report.limit == "stall":
        message = f'PURECD gave up. {report.reason} For its best point, pass on_limit="return".'
    elif options.on_limit is None:
        return
    elif report.limit == "interrupt":
        raise KeyboardInterrupt
    else:
        message = f'PURECD stopped early, and on_limit is "raise". {report.reason}'
    error = cp.SolverError(message)
    error.report = report
    raise error


def _unknown(name: str) -> str:
    meanings = {other: ours for ours, others in ELSEWHERE.items() for other in others}
    meanings |= {ours: ours for ours in (*RULES, *SOLVE_OPTIONS)}
    nearest = difflib.get_close_matches(name.lower(), meanings, 1, 0.5)
    hint = f" Did you mean {meanings[nearest[0]]!r}?" if nearest else ""
    return f"PURECD has no option {name!r}.{hint} Its options are {', '.join(RULES)}."
