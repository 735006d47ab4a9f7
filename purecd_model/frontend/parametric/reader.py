"""Reading a model with its Parameters as columns, so that one reading holds for all their values.

An input is a largest constant expression that holds a Parameter. Each of its entries gets a column,
and so does each entry of its product with a variable expression. The ordinary rules do the rest.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import as_dense

from .. import internals as cvx
from ..canon.affine.entries import positions, spread
from ..canon.affine.function import Affine
from ..canon.builder import identity
from ..canon.reader import Reader
from ..canon.resolve import TRUSTED
from .roots import Root, root_of

MOST_ENTRIES = 50_000  # in all the coefficients together
# The root of a larger matrix that is mostly zeros costs more, taken as full, than a new reading.
MOST_FILLED_IN = 10_000
PRODUCTS = (cvx.multiply, cvx.MulExpression, cp.kron, *cvx.CONVOLUTIONS)
ONE = -1  # in place of a column: the constant 1

Entries = tuple[Array, Array, Array, Array]
"""Row, column, input's column and value: row += value * column * input."""


class Unmappable(Exception):
    """The model is read again for each new value."""


def require(condition: object) -> None:
    if not condition:
        raise Unmappable


def fixed(places: Array, values: Array | float) -> tuple[Array, Array, Array]:
    """Numbers that no input changes, as places, inputs and values."""
    return places, np.full(len(places), ONE), np.broadcast_to(values, len(places))


@dataclass(eq=False)
class ParametricReader(Reader):
    inputs: list[tuple[cp.Expression, slice]] = field(default_factory=list)
    products: list[Entries] = field(default_factory=list)
    """What the columns of products stand for. Its rows are those columns."""
    spans: list[slice] = field(default_factory=list)
    """The columns of each product."""
    on_atoms: list[slice] = field(default_factory=list)
    """The columns of the products that weigh atoms."""
    roots: list[Root] = field(default_factory=list)
    _varying: set[int] = field(default_factory=set)
    """The constant expressions that hold a Parameter."""

    def entries(self, arguments: list[Affine]) -> Entries:
        """The functions one below another, offsets included, in variables and inputs alone."""
        found, start = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))], 0
        require(sum(part.nonzeros for a in arguments for part in a.parts) <= MOST_ENTRIES)
        for argument in arguments:
            found += [part.triplets(start) for part in argument.parts]
            rows = np.arange(start, start + argument.size)
            start += argument.size
            found.append((rows, np.full(len(rows), ONE), argument.offset))
        rows, columns, values = map(np.concatenate, zip(*found, strict=True))
        return self.expanded(rows[values != 0], columns[values != 0], values[values != 0])

    def expanded(self, rows: Array, columns: Array, values: Array) -> Entries:
        is_input = np.zeros(self.builder.width + 1, bool)
        for _, own in self.inputs:
            is_input[own] = True
        plain = rows, np.where(is_input[columns], ONE, columns)
        result = [(*plain, np.where(is_input[columns], columns, ONE), values)]
        if self.products:
            owner, *rest = map(np.concatenate, zip(*self.products, strict=True))
            first, last = (np.searchsorted(owner, columns, side) for side in ("left", "right"))
            which, source = _ranges(first, last - first)
            result[0] = tuple(array[first == last] for array in result[0])  # type: ignore[assignment]
            column, factor, value = (array[source] for array in rest)
            result.append((rows[which], column, factor, values[which] * value))
        return tuple(map(np.concatenate, zip(*result, strict=True)))  # type: ignore[return-value]

    def read(self, root: cp.Expression) -> Any:
        operand = super().read(root)
        return self._input(root) if id(root) in self._varying else operand

    def atom_at(self, columns: Array) -> None:
        """No atom is merged with its use, as into a ball, whose radius might be an input."""

    def bound(self, bound: Any) -> Array:
        require(not (isinstance(bound, cp.Expression) and bound.parameters()))
        return super().bound(bound)

    def _leaf(self, node: cp.Expression) -> tuple[Any, int]:
        if isinstance(node, cp.Parameter):
            self._varying.add(id(node))
        return super()._leaf(node)

    def _apply(self, node: cp.Expression, operands: list[Any]) -> Any:
        kind, varies = type(node), [id(child) in self._varying for child in node.args]
        require(kind not in TRUSTED)
        hidden = (item for item in node.get_data() or () if isinstance(item, cp.Expression))
        require(node.size and not any(item.parameters() for item in hidden))  # such as huber's M
        if not any(varies):
            return super()._apply(node, operands)
        if not any(isinstance(operand, Affine) for operand in operands):
            require(kind is not cp.log_det)  # its matrix decides whether the model is feasible
            self._varying.add(id(node))
            return super()._apply(node, operands)
        if kind in PRODUCTS or (kind is cvx.DivExpression and varies[1]):
            return self._product(node, varies.index(True), operands[varies.index(False)])
        if kind is cvx.QuadForm and varies[1]:
            return self._squares_of_root(node, as_dense(operands[1]))
        if kind in (cp.rel_entr, cp.kl_div):
            return self._divergence(node, varies[1])
        require(kind in (cvx.AddExpression, cp.maximum, cp.minimum, *cvx.JOINS))
        pairs = zip(node.args, operands, varies, strict=True)
        return super()._apply(node, [self._input(c) if own else a for c, a, own in pairs])

    def _squares_of_root(self, node: cp.Expression, matrix: Array) -> Affine:
        """R is taken as full. A matrix that is learned often starts as the identity."""
        x, sign = node.args[0], 1.0 if node.is_atom_convex() else -1.0
        require(matrix.ndim == 2 and matrix.size <= MOST_ENTRIES)
        require(matrix.size <= max(MOST_FILLED_IN, 2 * int(np.count_nonzero(matrix))))
        root = root_of(matrix, sign)
        require(root is not None)
        self.roots.append(Root(cp.Parameter(matrix.shape, value=root), node.args[1], sign))
        return self.affine(cp.sum_squares(self.roots[-1].stand_in @ x)).times(sign)

    def _divergence(self, node: cp.Expression, to_input: bool) -> Affine:
        """p log(p / q), with an input for p or else for q, as an entropy or a logarithm."""
        p, q = node.args
        require(p.shape == q.shape and (p if to_input else q).is_affine())
        require(to_input or p.is_nonneg())
        spelled = -cp.entr(p) - cp.multiply(p, cp.log(q))
        return self.affine(spelled - p + q if type(node) is cp.kl_div else spelled)

    def _input(self, node: cp.Expression) -> Affine:
        if type(node) is cvx.Promote:
            return spread(self._input(node.args[0]), (), node.shape)
        if type(node) is cvx.NegExpression:
            return -self._input(node.args[0])
        columns = next((own for known, own in self.inputs if known is node), None)
        if columns is None:
            require(node.size <= MOST_ENTRIES and len(self.inputs) < 1000)
            columns = self.builder.reserve(node.size, needed=False)
            self.inputs.append((node, columns))
        return identity(columns)

    def _product(self, node: cp.Expression, k: int, other: Affine) -> Affine:
        """Argument k is an input, and `other` must hold none."""
        factor = node.args[k]
        factor = cp.Constant(1.0) / factor if type(node) is cvx.DivExpression else factor
        result, *sides = (a.ravel() for a in np.broadcast_arrays(*_pairs(node)))
        _, inputs, signs = self._input(factor).take(sides[k]).parts[0].triplets(0)
        rows, columns, factors, values = self.entries([other])
        require((factors == ONE).all())
        order, counts = np.argsort(rows, kind="stable"), np.bincount(rows, minlength=other.size)
        which, source = _ranges((np.cumsum(counts) - counts)[sides[1 - k]], counts[sides[1 - k]])
        own = self.builder.reserve(math.prod(node.shape), needed=False)
        by_row = np.argsort(result[which], kind="stable")
        which, source = which[by_row], order[source[by_row]]
        self.products.append(
            (
                own.start + result[which],
                columns[source],
                inputs[which],
                signs[which] * values[source],
            )
        )
        self.spans.append(own)
        self.on_atoms += [own] * other.auxiliary
        present = np.bincount(result[which], minlength=node.size) > 0
        return identity(own, other.auxiliary).times(present.astype(float))


def _pairs(node: cp.Expression) -> tuple[Array, Array, Array]:
    """For each product of two numbers, its entry of the result and those of the two arguments."""
    result, left, right = (positions(each.shape) for each in (node, *node.args))
    if type(node) is cvx.MulExpression and left.ndim and right.ndim:
        require(max(left.ndim, right.ndim) <= 2 and node.size * len(right) <= MOST_ENTRIES)
        left, right = left.reshape(-1, len(right)), right.reshape(len(right), -1).T
        return positions((len(left), len(right)))[:, :, None], left[:, None, :], right[None]
    if type(node) in (cp.kron, *cvx.CONVOLUTIONS):
        require(left.size * right.size <= MOST_ENTRIES)
    if type(node) is cp.kron:
        return result, np.kron(left, np.ones_like(right)), np.kron(np.ones_like(left), right)
    if type(node) in cvx.CONVOLUTIONS:
        left, right = left.reshape(-1, 1), right.reshape(1, -1)
        return left + right, left, right
    return result, left, right


def _ranges(first: Array, counts: Array) -> tuple[Array, Array]:
    """For the ranges that begin at `first`: the number of each member's range, and the member."""
    require(counts.sum() <= MOST_ENTRIES)
    which = np.repeat(np.arange(len(first)), counts)
    return which, np.arange(len(which)) + (first - np.cumsum(counts) + counts)[which]
