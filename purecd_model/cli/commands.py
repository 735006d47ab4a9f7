"""Running a command, and turning what goes wrong into a sentence and an exit code."""

import io
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import cvxpy as cp

import purecd_model
from purecd_model import Report
from purecd_model.files import FileError, FileProblem, convert, read
from purecd_model.files.writing.disk import replace_file
from purecd_model.frontend.errors import NotConvexError
from purecd_model.frontend.options import RULES, check_options

from . import outputs, registration, values
from .outputs import Mistake
from .status_line import StatusLine

EXIT_CODES = {"optimal": 0, "infeasible": 3, "unbounded": 4, "user_limit": 5}
EXIT_MISTAKE = 2  # as argparse exits after bad usage
EXIT_INTERRUPTED = 130  # as a shell reports SIGINT
EXIT_BROKEN_PIPE = 141  # as a shell reports SIGPIPE
# The solver's messages name Python's options. These replacements, in order, make them name flags.
OPTIONS_AS_FLAGS = {
    "time_limit": "--time-limit",
    "max_epochs": "--max-epochs",
    "; solve again to go on from here": "",
    "The PURECD option ": "--",
    "----": "--",  # a flag that has been given its dashes twice
}


def run(arguments: Namespace) -> int:
    """Run a command, and return its exit code."""
    sys.stdout = sys.stdout or io.StringIO()  # it is None if it was closed
    sys.stderr = sys.stderr or io.StringIO()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        commands = {
            "solve": _solve,
            "explain": _explain,
            "convert": _convert,
            "register": _register,
            "compile": _compile,
        }
        code = commands[arguments.command](arguments)
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED
    except BrokenPipeError:  # as with `| head`; Python would fail again, flushing at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_BROKEN_PIPE
    except OSError as error:
        _say(f"error: {error.filename or 'the output'}: {error.strerror or error}.")
    except (Mistake, ImportError, NotConvexError) as error:
        _say(f"error: {error}")
    except (cp.SolverError, ValueError, MemoryError) as error:
        text = str(error).replace("vertex=True", "--vertex") or "there is not enough memory."
        _say(f"error: {arguments.file}: {text}")
    return EXIT_MISTAKE


def _compile(arguments: Namespace) -> int:
    count = purecd_model.load_kernels()
    print(f"{count} kernels are compiled.")
    return 0


def _register(arguments: Namespace) -> int:
    if arguments.undo:
        registration.unregister()
    else:
        registration.register()
    return 0


def _explain(arguments: Namespace) -> int:
    with _warnings_said():
        form = purecd_model.canonicalize(_read(arguments.file, arguments.relax))
    print(form)
    return 0


def _convert(arguments: Namespace) -> int:
    source, target = arguments.file, arguments.output
    if os.path.realpath(source) == os.path.realpath(target):
        raise Mistake(f"{target} would overwrite the model that is read. Give another name.")
    try:
        with _warnings_said(), StatusLine(f"converting {source}"), _ctrl_c_raises():
            renamed = convert(source, target, arguments.relax)
    except ValueError as error:
        raise Mistake(str(error)) from None
    if renamed:
        (old, new), count = renamed[0], len(renamed)
        _say(f"{count:,} of the names had to change for {target}, such as {old!r} to {new!r}.")
    return 0


def _solve(arguments: Namespace) -> int:
    options = {name: getattr(arguments, name) for name in RULES if name in arguments}
    try:
        check_options(options)
    except ValueError as error:
        raise Mistake(_with_flags(str(error))) from None
    is_fixed = arguments.integers == "fix"
    if is_fixed != (arguments.values is not None):
        raise Mistake("--integers fix and --values FILE go together: the file gives the plan.")
    if arguments.relax and arguments.integers not in (None, "relax"):
        raise Mistake(f"--relax contradicts --integers {arguments.integers}. Give one of them.")
    outputs.check_paths(
        arguments.file, arguments.values, arguments.solution, arguments.plot, arguments.sensitivity
    )
    with _warnings_said() as notes:
        problem = _read(arguments.file, arguments.relax or arguments.integers == "relax", is_fixed)
    if is_fixed:
        values.assign(problem, arguments.values)
    with _warnings_said() as later:
        report = _solved(problem, options, arguments.verbose)
    notes += later
    with _ctrl_c_raises():  # so that no half-written file stays behind
        try:
            if arguments.json:
                print(outputs.as_json(report, problem, arguments.file, notes), flush=True)
            else:
                print(_in_own_words(report), flush=True)
        finally:
            _write_files(arguments, problem, report)
    return EXIT_CODES[report.status]


@contextmanager
def _warnings_said() -> Iterator[list[str]]:
    """Print the warnings as the command's own, with no line of Python, and list them."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield notes
        finally:
            notes += dict.fromkeys(str(warning.message) for warning in caught)
            for note in notes:
                _say(f"warning: {note}")


def _read(file: str, relax: bool, keep_integers: bool = False) -> FileProblem:
    try:
        with StatusLine(f"reading {file}"):
            return read(file, relax, keep_integers=keep_integers)
    except FileError as error:
        text = str(error).replace("keep_integers=True", "--integers fix --values FILE to solve")
        raise Mistake(text.replace("relax=True", "--relax")) from None


def _solved(problem: FileProblem, options: dict[str, Any], verbose: bool) -> Report:
    solver = purecd_model.PURECD(on_limit="return")  # a stall has a report and an exit code too
    with (
        StatusLine("", wanted=not verbose) as line,
        redirect_stdout(sys.stderr),
        warnings.catch_warnings(),
        _ctrl_c_raises(),
    ):
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the report says why
        callback = line.show_report if line.live else None
        try:
            problem.solve(solver=solver, verbose=verbose, callback=callback, **options)
        except KeyboardInterrupt:
            if problem.solver_stats is None:  # there is no point yet
                raise
    return problem.solver_stats.extra_stats


def _write_files(arguments: Namespace, problem: FileProblem, report: Report) -> None:
    if arguments.solution and report.status in ("optimal", "user_limit"):
        replace_file(arguments.solution, outputs.as_csv(problem))
    elif arguments.solution:
        _say(f"{arguments.solution} was not written, as the model is {report.status}.")
    if arguments.plot:
        replace_file(arguments.plot, outputs.as_picture(report, arguments.plot))
    if arguments.sensitivity and report.status == "optimal":
        with StatusLine("finding the ranges"):
            content = purecd_model.sensitivity(problem).csv()
        replace_file(arguments.sensitivity, content)
    elif arguments.sensitivity:
        _say(f"{arguments.sensitivity} was not written, as the status is {report.status}.")


@contextmanager
def _ctrl_c_raises() -> Iterator[None]:
    before = signal.getsignal(signal.SIGINT)
    if before == signal.SIG_DFL:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _in_own_words(report: Report) -> str:
    reason = _with_flags(report.reason) if report.limit else report.reason
    return str(report).replace(report.reason, reason)


def _with_flags(text: str) -> str:
    for option, flag in OPTIONS_AS_FLAGS.items():
        text = text.replace(option, flag)
    return text


def _say(text: str) -> None:
    print(f"purecd: {text}", file=sys.stderr)
