"""A file's model as a CVXPY problem, and the way back to its rows and columns."""

import operator
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from purecd_model.frontend.labels import label_from_file
from purecd_model.frontend.session import session_of

from .errors import Fault
from .model import Model, NamedBounds

CONSTRAINT_LABELS = {
    "row": ("= row", ">= row", "<= row"),
    "column": ("fixed column", "lower bound", "upper bound"),
}
# Files hold few digits, so a square's coefficient may be short by this share of the largest one.
DIAGONAL_ROUNDING = 1e-8
# For the same reason, a product's coefficient may be this many times what convexity allows.
PRODUCT_ALLOWANCE = 1.001

Members = NDArray[np.intp]


class Entry(NamedTuple):
    """A row or a column of a solved `FileProblem`."""

    name: str
    value: float
    """A column's value, or a row's activity."""
    dual: float
    """The objective's change per unit of the limit that binds: a shadow price or reduced cost."""


class Block(NamedTuple):
    """The rows or columns that one of the problem's constraints holds."""

    constraint: cp.Constraint
    members: Members
    sign: float
    """Times CVXPY's dual value, the change of a minimum per unit of the limit."""


class FileProblem(cp.Problem):
    """A `cvxpy.Problem` from a file, with one vector variable that holds the columns in order.

    It has up to six vector constraints: the `=`, `>=` and `<=` rows, then the fixed columns, lower
    bounds and upper bounds. A range is in both `>=` and `<=`.
    """

    column_names: list[str]
    """In the order of the variable's entries."""
    row_names: list[str]
    """In the file's order, without the objective and other rows of type N."""
    _x: cp.Variable
    _A: sp.csr_array
    _blocks: dict[str, list[Block]]
    _cost: NDArray[np.float64]
    _Q: sp.csc_array

    def columns(self) -> list[Entry]:
        """Each column's name, value and reduced cost, after a solve."""
        x, duals = self._point(), self._duals("column", len(self.column_names))
        session = session_of(self)
        if session is not None and (held := session.integers.held.get(self._x.id)) is not None:
            # What holds an integer column is no constraint, and so has no dual value.
            prices = self._duals("row", len(self.row_names))
            duals = np.where(np.isnan(held), duals, self._cost + self._Q @ x - prices @ self._A)
        return _entries(self.column_names, x, duals)

    def rows(self) -> list[Entry]:
        """Each row's name, activity and shadow price, after a solve."""
        return _entries(
            self.row_names, self._A @ self._point(), self._duals("row", len(self.row_names))
        )

    def _point(self) -> NDArray[np.float64]:
        if self._x.value is None or self.status in ("infeasible", "unbounded"):
            why = f"it is {self.status}" if self.status else "solve it first"
            raise ValueError(f"The problem has no values: {why}.")
        return self._x.value

    def _duals(self, kind: str, count: int) -> NDArray[np.float64]:
        duals = np.zeros(count)
        sense = -1.0 if isinstance(self.objective, cp.Maximize) else 1.0
        for constraint, members, sign in self._blocks[kind]:
            own = constraint.dual_value
            duals[members] += np.nan if own is None else sense * sign * own
        return duals


def _entries(
    names: list[str], values: NDArray[np.float64], duals: NDArray[np.float64]
) -> list[Entry]:
    return list(map(Entry, names, (values + 0.0).tolist(), duals.tolist()))


def row_limits(problem: FileProblem) -> tuple[cp.Expression, NamedBounds, int]:
    """All rows in the file's order, their limits, and the number of constraints that hold them."""
    lower, upper = np.repeat([[-np.inf], [np.inf]], len(problem.row_names), axis=1)
    _, at_least, at_most = CONSTRAINT_LABELS["row"]
    for constraint, members, _ in problem._blocks["row"]:
        limit = constraint.args[0 if constraint.label == at_least else 1].value
        if constraint.label != at_most:
            lower[members] = limit
        if constraint.label != at_least:
            upper[members] = limit
    limits = NamedBounds(problem.row_names, lower, upper)
    return problem._A @ problem._x, limits, len(problem._blocks["row"])


def require_continuous(model: Model, keep_integers: bool) -> None:
    """CVXPY has integer variables, but no semi-continuous ones."""
    refused = sorted({*model.semi, *(() if keep_integers else model.integer)})
    if not refused:
        return
    count = len(refused)
    kind = "semi-continuous" if model.semi else "integer"
    if count > len(model.semi) > 0:
        kind = "integer or semi-continuous"
    raise Fault(
        f"it has {count:,} {kind} column{'s' * (count > 1)} "
        f"({model.columns.names[refused[0]]}{', ...' * (count > 1)}), so it is not a convex "
        "problem. To solve its continuous relaxation, pass relax=True."
        + ("" if model.semi else " To price an integer plan, pass keep_integers=True.")
    )


def build(model: Model, file: str) -> FileProblem:
    columns = model.columns
    integer = (np.array(model.integer),) if model.integer else False
    x = cp.Variable(model.cost.size, name="x", integer=integer)
    A = model.A
    column_names = np.array(columns.names, object)
    label_from_file(x, column_names)
    x.file_name = file  # errors speak of the file, and not of the atoms that stand for it
    row_names = np.array(model.rows.names, object)
    blocks = {
        "row": _blocks("row", model.rows, row_names, lambda k: A[k] @ x),
        "column": _blocks("column", columns, column_names, lambda k: x[_run(k)]),
    }
    constraints = [block.constraint for block in blocks["row"] + blocks["column"]]
    problem = FileProblem(_objective(model, x), constraints)
    problem.column_names = columns.names
    problem.row_names = model.rows.names
    problem._x, problem._A, problem._blocks = x, A, blocks
    problem._cost, problem._Q = model.cost, model.Q
    return problem


def _run(members: Members) -> slice | Members:
    """CVXPY indexes faster with a slice."""
    first, last = int(members[0]), int(members[-1])
    return slice(first, last + 1) if last - first + 1 == members.size else members


def _blocks(
    kind: str,
    side: NamedBounds,
    names: NDArray[np.object_],
    expression: Callable[[Members], cp.Expression],
) -> list[Block]:
    equal = side.lower == side.upper
    blocks = []
    relations = (
        (equal, operator.eq, side.lower, -1.0),
        (~equal & (side.lower > -np.inf), operator.ge, side.lower, 1.0),
        (~equal & (side.upper < np.inf), operator.le, side.upper, -1.0),
    )
    for label, (chosen, relation, limit, sign) in zip(
        CONSTRAINT_LABELS[kind], relations, strict=True
    ):
        members = np.flatnonzero(chosen)
        if members.size:
            constraint = relation(expression(members), limit[members])
            constraint.label = label
            label_from_file(constraint, names[members])
            blocks.append(Block(constraint, members, sign))
    return blocks


def _objective(model: Model, x: cp.Variable) -> cp.Minimize | cp.Maximize:
    value = model.cost @ x + model.offset if model.offset else model.cost @ x
    if model.Q.nnz:
        sign = -1.0 if model.maximize else 1.0
        Q = sign * model.Q
        _check_convex(model, Q)
        value = value + sign / 2 * cp.quad_form(x, cp.psd_wrap(Q))
    return cp.Maximize(value) if model.maximize else cp.Minimize(value)


def _check_convex(model: Model, Q: sp.csc_array) -> None:
    """Minors of order 1 and 2, which name their columns. PURECD's factorization tests the rest."""
    entries = Q.tocoo()
    diagonal = Q.diagonal()
    roots = np.sqrt(np.maximum(diagonal, 0) + DIAGONAL_ROUNDING * np.abs(diagonal).max())
    i, j = entries.coords
    size = np.where(i == j, -entries.data, np.abs(entries.data))
    wrong = np.flatnonzero(size > PRODUCT_ALLOWANCE * roots[i] * roots[j])
    if wrong.size:
        first, second = (model.columns.names[k[wrong[0]]] for k in (j, i))
        shape, way = ("concave", "maximized") if model.maximize else ("convex", "minimized")
        raise Fault(f"its objective is {way} but is not {shape}: see the term {first} * {second}.")
