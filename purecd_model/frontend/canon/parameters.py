"""What has been read already, and which of it a change of parameters spoils."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix import LinearMap
from purecd_model.form.matrix.arrays import Matrix, is_dense, same
from purecd_model.form.matrix.building.constants import as_array
from purecd_model.form.matrix.building.parts import Placed
from purecd_model.form.matrix.building.writing import write_map

from .. import internals as cvx
from ..errors import check_size
from .affine.function import Operand
from .affine.through import proportional
from .factor import ROUNDED_EIGENVALUE, Factor, factor
from .rows import fingerprints

# The dependency of whatever must be read again for each new form.
VOLATILE = 1
# Later Parameters share one bit, which keeps the masks short.
MOST_PARAMETER_BITS = 255
# A constant matrix with fewer entries is known by its bytes, which are then cheap to hash.
MOST_HASHED_ENTRIES = 10_000


class Written(NamedTuple):
    """The last matrix, with the parts that it is the sum of."""

    parts: Placed
    A: LinearMap
    fingerprints: Array
    noisy_rows: Array


def current(parameter: cp.Parameter) -> Matrix:
    value = cvx.stored_value(parameter)
    if value is None:
        raise cp.error.ParameterError(
            f"The Parameter {parameter.name()} has no value. Each must have a value before "
            "solving: set its `.value`."
        )
    return as_array(value)


@dataclass(eq=False)
class Memory:
    """Each parameter has a bit, and each node that was read has the bits it depends on."""

    nodes: dict[int, tuple[Operand, int, cp.Expression]] = field(default_factory=dict)
    """id(node) -> (operand, dependencies, node)."""
    values: dict[int, tuple[Matrix, int, cp.Parameter]] = field(default_factory=dict)
    """id(parameter) -> (a copy of its value, its bit, parameter). Users edit values in place."""
    factors: dict[tuple[int | bytes, float], tuple[Matrix, Factor]] = field(default_factory=dict)
    """(id(node) or a small constant's bytes, sign) -> (matrix, its factorization)."""
    written: Written | None = None
    noisy: bool = False
    """Whether a node lost rounding noise. All are then read again, so that each report says so."""
    solved_a_constant: bool = False
    """Whether a node is a support function at a constant, whose value took a solve."""

    def parameter(self, parameter: cp.Parameter) -> tuple[Matrix, int]:
        if id(parameter) not in self.values:
            bit = 2 << min(len(self.values), MOST_PARAMETER_BITS)
            self.values[id(parameter)] = (current(parameter).copy(), bit, parameter)
        return self.values[id(parameter)][:2]

    def factored(
        self, node: cp.Expression, matrix: Matrix, sign: float, rounded: float = ROUNDED_EIGENVALUE
    ) -> Factor:
        """sign * matrix, factored once. A loop makes a new constant of one matrix at each turn."""
        small = type(node) is cp.Constant and is_dense(matrix) and matrix.size < MOST_HASHED_ENTRIES
        key = (matrix.tobytes() if small else id(node), sign)
        if key not in self.factors or not same(self.factors[key][0], matrix):
            self.factors[key] = (matrix, factor(matrix if sign > 0 else -matrix, rounded))
        return self.factors[key][1]

    def matrix(self, parts: Placed, shape: tuple[int, int]) -> tuple[LinearMap, Array, Array]:
        """The sum of the parts, its fingerprints and noisy rows, kept until a part changes."""
        last = self.written
        if last is None or last.A.shape != shape or not _equal(last.parts, parts):
            A, noisy = write_map(parts, shape, check_size)
            last = self.written = Written(parts, A, fingerprints(A), noisy)
        return last.A, last.fingerprints, last.noisy_rows

    def ask(self, question: Callable[[], bool]) -> bool:
        """The answer to a question about signs or curvature, however deep the expression."""
        try:
            return question()
        except RecursionError:  # CVXPY remembers its answers, so ask from the leaves upwards
            for _, _, node in list(self.nodes.values()):
                node.is_nonneg()
                node.is_nonpos()
                node.is_convex()
                node.is_concave()
                node.is_affine()
            return question()

    def changes(self) -> dict[int, Matrix]:
        """The parameters whose values differ from the copies, with the new values."""
        pairs = ((key, old, current(leaf)) for key, (old, _, leaf) in self.values.items())
        return {key: new for key, old, new in pairs if not same(old, new)}

    def refresh(self, changes: dict[int, Matrix]) -> None:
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
        i == j and (a is b or (proportional(a, b) and np.array_equal(a.scale, b.scale)))
        for (i, a), (j, b) in zip(old, new, strict=True)
    )
