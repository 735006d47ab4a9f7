"""Refusing a model, with the culprit named."""

from typing import Any

import cvxpy as cp


class BadData(Exception):
    """NaN or a misplaced infinity. Its arguments are the source and what is wrong there."""


class ComplexData(Exception):
    """The model has a complex leaf, so CVXPY must make it real first."""


def check_size(rows: int, columns: int, nonzeros: int, dense: bool) -> None:
    """Refuse a matrix that cannot fit, before its memory is taken."""
    if max(rows, columns, nonzeros) < 200_000:  # not worth asking the system
        return
    from purecd_model.engine import limits

    try:
        limits.check_size(rows, columns, nonzeros, dense)
    except MemoryError as error:
        raise cp.SolverError(str(error)) from None


def sketch(item: Any, width: int = 60) -> str:
    """A short text for an expression or constraint. A large one is never printed in full."""
    pending, nodes = [item], 0
    while pending and nodes <= 30:
        nodes += 1
        pending += getattr(pending.pop(), "args", ())
    text = "" if pending else " ".join(str(item).split())
    return text if len(text) <= width else ""


def name_constraint(constraints: list[Any], number: int) -> str:
    constraint = constraints[number]
    text = constraint.label or sketch(constraint)
    return f"constraint {number} ({text})" if text else f"constraint {number}"
