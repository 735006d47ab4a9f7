"""What has been read already, and which of it a change of parameters spoils."""

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from . import internals as cvx

VOLATILE = 1  # the dependency of whatever must be read again for each new form


def same(a: Any, b: Any) -> bool:
    """Whether two dense or two compressed matrices hold the same numbers in the same way."""
    if a is b:
        return True
    if type(a) is not type(b) or a.shape != b.shape:
        return False
    if isinstance(a, np.ndarray):
        return np.array_equal(a, b)
    return all(np.array_equal(getattr(a, n), getattr(b, n)) for n in ("indptr", "indices", "data"))


def current(parameter: Any) -> Any:
    value = cvx.stored_value(parameter)
    if value is None:
        raise cp.error.ParameterError(
            f"The Parameter {parameter.name()} has no value. Set its `.value` before solving."
        )
    if sp.issparse(value):
        return sp.csr_array(value) if value.ndim == 2 else value.toarray()
    return np.asarray(value)


@dataclass(eq=False)
class Memory:
    """Each parameter has a bit, and each node that was read has the bits it depends on."""

    nodes: dict[int, tuple[Any, int, Any]] = field(default_factory=dict)
    """id(node) -> (operand, dependencies, node)."""
    values: dict[int, tuple[Any, int, Any]] = field(default_factory=dict)
    """id(parameter) -> (a copy of its value, its bit, parameter). Users edit values in place."""
    factors: dict[tuple[int, float], tuple[Any, Any]] = field(default_factory=dict)
    """(id(node), sign) -> (matrix, its factorization), for each `quad_form`."""

    def parameter(self, parameter: Any) -> tuple[Any, int]:
        if id(parameter) not in self.values:
            bit = 2 << min(len(self.values), 255)  # the rest share a bit, to keep masks short
            self.values[id(parameter)] = (current(parameter).copy(), bit, parameter)
        return self.values[id(parameter)][:2]

    def changes(self) -> dict[int, Any]:
        """The parameters whose values differ from the copies, with the new values."""
        pairs = ((key, old, current(leaf)) for key, (old, _, leaf) in self.values.items())
        return {key: new for key, old, new in pairs if not same(old, new)}

    def refresh(self, changes: dict[int, Any]) -> None:
        """Forget what the changes spoil. In this order, an interrupt leaves nothing stale."""
        spoiled = VOLATILE
        for key in changes:
            spoiled |= self.values[key][1]
        self.nodes = {key: entry for key, entry in self.nodes.items() if not entry[1] & spoiled}
        for key, value in changes.items():
            self.values[key] = (value.copy(), *self.values[key][1:])
