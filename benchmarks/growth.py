"""How time and peak memory grow when a planning model gets ten times the horizon, or one with
operators, which is run only by name, ten times its size."""

from argparse import Namespace
from typing import Any

import cvxpy as cp

from . import operators, planning, problems
from .answers import TOLERANCE, measure
from .compare import chosen, installed
from .isolate import (
    Failed,
    OutOfTime,
    deadline,
    in_fresh_process,
    need_peak_memory,
    seconds_of,
    watch_memory,
)
from .results import machine
from .solvers import OURS, warm_up
from .tables import figure, table

# Below this many megabytes a solve may fit in memory that was freed before, and seem to need none.
LEAST_MEMORY = 3.0

Outcome = tuple[float, float] | str  # seconds and megabytes, or why there are none


def _solve(solver: str, name: str, size: float, limit: float, options: dict[str, Any]) -> Outcome:
    try:
        warm_up(solver, name)
    except cp.SolverError as error:
        if "cannot solve this problem" in str(error):
            return "unsupported"
    problem, risen = problems.generate(name, size), watch_memory()
    with deadline(limit):
        seconds = seconds_of(problem.solve, solver=solver, **options)
    megabytes = risen() / 1e6
    if problem.status != "optimal":
        return problem.status.replace("_", " ")
    violation = measure(problem)[1]
    return (seconds, megabytes) if violation is not None and violation <= TOLERANCE else "violated"


def _attempt(solver: str, name: str, size: float, args: Namespace) -> Outcome:
    options = args.options if solver == OURS else {}
    try:
        return in_fresh_process(_solve, solver, name, size, args.seconds, options)
    except OutOfTime:
        return f"> {args.seconds:g}"
    except Failed:
        return "error"


def cells(short: Outcome, long: Outcome) -> list[str]:
    """Seconds at both sizes and their ratio, then the same for megabytes."""
    row = []
    for column, least in enumerate((0.0, LEAST_MEMORY)):
        pair = [run if isinstance(run, str) else run[column] for run in (short, long)]
        known = not any(isinstance(value, str) for value in pair) and pair[0] > least
        row += [value if isinstance(value, str) else figure(value) for value in pair]
        row.append(f"{figure(pair[1] / pair[0])}x" if known else "")
    return row


def run(args: Namespace) -> str:
    need_peak_memory()
    rows, solvers = [], installed(args.solvers)
    names = [*planning.FAMILIES, *(operators.FAMILIES if args.only else ())]
    for name in chosen(args.only, names):
        for solver in solvers:
            runs = (_attempt(solver, name, times * args.size, args) for times in (1, 10))
            rows.append([name, solver, *cells(*runs)])
    header = ["Problem", "Solver", "Seconds", "at 10x", "Growth", "Peak MB", "at 10x", "Growth"]
    return (
        f"Time in `problem.solve` and the resident memory that it adds, at size {args.size:g} and"
        f" at {10 * args.size:g}. A run counts if it ends optimal at a feasible point.\n\n"
        f"{table(header, rows)}\nMeasured on {machine()}.\n"
    )
