"""Evaluating the parts of a tree that hold no variable."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ... import internals as cvx
from .atoms import dense, everywhere
from .function import Affine
from .parts import canonical
from .rounding import add, announce, cleaned, product, without_remains

KEEP_SPARSE = (cvx.NegExpression, cvx.MulExpression, cvx.index, cvx.Sum, *cvx.WRAPS)


def tidy(value: Any, shape: tuple[int, ...]) -> Any:
    """A constant as a float array of its expression's shape, or a canonical sparse matrix."""
    if type(value) is not np.ndarray and sp.issparse(value):
        if value.shape == shape and len(shape) == 2:
            return canonical(value.astype(float, copy=False))
        value = value.toarray()
    value = np.asarray(value, float)
    if value.shape == shape:
        return value
    fits = value.size == math.prod(shape)
    return value.reshape(shape, order="F") if fits else np.broadcast_to(value, shape)


def evaluate(node: Any, operands: list[Any]) -> Any:
    """The value of an atom of constants. Sparse matrices stay sparse where that is easy."""
    values = [
        np.zeros(child.shape) if isinstance(a, Affine) else a  # a variable of size 0
        for a, child in zip(operands, node.args, strict=True)
    ]
    return tidy(_numeric(node, values), node.shape)


def _numeric(node: Any, values: list[Any]) -> Any:
    kind, sparse = type(node), [not isinstance(value, np.ndarray) for value in values]
    if kind is cvx.Promote:
        return everywhere(dense(values[0]).flat[:1], node.size).reshape(node.shape)
    if kind is cvx.AddExpression and not any(sparse):
        return add(values)
    if kind is cvx.AddExpression and all(sparse) and len({v.shape for v in values}) == 1:
        return _sparse_sum(values)
    if kind is cvx.MulExpression and all(value.ndim in (1, 2) for value in values):
        left, right = values
        return product(
            left[None] if left.ndim == 1 else left, right[:, None] if right.ndim == 1 else right
        )
    if kind is cvx.Sum and not any(sparse):
        return without_remains(node.numeric(values), node.numeric([np.abs(values[0])]))
    if not any(sparse) or kind in KEEP_SPARSE or (kind is cvx.AddExpression and all(sparse)):
        return node.numeric(values)
    if kind is cvx.transpose and node.axes is None:
        return values[0].T
    if kind is cvx.multiply or (kind is cvx.DivExpression and sparse[0]):
        matrix, factor = values if sparse[0] else values[::-1]
        if not all(sparse) and matrix.shape == node.shape and not any(factor.strides):
            return matrix * (factor.flat[0] if kind is cvx.multiply else 1 / factor.flat[0])
    return node.numeric([dense(value) for value in values])


def _sparse_sum(values: list[Any]) -> Any:
    total, noisy = cleaned(sum(values), sum(map(abs, values)))
    if noisy.size:
        announce()
    return total
