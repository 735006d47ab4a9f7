"""Linear inequalities, and their certificates of infeasibility."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_model.form.saddle import SaddleForm

from ..termination.certificates import Certifier
from ..termination.farkas import column_forces

# A certificate from a basis is exact but for rounding, so a few products make it pass.
PROJECTION_STEPS = 20


@dataclass(frozen=True, eq=False)
class Inequalities:
    """Ax <= b and lower <= x <= upper. No two of those bounds cross."""

    A: sp.csr_array
    b: Array
    lower: Array
    upper: Array

    def take(self, rows: Array) -> "Inequalities":
        """These rows, on the columns that they read."""
        columns = self.columns_of(rows)
        A = self.A[rows][:, columns]
        return Inequalities(A, self.b[rows], self.lower[columns], self.upper[columns])

    def columns_of(self, rows: Array) -> Array:
        return np.unique(self.A[rows].indices)

    def forces(self, y: Array) -> Array:
        """The multipliers of the bounds: positive for an upper one, and zero where rows cancel."""
        return column_forces(self._form, y)

    def gap(self, y: Array) -> float:
        """The certificate adds the rows and bounds up to gap <= 0."""
        return -float(y @ self.b + self._form.g.support(self.forces(y))[1].sum())

    def proof_near(self, y: Array) -> Array | None:
        """A checked certificate, if the prices y are one but for rounding."""
        form = self._form
        certifier = Certifier.of_infeasibility(form, form.matrix)
        return y if certifier.holds(y) else certifier.certify(y, PROJECTION_STEPS)

    @cached_property
    def _form(self) -> SaddleForm:
        g = piecewise.table(lower=self.lower, upper=self.upper, size=len(self.lower))
        return SaddleForm(self.A, Separable(g), Separable(piecewise.table(upper=self.b)))
