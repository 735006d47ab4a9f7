"""A problem's objective and constraints, apart from what its solves have left in it."""

import cvxpy as cp

LEFT_BY_SOLVES = ("_purecd_session", "_purecd_derivatives", "_solution", "_solver_stats")


def detached(problem: cp.Problem) -> cp.Problem:
    """A copy with the very same objective and constraints.

    A problem holds its session and its report. If those held the problem in turn, its data would
    outlive it until Python next looks for cycles.
    """
    copy = object.__new__(type(problem))
    vars(copy).update(vars(problem))
    vars(copy).update(dict.fromkeys(LEFT_BY_SOLVES))
    return copy
