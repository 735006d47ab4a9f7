"""Handing runs to an executor, and handing them out again when a worker dies."""

import math
import multiprocessing
import os
import pickle
import uuid
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import suppress
from typing import Any

from .runs import Job, Outcome, Setting, solve_packed

WAIT_FOR_WORKERS = 600  # seconds; a cluster on a batch queue starts slowly


class Pool:
    """Any executor. The model travels with each run."""

    def __init__(self, executor: Any, packed_job: bytes) -> None:
        self.executor, self.packed_job = executor, packed_job
        self.workers = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        self.window: float = 2 * self.workers  # a pool that breaks loses all that it was given
        self._spare: Executor | None = None

    def submit(self, settings: list[Setting]) -> Future[list[Outcome]]:
        arguments = (solve_packed, self.packed_job, settings, uuid.uuid4().hex)
        try:
            return (self._spare or self.executor).submit(*arguments)
        except BrokenExecutor:  # a process pool takes no more work once one of its workers has died
            self.close()
            context = getattr(self.executor, "_mp_context", multiprocessing.get_context("spawn"))
            self._spare = ProcessPoolExecutor(self.workers, context)
            return self._spare.submit(*arguments)

    def close(self) -> None:
        if self._spare is not None:
            self._spare.shutdown(wait=False, cancel_futures=True)


class DaskPool(Pool):
    """The model is sent once, and the cluster copies it to each worker."""

    def __init__(self, executor: Any, packed_job: bytes) -> None:
        super().__init__(executor, packed_job)
        self.client = executor._client
        self.workers, self.window = max(1, sum(self.client.nthreads().values())), math.inf
        self._sent: Any = None

    def submit(self, settings: list[Setting]) -> Future[list[Outcome]]:
        if self._sent is None or self._sent.status != "finished":  # all its holders have died
            (self._sent,) = self.client.scatter(
                [self.packed_job], broadcast=True, hash=False, timeout=WAIT_FOR_WORKERS
            )
        return self.executor.submit(solve_packed, self._sent, settings, uuid.uuid4().hex)

    def close(self) -> None:
        self._sent = None


def pool_for(executor: Any, job: Job) -> Pool:
    if hasattr(executor, "get_executor"):  # a Dask client itself
        executor = executor.get_executor()
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or "
            f"Dask's Client(address).get_executor(), but it is {executor!r}."
        )
    try:
        packed = pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError, RecursionError) as error:
        raise ValueError(
            f"The model and the options cannot be pickled for the executor ({error}). Define a "
            "callback at a module's top level, and replace long chains of + with cp.sum."
        ) from None
    dask = hasattr(getattr(executor, "_client", None), "scatter")
    return (DaskPool if dask else Pool)(executor, packed)


def solve_on(
    pool: Pool, settings: list[Setting], runs: list[range]
) -> Generator[tuple[int, Outcome], None, None]:
    """Each point's number and outcome, as they arrive."""
    try:
        lost: dict[range, str] = {}
        for _ in range(2):
            lost = {}
            yield from _attempt(pool, settings, runs, pool.window, lost)
            runs = list(lost)
        # A point may be what kills its workers. Alone, it takes no other with it.
        alone, lost = [range(k, k + 1) for run in lost for k in run], {}
        yield from _attempt(pool, settings, alone, 1, lost)
        for run, cause in lost.items():
            yield run.start, Outcome(None, {}, error=f"Its worker failed three times: {cause}")
    finally:
        pool.close()


def _attempt(
    pool: Pool, settings: list[Setting], runs: list[range], window: float, lost: dict[range, str]
) -> Iterator[tuple[int, Outcome]]:
    waiting, flying = deque(runs), dict[Future[list[Outcome]], range]()
    try:
        while waiting or flying:
            while waiting and len(flying) < window:
                run = waiting.popleft()
                flying[pool.submit(settings[run.start : run.stop])] = run
            for future in wait(flying, return_when=FIRST_COMPLETED).done:
                run = flying.pop(future)
                if future.cancelled():
                    lost[run] = "the executor cancelled it"
                elif (error := future.exception()) is not None:
                    lost[run] = f"{type(error).__name__}: {error}"
                else:
                    yield from zip(run, future.result(), strict=True)
    finally:
        for future in flying:
            with suppress(Exception):  # the executor may be gone
                future.cancel()
