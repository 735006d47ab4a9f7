"""The dual of an LP or a QP, as it is written on the board.

With the objective as x'Px / 2 + q'x + r and a term y'(Gx + o) for each constraint, Dorn's dual is:
maximize o'y + r - x'Px / 2 subject to Px + q + G'y = 0. A sign on x makes that an inequality.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, LEVEL, LOWER, RIGHT, UPPER
from purecd_model.form.matrix import Matrix
from purecd_model.form.matrix.arrays import as_dense, is_sparse
from purecd_model.frontend import accurate
from purecd_model.frontend import internals as cvx
from purecd_model.frontend.canon.model import Model
from purecd_model.frontend.names import name_constraint
from purecd_model.frontend.rewriting import sides, substituted, without_cumsum
from purecd_model.frontend.solved import with_its_integers

from .board import Board
from .reading_off import require_plain

# A dense matrix prints more plainly, but one with more entries than this is kept sparse.
MOST_ENTRIES_MADE_DENSE = 10_000


class Multiplier(NamedTuple):
    """The term <variable, G x + offset> of the Lagrangian."""

    variable: cp.Variable
    G: sp.csr_array
    offset: Array


class ColumnBlock(NamedTuple):
    """The columns of one variable, which give one constraint of the dual."""

    name: str
    columns: slice
    shape: tuple[int, ...] | None
    """None unless the columns are all of the variable's entries."""
    sign: int


@with_its_integers
def dual(problem: cp.Problem) -> cp.Problem:
    """The dual of an LP or a QP, at its Parameters' present values. No solve is needed.

    Its optimum is the problem's. Its first variables are the constraints' `dual_value`s, in their
    order, sign and shape. Each is named by its constraint's label, or else y0, y1 and so on.
    """
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"dual takes a cvxpy.Problem, not a {type(problem).__name__}.")
    require_plain(accurate.read(problem), "dual")  # which also names any bad data
    mentions = [0 * cp.sum(variable) for variable in problem.variables() if variable.size]
    model = accurate.read(
        cp.Problem(type(problem.objective)(sum(mentions, problem.objective.expr)))
    )
    form = model.form
    names = set[str]()
    if form.g.groups or form.h.groups:
        what = next(term.origin.what for term in model.assembly.terms if term.function.groups)
        raise _not_covered(f"{what} is neither linear nor quadratic")
    f = Separable.stack([form.g, form.h]).table
    width = form.shape[1]
    limits: list[cp.Constraint] = []
    slots = sp.vstack([sp.eye_array(width), form.matrix.to_csr()], format="csr")
    terms = [
        _of_constraint(problem, k, model, names, limits) for k in range(len(problem.constraints))
    ]
    blocks = _column_blocks(model, f)
    for name, columns, _, sign in blocks:
        terms += _of_pieces(f[columns], slots[columns], name, sign, names, limits)
    terms += _of_pieces(f[width:], slots[width:], "objective", 0, names, limits)

    curvature, kink = f[:, CURVATURE], f[:, KINK]
    way = -1.0 if form.maximize else 1.0
    q = (f[:, LEFT] - curvature * kink) @ slots
    r = form.constant + float(np.sum(f[:, LEVEL] + (curvature * kink / 2 - f[:, LEFT]) * kink))
    P = sp.csr_array((slots.T * curvature) @ slots)
    parts = [_product(way * term.offset[None], term.variable) for term in terms]
    curved = np.flatnonzero(P.diagonal())
    if curved.size:
        owners = [block.name for block in blocks if P.diagonal()[block.columns].any()]
        x = cp.Variable(len(curved), _fresh(owners[0] if len(owners) == 1 else "primal", names))
        square = cp.quad_form(x, _printable(P[curved][:, curved] / 2), assume_PSD=True)
        parts.append(square if form.maximize else -square)
        terms.append(Multiplier(x, P[curved], np.zeros(0)))
    if r:
        parts.append(cp.Constant(way * r))
    sense = cp.Minimize if form.maximize else cp.Maximize
    return Board(sense(_total(parts)), _stationarity(blocks, terms, q, way) + limits)


def _column_blocks(model: Model, f: Array) -> list[ColumnBlock]:
    blocks = []
    for layout in model.layouts:
        variable, columns = layout.variable, layout.columns
        shape = variable.shape if layout.plain else None
        blocks.append(ColumnBlock(variable.name(), columns, shape, _sign(f[columns])))
    auxiliary = slice(model.own_columns, model.form.shape[1])
    return [*blocks, ColumnBlock("inner", auxiliary, None, _sign(f[auxiliary]))]


def _stationarity(
    blocks: list[ColumnBlock], terms: list[Multiplier], q: Array, way: float
) -> list[cp.Constraint]:
    """Px + q + G'y = 0, as a constraint for each block. `way` is -1 if the problem maximizes."""
    by_column = sp.vstack([sp.csr_array((0, len(q))), *(term.G for term in terms)]).T.tocsr()
    starts = np.cumsum([0, *(term.variable.size for term in terms)])
    rows = []
    for name, columns, shape, sign in blocks:
        own = -way * by_column[columns]
        side = way * q[columns] + 0.0
        used = np.unique(np.searchsorted(starts, own.indices, "right") - 1)
        if not (len(side) and (used.size or side.any())):
            continue
        products = [_product(own[:, starts[k] : starts[k + 1]], terms[k].variable) for k in used]
        left = _total(products)
        if shape and len(shape) > 1 and left.size == len(side):
            left = cp.reshape(left, shape, "F")
            side = side.reshape(shape, order="F")
        right = side.item() if side.size == 1 else side
        if not sign:
            row = left == right
        elif sign * way > 0:
            row = left <= right
        else:
            row = left >= right
        rows.append(row.set_label(name))
    return rows


def _not_covered(why: str) -> ValueError:
    return ValueError(
        f"dual takes an LP or a QP, but {why}. For the conjugate dual of any model, call "
        "purecd_model.canonicalize(problem).dual()."
    )


def _of_constraint(
    problem: cp.Problem, number: int, model: Model, names: set[str], limits: list[cp.Constraint]
) -> Multiplier:
    constraint, width = problem.constraints[number], model.form.shape[1]
    parts = sides(constraint)
    if parts is None or not (parts[0].is_affine() and parts[1].is_affine()):
        raise _not_covered(f"{name_constraint(problem.constraints, number)} is not linear")
    y = cp.Variable(
        constraint.shape, _fresh(constraint.label or f"y{number}", names), nonneg=not parts[2]
    )
    if not constraint.size:
        return Multiplier(y, sp.csr_array((0, width)), np.zeros(0))
    values = {p.id: cp.Constant(cvx.stored_value(p)) for p in constraint.parameters()}
    ids = {variable.id for variable in constraint.variables()}
    layouts = [layout for layout in model.layouts if layout.variable.id in ids]
    excess = without_cumsum(substituted([parts[0] - parts[1]], values)[0])
    with np.errstate(invalid="ignore"):
        G, offset = cvx.coefficients(excess, [layout.variable for layout in layouts])
    picks = [sp.csr_array((0, width))]
    for layout in layouts:
        rows, columns, scales = layout.entries.parts[0].triplets(0)
        picks.append(sp.csr_array((scales, (rows, columns)), (layout.variable.size, width)))
    endless = np.isinf(offset)  # no limit at all
    if endless.any():
        limits.append(cp.vec(y, "F")[np.flatnonzero(endless)] == 0)
    return Multiplier(y, sp.csr_array(G @ sp.vstack(picks)), np.where(endless, 0.0, offset))


def _sign(f: Array) -> int:
    """1 if all entries have the lower bound 0, and else -1 if all have that upper bound."""
    return 1 if not f[:, LOWER].any() else -1 if not f[:, UPPER].any() else 0


def _of_pieces(
    f: Array,
    slots: sp.csr_array,
    name: str,
    sign: int,
    names: set[str],
    limits: list[cp.Constraint],
) -> list[Multiplier]:
    """The multipliers of declared bounds other than the sign, and of kinks, as in |t|."""
    found = []
    for what, chosen, end, way in (
        ("lower", np.isfinite(f[:, LOWER]) & (sign != 1), f[:, LOWER], -1.0),
        ("upper", np.isfinite(f[:, UPPER]) & (sign != -1), f[:, UPPER], 1.0),
        ("kink", f[:, LEFT] < f[:, RIGHT], f[:, KINK], 1.0),
    ):
        own = np.flatnonzero(chosen)
        if own.size:
            y = cp.Variable(len(own), _fresh(f"{name}_{what}", names), nonneg=True)
            found.append(Multiplier(y, way * slots[own], -way * end[own]))
            if what == "kink":  # max(t, 0) times the jump in slope is the largest y t up to it
                limits.append(y <= (f[:, RIGHT] - f[:, LEFT])[own])
    return found


def _fresh(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "'"
    taken.add(name)
    return name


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
