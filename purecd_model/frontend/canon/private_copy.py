"""A copy of a problem whose quad_form matrices may be told their curvature.

CVXPY remembers each answer about curvature in the expression that was asked. What our factor shows
must not reach the user's expressions, where it would decide `is_dcp()` for other solvers.
"""

import cvxpy as cp

from .. import internals as cvx
from ..errors import check_time


def private_copy(problem: cp.Problem) -> cp.Problem:
    """Only what leads to such a matrix is copied, and no data is. Constraints keep their ids."""
    kinds = cvx.list_leaves(problem)  # CVXPY remembers them, and a copy then shares that walk
    items = [problem.objective, *problem.constraints]
    may_need_one = _holds_quad_form(items) if kinds is None else cvx.QuadForm in kinds
    copies = _copies(items) if may_need_one else None
    if copies is None:
        return problem
    objective, *constraints = (copies[id(item)] for item in items)
    return cvx.with_args(problem, [objective, constraints])


def _copies(items: list[cvx.Node]) -> dict[int, cvx.Node] | None:
    """id(node) -> its copy, or itself if it needs none. None if no node needs one."""
    copies: dict[int, cvx.Node] = {}
    matrices: dict[int, cp.Constant] = {}
    todo = list(items)
    while todo:
        node = todo[-1]
        if id(node) in copies:
            todo.pop()
            continue
        check_time()
        children = () if type(node) in (cvx.indicator, cvx.PartialProblem) else node.args
        waiting = [child for child in children if child.args and id(child) not in copies]
        if waiting:
            todo += waiting
            continue
        copies[id(node)] = node
        if type(node) is cvx.QuadForm and type(node.args[1]) is cp.Constant:
            x, matrix = node.args
            own = matrices.setdefault(id(matrix), cvx.private_constant(matrix))
            copies[id(node)] = cvx.with_args(node, [copies.get(id(x), x), own])
        elif matrices:
            args = [copies.get(id(child), child) for child in children]
            if any(new is not old for new, old in zip(args, children, strict=True)):
                copies[id(node)] = cvx.with_args(node, args)
    return copies if matrices else None


def _holds_quad_form(items: list[cvx.Node]) -> bool:
    """A level of the trees at a time, which takes a fraction of the copying walk."""
    seen: set[int] = set()
    while items:
        check_time()
        kinds = set(map(type, items))
        if cvx.QuadForm in kinds or cvx.PartialProblem in kinds:
            return True
        level = {id(x): x for item in items for x in item.args if x.args and id(x) not in seen}
        seen.update(level)
        items = list(level.values())
    return False
