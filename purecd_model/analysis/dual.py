"""The dual of an LP or a QP, as it is written on the board.

With the objective as x'Px / 2 + q'x + r and a term y'(Gx + o) for each constraint, Dorn's dual is:
maximize o'y + r - x'Px / 2 subject to Px + q + G'y = 0. A sign on x makes that an inequality.
"""

import operator

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LEVEL, LOWER, UPPER
from purecd_model.form.matrix import Matrix
from purecd_model.form.matrix.arrays import as_dense, is_sparse
from purecd_model.frontend import accurate
from purecd_model.frontend import internals as cvx
from purecd_model.frontend.canon.model import Model
from purecd_model.frontend.names import is_from_file
from purecd_model.frontend.program import read_in_all_variables
from purecd_model.frontend.solved import with_its_integers

from .board import Board
from .dual_variables import ColumnBlock, Multiplier, Multipliers, label_like, not_covered
from .reading_off import require_plain

# A dense matrix prints more plainly, but one with more entries than this is kept sparse.
MOST_ENTRIES_MADE_DENSE = 10_000


@with_its_integers
def dual(problem: cp.Problem, signs: str = "cvxpy") -> cp.Problem:
    """The dual of an LP or a QP, at its Parameters' present values. No solve is needed.

    Its optimum is the problem's. Its first variables belong to the constraints, in their order and
    shape. Each is named by its constraint's label, or else y0, y1 and so on.

    With `signs="cvxpy"` those variables are the constraints' `dual_value`s. With `signs="prices"`
    they are the prices of `sensitivity`, and the dual is the one that LP courses write: a
    constraint such as `x >= 0` then has no variable, and makes the dual's row an inequality.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"dual takes a cvxpy.Problem, not a {type(problem).__name__}.")
    if signs not in ("cvxpy", "prices"):
        raise ValueError(f'signs must be "cvxpy" or "prices", not {signs!r}.')
    require_plain(accurate.read(problem), "dual")  # which also names any bad data
    way = -1.0 if isinstance(problem.objective, cp.Maximize) else 1.0
    goal = problem.objective.expr if way > 0 else -problem.objective.expr
    model = read_in_all_variables(goal, problem.variables())
    form = model.form
    if form.g.groups or form.h.groups:
        what = next(term.origin.what for term in model.assembly.terms if term.function.groups)
        raise not_covered(f"{what} is neither linear nor quadratic")
    f = Separable.stack([form.g, form.h]).table
    width = form.shape[1]
    slots = sp.vstack([sp.eye_array(width), form.matrix.to_csr()], format="csr")
    blocks = _column_blocks(model, f)
    column_signs = np.concatenate([np.full(len(f[b.columns]), b.sign) for b in blocks])
    writer = Multipliers(model, way, column_signs, as_prices=signs == "prices")
    for number in range(len(problem.constraints)):
        writer.add_constraint(problem.constraints, number)
    for block in blocks:
        writer.add_pieces(f[block.columns], slots[block.columns], block)
    writer.add_pieces(f[width:], slots[width:], ColumnBlock("objective", slice(0), 0, None))
    terms = writer.terms

    curvature, kink = f[:, CURVATURE], f[:, KINK]
    q = (f[:, LEFT] - curvature * kink) @ slots
    r = form.constant + float(np.sum(f[:, LEVEL] + (curvature * kink / 2 - f[:, LEFT]) * kink))
    P = sp.csr_array((slots.T * curvature) @ slots)
    parts = [_product(way * term.offset[None], term.variable) for term in terms]
    curved = np.flatnonzero(P.diagonal())
    if curved.size:
        owners = [block for block in blocks if P.diagonal()[block.columns].any()]
        x = cp.Variable(len(curved), writer.fresh(owners[0].name if len(owners) == 1 else "primal"))
        if len(owners) == 1:
            label_like(x, owners[0].variable, curved - owners[0].columns.start)
        square = cp.quad_form(x, _printable(P[curved][:, curved] / 2), assume_PSD=True)
        parts.append(square if way < 0 else -square)
        terms.append(Multiplier(x, P[curved], np.zeros(0)))
    if r:
        parts.append(cp.Constant(way * r))
    sense = cp.Minimize if way < 0 else cp.Maximize
    return Board(sense(_total(parts)), _stationarity(blocks, writer, q) + writer.limits)


def _column_blocks(model: Model, f: Array) -> list[ColumnBlock]:
    blocks = []
    for layout in model.layouts:
        variable, columns = layout.variable, layout.columns
        source = variable if layout.plain else None
        blocks.append(ColumnBlock(variable.name(), columns, _sign(f[columns]), source))
    auxiliary = slice(model.own_columns, model.form.shape[1])
    return [*blocks, ColumnBlock("inner", auxiliary, _sign(f[auxiliary]), None)]


def _sign(f: Array) -> int:
    """1 if all entries have the lower bound 0, and else -1 if all have that upper bound."""
    return 1 if not f[:, LOWER].any() else -1 if not f[:, UPPER].any() else 0


def _stationarity(blocks: list[ColumnBlock], writer: Multipliers, q: Array) -> list[cp.Constraint]:
    """Px + q + G'y = 0, as a constraint for the columns of each block that have one sign."""
    terms, way = writer.terms, writer.way
    by_column = sp.vstack([sp.csr_array((0, len(q))), *(term.G for term in terms)]).T.tocsr()
    starts = np.cumsum([0, *(term.variable.size for term in terms)])
    rows = []
    for name, columns, _, variable in blocks:
        signs = writer.column_signs[columns]
        for sign in np.unique(signs)[::-1]:
            entries = np.flatnonzero(signs == sign)
            own = -way * by_column[columns.start + entries]
            side = way * q[columns][entries] + 0.0
            used = np.unique(np.searchsorted(starts, own.indices, "right") - 1)
            if not (used.size or side.any()):
                continue
            if terms and not used.size:  # with a variable on it, a report can tell the left side
                used = np.zeros(1, int)
            left = _total(
                [_product(own[:, starts[k] : starts[k + 1]], terms[k].variable) for k in used]
            )
            if variable is not None and variable.ndim > 1 and variable.size == len(side):
                left = cp.reshape(left, variable.shape, "F") if used.size else left
                side = side.reshape(variable.shape, order="F")
            right = side.item() if side.size == 1 else side
            relation = operator.le if sign * way > 0 else operator.ge if sign else operator.eq
            is_column = variable is not None and is_from_file(variable)
            row = relation(left, right).set_label("column" if is_column else name)
            rows.append(label_like(row, variable, entries))
    return rows


def _printable(matrix: Matrix) -> Matrix:
    small = matrix.shape[0] * matrix.shape[1] <= MOST_ENTRIES_MADE_DENSE
    return matrix.toarray() + 0.0 if is_sparse(matrix) and small else matrix


def _product(matrix: Matrix, y: cp.Expression) -> cp.Expression:
    """matrix @ vec(y), spelled as plainly as its shape allows."""
    y = cp.vec(y, "F") if y.ndim > 1 else y
    height, width = matrix.shape
    if is_sparse(matrix) and height == width == matrix.nnz:
        for unit in (1, -1):
            if (matrix.diagonal() == unit).all():
                return y if unit == 1 else -y
    if not y.shape:
        column = as_dense(matrix)[:, 0] + 0.0
        return (column.item() if height == 1 else column) * y
    matrix = _printable(matrix)
    return (matrix[0] + 0.0 if height == 1 and not is_sparse(matrix) else matrix) @ y


def _total(parts: list[cp.Expression]) -> cp.Expression:
    if len(parts) < 2:
        return parts[0] if parts else cp.Constant(0.0)
    shape = np.broadcast_shapes(*(part.shape for part in parts))
    return cvx.AddExpression([p if p.shape == shape else cp.reshape(p, shape, "F") for p in parts])
