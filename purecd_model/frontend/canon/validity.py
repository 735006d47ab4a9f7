"""Refusing a model that breaks the DCP rules or holds bad data, with the culprit named."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import internals as cvx
from ..names import name_constraint
from .affine.function import Affine
from .builder import OBJECTIVE
from .parameters import Memory, current


def reads_atoms(item: Any, memory: Memory) -> bool:
    """Whether a side holds an atom: one read earlier, or one that was never given columns."""
    for arg in item.args:
        entry = memory.nodes.get(id(arg))
        if entry is None or (isinstance(entry[0], Affine) and entry[0].auxiliary):
            return True
    return False


def require_dcp(problem: Any, item: Any, memory: Memory) -> None:
    try:
        obeys = item.is_dcp()
    except RecursionError:  # CVXPY remembers its answers, so ask from the leaves upwards
        for _, _, node in list(memory.nodes.values()):
            (
                node.is_nonneg(),
                node.is_nonpos(),
                node.is_convex(),
                node.is_concave(),
                node.is_affine(),
            )
        obeys = item.is_dcp()
    if not obeys:
        cvx.check_rules(problem, False)


def require_finite_complex(problem: Any) -> None:
    """CVXPY would take a real or imaginary part that holds NaN for zero."""
    for source, item in enumerate([problem.objective, *problem.constraints], OBJECTIVE):
        for leaf in (*item.constants(), *item.parameters()):
            if np.iscomplexobj(leaf.value) and not _finite(leaf.value):
                raise ValueError(blame(problem, source, "NaN or an infinite complex number"))


def blame(problem: Any, source: int, fault: str) -> str:
    if source >= 0:
        item, name = problem.constraints[source], name_constraint(problem.constraints, source)
    else:
        item, name = (
            (problem.objective, "the objective") if source == OBJECTIVE else (problem, "the model")
        )
    bad = [parameter.name() for parameter in item.parameters() if not _finite(current(parameter))]
    fix = f"Check the value of the Parameter {', '.join(bad)}" if bad else "Check its data"
    return (
        f"{name[0].upper()}{name[1:]} has {fault}. {fix}, or index away entries that are missing."
    )


def _finite(value: Any) -> bool:
    return bool(np.isfinite(value.tocoo().data if sp.issparse(value) else value).all())
