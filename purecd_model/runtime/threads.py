"""Worker threads for passes over large matrices, and a quiet BLAS while we solve."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ContextDecorator
from dataclasses import dataclass, field
from functools import cache
from typing import TypeVar

from threadpoolctl import LibController, ThreadpoolController

# With fewer nonzeros than this to work on, waking a thread costs more than it saves.
NONZEROS_PER_THREAD = 400_000

Part = TypeVar("Part")
Worker = TypeVar("Worker")
Result = TypeVar("Result")


@dataclass
class _QuietBlas:
    solves: int = 0
    """How many solves are running, of which the last to end wakes BLAS again."""
    threads_before: list[tuple[LibController, int]] = field(default_factory=list)


_lock = threading.Lock()
_blas = _QuietBlas()


def available() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worth_using(threads: int, nonzeros: int) -> int:
    return max(1, min(threads, nonzeros // NONZEROS_PER_THREAD))


def each(job: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """[job(part) for part in parts], at once. Jobs never wait for each other."""
    others = [_pool().submit(job, part) for part in parts[1:]]
    try:
        results = [job(parts[0])]
        for future, part in zip(others, parts[1:], strict=True):
            # On a busy machine a job that has not begun is sooner done here.
            results.append(job(part) if future.cancel() else future.result())
        return results
    finally:
        if running := [future for future in others if not future.cancel()]:
            wait(running)  # also on Ctrl-C: no job may outlive the arrays' owner


def share_out(
    job: Callable[[Worker, Part], Result], workers: Sequence[Worker], parts: Sequence[Part]
) -> list[Result]:
    """[job(worker, part) for part in parts], where each worker has a thread and takes the next part
    when it is free. After an exception, or Ctrl-C, no further part is begun."""
    waiting, results = deque(enumerate(parts)), dict[int, Result]()

    def serve(worker: Worker) -> None:
        try:
            while True:
                try:
                    number, part = waiting.popleft()
                except IndexError:
                    return
                results[number] = job(worker, part)
        finally:
            waiting.clear()

    each(serve, workers)
    return [results[number] for number in range(len(parts))]


class single_threaded_blas(ContextDecorator):
    """BLAS threads spin against ours, and their number would change the bits of an answer."""

    def __enter__(self) -> None:
        with _lock:
            if _blas.solves == 0:
                counts = [(library, library.num_threads) for library in _libraries()]
                _blas.threads_before = [each for each in counts if each[1] != 1]
                for library, _ in _blas.threads_before:
                    library.set_num_threads(1)
            _blas.solves += 1

    def __exit__(self, *_: object) -> None:
        with _lock:
            _blas.solves -= 1
            if _blas.solves == 0:
                for library, count in _blas.threads_before:
                    library.set_num_threads(count)


@cache
def _libraries() -> list[LibController]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, available() - 1), "purecd")


def _forget_threads() -> None:
    """A forked child has none of its parent's threads."""
    global _lock
    _lock = threading.Lock()
    _pool.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads)
