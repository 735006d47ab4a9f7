"""The second process that helps the first solve compile."""

import subprocess

import pytest

from purecd_model.engine import warmup


@pytest.fixture
def started(monkeypatch):
    processes = []

    def start(*arguments, **options):
        processes.append(subprocess.Popen(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(warmup, "Popen", start)
    monkeypatch.setattr(warmup.threads, "available", lambda: 2)
    return processes


def test_it_finds_the_package_and_ends_well(started):
    with warmup._second_process():
        assert started[0].wait(timeout=120) == 0


def test_it_does_not_outlive_an_interrupted_solve(started):
    with pytest.raises(KeyboardInterrupt), warmup._second_process():
        raise KeyboardInterrupt
    assert started[0].poll() is not None


def test_a_frozen_program_is_not_started_again(started, monkeypatch):
    monkeypatch.setattr("sys.executable", "/opt/planner/planner")
    with warmup._second_process():
        assert not started
