"""When a call of `solve` goes to the `Repeater`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.compiler.timing import clock, compiling
from purecd_model.form.outcome import Solution

from ..canon.model import Model
from ..canon.parameters import Memory
from ..options import Options
from .lifted import MOST_ENTRIES, Unmappable

if TYPE_CHECKING:
    from .repeater import Repeater

# The arguments that it can honour. Any other must be None or False.
HONOURED = (
    "eps", "seed", "threads", "polish", "schedule", "on_limit", "time_limit", "max_epochs",
    "warm_start", "enforce_dpp", "ignore_dpp", "canon_backend", "use_quad_obj",
)  # fmt: skip
MOST_MISSES = 6  # in a row, which double the number of full solves before the next try


class Shortcut:
    """It repeats the call of the last full solve, so the arguments were checked then."""

    def __init__(self) -> None:
        self.answer: tuple[dict[int, Any], Array, Array] | None = None
        """If it made the last solve: the Parameters' values, x, and the limits' multipliers."""
        self._repeater: Repeater | None = None
        self._arguments: list[tuple[str, type, Any]] | None = None
        self._memory = Memory()
        self._last: tuple[Model, Any, Solution, Options] | None = None
        self._mappable, self._misses, self._wait = True, 0, 0

    def solve(self, arguments: dict[str, Any], started: float) -> tuple[Any, bool] | None:
        if self._arguments is None or _typed(arguments) != self._arguments:
            self._arguments = None
            return None
        if self.answer is None and not self._memory.changes():  # the full solve's answer stands
            self._arguments = None
            return None
        if self._wait:
            self._wait -= 1
        elif (repeater := self._ready()) is not None:
            with np.errstate(all="ignore"):
                found = repeater.solve(started)
            if found is not None:
                self.answer, self._misses = repeater.answer, 0
                return found
            self._wait, self._misses = 2**self._misses // 2, min(self._misses + 1, MOST_MISSES)
        self._arguments = None  # until a full solve is optimal again
        return None

    def forget(self) -> None:
        """For a cold solve: nothing after it depends on what came before."""
        self._arguments = self._repeater = self._last = None
        self._misses = self._wait = 0

    def prepare(
        self, model: Model, options: Options, solution: Solution, problem: Any, memory: Memory,
        arguments: dict[str, Any],
    ) -> None:  # fmt: skip
        """After an optimal full solve. `problem` is the private copy."""
        if not (self._mappable and _allows(options, arguments)) or solution.dependent is not None:
            return
        form = model.form
        curved = bool(form.g.groups or form.h.groups)
        if model.zeroed or model.rewrites or form.A.size > MOST_ENTRIES:
            return
        if curved and solution.finished_by == "purecd":  # it gains more from its own warm start
            return
        self._last, self._memory = (model, problem, solution, options), memory
        # The plainest models are quick to map, and their second solve then finds y and a factor.
        if self._repeater is None and model.literal and not curved and (new := self._ready()):
            with np.errstate(all="ignore"):
                new.solve(clock())
        self._arguments = _typed(arguments)

    def _ready(self) -> "Repeater | None":
        """The repeater, made when it is first needed, and told of the last full solve."""
        if self._last is not None:
            with compiling:
                from .repeater import Repeater

            model, problem, solution, options = self._last
            try:
                with np.errstate(all="ignore"):
                    self._repeater = self._repeater or Repeater(model, problem, self._memory)
                self._repeater.resume(solution, options.settings)
            except (Unmappable, RecursionError):
                self._mappable = False
            self._last = None
        return self._repeater


def _typed(arguments: dict[str, Any]) -> list[tuple[str, type, Any]]:
    """With the types, as True == 1, and only one of them is a seed."""
    return [(name, type(value), value) for name, value in arguments.items()]


def _allows(options: Options, arguments: dict[str, Any]) -> bool:
    from purecd_model.engine.corners.tracker import is_allowed

    return (
        is_allowed(options.settings)
        and options.schedule == "adaptive"
        and bool(arguments.get("warm_start", True))
        and all(name in HONOURED or not value for name, value in arguments.items())
    )
