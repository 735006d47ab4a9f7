"""Reading a large blur, convolution or sum along an axis as an operator, and not entry by entry.

Each function returns None where the entries are few, or the operand is more than a variable's
entries. Whether the operator stays one is decided once the whole model is known, in `kept.py`.
"""

import math

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import Matrix, stored_values
from purecd_model.form.matrix.building.applied import Applied, cleaned_product
from purecd_model.form.matrix.building.parts import Pick, distinct
from purecd_model.form.matrix.building.rounding import LARGEST_NOISE
from purecd_model.form.matrix.operators import AxisSums, Convolution, Kronecker, Operator

from .function import Affine

# With fewer entries, an operator is written out. Every method can then read it, at little cost.
FEWEST_ENTRIES = 100_000
# Those of a full matrix need no index, and count as this share of one.
DENSE_ENTRY_SHARE = 0.25
# It is also written out unless a product would then take this many times as long.
LEAST_SAVING = 1.5
# A sum's entries are only as many as its terms, so writing them out costs less still.
FEWEST_SUMMED = 50_000


def two_sided(left: Matrix, operand: Affine, right: Matrix) -> Affine | None:
    """left @ operand @ right.T."""
    if left.size * right.size < FEWEST_ENTRIES or min(*left.shape, *right.shape) == 1:
        return None
    return _if_it_saves(Kronecker(left, right), operand)


def without_kron(node: cp.Expression) -> cp.Expression | None:
    """A large kron(B, C) @ x as C @ X @ B.T, so that the constant is never worked out."""
    product, x = node.args
    if type(product) is not cp.kron or product.size < FEWEST_ENTRIES or x.ndim != 1:
        return None
    B, C = product.args
    if B.ndim != 2 or C.ndim != 2 or product.variables():
        return None
    return cp.vec(C @ cp.reshape(x, (C.shape[1], B.shape[1]), order="F") @ B.T, order="F")


def convolved(taps: Array, signal: Affine) -> Affine | None:
    if len(taps) * signal.size < FEWEST_ENTRIES:
        return None
    return _if_it_saves(Convolution.full(taps, signal.size), signal)


def summed_along(operand: Affine, shape: tuple[int, ...], axis: int) -> Affine | None:
    if operand.size < FEWEST_SUMMED:
        return None
    sums = AxisSums(math.prod(shape[axis + 1 :]), shape[axis], math.prod(shape[:axis]))
    return _applied(sums, operand)


def _if_it_saves(operator: Operator, operand: Affine) -> Affine | None:
    """An entry that is written out costs about a nanosecond in a product, or less if all are."""
    is_finite = all(np.isfinite(stored_values(factor)).all() for factor in operator.factors())
    written = min(operator.entries, DENSE_ENTRY_SHARE * math.prod(operator.shape))
    saves = written >= max(FEWEST_ENTRIES, LEAST_SAVING * operator.work)
    return _applied(operator, operand) if saves and is_finite else None


def _applied(operator: Operator, operand: Affine) -> Affine | None:
    height = operator.shape[0]
    parts = []
    for part in operand.parts:
        if not (isinstance(part, Pick) and distinct(part.columns)):
            return None
        parts.append(Applied(operator, part.columns, part.scale, np.arange(height)))
    if not np.isfinite(operand.offset).all():
        return None
    offset = np.zeros(height)
    if operand.offset.any():
        offset = cleaned_product(operator, operand.offset, LARGEST_NOISE)
    return Affine(tuple(parts), offset, operand.auxiliary)
