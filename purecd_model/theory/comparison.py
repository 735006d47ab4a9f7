"""Several methods on one problem, over several seeds, counted in passes over the data."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.engine.solver import solve
from purecd_model.engine.task import Settings, Task
from purecd_model.form.outcome import Point
from purecd_model.report import races

from .assumptions import AssumptionError, restricted
from .errors import BOUNDED_ERRORS, ERROR_TITLES, Error, measure
from .inputs import Pair, Problem, check_radius, whole
from .instance import Instance
from .method import OWN_METHOD, Method, MethodLike
from .paper import bounds
from .run import Run, is_random

if TYPE_CHECKING:
    from purecd_model.report.plots import Axes

# This many counts of passes, evenly spaced on a logarithmic scale, give a smooth curve.
MEASUREMENTS = 30
# These may return their last iterate or their average, so they return what their rivals do.
WITH_EITHER_OUTPUT = ("gda", "pdhg", "spdhg", "admm", "subgradient", "vrpda", "clvr", OWN_METHOD)
# The y of these need not converge.
PRIMAL_METHODS = ("subgradient", "gradient_descent", "proximal_gradient", "fista", OWN_METHOD)
OUTPUT_TITLES = {"last": "last iterate", "average": "average", "random": "random iterate"}


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` measured. The dictionaries are keyed by each method's label."""

    error: str
    """What was measured, in words."""
    passes: Array
    errors: dict[str, Array]
    """Shape (seeds, len(passes)); one row for a method that draws nothing."""
    bounds: dict[str, Array]
    """For the unchanged schedules whose theorem bounds this error on this problem."""
    outputs: dict[str, str] | None = None
    """Which point was measured, such as "last iterate" or "average"."""

    @property
    def mean(self) -> dict[str, Array]:
        return {label: errors.mean(axis=0) for label, errors in self.errors.items()}

    @property
    def spread(self) -> dict[str, Array]:
        """Shape (2, len(passes)): the lowest and the highest error over the seeds."""
        return {k: np.array([v.min(axis=0), v.max(axis=0)]) for k, v in self.errors.items()}

    def plot(self, ax: "Axes | None" = None, *, xscale: str | None = None) -> "Axes":
        """Means as lines, spreads as bands and bounds dashed. Returns the Matplotlib axes.

        `xscale` is "log", on which 1 / K^p is straight, or "linear", on which a linear rate is. By
        default it is the one that straightens the first bound, or else the first method's curve.
        """
        if xscale not in (None, "log", "linear"):
            raise ValueError(f'xscale must be "log" or "linear", not {xscale!r}.')
        spread = self.spread
        curves = [
            races.Curve(self._named(label), mean, spread[label], self.bounds.get(label))
            for label, mean in self.mean.items()
        ]
        return races.comparison(self.passes, curves, self.error, xscale, ax)

    def _named(self, label: str) -> str:
        return f"{label}: {self.outputs[label]}" if self.outputs else label

    def __repr__(self) -> str:
        width = max(len(self._named(label)) for label in self.errors)
        lines = [f"{self.error} after {self.passes[-1]:,} passes"]
        for label, mean in self.mean.items():
            proved = f"   bound {self.bounds[label][-1]:.2e}" if label in self.bounds else ""
            lines.append(f"  {self._named(label):<{width}}   mean {mean[-1]:.2e}{proved}")
        return "\n".join(lines)


def compare(
    problem: Problem,
    methods: MethodLike | Iterable[MethodLike],
    passes: int | Iterable[int] = 100,
    seeds: int | Iterable[int] = 5,
    *,
    error: Error | None = None,
    radius: float | None = None,
    start: Pair | None = None,
    solution: Pair | None = None,
    output: str | None = None,
) -> Comparison:
    """Run each method with each seed, and measure its output along the way.

    `passes` and `seeds` are counts, or lists. `error` is "objective", "infeasibility", "gap",
    "weak_gap", "x_distance", "y_distance", "distance", or a function of (x, y); by default it is
    what the first schedule's theorem bounds. `output`, "last" or "average", is the point measured.
    By default, methods that have the choice return what those without one do. The other arguments
    are `bound`'s.
    """
    instance = Instance(problem, start, solution)
    chosen = alike(methods, output)
    error = error or _usual_error(instance, chosen)
    if not callable(error) and error not in list(ERROR_TITLES):
        raise ValueError(
            f"error must be a function or one of {', '.join(ERROR_TITLES)}, not {error!r}."
        )
    check_radius(radius)
    marks = np.unique(_listed("passes", passes, 1, _log_spaced))
    all_seeds = _listed("seeds", seeds, 0, range)
    for method in chosen:  # a failed assumption should not wait for the other methods' runs
        if method.name != "adaptive":
            Run(instance, method)

    errors = {}
    proved = {}
    outputs = {}
    for method in chosen:
        own = all_seeds if is_random(method) else all_seeds[:1]
        columns = []
        runs = (_outputs(instance, method, seed, marks, start is not None) for seed in own)
        for found in zip(*runs, strict=True):
            points, kinds = zip(*found, strict=True)
            columns.append(measure(instance, error, points, radius))
        errors[str(method)] = np.array(columns).T
        outputs[str(method)] = kinds[0]
        if method.proved and isinstance(error, str) and error in BOUNDED_ERRORS[method.name]:
            with suppress(AssumptionError):  # "dense" runs on problems outside its two cases
                K = marks * float(instance.n)
                proved[str(method)] = bounds.evaluate(instance, method, K, error, radius)
    return Comparison(
        "error" if callable(error) else ERROR_TITLES[error], marks, errors, proved, outputs
    )


def alike(methods: MethodLike | Iterable[MethodLike], output: str | None) -> list[Method]:
    """The methods, each with its label, and with one kind of output as far as they have it."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    chosen = [Method.of(method) for method in methods]
    if not chosen or len(set(map(str, chosen))) < len(chosen):
        raise ValueError("compare needs one or more methods, each with a label of its own.")
    if output not in (None, "last", "average"):
        raise ValueError(f'output must be "last" or "average", not {output!r}.')
    wanted = output or _common_output(chosen)
    for place, method in enumerate(chosen):
        free = not method.output and (output or method.kind in WITH_EITHER_OUTPUT)
        if free and method.returns != wanted:
            chosen[place] = replace(method, output=wanted, label=str(method))
    return chosen


def _common_output(methods: list[Method]) -> str:
    """What the methods with a choice return. The order of the list plays no part in it."""
    fixed = [m.returns for m in methods if m.output or m.kind not in WITH_EITHER_OUTPUT]
    if fixed:  # a random iterate has the expectation of the average
        return "last" if "last" in fixed else "average"
    if any(m.kind == OWN_METHOD for m in methods):  # it has said what it returns
        return "last"
    return "average" if any(m.returns == "average" for m in methods) else "last"


def _usual_error(instance: Instance, methods: list[Method]) -> str:
    primal = (
        any(m.kind in PRIMAL_METHODS for m in methods) and not restricted(instance.form.h).any()
    )
    usual = "objective" if primal else "gap"
    return next((BOUNDED_ERRORS[m.kind][0] for m in methods if m.kind in BOUNDED_ERRORS), usual)


def _outputs(
    instance: Instance, method: Method, seed: int, marks: Array, warm: bool
) -> Iterator[tuple[Point, str]]:
    if method.name != "adaptive":
        run = Run(instance, method, seed=seed)
        for mark in marks:
            yield run.step(mark * run.per_pass - run.k).output(), OUTPUT_TITLES[method.returns]
        return
    for mark in marks:  # what a solve limited to this many passes returns
        settings = Settings(
            eps=1e-12,
            max_epochs=int(mark),
            seed=seed,
            threads=1,
            polish=method.polish,
            scaling=method.scaling,
            restarts=method.restarts,
        )
        solution = solve(instance.form, Task(settings, start=instance.start if warm else None))
        if solution.limit == "interrupt":
            raise KeyboardInterrupt
        title = "solved by presolve" if solution.finished_by == "presolve" else "best point"
        yield solution.point, title


def _log_spaced(passes: int) -> Array:
    return np.geomspace(1, passes, MEASUREMENTS).round()


def _listed(
    name: str, given: int | Iterable[int], least: int, expand: Callable[[int], Iterable[float]]
) -> list[int]:
    """A count as the list that `expand` makes of it, or a list as it is."""
    values = given if isinstance(given, Iterable) else expand(whole(name, given, 1))
    if listed := [whole(f"Each of {name}", value, least) for value in values]:
        return listed
    raise ValueError(f"{name} must be a count or a list of one or more, but it is empty.")
