"""The clock of `time_limit` stands still while code is compiled."""

from types import SimpleNamespace

import pytest

from purecd_atoms import compiled
from purecd_atoms.compiler import backend, cache, loading, timing


@pytest.fixture
def wall(monkeypatch):
    """A wall clock that moves only when the test moves it."""
    wall, compilations = SimpleNamespace(now=0.0), []
    for module in (timing, loading):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: wall.now))
        monkeypatch.setattr(module, "compilations", compilations)
    monkeypatch.setattr(timing.compiling, "seconds", 0.0)
    return wall


def test_nested_and_failed_compiling_is_left_out_once(wall):
    wall.now += 1
    with pytest.raises(ZeroDivisionError), timing.compiling:
        wall.now += 10
        with timing.compiling:
            wall.now += 100
        assert timing.clock() == 1
        raise ZeroDivisionError
    wall.now += 2
    assert timing.clock() == 3


def test_kernels_and_proxes_are_compiled_off_the_clock_and_counted(wall, monkeypatch, tmp_path):
    compile_function = backend.compile_function

    def slowly(*arguments):
        wall.now += 10
        return compile_function(*arguments)

    monkeypatch.setattr(backend, "compile_function", slowly)
    monkeypatch.setattr(cache, "chosen_folder", lambda: str(tmp_path))
    monkeypatch.setattr(loading, "before_compiling", [])
    assert compiled.kernel("f8")(lambda x: 2 * x)(4.0) == 8
    wall.now += 1
    assert compiled.Prox(lambda v, out, size, step, params: None, on_disk=False).address
    assert (wall.now, timing.clock()) == (21, 1)
    assert [timing.seconds_compiling(since) for since in (0, 1, 2)] == [20, 10, 0]
