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

# The second process compiles in this order. First come those that a first solve calls late.
PACKAGES = (
    "purecd_model.engine.termination.",
    "purecd_model.engine.kernels.rows",
    "purecd_model.engine.newton.",
    "purecd_model.engine.",
    "purecd_model.linalg.",
    "purecd_model.form.",
    "purecd_model.frontend.",
    "purecd_atoms.",
)
NOTICE = "PURECD is compiling its kernels, once after installing. This takes up to a minute."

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
    for kernel in reversed(kernels):  # so as to meet the second process in the middle
        kernel.load()
    return len(kernels)


def fill_cache() -> None:
    """What the second process runs."""
    compiled.after_compiling.clear()
    for kernel in _kernels(PACKAGES):
        kernel.load()


def _kernels(packages: tuple[str, ...]) -> list[compiled.Loadable]:
    """Those of the imported modules, in the same order in every process."""
    every = sorted(compiled.defined, key=lambda each: each.function.__module__)
    chosen = (k for name in packages for k in every if k.function.__module__.startswith(name))
    return list(dict.fromkeys(chosen))


@cache
def _ask_for_help() -> Popen[bytes] | None:
    """The second process only fills the cache, so nothing is lost if it fails or cannot start."""
    if sys.stderr is not None and sys.stderr.isatty():
        print(NOTICE, file=sys.stderr, flush=True)
    # In a frozen or embedded program, the executable is that program.
    if threads.available() < 2 or not Path(sys.executable or "").name.lower().startswith("python"):
        return None
    command = [sys.executable, "-P", "-c", f"import {__name__} as w; w.fill_cache()"]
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
