"""Handing runs to an executor, and handing them out again when a worker dies.

An executor has no public way to tell its size, its start method or its Dask client. A sweep still
works where the private field is missing.
"""

import math
import os
import pickle
import time
import uuid
from concurrent import futures
from contextlib import suppress
from heapq import heappop, heappush
from typing import Any

from purecd_model.frontend.errors import warn_the_caller

from .jobs import Job, Keep, Outcome, Setting
from .runs import solve_packed

# A cluster on a batch queue starts slowly, so a sweep waits this long for a worker.
SECONDS_FOR_A_WORKER = 600
# Dask restarts a worker that died within this time, so a shorter wait is not worth a warning.
SECONDS_BEFORE_WARNING = 5
# An executor from which nothing arrives is asked this often whether it still has a worker.
SECONDS_BETWEEN_POLLS = 1


class Pool:
    """Any executor. The model travels with each run."""

    work, kept = "sweep", "finished points"  # for its messages

    def __init__(self, executor: futures.Executor, packed_job: bytes) -> None:
        self.executor, self.packed_job = executor, packed_job
        self.workers = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        self.window: float = 2 * self.workers  # a pool that breaks loses all that it was given
        self._spare: futures.Executor | None = None

    def submit(self, settings: list[Setting]) -> futures.Future[list[Outcome]]:
        return self.call(solve_packed, self.packed_job, settings, uuid.uuid4().hex)

    def call(self, *arguments: Any) -> futures.Future[Any]:
        """Submit a function and its arguments."""
        try:
            return (self._spare or self.executor).submit(*arguments)
        except futures.BrokenExecutor:
            # A process pool takes no more work once one of its workers has died.
            self.close()
            context = getattr(self.executor, "_mp_context", None)
            self._spare = futures.ProcessPoolExecutor(self.workers, context)
            return self._spare.submit(*arguments)

    def check_workers(self) -> None:
        """Say so if there is no worker, which an executor in general cannot tell."""

    def close(self) -> None:
        if self._spare is not None:
            self._spare.shutdown(wait=False, cancel_futures=True)


class DaskPool(Pool):
    """The model is sent once, and the cluster copies it to each worker."""

    def __init__(self, executor: Any, packed_job: bytes) -> None:
        super().__init__(executor, packed_job)
        self.client = executor._client
        self.workers = max(1, sum(self.client.nthreads().values()))
        self.window = math.inf
        self._sent: Any = None
        self._empty_since = math.inf
        self._warned = False

    def submit(self, settings: list[Setting]) -> futures.Future[list[Outcome]]:
        # The model is lost when all the workers that hold it have died.
        if self._sent is None or self._sent.status not in ("finished", "pending"):
            self._sent = self._send()
        return self.executor.submit(solve_packed, self._sent, settings, uuid.uuid4().hex)

    def _send(self) -> Any:
        """With no worker, the scheduler holds the model as a task, so an adaptive cluster grows."""
        if self.client.nthreads():
            with suppress(TimeoutError):  # the last worker has just left
                return self.client.scatter(
                    [self.packed_job], broadcast=True, hash=False, timeout=SECONDS_BETWEEN_POLLS
                )[0]
        return self.client.submit(bytes, self.packed_job, pure=False)

    def check_workers(self) -> None:
        if self.client.nthreads():
            self._empty_since = math.inf
            self._warned = False
            return
        self._empty_since = min(self._empty_since, time.monotonic())
        waited = time.monotonic() - self._empty_since
        if waited > SECONDS_FOR_A_WORKER:
            raise TimeoutError(
                f"The cluster has had no worker for {SECONDS_FOR_A_WORKER} s, "
                f"so the {self.work} has stopped."
            )
        if waited > SECONDS_BEFORE_WARNING and not self._warned:
            self._warned = True
            warn_the_caller(
                f"The cluster has no worker. The {self.work} waits up to {SECONDS_FOR_A_WORKER} s "
                f"for one. Start a worker, or press Ctrl-C, which keeps the {self.kept}.",
                RuntimeWarning,
            )

    def close(self) -> None:
        self._sent = None


def checked_executor(executor: Any) -> futures.Executor:
    if hasattr(executor, "get_executor"):  # a Dask client itself
        executor = executor.get_executor()
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or "
            f"Dask's Client(address).get_executor(), but it is {executor!r}."
        )
    return executor


def is_dask(executor: futures.Executor) -> bool:
    return hasattr(getattr(executor, "_client", None), "scatter")


def pool_for(executor: Any, job: Job) -> Pool:
    executor = checked_executor(executor)
    try:
        packed = pickle.dumps(job, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError, RecursionError) as error:
        raise ValueError(
            f"The model and the options cannot be pickled for the executor ({error}). Define a "
            "callback at a module's top level, and replace long chains of + with cp.sum."
        ) from None
    return (DaskPool if is_dask(executor) else Pool)(executor, packed)


def solve_on(pool: Pool, settings: list[Setting], runs: list[range], keep: Keep) -> None:
    """Give `keep` each run's outcomes as they arrive, and those that are ready if this fails.

    A run that is lost twice may hold the point that kills its workers. Its points go last and one
    at a time, so that the culprit takes no other with it.
    """
    waiting = [(0, run.start, run.stop) for run in runs]  # a heap, by the number of losses
    flying: dict[futures.Future[list[Outcome]], tuple[int, int, int]] = {}
    try:
        while waiting or flying:
            while waiting and len(flying) < _most_in_flight(pool, losses=waiting[0][0]):
                _, start, stop = task = heappop(waiting)
                flying[pool.submit(settings[start:stop])] = task
            # `wait` does not see a future that an executor cancelled as it shut down.
            futures.wait(flying, SECONDS_BETWEEN_POLLS, futures.FIRST_COMPLETED)
            for future in [future for future in flying if future.done()]:
                losses, start, stop = flying[future]
                error = _failure(future)
                if error is None:
                    keep(start, future.result())
                elif losses == 0:
                    heappush(waiting, (1, start, stop))
                elif losses == 1:
                    for k in range(start, stop):
                        heappush(waiting, (2, k, k + 1))
                else:
                    cause = f"Its worker failed three times: {type(error).__name__}: {error}"
                    keep(start, [Outcome(None, {}, error=cause)])
                del flying[future]
            if waiting or flying:
                pool.check_workers()
    finally:
        for future, (_, start, _) in flying.items():
            with suppress(Exception):  # the executor may be gone
                if not future.cancel() and future.done() and _failure(future) is None:
                    keep(start, future.result())
        pool.close()


def _most_in_flight(pool: Pool, losses: int) -> float:
    return pool.window if losses < 2 else 1


def _failure(future: futures.Future[list[Outcome]]) -> BaseException | None:
    return futures.CancelledError("by the executor") if future.cancelled() else future.exception()
