"""A clock that stands still while code is compiled or loaded, and the account of that time."""

import threading
import time
from contextlib import ContextDecorator
from typing import NamedTuple


class _OffTheClock(ContextDecorator):
    """Stops `clock` while it is entered. Entries may nest, and overlap across threads."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.entries, self.since, self.seconds = 0, 0.0, 0.0

    def __enter__(self) -> None:
        with self.lock:
            if not self.entries:
                self.since = time.perf_counter()
            self.entries += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.entries -= 1
            if not self.entries:
                self.seconds += time.perf_counter() - self.since


class Compilation(NamedTuple):
    began: float
    """By `clock`."""
    seconds: float


compiling = _OffTheClock()
compilations: list[Compilation] = []


def clock() -> float:
    """`time.perf_counter`, less the seconds that this process spent compiling or loading code."""
    with compiling.lock:
        return (compiling.since if compiling.entries else time.perf_counter()) - compiling.seconds


def seconds_compiling(since: float) -> float:
    """How long this process has compiled since a reading of `clock`. Loading does not count."""
    if not compilations or compilations[-1].began < since:
        return 0.0
    return sum(each.seconds for each in compilations if each.began >= since)
