"""The account of one solve."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from purecd_model.form.outcome import Check

from . import html, plots
from .deferred import complete, completed_when_read
from .ray import Ray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHOD_TITLES = {
    "purecd": "PURE-CD",
    "interior_point": "the interior point",
    "active_set": "the active set",
    "simplex": "the simplex method",
}
NO_RAY = Ray()


@completed_when_read
@dataclass(frozen=True, repr=False)
class Report:
    """What a solve found, in the user's units: `problem.solver_stats.extra_stats`."""

    status: str
    """"optimal", "infeasible", "unbounded" or "user_limit"; "running" in a callback."""
    reason: str
    """Why, in a sentence."""
    objective: float
    dual_objective: float
    gap: float
    """The distance between the two objectives."""
    violation: float
    """The largest of `violations`."""
    violations: tuple[float, ...]
    """The largest violation of each constraint, in the order of `problem.constraints`."""
    epochs: int
    finished_by: str
    """"purecd", "presolve", or "polish" for the interior point and the active set."""
    timings: dict[str, float] = field(default_factory=dict)
    """Seconds in each stage, and the "total"."""
    history: tuple[Check, ...] = ()
    """Each check of a point. Its errors are relative, and compared with `eps`."""
    conflict: tuple[Any, ...] = ()
    """If infeasible: the constraint objects that cannot hold together."""
    conflict_rows: tuple[tuple[int, ...], ...] = ()
    """For each of them, the entries that take part, counted as `np.ravel` counts them."""
    runaway: tuple[str, ...] = ()
    """The names of the variables that grow without end if unbounded, or kept growing at a limit."""
    limit: str | None = None
    """If "user_limit": "time_limit", "max_epochs", "callback", "stall" or "interrupt"."""
    worst: str = ""
    """Where `violation` occurs, in words."""
    zeroed: tuple[str, ...] = ()
    """The numbers of the model that were only rounding, and were taken as zero."""
    repair: tuple[tuple[str, float], ...] = ()
    """If infeasible: the least change of the limits that mends it, as (name, amount to add)."""
    eps: float | None = None
    """The tolerance that the solve was given."""
    broken: tuple[str, ...] = ()
    """Those of the numbers taken as zero with which the answer would not hold."""
    method: str | None = None
    """What found the point: "presolve", "purecd", "interior_point", "active_set" or "simplex"."""
    ray: Ray = field(default=NO_RAY, compare=False)
    """If unbounded: `ray[variable]` is its part of a direction that improves without end."""
    conflict_limits: tuple[str, ...] = ()
    """If infeasible: each entry and bound of the conflict with its limit, the likeliest mistake
    first."""
    irreducible: bool = False
    """Whether the conflict was shown to end if any one of its entries is left out."""

    @property
    def accuracy(self) -> float:
        """The largest relative error of the last check, which is of the point returned if that is
        optimal."""
        return self.history[-1].error if self.history else math.inf

    def __getstate__(self) -> dict[str, Any]:
        return complete(self)

    def __repr__(self) -> str:
        return (
            f"Report(status={self.status!r}, objective={self.objective:.8g}, epochs={self.epochs})"
        )

    def __str__(self) -> str:
        lines = [f"  {name:<16}{text}" for name, text in self.facts()]
        return "\n".join([f"PURECD: {self.status}", f"  {self.reason}", *lines])

    def _repr_html_(self) -> str:
        return html.table(f"PURECD: {self.status}", [("reason", self.reason), *self.facts()])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The errors against epochs, with restarts and `eps`. Returns the Matplotlib axes."""
        return plots.convergence(self.history, ax, self.eps)

    def facts(self) -> list[tuple[str, str]]:
        """The figures worth showing, each with its name."""
        facts = [("objective", f"{self.objective:.8g}")]
        if self.status not in ("infeasible", "unbounded"):
            facts += [("dual objective", f"{self.dual_objective:.8g}"), ("gap", f"{self.gap:.2g}")]
            if self.violation > 0:
                facts.append(("violation", f"{self.violation:.2g}, in {self.worst}"))
            elif self.violations:
                facts.append(("violation", "0"))
        if self.zeroed:
            facts.append(("taken as zero", "; ".join(self.zeroed)))
        if self.broken:
            facts.append(("answer breaks", "; ".join(self.broken)))
        method = self.method or self.finished_by
        finish = f", finished by {METHOD_TITLES.get(method, method)}"
        stopped = self.status in ("running", "user_limit")
        facts.append(("epochs", f"{self.epochs:,}{'' if stopped else finish}"))
        if "total" in self.timings:
            stages = [f"{k} {_time(v)}" for k, v in self.timings.items() if k != "total" and v > 0]
            facts.append(("time", f"{_time(self.timings['total'])} ({', '.join(stages)})"))
        return facts


def _time(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
