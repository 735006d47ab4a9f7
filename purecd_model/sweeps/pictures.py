"""Pictures of a sweep. `numbers` has a row for each point, and a column for each heading."""

import math
from typing import TYPE_CHECKING

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.report.plots import axes, plain, shortened

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Matplotlib's colours repeat after this many, and a legend could no longer tell them apart.
MOST_IN_A_LEGEND = 10
# More bars than this are too thin to compare, so lines are drawn.
MOST_BARS = 120
# More names than this would overlap along the axis.
MOST_TICKS = 20
# Names of more characters in all are slanted, so that they do not overlap.
MOST_LEVEL_CHARACTERS = 50
# The bars of one point fill this share of the distance to the next.
GROUP_WIDTH = 0.8


def path(
    ax: "Axes | None",
    parameter: str,
    settings: Array,
    statuses: list[str],
    headings: list[str],
    numbers: Array,
) -> "Axes":
    """Lines against one parameter. A cross on the axis marks a point that is not optimal."""
    ax = axes(ax)
    order = np.argsort(settings)
    drawn: list[Artist] = [*ax.plot(settings[order], _finite(numbers)[order], marker=".")]
    legend = _name_series(ax, drawn, headings)
    for status, marker in zip(sorted(set(statuses) - {"optimal"}), "x+12", strict=False):
        at = settings[np.equal(statuses, status)]
        on_axis = ax.get_xaxis_transform()
        marks = ax.plot(at, np.zeros(at.size), f"k{marker}", transform=on_axis, clip_on=False)
        legend.append((marks[0], status))
    if _is_geometric(settings[order]):
        ax.set_xscale("log")
    ax.set_xlabel(_text(parameter))
    _show_legend(ax, legend)
    return ax


def scenarios(
    ax: "Axes | None", names: list[str], statuses: list[str], headings: list[str], numbers: Array
) -> "Axes":
    """A group of bars for each point. One that is not optimal has its status under its name."""
    ax = axes(ax)
    places = np.arange(len(names))
    numbers = _finite(numbers)
    drawn: list[Artist] = []
    if 0 < numbers.size <= MOST_BARS:
        width = GROUP_WIDTH / len(headings)
        for k, heights in enumerate(numbers.T):
            drawn.append(ax.bar(places + (k + 0.5) * width - GROUP_WIDTH / 2, heights, width)[0])
        ax.set_xlim(-0.5, len(names) - 0.5)
    else:
        drawn += ax.plot(places, numbers, marker=".")
    shown = places[:: math.ceil(len(names) / MOST_TICKS) or 1]
    ticks = [
        _text(names[k]) + ("" if statuses[k] == "optimal" else f"\n({statuses[k]})") for k in shown
    ]
    if sum(len(names[k]) for k in shown) > MOST_LEVEL_CHARACTERS:
        ax.set_xticks(shown, [tick.replace("\n", " ") for tick in ticks], rotation=45, ha="right")
    else:
        ax.set_xticks(shown, ticks)
    _show_legend(ax, _name_series(ax, drawn, headings))
    return ax


def _name_series(
    ax: "Axes", drawn: list["Artist"], headings: list[str]
) -> list[tuple["Artist", str]]:
    """A few series get entries for the legend, and one or many are named along the axis."""
    if 1 < len(headings) <= MOST_IN_A_LEGEND:
        return list(zip(drawn, map(_text, headings), strict=False))
    ax.set_ylabel(_text(", ".join(dict.fromkeys(text.partition("[")[0] for text in headings))))
    return []


def _show_legend(ax: "Axes", entries: list[tuple["Artist", str]]) -> None:
    if entries:
        handles, labels = zip(*entries, strict=True)
        ax.legend(handles, labels, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _is_geometric(settings: Array) -> bool:
    """Whether sorted settings are spread more evenly on a logarithmic axis."""
    if settings.size < 3 or not 0 < 10 * settings[0] < settings[-1]:
        return False
    steps, ratios = np.diff(settings), np.diff(np.log(settings))
    return bool(ratios.max() / ratios.sum() < steps.max() / steps.sum())


def _finite(numbers: Array) -> Array:
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _text(name: str) -> str:
    return plain(shortened(name))
