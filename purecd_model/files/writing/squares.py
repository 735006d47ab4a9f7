"""The objective's quadratic terms, as its matrix."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import as_dense
from purecd_model.frontend import internals as cvx
from purecd_model.frontend.canon.affine.entries import fibers
from purecd_model.frontend.canon.affine.function import Affine
from purecd_model.frontend.canon.builder import OBJECTIVE, Origin, identity
from purecd_model.frontend.canon.reader import Atom, Reader
from purecd_model.frontend.errors import BadData

from .rows import matrix_of

# Multiplying out (x - b)^2 leaves a constant that cancels at the optimum. One this large costs the
# objective 1e-10 to rounding, so beyond it x - b gets a column of its own.
LARGEST_CONSTANT = 1e6


class Square(NamedTuple):
    """The term argument' @ weights @ argument, which stands for an atom."""

    atom: Atom
    argument: Affine
    weights: sp.csr_array


def take_squares(reader: Reader) -> list[Square]:
    """Remove the objective's quadratic atoms from those that the reader has still to resolve.

    A square of several columns gets a column for its argument. Multiplied out, it would fill the
    matrix and lose half of the digits.
    """
    builder, squares, others = reader.builder, [], []
    for atom in reader.pending:
        cost = builder.cost[atom.columns]
        square = _as_square(reader, atom, cost) if cost.any() else None
        if square is None:
            others.append(atom)
            continue
        cost[:] = 0.0
        _, argument, weights = square
        if not np.isfinite(weights.data).all():
            raise BadData(OBJECTIVE, "NaN or an infinite number")
        pick, offset = argument.as_pick(), argument.offset
        is_finite = pick is not None and np.isfinite(pick.scale).all()
        if pick and is_finite and abs(offset @ (weights @ offset)) <= LARGEST_CONSTANT:
            builder.needed[pick.columns] = True
        else:
            residual = identity(builder.reserve(argument.size), True)
            builder.origin = Origin(OBJECTIVE, "residual")
            builder.limit(argument - residual, equal=True)
            square = square._replace(argument=residual)
        squares.append(square)
    reader.pending[:] = others
    return squares


def _as_square(reader: Reader, atom: Atom, cost: Array) -> Square | None:
    node, (argument, *settings) = atom.node, atom.operands or [None]
    if not isinstance(argument, Affine) or any(isinstance(each, Affine) for each in settings):
        return None
    if type(node) is cvx.QuadForm:
        return Square(atom, argument, cost[0] * sp.csr_array(settings[0]))
    if type(node) is cp.quad_over_lin:
        divisor = as_dense(settings[0]).item()
        if not divisor > 0:
            raise BadData(OBJECTIVE, "a quad_over_lin whose denominator is not positive")
        weights = _spread(node, cost / divisor)
    elif cvx.is_a(node, cvx.Power) and node.p_used == 2:
        inner, weights = node.args[0], cost
        if type(inner) in (cvx.Pnorm, cvx.PnormApprox) and inner.p == 2:
            argument, weights = reader.affine(inner.args[0]), _spread(inner, cost)
    else:
        return None
    used = np.flatnonzero(weights)
    return Square(atom, argument.take(used), sp.diags_array(weights[used], format="csr"))


def _spread(reduction: cp.Expression, weights: Array) -> Array:
    """For each entry of a reduction's argument, the weight of the result that it counts in."""
    members = fibers(reduction.args[0].shape, reduction.axis)
    spread = np.empty(members.size)
    spread[members] = weights[:, None]
    return spread


def multiplied_out(squares: list[Square], width: int) -> tuple[sp.csr_array, Array, float]:
    """Q, c and r, with the sum of the squares equal to x'Qx / 2 + c'x + r."""
    if not squares:
        return sp.csr_array((width, width)), np.zeros(width), 0.0
    G = matrix_of([square.argument for square in squares], width)
    offset = np.concatenate([square.argument.offset for square in squares])
    weights = sp.block_diag([square.weights for square in squares], format="csr")
    hessian = weights + weights.T
    return sp.csr_array(G.T @ hessian @ G), hessian @ offset @ G, offset @ (weights @ offset)
