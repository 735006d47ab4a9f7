"""The time limit of a crossover."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple, TypeVar

from purecd_atoms.compiler.timing import clock

from ..task import Task
from . import settings

T = TypeVar("T")


class OutOfTime(Exception):
    """The time limit passed before a vertex was reached."""


class Deadline(NamedTuple):
    at: float = math.inf
    """By `clock`."""

    @classmethod
    def of(cls, task: Task) -> "Deadline":
        limit = task.settings.time_limit
        return cls(math.inf if limit is None else task.started + limit)

    def check(self) -> None:
        if self.at < math.inf and clock() >= self.at:
            raise OutOfTime

    def awaited(self, call: Callable[[], T]) -> T:
        """For a library call that nothing can interrupt, but that releases the GIL.

        It runs in another thread. After the deadline or Ctrl-C it is left to end by itself.
        """
        pool = ThreadPoolExecutor(1)
        try:
            future = pool.submit(call)
            while not wait([future], settings.SECONDS_BETWEEN_DEADLINES).done:
                self.check()
            return future.result()
        finally:
            pool.shutdown(wait=False)
