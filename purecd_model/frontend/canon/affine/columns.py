"""A constant matrix times each column of a matrix of affine entries."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from purecd_model.form.saddle import Matrix
from purecd_model.form.sparse import FEW_ENTRIES, as_dense

from ...errors import check_size
from .function import Affine
from .matrix import as_data, compact
from .parts import Block, Pick, block, distinct, uniform
from .rounding import product, times_constants
from .through import WORTH, Through


def on_columns(matrix: Any, operand: Affine) -> Affine:
    """matrix @ operand, whose entries are a matrix with as many rows as `matrix` has columns."""
    matrix = as_data(matrix)
    rows, inner = matrix.shape
    count = operand.size // inner
    if count == 1:
        return operand.mapped(matrix)
    row, which = np.divmod(np.arange(rows * count), rows)[::-1]
    if inner == 1:
        return operand.take(which).times(as_dense(matrix)[row, 0])
    picks = [p for p in operand.parts if isinstance(p, Pick) and uniform(p.scale)]
    if len(picks) == len(operand.parts) and all(distinct(p.columns) for p in picks):
        if sp.issparse(matrix):
            matrix = matrix.tocsr()
        parts = [Block(matrix, p.columns.reshape(count, -1), row, which, p.scale) for p in picks]
    elif direct := _on_few(matrix, operand, count) or _on_coefficients(matrix, operand, count):
        parts = [direct]
    else:
        check_size(rows * count, operand.size, matrix.size * count, False)
        return operand.mapped(as_data(sp.kron(sp.eye_array(count), matrix, "csr")))
    offset = operand.offset.reshape(inner, count, order="F")
    moved = times_constants(matrix, offset).ravel("F") if offset.any() else np.zeros(len(row))
    return Affine(tuple(parts), moved, operand.auxiliary)


def _on_few(matrix: Matrix, operand: Affine, count: int) -> Block | None:
    """The linear part, if it is small enough to be worked out with dense arrays."""
    parts = [(0, part) for part in operand.parts if not isinstance(part, Through)]
    if not isinstance(matrix, np.ndarray) or len(parts) < len(operand.parts):
        return None
    (rows, inner), most = matrix.shape, sum(part.columns.size for _, part in parts)
    if max(rows, inner) * count * most > FEW_ENTRIES:
        return None
    coefficients, columns = compact(parts, operand.size)
    if not isinstance(coefficients, np.ndarray):
        coefficients = coefficients.toarray()
    result = product(matrix, coefficients.reshape(inner, -1, order="F"))
    return block(as_data(result.reshape(rows * count, -1, order="F")), columns)


def _on_coefficients(matrix: Matrix, operand: Affine, count: int) -> Block | None:
    """The linear part, if each column of the operand reads few variables, as one of diag(v) does.

    The matrix then multiplies one vector of coefficients for each column and variable in it, which
    is less work than to repeat the matrix for each column.
    """
    (rows, inner), repeated = matrix.shape, matrix.size * count
    parts = [(0, part) for part in operand.parts if not isinstance(part, Through)]
    if repeated < WORTH or len(parts) < len(operand.parts):
        return None
    if sum(part.nonzeros for _, part in parts) > repeated:
        return None
    coefficients, columns = compact(parts, operand.size)
    entries = sp.coo_array(coefficients)
    which, place = np.divmod(entries.row.astype(np.intp), inner)
    pairs, number = np.unique(which * len(columns) + entries.col, return_inverse=True)
    if not 0 < len(pairs) < operand.size / 2:
        return None
    check_size(rows * count, len(columns), min(rows * len(pairs), repeated), False)
    vectors = sp.csc_array((entries.data, (place, number)), (inner, len(pairs)))
    result = sp.coo_array(product(matrix, vectors))
    which, column = np.divmod(pairs[result.col], len(columns))
    where, shape = (result.row + rows * which, column), (rows * count, len(columns))
    return block(sp.csr_array((result.data, where), shape), columns)
