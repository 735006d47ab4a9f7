"""The points that an interior-point method visits, in the model's terms."""

from dataclasses import dataclass

from purecd_atoms.compiled import Array
from purecd_model.form.program import Program
from purecd_model.report.html import grid
from purecd_model.report.table import as_text

HEADER = ("Newton steps", "weight", "objective", "gap", "stationarity")


@dataclass(frozen=True, eq=False, repr=False)
class InteriorPoint:
    """`point[variable]` is a value, and `point[constraint]` a dual value with CVXPY's sign."""

    program: Program
    x: Array
    """The entries of all variables, side by side."""
    multipliers: Array
    objective: float
    gap: float
    """The sum of slack times multiplier. It bounds the objective's error if stationarity is 0."""
    weight: float
    """The mean of those products. On the central path, each equals the barrier's weight."""
    stationarity: float
    """The largest entry of the Lagrangian's gradient."""
    newton_steps: int
    """How many were taken up to here."""

    def __getitem__(self, item: object) -> Array:
        return self.program.look_up(item, self.x, self.multipliers)

    def __repr__(self) -> str:
        return f"InteriorPoint(weight={self.weight:.3g}, objective={self.objective:.9g})"


class InteriorPath(list[InteriorPoint]):
    """Points, first to last. It prints a line for each, and `plot_path` draws it."""

    def __repr__(self) -> str:
        return as_text(HEADER, self._rows())

    def _repr_html_(self) -> str:
        return grid(HEADER, self._rows())

    def _rows(self) -> list[list[str]]:
        return [
            [
                str(point.newton_steps),
                f"{point.weight:.2e}",
                f"{point.objective:.9g}",
                f"{point.gap:.2e}",
                f"{point.stationarity:.0e}",
            ]
            for point in self
        ]
