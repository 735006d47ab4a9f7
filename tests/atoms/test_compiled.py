"""The disk cache, seen from fresh processes that import a tiny package.

Root ignores permission bits, so a folder is made unwritable by putting a file in its place.
"""

import os
import subprocess
import sys

import numba
import pytest

from purecd_atoms import loading

HELPER = """
from purecd_atoms.compiled import inline

@inline
def scaled(x):
    return {factor} * x
"""
MAIN = """
from helper import scaled
from purecd_atoms.compiled import Prox, kernel

@kernel("f8")
def run(x):
    return scaled(x)

def _prox(v, out, size, step, params):
    out[0] = scaled(v[0])

prox = Prox(_prox)
"""
SCRIPT = """
import ctypes, main
v, out = ctypes.c_double(1), ctypes.c_double(0)
main.prox._compiled.ctypes(ctypes.byref(v), ctypes.byref(out), 1, 1.0, None)
hits = sum(main.run.dispatcher.stats.cache_hits.values()) + main.prox._compiled.cache_hits
print(main.run(1.0), out.value, hits)
"""


@pytest.fixture
def install(tmp_path):
    for name in ("site", "temporary"):
        (tmp_path / name).mkdir()
    (tmp_path / "site/helper.py").write_text(HELPER.format(factor=2))
    (tmp_path / "site/main.py").write_text(MAIN)
    return tmp_path


def printed_by(script, install):
    home = str(install / "home")
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": home, "XDG_CACHE_HOME": home, "TMPDIR": str(install / "temporary")}
    command = [sys.executable, "-B", "-c", script]
    return subprocess.check_output(command, cwd=install / "site", env=environment, text=True)


def run(install):
    """The kernel's answer, the prox's answer, and how many of the two came from the cache."""
    return tuple(map(float, printed_by(SCRIPT, install).split()))


def test_an_edit_to_an_inlined_helper_runs_no_stale_code(install):
    assert run(install) == (2, 2, 0)
    assert run(install) == (2, 2, 2)
    (install / "site/helper.py").write_text(HELPER.format(factor=3))
    assert run(install) == (3, 3, 0)


def test_listeners_hear_of_compiling_and_not_of_loading(install):
    script = """
import main
from purecd_atoms.compiled import after_compiling
after_compiling.append(lambda: print("compiled"))
main.run(1.0)
"""
    assert [printed_by(script, install) for _ in range(2)] == ["compiled\n", ""]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows finds the user's cache another way")
@pytest.mark.parametrize(("blocked", "cache"), [([], "home"), (["home"], "temporary")])
def test_a_read_only_install_caches_elsewhere(install, blocked, cache):
    for name in ["site/__pycache__", *blocked]:
        (install / name).touch()
    assert run(install) == (2, 2, 0)
    assert list((install / cache).rglob("*.nbi"))
    assert run(install) == (2, 2, 2)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no permission bits")
def test_a_temporary_folder_that_others_can_write_is_not_used(install):
    for name in ("site/__pycache__", "home"):
        (install / name).touch()
    shared = install / f"temporary/purecd-cache-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert run(install) == (2, 2, 0)
    assert not list(shared.iterdir())


@pytest.mark.skipif(numba.version_info.short > loading.NEWEST, reason="Numba loads in its own way")
def test_a_later_process_loads_none_of_numbas_implementations():
    script = """
import sys, purecd_atoms
print(purecd_atoms.square(1)(3.0), round(purecd_atoms.logistic(1).prox([1.0])[0], 6))
print("numba.np.linalg" in sys.modules)
"""
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["9.0", "0.401058", "False"]
