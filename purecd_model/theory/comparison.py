"""Several methods on one problem, over several seeds, counted in passes over the data."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.engine.solve import solve
from purecd_model.engine.task import Settings, Task
from purecd_model.form.outcome import Point
from purecd_model.report import plots

from . import bounds
from .assumptions import AssumptionError
from .errors import BOUNDED, TITLES, Error, measure
from .inputs import check_radius, whole
from .instance import Instance
from .method import Method
from .run import Run

MARKS = 30  # how many pass counts are measured, evenly spaced on a log scale


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` measured. The dictionaries are keyed by each method's label."""

    error: str
    """What was measured, in words."""
    passes: Array
    errors: dict[str, Array]
    """Shape (seeds, len(passes)); one row for GDA and PDHG, which draw nothing."""
    bounds: dict[str, Array]
    """For the unchanged schedules whose theorem bounds this error on this problem."""

    @property
    def mean(self) -> dict[str, Array]:
        return {label: errors.mean(axis=0) for label, errors in self.errors.items()}

    @property
    def spread(self) -> dict[str, Array]:
        """Shape (2, len(passes)): the lowest and the highest error over the seeds."""
        return {k: np.array([v.min(axis=0), v.max(axis=0)]) for k, v in self.errors.items()}

    def plot(self, ax: Any = None) -> Any:
        """Means as lines, spreads as bands and bounds dashed. Returns the Matplotlib axes."""
        return plots.comparison(self.passes, self.mean, self.spread, self.bounds, self.error, ax)

    def __repr__(self) -> str:
        width = max(map(len, self.errors))
        lines = [f"{self.error} after {self.passes[-1]:,} passes"]
        for label, mean in self.mean.items():
            proved = f"   bound {self.bounds[label][-1]:.2e}" if label in self.bounds else ""
            lines.append(f"  {label:<{width}}   mean {mean[-1]:.2e}{proved}")
        return "\n".join(lines)


def compare(
    problem: Any,
    methods: str | Method | Iterable[str | Method],
    passes: int | Iterable[int] = 100,
    seeds: int | Iterable[int] = 5,
    *,
    error: Error | None = None,
    radius: float | None = None,
    start: Any = None,
    solution: Any = None,
) -> Comparison:
    """Run each method with each seed, and measure its output along the way.

    `passes` and `seeds` are counts, or lists. `error` is "objective", "infeasibility", "gap",
    "weak_gap", "x_distance", "y_distance", "distance", or a function of (x, y); by default it is
    what the first schedule's theorem bounds, or else "gap". The other arguments are `bound`'s.
    """
    instance = Instance(problem, start, solution)
    several = isinstance(methods, Iterable) and not isinstance(methods, str)
    chosen = [Method.of(m) for m in cast(Any, methods if several else [methods])]
    if not chosen or len(set(map(str, chosen))) < len(chosen):
        raise ValueError("compare needs one or more methods, each with a label of its own.")
    error = error or next((BOUNDED[m.name][0] for m in chosen if m.name in BOUNDED), "gap")
    if not callable(error) and error not in list(TITLES):
        raise ValueError(f"error must be a function or one of {', '.join(TITLES)}, not {error!r}.")
    check_radius(radius)
    marks = np.unique(_listed("passes", passes, 1, lambda n: np.geomspace(1, n, MARKS).round()))
    all_seeds = _listed("seeds", seeds, 0, range)
    for method in chosen:  # a failed assumption should not wait for the other methods' runs
        if method.name != "adaptive":
            Run(instance, method)

    errors, proved = {}, {}
    for method in chosen:
        own = all_seeds[:1] if method.name in ("gda", "pdhg") else all_seeds
        runs = (_outputs(instance, method, seed, marks, start is not None) for seed in own)
        columns = [measure(instance, error, points, radius) for points in zip(*runs, strict=True)]
        errors[str(method)] = np.array(columns).T
        if method.proved and isinstance(error, str) and error in BOUNDED[method.name]:
            with suppress(AssumptionError):  # "dense" runs on problems outside its two cases
                K = marks * float(instance.n)
                proved[str(method)] = bounds.evaluate(instance, method, K, error, radius)
    return Comparison("error" if callable(error) else TITLES[error], marks, errors, proved)


def _outputs(
    instance: Instance, method: Method, seed: int, marks: Array, warm: bool
) -> Iterator[Point]:
    if method.name != "adaptive":
        run = Run(instance, method, seed=seed)
        for mark in marks:
            yield run.step(mark * run.per_pass - run.k).output()
        return
    for mark in marks:  # what a solve limited to this many passes returns
        settings = Settings(
            eps=1e-12, max_epochs=int(mark), seed=seed, threads=1,
            polish=method.polish, scaling=method.scaling, restarts=method.restarts,
        )  # fmt: skip
        solution = solve(instance.form, Task(settings, start=instance.start if warm else None))
        if solution.limit == "interrupt":
            raise KeyboardInterrupt
        yield solution.point


def _listed(name: str, given: Any, least: int, expand: Any) -> list[int]:
    """A count as the list that `expand` makes of it, or a list as it is."""
    values = given if isinstance(given, Iterable) else expand(whole(name, given, 1))
    if listed := [whole(f"Each of {name}", value, least) for value in values]:
        return listed
    raise ValueError(f"{name} must be a count or a list of one or more, but it is empty.")
