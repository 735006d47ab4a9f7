"""Writing each constraint's name along its border, where there is room."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from purecd_atoms.compiled import Array
from purecd_model.form.program import Row
from purecd_model.report.plots import plain, shortened
from purecd_model.report.sums import as_sum

if TYPE_CHECKING:
    from purecd_model.report.plots import Axes

# With more borders than this, their names would hide the picture.
MOST_NAMED_BORDERS = 16
# A name has all the room it needs at this share of the frame from everything else.
AMPLE_ROOM = 0.12
# Among places with room, this weight on the distance favours the one nearest to the optimum.
PULL_OF_THE_OPTIMUM = 0.02
# A name stands this share of the frame away from its border.
GAP_TO_BORDER = 0.008


class Border(NamedTuple):
    """Points along a constraint's border, and at each the normal that points out of the region."""

    name: str
    points: Array
    normals: Array


def name_of(row: Row, columns: Sequence[str]) -> str:
    """The author's name for a row, or else its formula."""
    if row.labelled or row.curve is not None:
        return row.name
    sign = -1.0 if row.flipped else 1.0
    pairs = zip(sign * row.coefficients, columns, strict=True)
    relation = "=" if row.equal else "≥" if row.flipped else "≤"
    return f"{as_sum(pairs)} {relation} {sign * row.limit + 0.0:.6g}"


def write_names(
    ax: "Axes", borders: Sequence[Border], taken: Array, optimum: Array, frame: Array
) -> None:
    """`taken` are points that no name should cover. `frame` holds the lowest and highest corner."""
    low, size = frame[0], frame[1] - frame[0]
    visible = [border for border in borders if len(border.points)]
    for border in visible if len(visible) <= MOST_NAMED_BORDERS else ():
        others = np.vstack([taken, *(other.points for other in visible if other is not border)])
        places = (border.points - low) / size
        room = np.minimum(places, 1 - places).min(axis=1)
        if len(others):
            room = np.minimum(room, KDTree((others - low) / size).query(places)[0])
        distance = np.linalg.norm(places - (optimum - low) / size, axis=1)
        best = np.argmax(np.minimum(room, AMPLE_ROOM) - PULL_OF_THE_OPTIMUM * distance)
        across, up = border.normals[best]
        angle = np.degrees(np.arctan2(-across, up))  # at this angle, the outside is above the text
        is_upright = -90 < angle <= 90
        outward = border.normals[best] * size
        u, v = border.points[best] + GAP_TO_BORDER * size * outward / np.linalg.norm(outward)
        ax.text(
            u,
            v,
            plain(shortened(border.name)),
            rotation=angle if is_upright else angle + 180,
            rotation_mode="anchor",
            transform_rotates_text=True,
            ha="center",
            va="bottom" if is_upright else "top",
            fontsize="small",
            color="0.2",
            clip_on=True,
        )
