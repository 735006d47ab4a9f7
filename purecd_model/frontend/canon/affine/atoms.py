"""The affine atoms that are read directly.

A rule takes the node and its operands, of which at least one is an `Affine`. It returns None to
leave a case to CVXPY.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_model.form.matrix.arrays import as_dense
from purecd_model.form.matrix.building.constants import as_data

from ... import internals as cvx
from ...errors import check_size
from .chain import Chain, chain, chained_sum
from .columns import on_columns
from .entries import fibers, flat, positions, select, spread, sum_rows
from .function import Affine, Operand, constant, stack, total
from .operators import convolved, summed_along

# Beyond this length, new columns and rows of differences beat a triangular matrix.
LONGEST_CUMSUM = 100


@lru_cache(maxsize=16)  # so that sum(x) in a loop is one block, which its uses can share
def _summed(operand: Affine) -> Affine:
    return operand.dot(np.ones(operand.size))


def clear_caches() -> None:
    positions.cache_clear()
    _summed.cache_clear()


def by_backend(node: cp.Expression, operands: list[Operand]) -> Affine:
    """One affine atom through CVXPY's backend, with a fresh variable for each variable operand."""
    args = [
        cp.Variable(child.shape) if isinstance(operand, Affine) else cp.Constant(operand)
        for operand, child in zip(operands, node.args, strict=True)
    ]
    variables = [arg for arg in args if isinstance(arg, cp.Variable)]
    matrix, offset = cvx.coefficients(node.copy(args), variables)
    functions = [operand for operand in operands if isinstance(operand, Affine)]
    return stack(functions).mapped(as_data(matrix)).plus(offset)


def _add(node: cp.Expression, *operands: Operand) -> Affine:
    shape = node.shape
    terms = [spread(a, child.shape, shape) for a, child in zip(operands, node.args, strict=True)]
    return chained_sum(terms, shape) if len(shape) == 2 else total(terms)


def _multiply(node: cp.Expression, left: Operand, right: Operand) -> Affine | None:
    shape = node.shape
    if not isinstance(left, Affine):
        return spread(right, node.args[1].shape, shape).times(flat(left, shape))
    if not isinstance(right, Affine):
        return spread(left, node.args[0].shape, shape).times(flat(right, shape))
    return None


def _divide(node: cp.Expression, numerator: Operand, divisor: Operand) -> Affine | None:
    if isinstance(divisor, Affine):
        return None
    return spread(numerator, node.args[0].shape, node.shape).times(1 / flat(divisor, node.shape))


def _broadcast(node: cp.Expression, operand: Affine) -> Affine:
    if operand.size == 1:
        return operand.take(np.zeros(math.prod(node.shape), np.intp))
    return spread(operand, node.args[0].shape, node.shape)


def _rearrange(node: cp.Expression, operand: Affine) -> Affine:
    """Any atom that only moves entries: let it move their positions."""
    shape = node.args[0].shape
    is_transpose = type(node) is cvx.transpose and node.axes is None
    if is_transpose and isinstance(operand, Chain) and operand.shape == shape:
        return operand.transposed()
    moved = node.numeric([positions(shape)])
    return select(operand, np.asarray(moved, np.intp).ravel("F"))


def _join(node: cp.Expression, *operands: Operand) -> Affine:
    pieces = []
    labels = []
    start = 0
    for operand, child in zip(operands, node.args, strict=True):
        labels.append(positions(child.shape) + start)
        if labels[-1].size:
            pieces.append(spread(operand, child.shape, child.shape))
            start += pieces[-1].size
    return select(stack(pieces), np.asarray(node.numeric(labels), np.intp).ravel("F"))


def _diagonal_matrix(node: cp.Expression, operand: Affine) -> Affine:
    entries = np.diag(np.arange(1, operand.size + 1), node.k).ravel("F")
    return stack([constant(np.zeros(1)), operand]).take(entries)


def _sum(node: cp.Expression, operand: Affine) -> Affine:
    if isinstance(operand, Chain) and operand.shape == node.args[0].shape:  # it was not reshaped
        axes = [0, 1] if node.axis is None else [a % 2 for a in np.atleast_1d(node.axis)]
        return operand.summed(axes)
    if math.prod(node.shape) == 1:
        return _summed(operand)
    shape, axes = node.args[0].shape, np.ravel(node.axis).tolist()
    kept = summed_along(operand, shape, axes[0] % len(shape)) if len(axes) == 1 else None
    return kept or sum_rows(operand, fibers(shape, node.axis))


def _trace(node: cp.Expression, operand: Affine) -> Affine | None:
    if node.shape:
        return None
    diagonal = positions(node.args[0].shape).diagonal()
    return operand.take(diagonal).dot(np.ones(len(diagonal)))


def _cumsum(node: cp.Expression, operand: Affine) -> Affine | None:
    shape = node.args[0].shape
    members = positions(shape).reshape(1, -1) if node.axis is None else fibers(shape, node.axis)
    if members.shape[1] > LONGEST_CUMSUM:
        return None
    sums = on_columns(np.tri(members.shape[1]), select(operand, members.ravel()))
    return sums if node.axis is None else select(sums, np.argsort(members.ravel()))


def _matmul(node: cp.Expression, left: Operand, right: Operand) -> Affine | None:
    left_shape, right_shape = node.args[0].shape, node.args[1].shape
    if not left_shape or not right_shape:
        return _multiply(node, left, right)
    if len(left_shape) > 2 or len(right_shape) > 2:
        return None
    if isinstance(right, Affine) and not isinstance(left, Affine):
        matrix = left if len(left_shape) == 2 else as_dense(left)[None]
        if len(right_shape) == 1:
            return on_columns(matrix, right)
        return chain(right, right_shape).left(matrix)
    if isinstance(left, Affine) and not isinstance(right, Affine):
        matrix = right.T if len(right_shape) == 2 else as_dense(right)[None]
        if len(left_shape) == 1:
            return on_columns(matrix, left)
        return chain(left, left_shape).right(matrix)
    return None


def _convolve(node: cp.Expression, kernel: Operand, signal: Affine) -> Affine | None:
    if isinstance(kernel, Affine):
        return None
    taps = as_dense(kernel).ravel()
    if (kept := convolved(taps, signal)) is not None:
        return kept
    size = signal.size
    check_size(size + len(taps), size, size * len(taps), False)
    rows = (np.arange(size)[:, None] + np.arange(len(taps))).ravel()
    matrix = sp.csc_array((np.tile(taps, size), rows, np.arange(size + 1) * len(taps)))
    return signal.mapped(as_data(matrix))


LINEAR: dict[type, Callable[..., Affine | None]] = {
    cvx.AddExpression: _add,
    cvx.NegExpression: lambda node, operand: operand.times(-1.0),
    cvx.multiply: _multiply,
    cvx.DivExpression: _divide,
    cvx.MulExpression: _matmul,
    cvx.Sum: _sum,
    cp.cumsum: _cumsum,
    cvx.Trace: _trace,
    cp.imag: lambda node, operand: operand.times(0.0),  # complex models were made real before
    cvx.diag_vec: _diagonal_matrix,
    **dict.fromkeys(cvx.CONVOLUTIONS, _convolve),
    **dict.fromkeys(cvx.BROADCASTS, _broadcast),
    **dict.fromkeys(cvx.REARRANGEMENTS, _rearrange),
    **dict.fromkeys(cvx.JOINS, _join),
    **dict.fromkeys(cvx.WRAPS, lambda node, operand: operand),
}
