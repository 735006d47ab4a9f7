"""The disk cache, seen from fresh processes that import a tiny program and a copy of the package.

Root ignores permission bits, so a folder is made unwritable by putting a file in its place.
"""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import purecd_atoms
from purecd_atoms.compiled import REORDER, Prox, inline, kernel
from purecd_atoms.compiler import backend, cache

HELPER = """
from purecd_atoms.compiled import inline

@inline
def scaled(x):
    return {factor} * x
"""
MAIN = """
from constants import OFFSET
from helper import scaled
from purecd_atoms.compiled import Prox, kernel

@kernel("f8")
def run(x):
    return scaled(x) + OFFSET

def _prox(v, out, size, step, params):
    out[0] = scaled(v[0])

prox = Prox(_prox)
"""
SCRIPT = """
import ctypes as c, main
from purecd_atoms.compiler.timing import compilations
v, out, at = c.c_double(1), c.c_double(0), c.c_void_p
prox = c.CFUNCTYPE(None, at, at, c.c_int64, c.c_double, at)(main.prox.address)
prox(c.byref(v), c.byref(out), 1, 1.0, None)
print(main.run(1.0), out.value, len(compilations))
"""
OWN_CACHE = "site/purecd_atoms/__pycache__"
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has other folders and limits")


@pytest.fixture
def install(tmp_path):
    (tmp_path / "temporary").mkdir()
    package, no_cache = Path(purecd_atoms.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(package, tmp_path / "site/purecd_atoms", ignore=no_cache)
    (tmp_path / "site/helper.py").write_text(HELPER.format(factor=2))
    (tmp_path / "site/constants.py").write_text("OFFSET = 0")
    (tmp_path / "site/main.py").write_text(MAIN)
    return tmp_path


def finished(script, install, **more):
    home = str(install / "home")
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(install / "temporary")}
    command = [sys.executable, "-B", "-c", script]
    options = {"cwd": install / "site", "env": environment | more, "capture_output": True}
    done = subprocess.run(command, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done


def run(install, before="", **environment):
    """The kernel's answer, the prox's answer, and how many of the two were compiled."""
    return tuple(map(float, finished(before + SCRIPT, install, **environment).stdout.split()))


def test_an_edit_to_a_helper_or_a_constant_runs_no_stale_code(install):
    assert run(install) == (2, 2, 2)
    assert run(install) == (2, 2, 0)
    (install / "site/helper.py").write_text(HELPER.format(factor=3))
    assert run(install) == (3, 3, 2)
    (install / "site/constants.py").write_text("OFFSET = 10")
    assert run(install) == (13, 3, 1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data, other: data[: len(data) // 2],
        lambda data, other: b"",
        lambda data, other: data[:512] + bytes(1024) + data[1536:],
        lambda data, other: other,
    ],
    ids=["short", "empty", "zeros", "swapped"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(install, damage):
    run(install)
    files = list((install / OWN_CACHE).iterdir())
    first, second = (path.read_bytes() for path in files)
    files[0].write_bytes(damage(first, second)), files[1].write_bytes(damage(second, first))
    assert run(install) == (2, 2, 2)
    assert run(install) == (2, 2, 0)


@posix
def test_a_kernel_that_cannot_be_saved_still_runs(install):
    full_disk = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (100, 100))"
    done = finished(full_disk + SCRIPT, install)
    assert done.stdout.split() == ["2.0", "2.0", "2"]
    assert done.stderr.count("could not save") == 1
    assert list((install / OWN_CACHE).iterdir()) == []


@posix
def test_an_images_kernels_serve_a_user_who_cannot_write_there(install):
    assert run(install, "import os; os.umask(0o022)") == (2, 2, 2)
    assert all(path.stat().st_mode & 0o004 for path in (install / OWN_CACHE).iterdir())
    for path in (install / "site").rglob("*"):  # an image's layers round the files' times
        os.utime(path, (0, 0))
    read_only = """
import pathlib
touch = pathlib.Path.touch
def refuse(path):
    if "site" in path.parts:
        raise PermissionError
    touch(path)
pathlib.Path.touch = refuse
"""
    assert run(install, read_only) == (2, 2, 0)
    (install / "site/constants.py").write_text("OFFSET = 10")
    assert run(install, read_only) == (12, 2, 1)
    assert len(list((install / "home").rglob("*.kernel"))) == 1
    assert run(install, read_only) == (12, 2, 0)


def test_a_chosen_folder_is_the_only_one(install):
    run(install)
    assert run(install, NUMBA_CACHE_DIR=str(install / "chosen")) == (2, 2, 2)
    assert len(list((install / "chosen").rglob("*.kernel"))) == 2


@posix
@pytest.mark.parametrize(("blocked", "folder"), [([], "home"), (["home"], "temporary")])
def test_a_read_only_install_caches_elsewhere(install, blocked, folder):
    for name in [OWN_CACHE, *blocked]:
        (install / name).touch()
    assert run(install) == (2, 2, 2)
    assert list((install / folder).rglob("*.kernel"))
    assert run(install) == (2, 2, 0)


@posix
def test_a_temporary_folder_that_others_can_write_is_not_used(install):
    for name in (OWN_CACHE, "home"):
        (install / name).touch()
    shared = install / f"temporary/purecd-cache-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert run(install) == (2, 2, 2)
    assert not list(shared.iterdir())


def test_a_later_process_loads_none_of_numbas_implementations():
    script = """
import sys, purecd_atoms
print(purecd_atoms.square(1)(3.0), round(purecd_atoms.logistic(1).prox([1.0])[0], 6))
print("numba.np.linalg" in sys.modules)
"""
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["9.0", "0.401058", "False"]


@inline
def total(values):
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


def test_a_helper_keeps_its_order_of_sums_after_a_kernel_that_may_reorder_them(
    monkeypatch, tmp_path
):
    monkeypatch.setattr(cache, "chosen_folder", lambda: str(tmp_path))
    values = np.array([1e16, *[1.0] * 255])  # added in order, each one is rounded away
    kernel("f8[]", REORDER)(lambda values: total(values))(values)
    assert kernel("f8[]")(lambda values: total(values))(values) == 1e16


def test_ctrl_c_waits_for_the_kernel_and_leaves_the_compiler_whole(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "chosen_folder", lambda: str(tmp_path))
    compile_function, ended = backend.compile_function, []

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        ended.append(compile_function(*arguments))
        return ended[0]

    double = kernel("f8")(lambda x: 2 * x)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(backend, "compile_function", interrupted)
        double(1.0)
    assert ended and double(4.0) == 8
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@inline
def line(x, slope=2.0, offset=1):
    return slope * x + offset


def test_a_helper_takes_keywords_and_defaults(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "chosen_folder", lambda: str(tmp_path))
    calls = kernel("f8")(lambda x: (line(x), line(x, offset=0.5), line(slope=3, x=x)))
    assert calls(10.0) == (21, 20.5, 31)

    def shifted(v, out, size, step, params):
        out[0] = line(v[0], offset=step)

    v, out, at = ctypes.c_double(10), ctypes.c_double(0), ctypes.c_void_p
    shape = ctypes.CFUNCTYPE(None, at, at, ctypes.c_int64, ctypes.c_double, at)
    prox = Prox(shifted, on_disk=False)
    shape(prox.address)(ctypes.byref(v), ctypes.byref(out), 1, 4.0, None)
    assert out.value == 24
