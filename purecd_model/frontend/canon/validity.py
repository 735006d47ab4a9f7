"""Refusing a model that breaks the DCP rules or holds bad data, with the culprit named."""

import cvxpy as cp
import numpy as np

from purecd_model.form.matrix.arrays import Matrix, stored_values

from .. import internals as cvx
from ..labels import Item, labels_of
from ..names import entry_name, index_text, name_constraint, name_variable
from .affine.function import Affine
from .builder import OBJECTIVE
from .parameters import Memory, current


def reads_atoms(item: cvx.Node, memory: Memory) -> bool:
    return not all([_is_affine(arg, memory) for arg in item.args])


def require_dcp(problem: cp.Problem, item: cvx.Node, memory: Memory) -> None:
    if not memory.ask(lambda: _plainly_dcp(item, memory) or item.is_dcp()):
        cvx.check_rules(problem, False)


def _plainly_dcp(item: cvx.Node, memory: Memory) -> bool:
    """CVXPY's composition rule, which need not look inside what was read as affine.

    False leaves the question to CVXPY.
    """
    kind = type(item)
    if kind not in (cp.Minimize, cp.Maximize, cvx.Inequality):
        return False
    must_be_convex = (kind is not cp.Maximize, False)  # the second is an inequality's right side
    todo = list(zip(item.args, must_be_convex, strict=False))
    seen = set()
    while todo:
        node, convex = todo.pop()
        if _is_affine(node, memory) or (id(node), convex) in seen:
            continue
        seen.add((id(node), convex))
        if (signs := _signs_of_terms(node)) is not None:
            todo += [(arg, convex == rises) for arg, rises in signs]
            continue
        if not cvx.composes(node):
            return False
        if not (node.is_atom_convex() if convex else node.is_atom_concave()):
            return False
        for number, arg in enumerate(node.args):
            if _is_affine(arg, memory):
                continue
            rises = node.is_incr(number)
            if not (rises or node.is_decr(number)):
                return False
            todo.append((arg, convex if rises else not convex))
    return True


def _signs_of_terms(node: cp.Expression) -> list[tuple[cp.Expression, bool]] | None:
    """The terms of a sum or a multiple, each with whether it counts positively. CVXPY takes long to
    say so. None for any other node."""
    kind = type(node)
    if kind is cvx.AddExpression or kind is cvx.Sum or kind is cvx.NegExpression:
        return [(arg, kind is not cvx.NegExpression) for arg in node.args]
    if kind is cvx.multiply or kind is cvx.DivExpression:
        term, factor = node.args
        if kind is cvx.multiply and type(term) is cp.Constant:
            term, factor = factor, term
        if type(factor) is cp.Constant and not factor.shape:
            number = float(factor.value)
            return [(term, number > 0)] if abs(number) > 0 else None
    return None


def _is_affine(node: cp.Expression, memory: Memory) -> bool:
    """False for a node that holds an atom, or that was never given columns."""
    entry = memory.nodes.get(id(node))
    return entry is not None and not (isinstance(entry[0], Affine) and entry[0].auxiliary)


def require_finite_complex(problem: cp.Problem) -> None:
    """CVXPY would take a real or imaginary part that holds NaN for zero."""
    for source, item in enumerate([problem.objective, *problem.constraints], OBJECTIVE):
        for leaf in (*item.constants(), *item.parameters()):
            if np.iscomplexobj(leaf.value) and not _finite(leaf.value):
                raise ValueError(blame(problem, source, "NaN or an infinite complex number"))


def blame(problem: cp.Problem, source: int, fault: str) -> str:
    if source >= 0:
        item = problem.constraints[source]
        name = name_constraint(problem.constraints, source)
    elif source == OBJECTIVE:
        item, name = problem.objective, "the objective"
    else:
        item, name = problem, "the model"
    bad = [parameter.name() for parameter in item.parameters() if not _finite(current(parameter))]
    fix = f"Check the value of the Parameter {', '.join(bad)}" if bad else "Check its data"
    return (
        f"{name[0].upper()}{name[1:]} has {fault}. {fix}, or index away entries that are missing."
        + _first_nan(item, source)
    )


def _first_nan(item: cvx.Node, source: int) -> str:
    """Where it is in its array. If the array lines up with labels, those name the place."""
    for leaf in (*item.constants(), *item.parameters()):
        value = current(leaf) if isinstance(leaf, cp.Parameter) else leaf.value
        if not (leaf.shape and np.isnan(stored_values(value)).any()):
            continue
        entry = _nan_entry(value)
        owner = _lined_up_with(item, leaf)
        if owner is not None:
            name = (
                (owner.label or f"constraint {source}") if owner is item else name_variable(owner)
            )
            return f" The first NaN is in the data for {entry_name(owner, name, entry)}."
        place = index_text(leaf.shape, entry)
        return f" The first NaN is at {place}, in an array of the shape {leaf.shape}."
    return ""


def _nan_entry(value: Matrix) -> int:
    """As `np.ravel` counts. A sparse array stays sparse."""
    places = (value != value).nonzero()
    return int(np.ravel_multi_index(places, value.shape).min())


def _lined_up_with(item: cvx.Node, leaf: cp.Expression) -> Item | None:
    """The constraint that has the array for a side, or the only variable of the array's shape."""
    if isinstance(item, cp.Constraint) and item.shape == leaf.shape:
        alike = [item] if any(side is leaf for side in item.args) else []
    elif len(set(leaf.shape)) < leaf.ndim:  # a square array may be transposed, or a factor
        alike = []
    else:
        alike = [variable for variable in item.variables() if variable.shape == leaf.shape]
    return alike[0] if len(alike) == 1 and labels_of(alike[0]) else None


def _finite(value: Matrix) -> bool:
    return bool(np.isfinite(stored_values(value)).all())
