"""The affine atoms that are read directly. A rule returns None to leave a case to CVXPY.

An operand is an `Affine`, or a constant's value in its own shape.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.form.sparse import compressed

from ... import internals as cvx
from ...errors import check_size
from .chain import Chain, chain, chained_sum
from .columns import on_columns
from .function import Affine, constant, stack, total
from .matrix import as_data
from .parts import increasing

Shape = tuple[int, ...]
LONGEST_CUMSUM = 100  # beyond this, new columns and difference rows beat a triangular matrix


@lru_cache(maxsize=16)  # for x[i] in a loop; it is emptied once a model is read
def positions(shape: Shape) -> Array:
    """Where each entry of an array of this shape stands when it is flattened."""
    return np.arange(math.prod(shape)).reshape(shape, order="F")


@lru_cache(maxsize=16)  # so that sum(x) in a loop is one block, which its uses can share
def _summed(operand: Affine) -> Affine:
    return operand.dot(np.ones(operand.size))


def clear_caches() -> None:
    positions.cache_clear()
    _summed.cache_clear()


def dense(value: Any) -> Array:
    return value if isinstance(value, np.ndarray) else value.toarray()


def flat(value: Any, shape: Shape) -> Array:
    """A constant broadcast to a shape and flattened. A scalar takes no memory."""
    value = dense(value)
    if value.size > 1 and any(value.strides):
        return (value if value.shape == shape else np.broadcast_to(value, shape)).ravel("F")
    size = math.prod(shape)
    return value.reshape(1) if size == 1 else everywhere(value.flat[:1], size)


def everywhere(number: Array, size: int) -> Array:
    """`np.broadcast_to` for a vector of one entry, in a fifth of the time."""
    return np.ndarray(size, number.dtype, number, 0, (0,))


def spread(operand: Any, own: Shape, shape: Shape) -> Affine:
    """An operand of shape `own`, broadcast to `shape`."""
    if not isinstance(operand, Affine):
        return constant(flat(operand, shape))
    if own == shape or operand.size == math.prod(shape):
        return operand
    return operand.take(np.broadcast_to(positions(own), shape).ravel("F"))


def fibers(shape: Shape, axis: Any) -> Array:
    """The positions that a reduction gathers: one row for each entry of its result."""
    if axis is None or not shape:
        return np.arange(math.prod(shape))[None]
    axes = [a % len(shape) for a in np.ravel(axis).tolist()]
    moved = positions(shape).transpose(axes + [a for a in range(len(shape)) if a not in axes])
    return moved.reshape(math.prod(shape[a] for a in axes), -1, order="F").T


def select(operand: Affine, entries: Array) -> Affine:
    """`take`, which keeps a block whole if nothing moves."""
    if len(entries) == operand.size and increasing(entries):
        return operand
    return operand.take(entries)


def sum_rows(operand: Affine, members: Array) -> Affine:
    """For each row of positions, the sum of the entries there."""
    pointers = np.arange(len(members) + 1) * members.shape[1]
    shape = len(members), operand.size
    return operand.mapped(
        as_data(compressed(np.ones(members.size), members.ravel(), pointers, shape))
    )


def by_backend(node: Any, operands: list[Any]) -> Affine:
    """One affine atom through CVXPY's backend, with a fresh variable for each variable operand."""
    pairs = list(zip(operands, node.args, strict=True))
    args = [cp.Variable(c.shape) if isinstance(a, Affine) else cp.Constant(a) for a, c in pairs]
    variables = [arg for arg in args if isinstance(arg, cp.Variable)]
    matrix, offset = cvx.coefficients(node.copy(args), variables)
    return (
        stack([a for a in operands if isinstance(a, Affine)]).mapped(as_data(matrix)).plus(offset)
    )


def _is_chain(operand: Affine, node: Any) -> bool:
    """Whether an expression is a product that was put off, and was not reshaped since."""
    return isinstance(operand, Chain) and operand.shape == node.shape


def _same(node: Any, args: list[Any]) -> Affine:
    return args[0]  # type: ignore[no-any-return]


def _add(node: Any, args: list[Any]) -> Affine:
    shape = node.shape
    terms = [spread(a, child.shape, shape) for a, child in zip(args, node.args, strict=True)]
    return chained_sum(terms, shape) if len(shape) == 2 else total(terms)


def _multiply(node: Any, args: list[Any]) -> Affine | None:
    k = 0 if isinstance(args[0], Affine) else 1
    if isinstance(args[1 - k], Affine):
        return None
    return spread(args[k], node.args[k].shape, node.shape).times(flat(args[1 - k], node.shape))


def _divide(node: Any, args: list[Any]) -> Affine | None:
    if isinstance(args[1], Affine):
        return None
    return spread(args[0], node.args[0].shape, node.shape).times(1 / flat(args[1], node.shape))


def _broadcast(node: Any, args: list[Any]) -> Affine:
    if args[0].size == 1:
        return args[0].take(np.zeros(math.prod(node.shape), np.intp))  # type: ignore[no-any-return]
    return spread(args[0], node.args[0].shape, node.shape)


def _rearrange(node: Any, args: list[Any]) -> Affine:
    """Any atom that only moves entries: let it move their positions."""
    if type(node) is cvx.transpose and node.axes is None and _is_chain(args[0], node.args[0]):
        return args[0].transposed()  # type: ignore[no-any-return]
    moved = node.numeric([positions(node.args[0].shape)])
    return select(args[0], np.asarray(moved, np.intp).ravel("F"))


def _join(node: Any, args: list[Any]) -> Affine:
    pieces, labels, start = [], [], 0
    for operand, child in zip(args, node.args, strict=True):
        labels.append(positions(child.shape) + start)
        if labels[-1].size:
            pieces.append(spread(operand, child.shape, child.shape))
            start += pieces[-1].size
    return select(stack(pieces), np.asarray(node.numeric(labels), np.intp).ravel("F"))


def _diagonal_matrix(node: Any, args: list[Any]) -> Affine:
    entries = np.diag(np.arange(1, args[0].size + 1), node.k).ravel("F")
    return stack([constant(np.zeros(1)), args[0]]).take(entries)


def _sum(node: Any, args: list[Any]) -> Affine:
    operand: Affine = args[0]
    if _is_chain(operand, node.args[0]):
        axes = [0, 1] if node.axis is None else [a % 2 for a in np.atleast_1d(node.axis)]
        return args[0].summed(axes)  # type: ignore[no-any-return]
    if math.prod(node.shape) == 1:
        return _summed(operand)
    return sum_rows(operand, fibers(node.args[0].shape, node.axis))


def _trace(node: Any, args: list[Any]) -> Affine | None:
    if node.shape:
        return None
    diagonal = positions(node.args[0].shape).diagonal()
    return args[0].take(diagonal).dot(np.ones(len(diagonal)))  # type: ignore[no-any-return]


def _cumsum(node: Any, args: list[Any]) -> Affine | None:
    shape = node.args[0].shape
    members = positions(shape).reshape(1, -1) if node.axis is None else fibers(shape, node.axis)
    if members.shape[1] > LONGEST_CUMSUM:
        return None
    sums = on_columns(np.tri(members.shape[1]), select(args[0], members.ravel()))
    return sums if node.axis is None else select(sums, np.argsort(members.ravel()))


def _matmul(node: Any, args: list[Any]) -> Affine | None:
    left, right = node.args[0].shape, node.args[1].shape
    if not left or not right:
        return _multiply(node, args)
    if max(len(left), len(right)) > 2 or all(isinstance(a, Affine) for a in args):
        return None
    if isinstance(args[1], Affine):
        matrix = args[0] if len(left) == 2 else dense(args[0])[None]
        return (
            on_columns(matrix, args[1]) if len(right) == 1 else chain(args[1], right).left(matrix)
        )
    matrix = args[1].T if len(right) == 2 else dense(args[1])[None]
    return on_columns(matrix, args[0]) if len(left) == 1 else chain(args[0], left).right(matrix)


def _convolve(node: Any, args: list[Any]) -> Affine | None:
    if isinstance(args[0], Affine):
        return None
    taps, size = dense(args[0]).ravel(), args[1].size
    check_size(size + len(taps), size, size * len(taps), False)
    rows = (np.arange(size)[:, None] + np.arange(len(taps))).ravel()
    matrix = sp.csc_array((np.tile(taps, size), rows, np.arange(size + 1) * len(taps)))
    return args[1].mapped(as_data(matrix))  # type: ignore[no-any-return]


LINEAR: dict[type, Callable[[Any, list[Any]], Affine | None]] = {
    cvx.AddExpression: _add,
    cvx.NegExpression: lambda node, args: args[0].times(-1.0),
    cvx.multiply: _multiply,
    cvx.DivExpression: _divide,
    cvx.MulExpression: _matmul,
    cvx.Sum: _sum,
    cp.cumsum: _cumsum,
    cvx.Trace: _trace,
    cp.imag: lambda node, args: args[0].times(0.0),  # complex models were made real before
    cvx.diag_vec: _diagonal_matrix,
    **dict.fromkeys(cvx.CONVOLUTIONS, _convolve),
    **dict.fromkeys(cvx.BROADCASTS, _broadcast),
    **dict.fromkeys(cvx.REARRANGEMENTS, _rearrange),
    **dict.fromkeys(cvx.JOINS, _join),
    **dict.fromkeys(cvx.WRAPS, _same),
}
