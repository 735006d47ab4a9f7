import os

from hypothesis import HealthCheck, settings

import purecd_model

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


def pytest_sessionstart(session):
    """Compile once for all workers, so that no test meets the notice of compiling."""
    if not hasattr(session.config, "workerinput"):
        purecd_model.load_kernels()
