"""The lines of a free MPS file. Where names and numbers are short, it is a fixed one as well."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..model import Model
from ..slack_columns import SIGNATURE
from .names import fresh_names
from .numbers import NO_LIMIT, number, numbers, one_sided
from .ranges import as_equations, is_ranged

MARKER = "    MARKER    'MARKER'                 '{}'"


def lines(model: Model) -> Iterator[str]:
    model = as_equations(model, model.rows.lower > model.rows.upper)  # a range cannot be empty
    rows = [model.objective_name, *model.rows.names]
    # HiGHS takes a set that is named like a row or a column for that one.
    fresh = fresh_names(rows + model.columns.names)
    kinds, sides, widths = _row_limits(model)
    yield f"* {SIGNATURE}"
    yield "NAME          model"
    if model.maximize:
        yield from ("OBJSENSE", "    MAX")
    yield "ROWS"
    yield from map(" {}  {}".format, ["N", *kinds], rows)
    yield "COLUMNS"
    yield from _entries(model, rows)
    yield "RHS"
    yield from _vector(fresh("RHS"), rows, np.append(-model.offset, sides))
    if widths.any():
        yield "RANGES"
        yield from _vector(fresh("RNG"), model.rows.names, widths)
    if bounds := list(_bounds(model, fresh("BND"))):
        yield "BOUNDS"
        yield from bounds
    if model.Q.nnz:
        yield "QUADOBJ"
        half, names = sp.triu(model.Q, format="csr").tocoo(), np.array(model.columns.names, object)
        yield from map(_line, names[half.row], names[half.col], numbers(half.data))
    yield "ENDATA"


def _row_limits(model: Model) -> tuple[list[str], NDArray[np.float64], NDArray[np.float64]]:
    """Each row's type, right-hand side and range.

    A reader finds a range's far end by a sum, which may round. So that end is the larger one.
    """
    lower, upper, ranged = model.rows.lower, model.rows.upper, is_ranged(model)
    from_above = ranged & (np.abs(upper) < np.abs(lower))
    kinds, sides = one_sided(np.where(from_above, -np.inf, lower), upper)
    return kinds, sides, np.where(ranged, upper - lower, 0.0)


def _entries(model: Model, rows: list[str]) -> Iterator[str]:
    A = sp.vstack([sp.csr_array(model.cost[None]), model.A], format="csc")
    A.sort_indices()
    names, values = [rows[i] for i in A.indices.tolist()], numbers(A.data)
    ends, integer = A.indptr.tolist(), set(model.integer)
    for j, column in enumerate(model.columns.names):
        if j in integer and j - 1 not in integer:
            yield MARKER.format("INTORG")
        if ends[j] == ends[j + 1]:  # only an entry declares a column
            yield _line(column, rows[0], "0")
        for k in range(ends[j], ends[j + 1]):
            yield _line(column, names[k], values[k])
        if j in integer and j + 1 not in integer:
            yield MARKER.format("INTEND")


def _vector(owner: str, rows: list[str], values: NDArray[np.float64]) -> Iterator[str]:
    places = np.flatnonzero(values)
    for i, value in zip(places.tolist(), numbers(values[places]), strict=True):
        yield _line(owner, rows[i], value)


def _bounds(model: Model, owner: str) -> Iterator[str]:
    integer, semi, columns = set(model.integer), set(model.semi), model.columns
    limits = zip(columns.names, columns.lower.tolist(), columns.upper.tolist(), strict=True)
    for j, (name, lower, upper) in enumerate(limits):
        for kind, value in _bound_types(lower, upper, j in integer, j in semi):
            yield _line(owner, name, "" if value is None else number(value), kind).rstrip()


def _bound_types(
    lower: float, upper: float, is_integer: bool, is_semi: bool
) -> Iterator[tuple[str, float | None]]:
    if not is_semi and lower == upper:
        yield "FX", lower
    elif not is_semi and (lower, upper) == (-np.inf, np.inf):
        yield "FR", None
    else:
        if lower == -np.inf:
            yield "MI", None
        elif lower or upper < 0:  # some readers free a column that has only a negative upper bound
            yield "LO", lower
        if is_semi:
            yield "SI" if is_integer else "SC", min(upper, NO_LIMIT)
        elif upper < np.inf:
            yield "UP", upper
        elif is_integer:  # with no upper bound, it would be read as binary
            yield "PL", None


def _line(first: str, second: str, value: str, kind: str = "") -> str:
    return f" {kind:2} {first:8}  {second:8}  {value}"
