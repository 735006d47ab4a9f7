"""The points that each method visits, for the picture."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, cast

import numpy as np

from purecd_atoms.compiled import Array

from ..assumptions import AssumptionError
from ..comparison import OUTPUT_TITLES, alike
from ..inputs import CvxpyProblem, Pair, Problem
from ..instance import Instance
from ..interior.barrier import Barrier, NoCentralPath
from ..interior.methods import barrier_method, central_path, primal_dual_method
from ..interior.points import InteriorPath
from ..method import Method, MethodLike
from ..run import Run
from ..tableaux.methods import dual_simplex, simplex
from ..tableaux.tableau import Tableaux

# The central path is drawn for these multiples of the first weight, which show both of its ends.
DRAWN_WEIGHTS = np.geomspace(1e2, 1e-4, 49)
# A first-order method has many iterates, so each is a small dot.
FIRST_ORDER_STYLE = ".-"
NO_POINTS = np.zeros((0, 2))

Drawable = MethodLike | Tableaux | InteriorPath
"""A method, or the result of one that has been run."""


class Walk(NamedTuple):
    label: str
    points: Array
    style: str = FIRST_ORDER_STYLE
    """Matplotlib's format for its line and markers."""


def _whole_central_path(problem: CvxpyProblem) -> InteriorPath:
    return central_path(problem, Barrier(problem, "central_path").first_weight() * DRAWN_WEIGHTS)


RUN_TO_THE_END: dict[str, Callable[[CvxpyProblem], Tableaux | InteriorPath]] = {
    "simplex": simplex,
    "dual_simplex": dual_simplex,
    "interior_point": primal_dual_method,
    "barrier": barrier_method,
    "central_path": _whole_central_path,
}


def walks(
    problem: Problem,
    methods: Drawable | Iterable[Drawable],
    passes: int,
    start: Pair | None,
    seed: int,
    output: str,
) -> list[Walk]:
    """One for each method, in the order given."""
    is_one = isinstance(methods, str | Tableaux | InteriorPath) or not isinstance(methods, Iterable)
    listed = cast(list[Drawable], [methods] if is_one else list(cast(Iterable[object], methods)))
    found = [_finished_walk(problem, method) for method in listed]
    first_order = [cast(MethodLike, m) for m, walk in zip(listed, found, strict=True) if not walk]
    if not first_order:
        if start is not None:
            raise ValueError(
                "start is for first-order methods, and none is drawn. To start the simplex method "
                "elsewhere, draw theory.simplex(problem, start=basis)."
            )
        return [walk for walk in found if walk]
    others = _first_order_walks(problem, alike(first_order, output), passes, start, seed)
    return [walk or next(others) for walk in found]


def _first_order_walks(
    problem: Problem, methods: list[Method], passes: int, start: Pair | None, seed: int
) -> Iterator[Walk]:
    try:
        instance = Instance(problem, start)
    except AssumptionError:  # bounds that cross leave no point to start from
        yield from (Walk(f"{method}: there is no start", NO_POINTS) for method in methods)
        return
    for method in methods:
        run = Run(instance, method, seed=seed)
        later = [run.step().output().x for _ in range(passes * run.per_pass)]
        points = np.array([instance.start.x, *later])[:, :2]
        yield Walk(f"{method}: {OUTPUT_TITLES[method.returns]}", points)


def _finished_walk(problem: Problem, method: Drawable) -> Walk | None:
    """The walk of a method that runs to its end. None for a first-order method."""
    if isinstance(method, Tableaux):
        return _of_result("dual_simplex" if method[0].is_dual else "simplex", method)
    if isinstance(method, InteriorPath):
        return _of_result("interior points", method)
    if not (isinstance(method, str) and method in RUN_TO_THE_END):
        return None
    try:
        return _of_result(method, RUN_TO_THE_END[method](cast(CvxpyProblem, problem)))
    except NoCentralPath:  # the rest of the picture shows why
        return Walk(f"{method}: there is no central path", NO_POINTS)


def _of_result(name: str, result: Tableaux | InteriorPath) -> Walk:
    points = np.array([step.x for step in result], float)
    if points.shape[1:] != (2,):
        raise ValueError(
            f"plot_path draws 2 variables, but the result of {name} has another number."
        )
    if isinstance(result, Tableaux):
        pivots = sum(bool(step.entering and step.leaving) for step in result)
        return Walk(f"{name}: {pivots} pivot{'s' * (pivots != 1)}", points, "s-")
    if name == "central_path":
        return Walk(name, points, ":")
    return Walk(f"{name}: {result[-1].newton_steps} Newton steps", points, "o-")
