"""What a terminal, a notebook and a log are told while kernels are compiled."""

import io
import logging
from types import SimpleNamespace

import pytest

from purecd_atoms.compiler import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def compile_five(monkeypatch):
    """Five kernels of a second each, with this standard error stream. Returns what it got."""
    wall = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(perf_counter=lambda: wall.now))
    monkeypatch.setenv("TERM", "xterm")

    def run(stream, total=None):
        monkeypatch.setattr("sys.stderr", stream)
        own = progress.Progress()
        for number in range(1, 6):
            own.position = total and (number, total)
            with own.of(f"name{number}"):
                wall.now += 1
        return stream and stream.getvalue()

    return run


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_person_sees_one_line_that_moves_and_is_erased(compile_five, kind, caplog):
    shown = compile_five(kind(), total=9)
    assert caplog.messages == [progress.NOTICE]
    assert "kernel 1 of 9 (name1), 0 s" in shown and "kernel 5 of 9 (name5), 4 s" in shown
    assert "\n" not in shown and shown.split("\r")[-2].strip() == ""


@pytest.mark.parametrize("stream", [io.StringIO(), None])
def test_a_log_gets_a_whole_line_now_and_then(compile_five, stream, caplog):
    assert not compile_five(stream)
    assert caplog.messages == [
        progress.NOTICE,
        "PURECD: compiling kernel 3 (name3), 2 s so far",
        "PURECD: compiling kernel 5 (name5), 4 s so far",
    ]


def test_the_loggers_level_silences_all_of_it(compile_five, caplog):
    caplog.set_level(logging.ERROR, "purecd")
    assert (compile_five(Terminal()), caplog.messages) == ("", [])
