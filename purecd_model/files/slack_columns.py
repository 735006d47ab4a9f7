"""A row with two sides as an equation with a bounded column, and the way back.

`2 <= a + b <= 5` is no part of the LP format, and HiGHS does not read it. So, as CPLEX and Gurobi
do, it is written as `a + b - range = 0`, with `2 <= range <= 5` under Bounds.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .model import Model, NamedBounds

PREFIX = "range_"
# The opening comment of our own files, in which alone such columns are read as ranges.
SIGNATURE = "Written by purecd-model"


def with_slack_columns(model: Model, rows: NDArray[np.intp], names: list[str]) -> Model:
    """The model with a new column, of these names, for the limits of each of these rows."""
    count, old = len(rows), model.columns
    slacks = sp.csr_array((-np.ones(count), (rows, np.arange(count))), (model.A.shape[0], count))
    lower, upper = model.rows.lower.copy(), model.rows.upper.copy()
    columns = NamedBounds(
        old.names + names, np.append(old.lower, lower[rows]), np.append(old.upper, upper[rows])
    )
    lower[rows] = upper[rows] = 0.0
    return replace(
        model,
        cost=np.append(model.cost, np.zeros(count)),
        Q=sp.block_diag([model.Q, sp.csc_array((count, count))], format="csc"),
        A=sp.hstack([model.A, slacks], format="csr"),
        rows=NamedBounds(model.rows.names, lower, upper),
        columns=columns,
    )


def without_slack_columns(model: Model) -> Model:
    """The inverse. A column that has since been given any other part in the model stays."""
    columns, A = model.columns, model.A.tocsc()
    lower, upper = model.rows.lower.copy(), model.rows.upper.copy()
    is_kept = np.ones(len(columns.names), bool)
    is_plain = (np.diff(A.indptr) == 1) & (np.diff(model.Q.indptr) == 0) & (model.cost == 0)
    is_plain[model.integer + model.semi] = False
    for j in np.flatnonzero(is_plain):
        row, coefficient = A.indices[A.indptr[j]], A.data[A.indptr[j]]
        is_named = columns.names[j] == PREFIX + model.rows.names[row]
        is_range = -np.inf < columns.lower[j] < columns.upper[j] < np.inf
        if is_named and is_range and coefficient == -1 and lower[row] == upper[row] == 0:
            lower[row], upper[row], is_kept[j] = columns.lower[j], columns.upper[j], False
    if is_kept.all():
        return model
    kept, places = np.flatnonzero(is_kept), np.cumsum(is_kept) - 1
    names = [columns.names[j] for j in kept]
    return replace(
        model,
        cost=model.cost[kept],
        Q=model.Q[kept][:, kept],
        A=A[:, kept].tocsr(),
        rows=NamedBounds(model.rows.names, lower, upper),
        columns=NamedBounds(names, columns.lower[kept], columns.upper[kept]),
        integer=places[model.integer].tolist(),
        semi=places[model.semi].tolist(),
    )
