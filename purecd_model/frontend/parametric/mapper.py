"""When a re-solve takes its model from the parameter map, and when from the ordinary reader."""

from dataclasses import replace
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np

from purecd_atoms.compiler.timing import compiling
from purecd_model.engine.task import Settings
from purecd_model.form.outcome import Solution
from purecd_model.runtime.threads import single_threaded_blas

from ..canon.model import Model
from ..canon.parameters import Memory
from .reader import MOST_ENTRIES, Unmappable

if TYPE_CHECKING:
    from .map import ParameterMap

# On a form with the map's epigraphs. It is enough for the interior point after the active set has
# failed, and little to lose.
MOST_EPOCHS = 400


class Mapper:
    """It makes the map when that is first needed, and gives it up for good if it cannot serve."""

    def __init__(self) -> None:
        self.map: ParameterMap | None = None
        self.is_usable = True

    def suits(self, model: Model, solution: Solution) -> bool:
        """Whether the map should follow an ordinary reading that had this optimal solution."""
        form = model.form
        if not self.is_usable or model.zeroed or model.rewrites:
            return False
        if not is_small(model):
            return is_plain(model)
        # With cones or smooth terms, PURE-CD gains more from its own warm start.
        return solution.method != "purecd" or not (form.g.groups or form.h.groups)

    def apply(self, last: Model, private: cp.Problem, memory: Memory) -> Model | None:
        """The model at the Parameters' present values, or None."""
        mapping = self.map or self.make(last, private, memory)
        return mapping.apply() if mapping else None

    def make(self, last: Model, private: cp.Problem, memory: Memory) -> "ParameterMap | None":
        if self.map is None:
            with compiling:
                from .map import ParameterMap
            try:
                with np.errstate(all="ignore"), single_threaded_blas():
                    self.map = ParameterMap(last, private, memory)
            except (Unmappable, RecursionError):
                self.is_usable = False
        return self.map

    def is_current(self, model: Model) -> bool:
        """Whether one of its models is for the values that the Parameters have now."""
        assert self.map is not None and model.inputs is not None
        values = self.map.inputs.read()
        return values is not None and np.array_equal(values, model.inputs.values)

    def falls_short(self, model: Model, solution: Solution, settings: Settings) -> bool:
        """Whether a solve of its model must be repeated on the ordinary reading: for an unbounded
        ray in the user's terms, or because its epigraphs have proved slow."""
        if solution.limit != "max_epochs":
            return solution.status == "unbounded" or solution.limit == "stall"
        self.is_usable = limited(settings, model) is settings
        return not self.is_usable


def is_small(model: Model) -> bool:
    """Whether a map can list the entries of its matrix."""
    return model.form.matrix.entries <= MOST_ENTRIES


def is_plain(model: Model) -> bool:
    """Whether it has no epigraphs, cones or smooth terms."""
    return model.literal and not (model.form.g.groups or model.form.h.groups)


def limited(settings: Settings, model: Model) -> Settings:
    """The settings for a solve of this model."""
    if model.inputs is None or model.literal:
        return settings
    if settings.max_epochs is not None and settings.max_epochs <= MOST_EPOCHS:
        return settings
    return replace(settings, max_epochs=MOST_EPOCHS)
