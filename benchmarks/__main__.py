"""Each command prints Markdown. With no command, `compare` runs."""

import argparse
import importlib
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from . import (
    batches,
    compare,
    factor,
    front_end,
    growth,
    large,
    loops,
    parts,
    path,
    reading,
    risk,
    sensitivity,
    specialists,
    startup,
    sweeps,
)
from .answers import EXACT_SOLVERS
from .isolate import Failed
from .solvers import OURS, PEERS


def _names(text: str) -> list[str]:
    return text.split(",")


def _positive(text: str) -> float:
    if not 0 < float(text) < float("inf"):
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def _main_of(module: str) -> Callable[[argparse.Namespace], str]:
    return lambda args: importlib.import_module(f"benchmarks.{module}").main()


FLAGS: dict[str, dict[str, Any]] = {
    "--only": {"type": _names, "metavar": "A,B", "help": "the problems to run"},
    "--solvers": {"type": _names, "metavar": "A,B", "default": [OURS, *PEERS]},
    "--size": {"type": _positive, "default": 1.0, "help": "multiplies the amount of data"},
    "--seconds": {
        "type": _positive,
        "default": 4.0,
        "help": "the limit on a solve (default %(default)g)",
    },
    "--options": {"type": json.loads, "default": {}, "help": f"for {OURS}, as JSON"},
    "--folder": {"type": Path, "help": "run these public files instead of generated problems"},
    "--json": {"type": Path, "metavar": "FILE", "help": "keep the results, after each problem"},
    "--picture": {"type": Path, "metavar": "FILE", "help": "draw the profile (.svg, .png, .pdf)"},
    "--table": {"type": Path, "metavar": "FILE", "help": "also write the Markdown here"},
    "results": {"type": Path, "help": "a file that --json wrote"},
}
COMMANDS = {
    "compare": (
        compare.run,
        "beside other CVXPY solvers",
        "--only --solvers --size --seconds --options --folder --json --picture",
    ),
    "planning": (
        compare.run_planning,
        "models over time and networks, beside interior-point and simplex solvers",
        "--only --solvers --size --seconds --options --json --picture",
    ),
    "operators": (
        compare.run_operators,
        "pictures, signals and transports, beside SCS and Clarabel",
        "--only --solvers --size --seconds --options --json --picture",
    ),
    "spectral": (
        compare.run_spectral,
        "semidefinite programs and functions of matrices, beside SCS and Clarabel",
        "--only --solvers --size --seconds --options --json --picture",
    ),
    "small": (
        compare.run_small,
        "homework-sized models, beside interior-point and simplex solvers",
        "--only --solvers --size --seconds --options --json --picture",
    ),
    "loops": (loops.run, "re-solves as Parameters change", "--only --solvers"),
    "growth": (
        growth.run,
        "time and peak memory of the planning models at ten times the horizon",
        "--only --solvers --size --seconds --options",
    ),
    "factor": (factor.run, "the sparse LDL' beside QDLDL and SuperLU", "--only --size --seconds"),
    "replay": (compare.replay, "the table and picture of stored results", "results --picture"),
    "specialists": (specialists.run, "beside scikit-learn and skglm", "--only --size --seconds"),
    "risk": (risk.run, "limits beside penalties, CVQP and ReHLine", "--only --size --seconds"),
    "canonicalize": (front_end.run, "the front end beside CVXPY's", "--only --size"),
    "path": (path.run, "a warm lasso path against fresh problems", "--size"),
    "threads": (large.threads, "two threads against one", "--size"),
    "scale": (large.scale, "time and peak memory at 5 and 50 million nonzeros", "--size"),
    "startup": (startup.run, "the first solve, and a later process", ""),
    "reading": (reading.run, "reading a model file, against highspy alone", "--size --folder"),
    "sensitivity": (sensitivity.run, "the whole table, against the solve", "--only --size"),
    "sweeps": (sweeps.run, "a sweep on two Dask workers against one", "--size"),
    "parts": (parts.rounds, "decompose: rounds and bytes at 4, 16 and 64 parts", "--only --size"),
    "cluster": (parts.cluster, "decompose: a fit that is larger than a worker's memory", "--size"),
    "batch": (batches.small_qps, "a sweep of small QPs against a loop of re-solves", "--size"),
    "layers": (batches.layers, "a training step, beside cvxpylayers with Moreau", "--only --size"),
    "derivatives": (_main_of("derivatives"), "a solve and backward, against diffcp", ""),
    "epoch": (_main_of("epoch"), "an epoch against SciPy and BLAS products", ""),
    "schedules": (_main_of("schedules"), "an epoch of each schedule, in adaptive epochs", ""),
    "symbolic": (_main_of("symbolic"), "an epoch of a SymPy loss against the logistic", ""),
}
DEFAULTS: dict[str, dict[str, Any]] = {
    "planning": {"solvers": [OURS, *EXACT_SOLVERS]},
    "operators": {"solvers": [OURS, "SCS", "CLARABEL"], "seconds": 20.0},
    "spectral": {"solvers": [OURS, "SCS", "CLARABEL"]},
    "small": {"solvers": [OURS, *EXACT_SOLVERS, "QOCO"]},
    "loops": {"solvers": [OURS, "CLARABEL", "OSQP", "PIQP"]},
    "growth": {"solvers": [OURS, "CLARABEL"], "seconds": 30.0},
    "factor": {"seconds": 30.0},
    "risk": {"seconds": 30.0},
}


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    commands = parser.add_subparsers(metavar="command")
    for name, (run, summary, flags) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        for flag in [*flags.split(), "--table"]:
            command.add_argument(flag, **FLAGS[flag])
        command.set_defaults(run=run, **DEFAULTS.get(name, {}))
    if not arguments or (arguments[0].startswith("-") and arguments[0] not in ("-h", "--help")):
        arguments = ["compare", *arguments]
    args = parser.parse_args(arguments)
    try:
        text = args.run(args)
    except Failed as error:
        raise SystemExit(f"the measurement failed: {error}") from None
    print(text, end="")
    if args.table:
        args.table.parent.mkdir(parents=True, exist_ok=True)
        args.table.write_text(text)


if __name__ == "__main__":
    main(sys.argv[1:])
