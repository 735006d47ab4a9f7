"""Where the parts live: in this process, or on a Dask cluster. `visits.py` has other executors."""

import math
from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple, Protocol, TypeVar

from purecd_atoms.compiler.timing import clock
from purecd_model.frontend.errors import OutOfTime
from purecd_model.sweeps.pools import SECONDS_BETWEEN_POLLS, DaskPool

from .answers import answer
from .messages import Answer, Outline, Question
from .part import Part
from .reading import Build, read_part

T = TypeVar("T")


class Recipe(NamedTuple):
    """All that is needed to build one part, at first or after its worker was lost."""

    build: Build
    label: object
    name: str
    integers: str | None

    def follow(self) -> Part:
        return read_part(*self)


class Deadline(NamedTuple):
    at: float = math.inf

    @staticmethod
    def after(seconds: float | None) -> "Deadline":
        return Deadline() if seconds is None else Deadline(clock() + seconds)

    def seconds(self) -> float | None:
        """What is left, or None if there is no limit."""
        return None if self.at == math.inf else max(self.at - clock(), 0.0)

    def check(self) -> None:
        if clock() >= self.at:
            raise OutOfTime

    def pause(self) -> float:
        """How long to wait for workers before looking at the clock and the cluster again."""
        self.check()
        return min(SECONDS_BETWEEN_POLLS, self.at - clock())

    def limiting(self, question: Question) -> Question:
        return question._replace(settings=replace(question.settings, time_limit=self.seconds()))


class Workers(Protocol):
    """Each call raises OutOfTime at the deadline, without waiting for the workers."""

    def outlines(self, on_built: Callable[[], object]) -> list[Outline]:
        """Build all the parts."""

    def answers(self, questions: Sequence[Question]) -> list[Answer]:
        """One round: a question for each part."""

    def close(self) -> None:
        """Let go of the parts."""


class Here:
    """The parts are in this process, and its own thread or a pool of threads works on them."""

    def __init__(
        self, recipes: Sequence[Recipe], deadline: Deadline, threads: futures.Executor | None
    ):
        self.recipes, self.deadline, self.threads = recipes, deadline, threads
        self.parts: list[Part] = []

    def outlines(self, on_built: Callable[[], object]) -> list[Outline]:
        self.parts = self._each(lambda k: self.recipes[k].follow(), on_built)
        return [part.outline for part in self.parts]

    def answers(self, questions: Sequence[Question]) -> list[Answer]:
        return self._each(lambda k: answer(self.parts[k], self.deadline.limiting(questions[k])))

    def close(self) -> None:
        self.parts = []

    def _each(self, job: Callable[[int], T], on_done: Callable[[], object] = int) -> list[T]:
        numbers, results = range(len(self.recipes)), []
        if self.threads is None:
            for number in numbers:
                self.deadline.check()
                results.append(job(number))
                on_done()
            return results
        flying = [self.threads.submit(job, number) for number in numbers]
        try:
            for future in flying:
                while not future.done():
                    futures.wait([future], self.deadline.pause())
                results.append(future.result())
                on_done()
        finally:
            for future in flying:
                future.cancel()
        return results


class Cluster(DaskPool):
    """A part is the result of a Dask task, which the client never fetches.

    So Dask runs each question where its part is, moves parts to the disk when memory is short, and
    builds again those of a lost worker.
    """

    work, kept = "decomposition", "best point"

    def __init__(self, recipes: Sequence[Recipe], deadline: Deadline, executor: Any):
        super().__init__(executor, b"")
        self.recipes, self.deadline = recipes, deadline
        self.placement = getattr(executor, "_kwargs", {})  # such as the workers that it may use
        self.parts: list[Any] = []
        self.rounds = 0

    def outlines(self, on_built: Callable[[], object]) -> list[Outline]:
        # Dask would look for tasks inside a tuple, so each recipe goes as a bound method.
        self.parts = [self._task(recipe.follow) for recipe in self.recipes]
        return self._gathered([self._task(attrgetter("outline"), p) for p in self.parts], on_built)

    def answers(self, questions: Sequence[Question]) -> list[Answer]:
        """Rounds go back and forth, to begin with the parts that are least likely to be on disk."""
        self.rounds += 1
        order = slice(None, None, -1 if self.rounds % 2 else 1)
        pairs = list(zip(self.parts, map(self.deadline.limiting, questions), strict=True))[order]
        tasks = [self._task(partial(answer, question=own), part) for part, own in pairs]
        return self._gathered(tasks[order])

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone
            self.client.cancel(self.parts)
        self.parts = []

    def _task(self, function: Callable[..., object], *parts: object) -> Any:
        return self.client.submit(function, *parts, **{**self.placement, "pure": False})

    def _gathered(self, tasks: list[Any], on_done: Callable[[], object] = int) -> list[Any]:
        """A worker may be lost after it has finished and before its result is fetched. Dask then
        runs the task again, so fetching must keep to the deadline as well."""
        results = []
        for task, recipe in zip(tasks, self.recipes, strict=True):
            while True:
                try:
                    results.append(task.result(self.deadline.pause()))
                    break
                except TimeoutError:
                    if task.status == "error":
                        raise
                    self.check_workers()
                except Exception as error:
                    if type(error).__name__ == "KilledWorker":
                        raise WorkersLost(recipe.name) from error
                    raise
            on_done()
        return results


class WorkersLost(RuntimeError):
    def __str__(self) -> str:
        return (
            f"Workers died again and again while they worked on part {self.args[0]}. If they ran "
            "out of memory, make the parts smaller: a solve needs a few times its part's data."
        )
