"""One run of a method, to be stepped through."""

from typing import Any

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point

from .coordinate import Coordinate
from .deterministic import Deterministic
from .inputs import whole
from .instance import Instance
from .method import Method


class Run:
    """A method at iteration `k`. It starts from `start` = (x, y), or zero, moved into the domains.

    The iterates depend on the seed, but not on how the iterations are split among calls of `step`.
    """

    def __init__(self, problem: Any, method: str | Method, *, seed: int = 0, start: Any = None):
        self.method, seed = Method.of(method), whole("seed", seed, 0)
        if self.method.name == "adaptive":
            raise ValueError('"adaptive" has no single iterations. Give it to theory.compare.')
        instance = problem if isinstance(problem, Instance) else Instance(problem, start)
        self._state: Coordinate | Deterministic
        if self.method.name in ("gda", "pdhg"):
            self._state = Deterministic(instance, self.method)
        else:
            self._state = Coordinate(instance, self.method, seed)

    def __repr__(self) -> str:
        return f"Run({str(self.method)!r}, k={self.k})"

    def step(self, iterations: int = 1) -> "Run":
        """Go on by this many iterations. Returns the run itself."""
        with np.errstate(all="ignore"):  # diverging is a result
            self._state.advance(whole("iterations", iterations, 0))
        return self

    def output(self) -> Point:
        """The (x, y) that the theorem is about: an average, a random iterate or the last one."""
        with np.errstate(all="ignore"):
            return self._state.output()

    @property
    def k(self) -> int:
        return self._state.k

    @property
    def per_pass(self) -> int:
        """Iterations in one pass over the data: n, or 1 for GDA and PDHG."""
        return self._state.per_pass

    @property
    def row(self) -> int | None:
        """The row that the last iteration drew, if it drew one."""
        return self._state.row if self._state.row >= 0 else None

    @property
    def x(self) -> Array:
        return self._state.iterate().x

    @property
    def y(self) -> Array:
        return self._state.iterate().y

    @property
    def tau(self) -> Array:
        """For the coming iteration, like `sigma` and `theta`."""
        return self._state.current()[0]

    @property
    def sigma(self) -> Array:
        return self._state.current()[1]

    @property
    def theta(self) -> Array:
        return self._state.current()[2]
