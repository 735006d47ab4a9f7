"""When kernels are loaded, or compiled, and the second process that helps after an install.

A process's first models take only the kernels that they call, so that a short script ends soon. One
that builds many is likely to go on. It takes all the rest, so that no later solve stalls.
"""

import atexit
import itertools
import os
import pkgutil
import sys
import weakref
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from subprocess import DEVNULL, Popen

from purecd_atoms import compiled
from purecd_model.runtime import threads

FOLDERS = ("engine", "linalg", "form", "frontend")  # those that a solve or a re-solve can call
# The second process compiles these first, as a first solve calls them late.
LATE = ("engine.termination", "engine.kernels.rows", "engine.newton")
NOTICE = "PURECD is compiling its kernels, once after installing. This takes up to a minute."
MANY = 6  # models; loading all takes a third of a second, which a process with fewer would notice

_seen, _count = weakref.WeakSet[object](), itertools.count(1)


def prepare(model: object) -> None:
    """Call before each solve, with an object that lives as long as the model."""
    if model not in _seen:
        _seen.add(model)
        if next(_count) == MANY:
            load_all()


@cache
@compiled.compiling
def load_all(folders: tuple[str, ...] = FOLDERS) -> int:
    """Load the kernels of these folders, compile those that are not on disk, and count them."""
    kernels = _kernels(folders)
    for kernel in reversed(kernels):  # so as to meet the second process in the middle
        kernel.load()
    return len(kernels)


def fill_cache() -> None:
    """What the second process runs."""
    compiled.after_compiling.clear()
    for kernel in _kernels(FOLDERS):
        kernel.load()


def _kernels(folders: tuple[str, ...]) -> list[compiled.Loadable]:
    """Those of the folders and of the atoms, in the same order in every process."""
    for folder in folders:  # some modules are otherwise imported only when they are first used
        package = import_module(f"purecd_model.{folder}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    order = [*(f"purecd_model.{name}" for name in LATE + folders), "purecd_atoms."]
    every = sorted(compiled.defined, key=lambda each: each.function.__module__)
    chosen = (k for name in order for k in every if k.function.__module__.startswith(name))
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
