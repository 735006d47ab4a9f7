import os
import signal
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, settings

import purecd_model
from purecd_model.frontend.recover.observer import Observer

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

os.environ["MPLBACKEND"] = "agg"  # no test opens a window
# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def stalling(monkeypatch):
    """Every solve ends as a stall, whatever models the engine can solve."""

    def finish(observer, solution, started, real=Observer.finish):
        return real(observer, replace(solution, status="user_limit", limit="stall"), started)

    monkeypatch.setattr(Observer, "finish", finish)


def pytest_sessionstart(session):
    """Compile once for all workers, so that no test meets the notice of compiling."""
    if not hasattr(session.config, "workerinput"):
        purecd_model.load_kernels()
