"""What `decompose` returns, and the status that each ending of the method earns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.report import plots
from purecd_model.report.report import Report

from .method import Ending

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A reason names so many parts, and counts the others.
MOST_NAMED = 8
LIMITS = {
    "time_limit": "The time limit was reached",
    "max_rounds": "The limit of rounds was reached",
    "callback": "The callback stopped it",
    "interrupt": "It was interrupted",
    "stall": "The rounds made no more progress",
}


@dataclass(frozen=True, repr=False)
class DecompositionReport(Report):
    """A `Report` whose epochs are rounds. Its `dual_objective` is the bound."""

    parts: int = 0
    bytes_sent: tuple[int, ...] = ()
    """For each round, the size of all its questions and answers, pickled."""
    bytes_at_start: int = 0
    """The size of what the parts sent once, when they were built."""
    culprits: tuple[int, ...] = ()
    """If infeasible or unbounded: the places in `parts` of those that the reason names."""
    direction: Array | None = field(default=None, compare=False)
    """If unbounded through the shared variable: a direction of it that improves without end."""

    @property
    def rounds(self) -> int:
        """How many times every part was asked something."""
        return self.epochs

    def __repr__(self) -> str:
        return (
            f"DecompositionReport(status={self.status!r}, objective={self.objective:.8g}, "
            f"rounds={self.rounds})"
        )

    def facts(self) -> list[tuple[str, str]]:
        renamed = {"dual objective": "bound"}
        facts = [(renamed.get(name, name), text) for name, text in super().facts()]
        work = f"{self.rounds:,}, with {self.parts:,} part{'s' * (self.parts != 1)}"
        if self.bytes_sent:
            work += f" and {np.mean(self.bytes_sent):,.0f} bytes a round"
        return [("rounds", work) if name == "epochs" else (name, text) for name, text in facts]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The relative gap after each round that had one. Returns the Matplotlib axes."""
        ax = plots.axes(ax)
        shown = [check for check in self.history if math.isfinite(check.gap)]
        gaps = [max(check.gap, np.finfo(float).eps) for check in shown]
        ax.semilogy([check.epochs for check in shown], gaps, marker=".", label="gap")
        ax.axhline(
            self.eps or 0, color="k", linestyle="--", linewidth=0.8, label=f"eps = {self.eps:g}"
        )
        ax.set(xlabel="rounds", ylabel="relative gap", xlim=(0, self.rounds + 1))
        ax.locator_params(axis="x", integer=True)
        ax.legend(fontsize="small")
        return ax


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The answer of `decompose`."""

    shared: Array | None
    """The best value of the shared variable that all parts found feasible, in its shape, if any."""
    report: DecompositionReport

    @property
    def status(self) -> str:
        """ "optimal", "infeasible", "unbounded" or "user_limit"."""
        return self.report.status

    @property
    def value(self) -> float:
        """The sum of the parts' objectives at `shared`."""
        return self.report.objective

    @property
    def bound(self) -> float:
        """No point is better: a lower bound under `Minimize`, and an upper one under `Maximize`."""
        return self.report.dual_objective

    def __repr__(self) -> str:
        return (
            f"Decomposition(status={self.status!r}, value={self.value:.8g}, "
            f"bound={self.bound:.8g}, rounds={self.report.rounds})"
        )

    def _repr_html_(self) -> str:
        return self.report._repr_html_()


def concluded(
    running: Decomposition, ending: Ending, names: Sequence[str], sign: float
) -> Decomposition:
    """`sign` is -1 under `Maximize`. The ending's direction is already in the variable's shape."""
    report = running.report
    if ending.cause == "closed":
        reason = (
            f"Every part is feasible, and the bound agrees to {report.accuracy:.1g}, "
            f"within eps = {report.eps:g}."
        )
        return replace(running, report=replace(report, status="optimal", reason=reason))
    if ending.cause in LIMITS:
        reason = f"{LIMITS[ending.cause]}, {_standing(running)}."
        report = replace(report, status="user_limit", reason=reason, limit=ending.cause)
        return replace(running, report=report)

    is_infeasible = ending.cause == "disagree"
    value = sign * math.inf if is_infeasible else -sign * math.inf
    report = replace(
        report,
        status="infeasible" if is_infeasible else "unbounded",
        reason=_why_no_optimum(ending, _listed([names[k] for k in ending.parts])),
        objective=value,
        dual_objective=value,
        gap=math.inf,
        culprits=tuple(ending.parts),
        direction=ending.direction,
    )
    return Decomposition(None, report)


def _standing(running: Decomposition) -> str:
    if running.shared is None:
        return "before any point was feasible for all parts"
    if math.isinf(running.bound):
        return "with a feasible point but no bound, so the model may be unbounded"
    return f"with a feasible point and a gap of {running.report.gap:.2g}"


def _why_no_optimum(ending: Ending, parts: str) -> str:
    if ending.cause == "disagree" and len(ending.parts) == 1:
        return f"No point satisfies the constraints of {parts}, whatever the shared variable is."
    if ending.cause == "disagree":
        return (
            f"No value of the shared variable is feasible for {parts} at once. "
            "Without any one of them, that proof fails."
        )
    if ending.cause == "falls alone":
        return (
            f"The objective of {parts} improves without end while the shared variable stays fixed, "
            "at a value that is feasible for all parts."
        )
    gain = f" The gain is in {parts}, and no other part outweighs it." if ending.parts else ""
    return (
        f"The objective improves without end as the shared variable follows report.direction.{gain}"
    )


def _listed(names: Sequence[str]) -> str:
    if len(names) <= 1:
        return f"part {''.join(names)}"
    if len(names) > MOST_NAMED:
        return f"parts {', '.join(names[:MOST_NAMED])} and {len(names) - MOST_NAMED} more"
    return f"parts {', '.join(names[:-1])} and {names[-1]}"
