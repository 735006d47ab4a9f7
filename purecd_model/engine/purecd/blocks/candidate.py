"""A point of a form in blocks. Beside its long runs, the sizes of the full check cost little."""

import math

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.blocks import BlockLayout

from ...termination.residuals import side_error
from ...termination.sizes import floored
from ..candidate import Candidate


class BlockCandidate(Candidate):
    def sizes(self) -> tuple[Array, Array]:
        A = self.form.A
        assert isinstance(A, BlockLayout)
        x = floored(self.x * A.column_scale) / A.column_scale
        y = floored(self.y * A.row_scale) / A.row_scale
        return A.products(x, y, absolute=True)

    @property
    def lag(self) -> float:
        """The error on the side of the rows, over that on the side of the columns."""
        size = self.estimate.objective_size or 1.0
        columns, rows = (side_error(side, size) + 1e-300 for side in self.sums)
        return rows / columns if rows + columns < math.inf else 1.0
