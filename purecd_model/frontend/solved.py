"""The last solve of a problem, for the questions that can be asked only of an optimum."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import cvxpy as cp

from .canon.integers import REFUSED
from .last import Last
from .session import session_of

ADVICE = {
    "infeasible": "Relax the constraints that its report names, and solve again.",
    "unbounded": "Bound the variables that its report names, and solve again.",
    "user_limit": "Raise the limit or loosen eps, and solve again.",
}

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def with_its_integers(
    question: Callable[Concatenate[cp.Problem, Arguments], Answer],
) -> Callable[Concatenate[cp.Problem, Arguments], Answer]:
    """Make a function of a problem read its integer variables as its last solve did."""

    @functools.wraps(question)
    def ask(problem: cp.Problem, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        session = session_of(problem)
        with (session.integers if session else REFUSED).applied():
            return question(problem, *args, **kwargs)

    return ask


def last_optimum(problem: cp.Problem, asker: str) -> Last:
    """The model and its solution, or an error that tells the caller of `asker` what to do."""
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"{asker} takes a cvxpy.Problem, not a {type(problem).__name__}.")
    session, stats = session_of(problem), problem.solver_stats
    if session is not None and stats is not None and stats.solver_name == "PURECD":
        status = session.last.solution.status if session.last else problem.status
        if status in ADVICE:
            raise ValueError(
                f'{asker} needs an optimal solve, but the status is "{status}". {ADVICE[status]}'
            )
        if session.last is not None:
            if session.outdated():
                raise ValueError(
                    f"{asker} would describe an outdated solve: a Parameter has changed since. "
                    "Solve the problem again."
                )
            return session.last  # type: ignore[no-any-return]
    raise ValueError(
        f'{asker} needs a solve of this problem: call problem.solve(solver="PURECD") first. '
        "A copy or an unpickled problem must be solved again, and qcp=True does not count."
    )
