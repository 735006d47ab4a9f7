"""One call of `decompose`: taking the method's questions to the workers, and keeping account."""

import math
import pickle
from collections.abc import Callable, Sequence

from purecd_atoms.compiler.timing import clock
from purecd_model.engine.task import Task
from purecd_model.form.outcome import Check
from purecd_model.runtime.threads import single_threaded_blas

from .messages import Answer, Layout, Outline, Question
from .method import BundleMethod, Ending, Rounds
from .result import Decomposition, DecompositionReport, concluded
from .workers import Deadline, Workers

Watch = Callable[[DecompositionReport], object]
"""Is shown the report after each round. A true result stops the rounds."""


class Session:
    def __init__(self, names: Sequence[str], task: Task, deadline: Deadline):
        self.names, self.task, self.deadline = names, task, deadline
        self.method: BundleMethod | None = None
        self.layout: Layout | None = None
        self.sign = 1.0
        self.history: list[Check] = []
        self.bytes_sent: list[int] = []
        self.bytes_at_start = 0
        self.timings = {"build": 0.0, "parts": 0.0}

    def build(self, workers: Workers, on_built: Callable[[], object]) -> None:
        try:
            outlines = workers.outlines(on_built)
        finally:
            self.timings["build"] = clock() - self.task.started
        _require_alike(outlines, self.names)
        self.layout, self.sign = outlines[0].layout, -1.0 if outlines[0].maximize else 1.0
        self.bytes_at_start = _size(outlines)
        with single_threaded_blas():
            self.method = BundleMethod(outlines, self.task)

    @single_threaded_blas()
    def run(self, workers: Workers, watch: Watch, max_rounds: float) -> Ending:
        assert self.method is not None
        rounds = self.method.run()
        next_move = _advance(rounds, None)
        while not isinstance(next_move, Ending):
            if self.method.rounds >= max_rounds:
                return Ending("max_rounds")
            next_move = _advance(rounds, self._answers(workers, next_move))
            self._record(self.method)
            if watch(self.so_far().report) and not isinstance(next_move, Ending):
                return Ending("callback")
        return next_move

    def _answers(self, workers: Workers, questions: list[Question]) -> list[Answer]:
        self.deadline.check()
        began = clock()
        try:
            answers = workers.answers(questions)
        finally:
            self.timings["parts"] += clock() - began
        self.deadline.check()  # a solve that it has cut short gave no answer
        self.bytes_sent.append(_size(questions) + _size(answers))
        return answers

    def so_far(self) -> Decomposition:
        """The best point and bound, in the user's sign and shape, with the status "running"."""
        best = self.method.best if self.method else None
        value, bound = self._value_and_bound()
        total = clock() - self.task.started
        timings = {**self.timings, "master": total - sum(self.timings.values()), "total": total}
        report = DecompositionReport(
            status="running",
            reason="",
            objective=value,
            dual_objective=bound,
            gap=abs(value - bound),
            violation=best.violation if best else 0.0,
            violations=(),
            worst=self._worst() if best else "",
            epochs=len(self.bytes_sent),
            finished_by="bundle",
            timings=timings,
            history=tuple(self.history),
            eps=self.task.settings.eps,
            parts=len(self.names),
            bytes_sent=tuple(self.bytes_sent),
            bytes_at_start=self.bytes_at_start,
        )
        return Decomposition(self.layout.value(best.x) if self.layout and best else None, report)

    def result(self, ending: Ending) -> Decomposition:
        if ending.direction is not None and self.layout is not None:
            direction = self.layout.value(ending.direction)
            ending = ending._replace(direction=direction / abs(direction).max())
        return concluded(self.so_far(), ending, self.names, self.sign)

    def _value_and_bound(self) -> tuple[float, float]:
        """A bound may pass the value by the solves' accuracy, and is then taken back to it."""
        method = self.method
        value = method.best.value if method and method.best else math.inf
        bound = min(method.bound, value) if method else -math.inf
        return self.sign * value + 0.0, self.sign * bound + 0.0

    def _record(self, method: BundleMethod) -> None:
        value, bound = self._value_and_bound()
        seconds, gap = clock() - self.task.started, abs(value - bound) / method.scale
        infeasibility = 0.0 if method.best else math.inf
        self.history.append(Check(method.rounds, seconds, value, bound, infeasibility, 0.0, gap))

    def _worst(self) -> str:
        assert self.method and self.method.best
        best = self.method.best
        for name, answer in zip(self.names, best.answers, strict=True):
            if answer.violation == best.violation:
                return f"part {name}" if best.violation else ""
        return "the constraints on the shared variable alone"


def _advance(rounds: Rounds[Ending], answers: list[Answer] | None) -> list[Question] | Ending:
    try:
        return next(rounds) if answers is None else rounds.send(answers)
    except StopIteration as stop:
        return stop.value


def _size(messages: Sequence[object]) -> int:
    return sum(len(pickle.dumps(message, pickle.HIGHEST_PROTOCOL)) for message in messages)


def _require_alike(outlines: Sequence[Outline], names: Sequence[str]) -> None:
    first = outlines[0]
    for name, outline in zip(names, outlines, strict=True):
        if outline.layout.shape != first.layout.shape:
            raise ValueError(
                f"The shared variable has the shape {first.layout.shape} in part {names[0]}, but "
                f"{outline.layout.shape} in part {name}. Give it one shape in all parts."
            )
        if not outline.layout.same_as(first.layout):
            raise ValueError(
                f"Parts {names[0]} and {name} declare the shared variable differently. Give it the "
                "same attributes symmetric, PSD, NSD, diag and sparsity in all parts."
            )
        if outline.maximize != first.maximize:
            raise ValueError(
                f"One of the parts {names[0]} and {name} minimizes and the other maximizes, so "
                "they have no sum. Negate the objective of one."
            )
