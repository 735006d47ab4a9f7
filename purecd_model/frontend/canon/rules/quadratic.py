"""Squares, sums of squares and quadratic forms."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

import purecd_atoms as atoms
from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import is_dense
from purecd_model.form.matrix.building.constants import as_data

from ... import internals as cvx
from ...errors import BadData, NotConvexError
from ...names import file_name
from ..affine.entries import select, spread
from ..affine.function import Affine, constant, stack
from ..cones import second_order
from ..factor import Factor, Indefinite
from .use import Rule, Use, each


def square(use: Use, weights: Array) -> bool:
    inner = use.node.args[0]
    if type(inner) in (cvx.Pnorm, cvx.PnormApprox) and inner.p == 2 and inner.size == 1:
        argument = use.reader.affine(inner.args[0])
        use.builder.term(atoms.square(argument.size), argument, float(weights[0]))
        return True
    function, argument = _under_square(use, inner)
    argument = argument if use.entries is None else argument.take(use.entries)
    use.builder.term(function(argument.size), argument, weights)
    return True


def square_epigraph(use: Use, bound: Affine) -> bool:
    rotated_cone(use, use.argument(), bound)
    return True


def square_root(use: Use, weights: Array) -> tuple[Affine, int]:
    return use.argument().times(np.sqrt(weights)), 2


def _under_square(use: Use, node: cp.Expression) -> tuple[Callable[[int], Separable], Affine]:
    """A function and its argument that give node^2, with no epigraph for pos, neg or abs."""
    read = use.reader.read
    inner = node.args[0] if type(node) is cvx.NegExpression else node
    if type(inner) is cp.abs:
        return atoms.square, use.reader.affine(inner.args[0])
    if type(inner) in (cp.maximum, cp.minimum) and len(inner.args) == 2:
        for branch, zero in (inner.args, inner.args[::-1]):
            floor = read(zero)
            if is_dense(floor) and not floor.any():
                argument = spread(read(branch), branch.shape, inner.shape)
                if np.isfinite(argument.offset).all():
                    return atoms.squared_hinge, argument if type(inner) is cp.maximum else -argument
    return atoms.square, use.reader.affine(node)


def rotated_cone(use: Use, argument: Affine, bound: Affine) -> None:
    """|r|^2 <= t as |(t/c - c, 2r)| <= t/c + c, which is best conditioned at c^2 = t."""
    c = use.typical() ** 0.5
    ratio = bound.times(1 / c)
    second_order(use.builder, ratio.plus(c), ratio.plus(-c), argument.times(2.0))


def _divisor(use: Use) -> float | None:
    """The denominator of a quad_over_lin, if it is a constant."""
    divisor = use.reader.affine(use.node.args[1])
    if divisor.parts or not isinstance(use.atom.operands[0], Affine):
        return None
    if not divisor.offset[0] > 0:
        raise BadData(use.atom.source, "a quad_over_lin whose denominator is not positive")
    return float(divisor.offset[0])


def _sum_squares(use: Use, weights: Array) -> bool:
    divisor = _divisor(use)
    if divisor is None:
        return False
    function, argument = _under_square(use, use.node.args[0])
    members = use.members()
    squares = function(members.size)
    weights = each(weights / divisor, members.shape[1])
    use.builder.term(squares, select(argument, members.ravel()), weights)
    return True


def _sum_squares_epigraph(use: Use, bound: Affine) -> bool:
    divisor = _divisor(use)
    if divisor is None:
        return False
    rotated_cone(use, use.blocks()[0].times(divisor**-0.5), bound)
    return True


def _sum_squares_root(use: Use, weights: Array) -> tuple[Affine, int] | None:
    divisor = _divisor(use)
    if divisor is None:
        return None
    argument, width = use.blocks()
    factors = np.sqrt(weights / divisor)
    return argument.times(factors if len(factors) == 1 else each(factors, width)), 2


def _factored(use: Use) -> Factor:
    try:
        return use.reader.memory.factored(use.node.args[1], use.atom.operands[1], use.sign)
    except Indefinite as error:
        if file := file_name(use.node.args[0]):
            raise NotConvexError(
                f"{file}: its objective is not convex (or not concave, if it is maximized). Check "
                "the signs of its quadratic terms, and save them with all their digits. As for "
                f"their matrix, {error}."
            ) from None
        kind = "positive" if use.sign > 0 else "negative"
        raise NotConvexError(
            f"The matrix of a quad_form was declared {kind} semidefinite, but it is not: "
            f"{error}. Check the matrix or, if it is indefinite, remove the psd_wrap or assume_PSD."
        ) from None
    except FloatingPointError:
        raise BadData(use.atom.source, "NaN or an infinite number in a quad_form") from None


def _quad_form(use: Use, weights: Array) -> bool:
    diagonal, rows = _factored(use)
    x = use.operand
    weight = float(weights[0])
    alone = np.flatnonzero(diagonal)
    if alone.size:
        use.builder.term(atoms.square(alone.size), select(x, alone), weight * diagonal[alone])
    if rows.shape[0]:
        use.builder.term(atoms.square(rows.shape[0]), x.mapped(as_data(rows)), weight)
    return True


def _quad_form_root(use: Use, weights: Array) -> tuple[Affine, int]:
    diagonal, rows = _factored(use)
    x = use.operand
    alone = np.flatnonzero(diagonal)
    roots = [select(x, alone).times(np.sqrt(diagonal[alone]))] if alone.size else []
    roots += [x.mapped(as_data(rows))] if rows.shape[0] else []
    return stack(roots or [constant(np.zeros(1))]).times(np.sqrt(weights)), 2


def _quad_form_epigraph(use: Use, bound: Affine) -> bool:
    rotated_cone(use, _quad_form_root(use, np.ones(1))[0], bound)
    return True


SUM_SQUARES = Rule(_sum_squares, _sum_squares_epigraph, root=_sum_squares_root, conic=True)
QUAD_FORM = Rule(_quad_form, _quad_form_epigraph, root=_quad_form_root, conic=True)
