"""Refusing a model, with the culprit named."""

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
