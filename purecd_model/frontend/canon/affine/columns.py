"""A constant matrix times each column of a matrix of affine entries."""

import numpy as np
import scipy.sparse as sp

from purecd_model.form.matrix.arrays import FEW_ENTRIES, Matrix, as_dense, is_dense
from purecd_model.form.matrix.building.constants import as_data, by_rows
from purecd_model.form.matrix.building.parts import Block, Pick, block, distinct
from purecd_model.form.matrix.building.rounding import product, times_constants
from purecd_model.form.matrix.building.writing import compact

from ...errors import check_size
from .function import Affine
from .through import LARGE_PRODUCT, without_operator


def on_columns(matrix: Matrix, operand: Affine) -> Affine:
    """matrix @ operand, whose entries are a matrix with as many rows as `matrix` has columns."""
    matrix = as_data(matrix)
    rows, inner = matrix.shape
    count = operand.size // inner
    if count == 1:
        return operand.mapped(matrix)
    which, row = np.divmod(np.arange(rows * count), rows)
    if inner == 1:
        return operand.take(which).times(as_dense(matrix)[row, 0])
    picks = [p for p in operand.parts if isinstance(p, Pick) and isinstance(p.scale, float)]
    if len(picks) == len(operand.parts) and all(distinct(p.columns) for p in picks):
        matrix = by_rows(matrix)
        parts = [Block(matrix, p.columns.reshape(count, -1), row, which, p.scale) for p in picks]
    else:
        plain = tuple(map(without_operator, operand.parts))
        operand = Affine(plain, operand.offset, operand.auxiliary)
        direct = _on_few(matrix, operand, count) or _on_coefficients(matrix, operand, count)
        if direct is None:
            check_size(rows * count, operand.size, matrix.size * count, False)
            return operand.mapped(as_data(sp.kron(sp.eye_array(count), matrix, "csr")))
        parts = [direct]
    offset = operand.offset.reshape(inner, count, order="F")
    moved = times_constants(matrix, offset).ravel("F") if offset.any() else np.zeros(len(row))
    return Affine(tuple(parts), moved, operand.auxiliary)


def _on_few(matrix: Matrix, operand: Affine, count: int) -> Block | None:
    """The linear part, if it is small enough to be worked out with dense arrays."""
    parts = [(0, part) for part in operand.parts if isinstance(part, Pick | Block)]
    if not is_dense(matrix) or len(parts) < len(operand.parts):
        return None
    rows, inner = matrix.shape
    most_columns = sum(part.columns.size for _, part in parts)
    if max(rows, inner) * count * most_columns > FEW_ENTRIES:
        return None
    coefficients, columns = compact(parts, operand.size, check_size)
    result = product(matrix, as_dense(coefficients).reshape(inner, -1, order="F"))
    return block(as_data(result.reshape(rows * count, -1, order="F")), columns)


def _on_coefficients(matrix: Matrix, operand: Affine, count: int) -> Block | None:
    """The linear part, if each column of the operand reads few variables, as one of diag(v) does.

    The matrix then multiplies one vector of coefficients for each column and variable in it, which
    is less work than to repeat the matrix for each column.
    """
    rows, inner = matrix.shape
    repeated = matrix.size * count
    parts = [(0, part) for part in operand.parts if isinstance(part, Pick | Block)]
    if repeated < LARGE_PRODUCT or len(parts) < len(operand.parts):
        return None
    if sum(part.nonzeros for _, part in parts) > repeated:
        return None
    coefficients, columns = compact(parts, operand.size, check_size)
    entries = sp.coo_array(coefficients)
    which, place = np.divmod(entries.row.astype(np.intp), inner)
    pairs, number = np.unique(which * len(columns) + entries.col, return_inverse=True)
    if not 0 < len(pairs) < operand.size / 2:
        return None
    check_size(rows * count, len(columns), min(rows * len(pairs), repeated), False)
    vectors = sp.csc_array((entries.data, (place, number)), (inner, len(pairs)))
    result = sp.coo_array(product(matrix, vectors))
    which, column = np.divmod(pairs[result.col], len(columns))
    where = result.row + rows * which, column
    shape = rows * count, len(columns)
    return block(sp.csr_array((result.data, where), shape), columns)
