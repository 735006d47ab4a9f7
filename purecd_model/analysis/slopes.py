"""The slopes of a form's optimum in its fixed columns and its costs, and how far they hold."""

import threading
from dataclasses import replace
from functools import cached_property

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.engine.adjoint.response import linearize
from purecd_model.engine.simplex.deadline import Deadline
from purecd_model.engine.simplex.factor import Breakdown
from purecd_model.engine.simplex.ranging import Ranging
from purecd_model.engine.simplex.settings import FINEST_TOLERANCE, VERTEX_ROUNDING
from purecd_model.engine.simplex.vertex import optimal_vertex
from purecd_model.engine.task import Task
from purecd_model.form.matrix import NOTHING
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from .bound_rows import BoundRows
from .progress import Progress

# Beside a huge value, one above this is still no rounding.
LARGEST_ROUNDING = 1e-9
# A point that was solved for to about nine digits leaves this much.
SOLVED_POINT_NOISE = 1e-7
# In scaled units, a smaller entry of a free direction is rounding, and leaves its figure unique.
LEAST_FREE_ENTRY = 1e-6


class VertexSlopes:
    """For an LP: all of them, exactly."""

    def __init__(
        self, form: SaddleForm, point: Point, shifts: Array, task: Task, progress: Progress
    ) -> None:
        bounds = BoundRows(form, point, shifts)
        if task.row_sizes is not None:
            task = replace(task, row_sizes=task.row_sizes[bounds.kept])
        try:
            self.tableau = optimal_vertex(bounds.form, bounds.point, task, Deadline()).tableau
        except Breakdown:
            raise cp.SolverError(
                "Rounding stopped the pivots to a vertex. Rescale the model, so that its "
                "coefficients span fewer powers of ten."
            ) from None
        self.lp = self.tableau.lp
        self.tableau.drop_rounding_of_prices()
        point = _without_rounding(self.lp.point(*self.tableau.cleaned()))
        self.point = bounds.restored(point, self.prices(bounds.columns, NOTHING))
        self.largest = np.abs(self.point.x).max(initial=0)
        self.size = form.matrix.products(NOTHING, np.abs(self.point.y), absolute=True)[1]
        self.tableau.reset_tolerances()  # ranging must not take rounding for a step
        self.progress, self.threads = progress, task.settings.workers
        self.lock = threading.Lock()  # ranging pivots its tableaux, and then restores them

    @cached_property
    def ranging(self) -> Ranging:
        return Ranging(self.tableau, self.lp.T[: self.lp.width], self.threads)

    def cleaned(self, values: Array) -> Array:
        """Reduced costs, without the rounding in those of columns that are basic or tie."""
        basic = abs(self.lp.T[: self.lp.width]) @ (self.tableau.place >= 0).astype(float)
        return np.where((basic > 0) | (np.abs(values) <= VERTEX_ROUNDING * self.size), 0.0, values)

    def slack(self, left: Array, right: Array) -> Array:
        return _slack(left, right, VERTEX_ROUNDING, self.largest)

    def prices(self, columns: Array, slack: Array) -> Array:
        own, units = self._columns(columns)
        return self.tableau.d[own] / units  # type: ignore[no-any-return]

    def limits(self, columns: Array, slack: Array) -> tuple[Array, Array]:
        """The slopes and the ranges, with a row for rising and one for falling."""
        own, units = self._columns(columns)
        with self.lock:
            slopes, reach = self.ranging.limits(own, self.progress.advance)
        return slopes / units, reach * units

    def costs(self, columns: Array) -> Array:
        with self.lock:
            return self.ranging.costs(columns, self.progress.advance)

    def _columns(self, columns: Array) -> tuple[Array, Array]:
        first = self.lp.T.indptr[columns]
        return self.lp.T.indices[first], self.lp.T.data[first]


class ConvexSlopes:
    """For other models: a price is both slopes where it is unique, and zero holds while slack."""

    def __init__(self, form: SaddleForm, point: Point) -> None:
        response = linearize(form, point)
        width = form.shape[1]
        self.point = _without_rounding(point)
        self.price = point.y @ form.matrix
        self.size = response.g.slope_size
        self.unique_x = True
        self.unique = np.ones(width, bool)
        free = response.freedom()
        if free is not None:
            roots = np.sqrt(response.g.step)
            self.unique_x = not (np.abs(free.x) > LEAST_FREE_ENTRY * roots).any()
            self.unique = np.abs(free.slopes[:width]) * roots <= LEAST_FREE_ENTRY

    def cleaned(self, values: Array) -> Array:
        return np.where(np.abs(values) > SOLVED_POINT_NOISE * self.size, values, 0.0)

    def slack(self, left: Array, right: Array) -> Array:
        return _slack(left, right, SOLVED_POINT_NOISE, np.abs(self.point.x).max(initial=0))

    def prices(self, columns: Array, slack: Array) -> Array:
        return self.cleaned(self.price)[columns]

    def limits(self, columns: Array, slack: Array) -> tuple[Array, Array]:
        price = self.prices(columns, slack)
        idle = (price == 0) & (slack > 0)
        slope = np.where(idle | self.unique[columns], price, np.nan)
        ends = (np.where(idle, end, np.nan) for end in (np.inf, slack if self.unique_x else np.nan))
        return np.array([slope, slope]), np.array(list(ends))

    def costs(self, columns: Array) -> Array:
        return np.full((2, len(columns)), np.nan)


Slopes = VertexSlopes | ConvexSlopes


def _without_rounding(point: Point) -> Point:
    least = min(FINEST_TOLERANCE * np.abs(point.x).max(initial=0), LARGEST_ROUNDING)
    return point._replace(x=np.where(np.abs(point.x) > least, point.x, 0.0))


def _slack(left: Array, right: Array, noise: float, size: float) -> Array:
    least = noise * np.maximum(np.minimum(np.abs(left), np.abs(right)), min(size, 1.0))
    return np.where(right - left > least, right - left, 0.0)
