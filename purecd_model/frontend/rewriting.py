"""Copies of a user's expressions and constraints, with parts of them replaced."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, cast

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import as_dense

from . import internals as cvx
from .errors import check_time
from .labels import copy_labels


class Sides(NamedTuple):
    """left <= right, or left == right."""

    left: cp.Expression
    right: cp.Expression
    equal: bool


def children(node: cvx.Node) -> list[cvx.Node]:
    """The expressions or constraints that a node is made of."""
    if type(node) is cvx.PartialProblem:
        return [node.args[0].objective.expr, *node.args[0].constraints]
    return list(node.args)


def bottom_up(
    roots: Iterable[cvx.Node], enters: Callable[[cvx.Node], bool] = lambda _: True
) -> Iterator[cvx.Node]:
    """Each node once, after its children, at any depth."""
    seen = set()
    todo = [(root, False) for root in reversed(list(roots))]
    while todo:
        node, ready = todo.pop()
        if ready:
            check_time()
            yield node
        elif id(node) not in seen:
            seen.add(id(node))
            todo.append((node, True))
            todo += [(child, False) for child in reversed(children(node)) if enters(node)]


def rebuilt(node: cvx.Node, args: list[cvx.Node]) -> cvx.Node:
    """The node with other children. It is the node itself if they are its own."""
    if all(new is old for new, old in zip(args, children(node), strict=True)):
        return node
    if type(node) is cvx.indicator:
        return cvx.indicator(args, node.err_tol)
    if type(node) is cvx.PartialProblem:
        inner = cp.Problem(type(node.args[0].objective)(args[0]), args[1:])
        return cvx.PartialProblem(inner, node.opt_vars, node.dont_opt_vars, node.solver)
    copy = node.copy(args)
    return copy_labels(node, copy) if isinstance(node, cp.Constraint) else copy


def substituted(roots: list[cvx.Node], leaves: dict[int, cp.Expression]) -> list[cvx.Node]:
    """The roots, with each variable or Parameter whose CVXPY id is a key replaced."""
    new: dict[int, cvx.Node] = {}
    for node in bottom_up(roots) if leaves else ():
        if isinstance(node, cp.Variable | cp.Parameter):
            new[id(node)] = leaves.get(node.id, node)
        else:
            new[id(node)] = rebuilt(node, [new[id(child)] for child in children(node)])
    return [new.get(id(root), root) for root in roots]


def without_cumsum(root: cp.Expression) -> cp.Expression:
    """The expression with matrices for its running sums, of which CVXPY gives no coefficients."""
    new: dict[int, cvx.Node] = {}
    for node in bottom_up([root]):
        args = [new[id(child)] for child in children(node)]
        if type(node) is not cp.cumsum:
            new[id(node)] = rebuilt(node, args)
            continue
        shape = args[0].shape if node.axis is not None and args[0].ndim else (node.size,)
        axis = (node.axis or 0) % len(shape)
        before = sp.eye_array(math.prod(shape[:axis]))
        after = sp.eye_array(math.prod(shape[axis + 1 :]))
        sums = sp.kron(sp.kron(before, np.tri(shape[axis])), after, format="csr")
        new[id(node)] = cp.reshape(sums @ cp.vec(args[0], "C"), node.shape, "C")
    return new[id(root)]


def without_bounds(variable: cp.Variable) -> tuple[cp.Variable, cp.Expression]:
    """A variable like this one but with no `bounds`, and it with the sign that those implied."""
    twin = cp.Variable(variable.shape, variable.name(), **variable.attributes | {"bounds": None})
    twin.label = variable.label
    twin.twin_of = getattr(variable, "twin_of", variable.id)  # so it is held at the same integers
    copy_labels(variable, twin)
    return twin, twin if twin.sign == variable.sign else signed_like(twin, variable)


def signed_like(new: cp.Expression, old: cp.Expression) -> cp.Expression:
    """`new`, declared to have the sign of `old`, on which the DCP rules may depend."""
    if old.is_nonneg():
        new = cvx.wraps.nonneg_wrap(new)
    elif old.is_nonpos():
        new = cvx.wraps.nonpos_wrap(new)
    return new


def sides(constraint: cp.Constraint) -> Sides | None:
    """None for a cone."""
    kind = type(constraint)
    first = constraint.args[0]
    if kind in (cvx.Inequality, cvx.Equality):
        return Sides(first, constraint.args[1], kind is cvx.Equality)
    if kind in (cp.Zero, cp.NonPos):
        return Sides(first, cp.Constant(0.0), kind is cp.Zero)
    return Sides(cp.Constant(0.0), first, False) if kind is cp.NonNeg else None


def loosened(constraint: cp.Constraint, amount: cp.Expression) -> cp.Constraint:
    """left <= right + amount, or left == right + amount."""
    left, right, equal = cast(Sides, sides(constraint))
    if type(right) is cp.min:  # the reader takes an atom best where it is a whole side
        return cvx.Inequality(left - amount, right)
    return (cvx.Equality if equal else cvx.Inequality)(left, right + amount)


def limit_is_left(constraint: cp.Constraint) -> bool:
    """Whether the constant side is the left one, as CVXPY stores x >= 1, and 0 >= 1."""
    left, right, _ = cast(Sides, sides(constraint))
    if left.is_constant() and type(right) is cp.Constant:
        return not as_dense(right.value).any()
    return bool(left.is_constant() and not right.is_constant())


def bounded_entries(constraint: cp.Constraint) -> tuple[cp.Variable, Array] | None:
    """For a plain bound such as x[:3] <= u: the variable, and its entry for each one of these.

    Entries of the variable are counted in Fortran order, and come in the constraint's shape.
    """
    parts = sides(constraint)
    if parts is None or not constraint.size:
        return None
    left, right, _ = parts
    node, limit = (right, left) if limit_is_left(constraint) else (left, right)
    path = []
    while type(node) in (*cvx.REARRANGEMENTS, *cvx.BROADCASTS):
        path.append(node)
        node = node.args[0]
    if not (isinstance(node, cp.Variable) and limit.is_constant()):
        return None
    entries = np.arange(node.size).reshape(node.shape, order="F")
    for step in reversed(path):
        entries = np.asarray(step.numeric([entries]), np.intp).reshape(step.shape, order="F")
    return node, np.broadcast_to(entries, constraint.shape)
