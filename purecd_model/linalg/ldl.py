"""L D L' of a sparse quasi-definite matrix, whose pivots have known signs in any order."""

from collections.abc import Callable
from typing import Any

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.runtime.routines import Callback

from .factor import Factor
from .numeric import factorize
from .substitution import substitute
from .symbolic import Symbolic, analyze

__all__ = ["LDL", "Symbolic", "analyze"]


class LDL:
    """A `Factor`, for use from Python."""

    def __init__(self, symbolic: Symbolic, signs: Array):
        """`signs` holds +1 or -1 for each diagonal entry, in the matrix's own order."""
        self.symbolic, self._size, self._factored = symbolic, len(symbolic.order), False
        self._factor = Factor(symbolic, _vector(signs, self._size, "signs"))

    def factor(
        self,
        data: Array,
        floor: float = 1e-13,
        replacement: float = 1e-7,
        stop: Callable[[], Any] | None = None,
    ) -> int:
        """Factor the matrix with the values `data`, without pivoting.

        A pivot whose product with its sign is not above `floor` becomes `replacement` with that
        sign. Returns how many did, or -1 if `stop`, polled between chunks of work, said to stop.
        """
        factor, targets = self._factor, self.symbolic.targets
        data, self._factored = _vector(data, len(targets), "data"), False
        factor.values.fill(0.0)
        factor.values[targets] = data
        factor.floor, factor.replacement = floor, replacement
        factor.stop = None if stop is None else Callback(stop)
        replaced = factorize(factor)
        if factor.stop is not None:
            factor.stop.reraise()
        self._factored = replaced >= 0
        return replaced

    def solve(self, b: Array) -> Array:
        """The solution for the matrix that was factored, replaced pivots included."""
        if not self._factored:
            raise RuntimeError("there is no factor to solve with: let factor() finish first")
        x = _vector(b, self._size, "b").copy()
        substitute(self._factor, x)
        return x


def _vector(values: Array, size: int, name: str) -> Array:
    """Compiled code checks no bounds, so every length is checked here."""
    values = np.ascontiguousarray(values, np.float64)
    if values.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), not {values.shape}")
    return values
