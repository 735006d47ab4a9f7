"""A file's rows: the user's constraints entry by entry, and the limits that atoms bring."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.frontend.canon.affine.entries import positions, spread
from purecd_model.frontend.canon.affine.function import Affine, placed
from purecd_model.frontend.canon.builder import Limit
from purecd_model.frontend.canon.reader import Reader
from purecd_model.frontend.names import all_entry_names, is_from_file
from purecd_model.frontend.rewriting import Sides

from ..problem import CONSTRAINT_LABELS


class Rows(NamedTuple):
    """lower <= function <= upper. The file has the function's entries in `order`, with `names`."""

    function: Affine
    lower: Array
    upper: Array
    order: Array
    names: list[str]
    source: int
    may_be_bounds: bool = False
    """Whether a row on one column may become that column's bound."""


def constraint_rows(reader: Reader, constraint: cp.Constraint, parts: Sides, number: int) -> Rows:
    """The variables go on the left. An absolute value under a constant limit is a range."""
    shape = constraint.shape

    def read(side: cp.Expression) -> Affine:
        return spread(reader.read(side), side.shape, shape)

    right, endless = read(parts.right), np.full(constraint.size, np.inf)
    has_range = type(parts.left) is cp.abs and not (parts.equal or right.parts)
    if has_range and (inner := read(parts.left.args[0])).parts and not inner.auxiliary:
        function, lower, upper = inner, -right.offset, right.offset
    elif (left := read(parts.left)).parts or not right.parts:
        function, upper = left - right, np.zeros(constraint.size)
        lower = upper if parts.equal else -endless
    else:
        function, lower = right - left, np.zeros(constraint.size)
        upper = lower if parts.equal else endless
    names = all_entry_names(constraint, constraint.label or f"constraint_{number}")
    was_bound = is_from_file(constraint) and constraint.label in CONSTRAINT_LABELS["column"]
    return Rows(function, lower, upper, positions(shape).ravel(), names, number, was_bound)


def limit_rows(limit: Limit, names: list[str]) -> Rows:
    upper = np.zeros(limit.argument.size)
    lower = upper if limit.equal else upper - np.inf
    order = np.arange(upper.size)
    return Rows(limit.argument, lower, upper, order, names, limit.origin.source, True)


def matrix_of(functions: list[Affine], width: int) -> sp.csr_array:
    """The linear parts of the functions, one below another."""
    found = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]
    found += [part.triplets(start) for start, part in placed(functions)]
    rows, columns, values = map(np.concatenate, zip(*found, strict=True))
    height = sum(function.size for function in functions)
    matrix = sp.csr_array((values, (rows, columns)), (height, width))
    matrix.eliminate_zeros()
    return matrix


def stacked(blocks: list[Rows], width: int) -> tuple[sp.csr_array, Array, Array]:
    """The matrix and the limits of all rows in the file's order, with the constants moved over."""
    order, lower, upper, start = [np.zeros(0, np.intp)], [np.zeros(0)], [np.zeros(0)], 0
    for block in blocks:
        order.append(start + block.order)
        start += len(block.order)
        for limits, own in ((lower, block.lower), (upper, block.upper)):
            limits.append(np.where(np.isinf(own), own, own - block.function.offset)[block.order])
    A = matrix_of([block.function for block in blocks], width)
    return A[np.concatenate(order)], np.concatenate(lower), np.concatenate(upper)
