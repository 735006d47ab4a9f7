"""What has been read already, and which of it a change of parameters spoils."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.form.saddle import Matrix, same

from .. import internals as cvx
from .affine.matrix import Placed, write_with_noisy_rows
from .affine.parts import alike
from .factor import ROUNDED, Factor, factor
from .rows import fingerprints

VOLATILE = 1  # the dependency of whatever must be read again for each new form


def current(parameter: Any) -> Any:
    value = cvx.stored_value(parameter)
    if value is None:
        raise cp.error.ParameterError(
            f"The Parameter {parameter.name()} has no value. Each must have a value before "
            "solving: set its `.value`."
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
    factors: dict[tuple[Any, float], tuple[Matrix, Factor]] = field(default_factory=dict)
    """(id(node) or a small constant's bytes, sign) -> (matrix, its factorization)."""
    written: tuple[Placed, Matrix, Array, Array] | None = None
    """The parts of the last matrix, the matrix, its rows' fingerprints, and its noisy rows."""
    noisy: bool = False
    """Whether a node lost rounding noise. All are then read again, so that each report says so."""
    solved_a_constant: bool = False
    """Whether a node is a support function at a constant, whose value took a solve."""

    def parameter(self, parameter: Any) -> tuple[Any, int]:
        if id(parameter) not in self.values:
            bit = 2 << min(len(self.values), 255)  # the rest share a bit, to keep masks short
            self.values[id(parameter)] = (current(parameter).copy(), bit, parameter)
        return self.values[id(parameter)][:2]

    def factored(self, node: Any, matrix: Matrix, sign: float, rounded: float = ROUNDED) -> Factor:
        """sign * matrix, factored once. A loop makes a new constant of one matrix at each turn."""
        small = type(node) is cp.Constant and type(matrix) is np.ndarray and matrix.size < 10_000
        key = (matrix.tobytes() if small else id(node), sign)
        if key not in self.factors or not same(self.factors[key][0], matrix):
            self.factors[key] = (matrix, factor(matrix if sign > 0 else -matrix, rounded))
        return self.factors[key][1]

    def matrix(self, parts: Placed, shape: tuple[int, int]) -> tuple[Matrix, Array, Array]:
        """The sum of the parts, its fingerprints and noisy rows, kept until a part changes."""
        if not (self.written and self.written[1].shape == shape and _equal(self.written[0], parts)):
            A, noisy = write_with_noisy_rows(parts, shape)
            self.written = parts, A, fingerprints(A), noisy
        return self.written[1:]

    def ask(self, question: Callable[[], bool]) -> bool:
        """The answer to a question about signs or curvature, however deep the expression."""
        try:
            return question()
        except RecursionError:  # CVXPY remembers its answers, so ask from the leaves upwards
            for _, _, node in list(self.nodes.values()):
                node.is_nonneg(), node.is_nonpos(), node.is_convex(), node.is_concave()
                node.is_affine()
            return question()

    def changes(self) -> dict[int, Any]:
        """The parameters whose values differ from the copies, with the new values."""
        pairs = ((key, old, current(leaf)) for key, (old, _, leaf) in self.values.items())
        return {key: new for key, old, new in pairs if not same(old, new)}

    def refresh(self, changes: dict[int, Any]) -> None:
        """Forget what the changes spoil. In this order, an interrupt leaves nothing stale."""
        spoiled = VOLATILE
        for key in changes:
            spoiled |= self.values[key][1]
        kept = () if self.noisy else self.nodes.items()
        self.nodes = {key: entry for key, entry in kept if not entry[1] & spoiled}
        for key, value in changes.items():
            self.values[key] = (value.copy(), *self.values[key][1:])


def _equal(old: Placed, new: Placed) -> bool:
    return len(old) == len(new) and all(
        i == j and (a is b or (alike(a, b) and np.array_equal(a.scale, b.scale)))
        for (i, a), (j, b) in zip(old, new, strict=True)
    )
