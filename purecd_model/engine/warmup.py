"""When kernels are loaded, or compiled, and the second process that helps after an install.

A process's first model takes only the kernels that it calls, so that a short script ends soon. One
that builds a second model is likely to go on. It takes all the rest, so that no later solve stalls.
"""

import atexit
import os
import sys
import weakref
from contextlib import suppress
from functools import cache
from pathlib import Path
from subprocess import DEVNULL, Popen

from purecd_atoms import compiled
from purecd_model.runtime import threads

from . import solve as solve  # with it come all the modules that hold a solve's kernels

PACKAGES = (
    "purecd_atoms.",
    "purecd_model.engine.",
    "purecd_model.form.",
    "purecd_model.frontend.",
    "purecd_model.linalg.",
)
NOTICE = "PURECD is compiling its kernels, once after installing. This takes 10 to 30 seconds."

_first_model: list[weakref.ref[object]] = []


def prepare(model: object) -> None:
    """Call before each solve, with an object that lives as long as the model."""
    if not _first_model:
        _first_model.append(weakref.ref(model))
    elif _first_model[0]() is not model:
        load_all()


@cache
@compiled.compiling
def load_all(packages: tuple[str, ...] = PACKAGES) -> int:
    """Load the kernels of these packages, compile those that are not on disk, and count them."""
    kernels = _kernels(packages)
    for kernel in kernels:
        kernel.load()
    return len(kernels)


def compile_backwards() -> None:
    """The second process works from the other end, so that the two meet in the middle."""
    compiled.after_compiling.clear()
    for kernel in reversed(_kernels(PACKAGES)):
        kernel.load()


def _kernels(packages: tuple[str, ...]) -> list[compiled.Loadable]:
    """Those of the imported modules, in the same order in every process."""
    chosen = [each for each in compiled.defined if each.function.__module__.startswith(packages)]
    return sorted(chosen, key=lambda each: each.function.__module__, reverse=True)


@cache
def _ask_for_help() -> Popen[bytes] | None:
    """The second process only fills the cache, so nothing is lost if it fails or cannot start."""
    if sys.stderr is not None and sys.stderr.isatty():
        print(NOTICE, file=sys.stderr, flush=True)
    # In a frozen or embedded program, the executable is that program.
    if threads.available() < 2 or not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    command = [sys.executable, "-P", "-c", f"import {__name__} as w; w.compile_backwards()"]
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    with suppress(OSError):
        process = Popen(
            command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL,
            env={**os.environ, "PYTHONPATH": path},
        )  # fmt: skip
        atexit.register(_stop, process)
        return process
    return None


def _stop(process: Popen[bytes]) -> None:
    process.kill()
    process.wait()


compiled.after_compiling.append(_ask_for_help)
