"""The bounds that columns with a single entry put on their rows' multipliers.

A pixel on the edge of a picture is in one difference only, so that row's multiplier must be zero.
The stopping test measures this column by that one term, and would wait long for it to vanish.
"""

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER, slopes
from purecd_model.form.matrix.blocks import BlockLayout
from purecd_model.form.scaling.scaled import WholeForm


class LoneColumns:
    """Only bounds that draw y toward zero count, in rows whose domain it then stays in."""

    def __init__(self, form: WholeForm):
        assert isinstance(form.A, BlockLayout)
        g, h_star = form.unscaled
        may_shrink = h_star.plain & (h_star.table[:, LOWER] <= 0) & (h_star.table[:, UPPER] >= 0)
        for group in h_star.groups:
            if group.family.primal.norm and not group.shift.any():
                may_shrink[group.index] = True
        rows, columns, entries = form.A.lone_entries()
        ends = np.sort(np.array(slopes(g.table[columns])) / -entries, axis=0)
        kept = g.plain[columns] & may_shrink[rows] & (ends[0] <= 0) & (ends[1] >= 0)
        self._rows = rows[kept]
        self._lower, self._upper = ends[:, kept] / form.A.row_scale[self._rows]

    def bound(self, y: Array) -> None:
        """In place, for a scaled y."""
        np.maximum.at(y, self._rows, self._lower)
        np.minimum.at(y, self._rows, self._upper)
