"""The check's products in one compiled call, and for a small piecewise form its sums too."""

import numpy as np

from purecd_atoms.compiled import Array, inline, kernel
from purecd_atoms.piecewise import conjugate_near, value_near
from purecd_model.form.matrix import NOTHING, LinearMap
from purecd_model.form.outcome import Point, Products
from purecd_model.form.saddle import SaddleForm

from .residuals import NEGLIGIBLE, Measured, side_sums
from .sizes import FLOOR, add_floor, floored

MOST_ENTRIES = 50_000  # with more, the vector instructions and threads of `products` are quicker
NO_MARKS = np.empty(0, bool)

Side = tuple[Array, Array, Array, Array]
"""x or y; its product, A'y or Ax; the size of that product's terms; and its own floored size."""


def small_matrix(form: SaddleForm) -> tuple[Array, ...] | None:
    """The arrays that `measure_small` reads, or None if the form is not for it."""
    if form.g.groups or form.h.groups:
        return None
    return form.matrix.small_arrays(MOST_ENTRIES)


def measure_small(
    form: SaddleForm, matrix: tuple[Array, ...], point: Point, caps: Array, eps: float
) -> Measured:
    g, h = form.g.table, form.h.table
    by_column, by_row = np.zeros((4, len(g))), np.zeros((4, len(h)))
    by_column[0], by_row[0] = point
    sums = _measure(*matrix, g, h, caps, NO_MARKS, NEGLIGIBLE * eps, by_column, by_row)
    products = Products(Point(by_column[0], by_row[0]), by_row[1], by_column[1])
    return Measured(products, by_row[2], by_column[2], sums)


def products_and_sizes(A: LinearMap, point: Point, floor: float = FLOOR) -> tuple[Side, Side]:
    """Those of the columns and of the rows, for a matrix of any size. x may be `NOTHING`."""
    x, y = point
    matrix = A.small_arrays(MOST_ENTRIES)
    if matrix is None:
        sizes = floored(x, floor) if len(x) else NOTHING, floored(y, floor)
        (rows, columns), (Ax, ATy) = A.two_products(sizes, point, absolute=True)
        return (x, ATy, columns, sizes[0]), (y, Ax, rows, sizes[1])
    height, width = A.shape
    by_column, by_row = np.zeros((4, width)), np.zeros((4, height))
    by_row[0] = y
    if len(x):
        by_column[0] = x
    _products(*matrix, floor, by_column, by_row)
    return _vectors(by_column), _vectors(by_row)


def _vectors(side: Array) -> Side:
    return side[0], side[1], side[2], side[3]


@kernel("in f8[][], in i4[], in i4[], in f8[], f8, f8[][], f8[][]")
def _products(
    dense: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    floor: float,
    by_column: Array,
    by_row: Array,
) -> None:
    _multiply(dense, indptr, indices, data, floor, by_column, by_row)


@kernel(
    "in f8[][], in i4[], in i4[], in f8[], in f8[][], in f8[][], in f8[], "
    "in ?[], f8, f8[][], f8[][]"
)
def _measure(
    dense: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    g: Array,
    h: Array,
    caps: Array,
    no_marks: Array,
    negligible: float,
    by_column: Array,
    by_row: Array,
) -> tuple[tuple[float, ...], ...]:
    """The rows of `by_column` and `by_row` are the vectors of a `Side`."""
    x, ATy, columns, x_size = by_column[0], by_column[1], by_column[2], by_column[3]
    y, Ax, rows = by_row[0], by_row[1], by_row[2]
    for j in range(len(x)):
        x[j] = value_near(x[j], g, j)[0]
    for i in range(len(y)):
        y[i] = conjugate_near(y[i], h, i)[0]
    _multiply(dense, indptr, indices, data, FLOOR, by_column, by_row)
    slopes = x_size
    for j in range(len(x)):
        slopes[j] = -ATy[j]
    return (
        side_sums(g, False, no_marks, x, slopes, x, x, x, columns, caps[:0], negligible),
        side_sums(h, True, no_marks, y, Ax, y, y, y, rows, caps, 0.0),
    )


@inline
def _multiply(
    dense: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    floor: float,
    by_column: Array,
    by_row: Array,
) -> None:
    x, ATy, columns, x_size = by_column[0], by_column[1], by_column[2], by_column[3]
    y, Ax, rows, y_size = by_row[0], by_row[1], by_row[2], by_row[3]
    add_floor(x, floor, x_size)
    add_floor(y, floor, y_size)
    for i in range(len(dense)):
        value = size = 0.0
        for j in range(len(x)):
            value, size = value + dense[i, j] * x[j], size + abs(dense[i, j]) * x_size[j]
            ATy[j] += dense[i, j] * y[i]
            columns[j] += abs(dense[i, j]) * y_size[i]
        Ax[i], rows[i] = value, size
    for i in range(len(indptr) - 1):
        value = size = 0.0
        own, own_size = y[i], y_size[i]
        for p in range(np.uint32(indptr[i]), np.uint32(indptr[i + 1])):
            k, entry = np.uint32(indices[p]), data[p]  # unsigned, so no test for negative indices
            value, size = value + entry * x[k], size + abs(entry) * x_size[k]
            ATy[k] += entry * own
            columns[k] += abs(entry) * own_size
        Ax[i], rows[i] = value, size
