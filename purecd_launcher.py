"""The `purecd` command's arguments.

This module stands outside `purecd_model`, which takes a second to import CVXPY, so that `--help`
and mistakes of usage are answered at once.
"""

import argparse
import signal
import sys
from typing import Any

EXIT_CODES = "exit codes: 0 optimal, 2 bad usage or input, 3 infeasible, 4 unbounded, 5 a limit"


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"purecd {version('purecd-model')}")
        parser.exit()


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "purecd",
        description="Solve an LP or a QP from an MPS, QPS or CPLEX LP file with PURE-CD.",
        epilog="`purecd solve --help` lists the options.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        own = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            usage="%(prog)s FILE [options]",
            prog=f"purecd {name}",
            epilog=epilog,
            allow_abbrev=False,  # an abbreviation would break once a later option shares it
        )
        own.add_argument("file", metavar="FILE", help="an MPS, QPS or LP file, plain or gzipped")
        own.add_argument("--relax", action="store_true", help="treat integer columns as continuous")
        return own

    solve = command("solve", "solve a model and print its report", EXIT_CODES)
    command("explain", "print the saddle form that a model becomes")
    convert = command("convert", "write a model in another format")
    convert.usage = "%(prog)s FILE OUTPUT [options]"
    convert.add_argument("output", metavar="OUTPUT", help="ends in .lp or .mps, or these and .gz")
    commands.add_parser(
        "register",
        help="make PURECD available to CVXPY with no import",
        description="Make PURECD available to CVXPY in this Python environment, with no import.",
        allow_abbrev=False,
    ).add_argument("--undo", action="store_true", help="remove the registration")
    commands.add_parser(
        "compile",
        help="compile all kernels now, so that no solve has to",
        description="Compile all kernels now, as when building an image, so that no solve has to.",
    )

    add = solve.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print the report as JSON")
    add("--solution", metavar="FILE.csv", help="write the names, values and duals")
    add("--sensitivity", metavar="FILE.csv", help="write the prices and their ranges")
    add("--plot", metavar="FILE", help="draw the convergence (.png, .svg or .pdf)")
    add("-v", "--verbose", action="store_true", help="print the table of checks to stderr")

    add = solve.add_argument_group("solver").add_argument
    add("--eps", type=float, help="the relative tolerance, such as 1e-8")
    add("--time-limit", type=float, metavar="SECONDS", help="stop after this time")
    add("--max-epochs", type=float, metavar="N", help="stop after this many passes over the data")
    add("--seed", type=int, metavar="N", help="the seed of the row sampling")
    add("--threads", type=int, metavar="N", help="use at most this many threads")
    add("--polish", action=argparse.BooleanOptionalAction, help="allow the finishing step")
    add("--vertex", action="store_true", help="move an LP's answer to an optimal vertex")
    add("--schedule", metavar="NAME", help="adaptive (the default), or one of the paper's six")

    add = solve.add_argument_group("integer columns").add_argument
    add("--integers", metavar="HOW", help="refuse (the default), relax, or fix them at --values")
    add("--values", metavar="FILE", help="a solution file, with a name and a value on each line")
    return parser


def main() -> int:
    parser = make_parser()
    if not sys.argv[1:]:
        parser.print_help(sys.stderr)
        parser.exit(2)
    arguments = parser.parse_args()
    # Until there is a point to report, Ctrl-C just ends the process, with no traceback.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from purecd_model.cli import run

    return run(arguments)
