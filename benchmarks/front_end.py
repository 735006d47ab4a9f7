"""`canonicalize` against CVXPY's own compilation for Clarabel."""

from argparse import Namespace
from statistics import geometric_mean

import purecd_model

from .compare import chosen
from .isolate import Failed, in_fresh_process, seconds_of
from .problems import FAMILIES, generate
from .solvers import TINY
from .tables import figure, table


def _compile(name: str, size: float, ours: bool) -> float:
    def once(size: float) -> float:
        problem = generate(name, size)  # a new one each time, since CVXPY caches on the tree
        if ours:
            return seconds_of(purecd_model.canonicalize, problem)
        return seconds_of(problem.get_problem_data, "CLARABEL")

    once(TINY)
    first = once(size)
    return min([first, *(once(size) for _ in range(2 if first < 0.5 else 0))])


def run(args: Namespace) -> str:
    rows, ratios = [], []
    for name in chosen(args.only, [*FAMILIES, "scalar_loop"]):
        ours = in_fresh_process(_compile, name, args.size, True)
        try:
            theirs = in_fresh_process(_compile, name, args.size, False)
        except Failed as error:  # CVXPY can run out of memory, and the mean then leaves it out
            rows.append([name, figure(1000 * ours), f"failed: {error}", ""])
            continue
        rows.append([name, figure(1000 * ours), figure(1000 * theirs), f"{figure(theirs / ours)}x"])
        ratios += [theirs / ours] if name in FAMILIES else []
    if ratios:
        rows.append(["geometric mean, loop aside", "", "", f"{figure(geometric_mean(ratios))}x"])
    return table(["Problem", "`canonicalize`, ms", "`get_problem_data`, ms", "Speed-up"], rows)
