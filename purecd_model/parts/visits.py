"""Keeping parts on the workers of an executor that cannot send a task to a given worker.

A process pool hands a task to whichever worker is free. So a task names no part. It is a visit that
carries the whole round's questions, and the worker that gets it answers for the parts that it
holds. Visits are sent until every worker has had one. The parts of a worker that never turns up
are built again by another.
"""

import os
import pickle
import platform
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from purecd_model.sweeps.pools import Pool

from .answers import answer
from .messages import Answer, Outline, Question
from .part import Part
from .workers import Deadline, Recipe, WorkersLost

# A visit that finds nothing to do holds its worker for a moment, so that the next goes to another.
FIRST_PAUSE = 0.002
# The pause doubles each time. After so many, which take two seconds, a worker counts as gone.
MOST_IDLE_VISITS = 10
# A pool that has broken so many times in one round will not finish it.
MOST_LOSSES = 3
# In the end, each worker is sent so many visits that tell it to let go of its parts,
FAREWELLS = 2
# and one that has done so pauses this long, so that the others get theirs.
FAREWELL_PAUSE = 0.02

Worker: TypeAlias = tuple[str, int]  # a machine and a process
Reply: TypeAlias = Outline | Answer

_held: dict[str, "Holding"] = {}
"""On a worker: what it holds for each running call of `decompose`."""
_ended = deque[str](maxlen=16)
"""On the client: the last calls. A worker that was busy as one ended hears of it in the next."""


class Holding(NamedTuple):
    parts: dict[int, Part]
    served: dict[int, int]
    """For each of them, the last round in which it has replied."""


class Visit(NamedTuple):
    call: str
    round: int
    requests: dict[int, Question | None]
    """For each part that has not replied: a question, or None for its outline."""
    homeless: dict[int, bytes]
    """Pickled recipes of the parts that this visit's worker is to build and keep."""
    only_if_empty: bool
    """Whether a worker that already holds parts should leave those to another."""
    pause: float
    seconds: float | None
    ended: tuple[str, ...]
    """Earlier calls, whose parts the worker is to let go of."""


def receive(visit: Visit) -> tuple[Worker, dict[int, Reply]]:
    """What a worker does with a visit."""
    deadline = Deadline.after(visit.seconds)
    for call in visit.ended:
        _held.pop(call, None)
    parts, served = _held.setdefault(visit.call, Holding({}, {}))
    if not (parts and visit.only_if_empty):
        for number, recipe in visit.homeless.items():
            deadline.check()
            parts[number], served[number] = pickle.loads(recipe).follow(), -1
    replies: dict[int, Reply] = {}
    for number, request in visit.requests.items():
        if served.get(number, visit.round) >= visit.round:
            continue
        served[number] = visit.round
        part = parts[number]
        replies[number] = answer(part, deadline.limiting(request)) if request else part.outline
    if not parts:
        _held.pop(visit.call, None)
    if not replies:
        time.sleep(visit.pause)
    return (platform.node(), os.getpid()), replies


class Visited:
    """The client's side."""

    def __init__(self, recipes: Sequence[Recipe], deadline: Deadline, executor: futures.Executor):
        self.pool, self.deadline = Pool(executor, b""), deadline
        self.names = [recipe.name for recipe in recipes]
        try:
            self.recipes = [pickle.dumps(recipe) for recipe in recipes]
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ValueError(
                f"build and the parts cannot be pickled for the executor ({error}). Define build "
                "at a module's top level, and give it other arguments with functools.partial."
            ) from None
        self.call, self.round = uuid.uuid4().hex, 0
        self.homes: dict[int, Worker] = {}
        self.is_between_rounds = True

    def outlines(self, on_built: Callable[[], object]) -> list[Outline]:
        replies = self._round([None] * len(self.recipes), on_built)
        return [reply for reply in replies if isinstance(reply, Outline)]

    def answers(self, questions: Sequence[Question]) -> list[Answer]:
        return [reply for reply in self._round(questions) if isinstance(reply, Answer)]

    def close(self) -> None:
        """After Ctrl-C, an error or the time limit, the workers are told but not waited for."""
        _ended.append(self.call)
        visit = Visit(self.call, self.round, {}, {}, False, FAREWELL_PAUSE, None, (self.call,))
        with suppress(Exception):  # the executor may be gone
            sent = [self.pool.call(receive, visit) for _ in range(FAREWELLS * self.pool.workers)]
            if self.is_between_rounds:
                futures.wait(sent, self.deadline.pause())
        self.pool.close()

    def _round(
        self, requests: Sequence[Question | None], on_reply: Callable[[], object] = int
    ) -> list[Reply]:
        self.round, self.is_between_rounds = self.round + 1, False
        waiting = dict(enumerate(requests))
        replies: dict[int, Reply] = {}
        flying: dict[futures.Future[tuple[Worker, dict[int, Reply]]], Visit] = {}
        idle_visits = losses = 0
        try:
            while waiting:
                for visit in self._visits(waiting, list(flying.values()), idle_visits):
                    flying[self.pool.call(receive, visit)] = visit
                futures.wait(flying, self.deadline.pause(), futures.FIRST_COMPLETED)
                for future in [future for future in flying if future.done()]:
                    del flying[future]
                    if isinstance(future.exception(), futures.BrokenExecutor):
                        # One death ends all the workers of a process pool.
                        losses, self.homes, flying = losses + 1, {}, {}
                        if losses == MOST_LOSSES:
                            raise WorkersLost(" or ".join(self.names[k] for k in list(waiting)[:5]))
                        break
                    worker, found = future.result()
                    idle_visits += not found
                    for number in found.keys() & waiting.keys():
                        replies[number], self.homes[number] = found[number], worker
                        del waiting[number]
                        on_reply()
                if waiting and idle_visits >= MOST_IDLE_VISITS and not flying:
                    self.homes = {k: home for k, home in self.homes.items() if k not in waiting}
        finally:
            for future in flying:
                future.cancel()
        self.is_between_rounds = True
        return [replies[number] for number in range(len(requests))]

    def _visits(
        self, waiting: dict[int, Question | None], flying: list[Visit], idle_visits: int
    ) -> list[Visit]:
        """Those to send now: one for each share of the homeless parts, and each worker awaited."""
        is_patient = idle_visits < MOST_IDLE_VISITS
        pause = FIRST_PAUSE * 2**idle_visits if is_patient else 0.0
        ended, seconds = tuple(_ended) if self.round == 1 else (), self.deadline.seconds()
        visit = Visit(self.call, self.round, dict(waiting), {}, is_patient, pause, seconds, ended)
        offered = {number for other in flying for number in other.homeless}
        homeless = [k for k in waiting if k not in self.homes and k not in offered]
        if homeless:
            taken = len(set(self.homes.values())) + sum(bool(other.homeless) for other in flying)
            shares = min(max(self.pool.workers - taken, 1), len(homeless))
            return [
                visit._replace(homeless={k: self.recipes[k] for k in homeless[first::shares]})
                for first in range(shares)
            ]
        awaited = {self.homes[number] for number in waiting if number in self.homes}
        return [visit] * (len(awaited) - len(flying)) if is_patient or not flying else []
