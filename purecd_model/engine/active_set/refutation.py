"""A ray that may prove a form infeasible, from the least violation of its rows.

The dual of the least sum of squared violations is to minimize, over y,

    sup <y, dom h> + sup <-A'y, dom g> + |y|^2 / 2.

That is a piecewise form on A'. Its answer is zero if the form is feasible, and else a certificate.
With cones, the violations themselves are minimized, and the certificate is their multiplier.
"""

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.matrix import NOTHING, LinearMap
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from ..termination.certificates import Certifier
from .curved import QuadraticModels
from .newton import SemismoothNewton
from .settings import CONIC_RAY_EPS, LEAST_VIOLATION, MOST_RAY_FAILURES, RAY_NOISE


class KeptRay:
    """The last certificate. It still holds while only limits move, and these rows still clash."""

    def __init__(self, y: Array, A: LinearMap):
        self.y, self._matrix, self._failures = y, A, 0

    def refutes(self, form: SaddleForm) -> bool:
        """Whether it is worth the full check."""
        if self._failures >= MOST_RAY_FAILURES or self._matrix.shape != form.shape:
            return False
        self._failures += 1
        A, y = form.matrix, self.y
        terms = np.concatenate(
            (form.h.support(y)[1], form.g.support(-A.products(NOTHING, y)[1])[1])
        )
        if not terms.sum() < -LEAST_VIOLATION * np.abs(terms).sum():
            return False
        return A.is_identical(self._matrix) or Certifier.of_infeasibility(form, A).holds(y)


class Refutation:
    """It starts from its last answer, since the same rows tend to clash again."""

    def __init__(self, A: LinearMap):
        self._matrix, self._newton = A, SemismoothNewton.whole(A.T)
        self.steps = 0

    def find(self, form: SaddleForm, units: Array, most_steps: int) -> Point | None:
        """The x that misses least and the ray y, or None. `units` are those of the rows, and the
        form's matrix has the pattern of the first."""
        newton, g, h, self.steps = self._newton, form.g.table, form.h.table, 0
        lower = np.concatenate((h[:, LOWER], -g[:, UPPER]))
        upper = np.concatenate((h[:, UPPER], -g[:, LOWER]))
        if newton is None or np.count_nonzero(lower > upper):
            return None
        if not form.matrix.is_identical(self._matrix):
            newton.load(form.matrix.T)
            self._matrix = form.matrix
        table = _supports(lower, upper)
        table[: len(h), CURVATURE] = units * units
        found = newton.solve((table,), most_steps)
        self.steps = newton.steps
        return found and _if_violated(form, Point(-found.y, found.x), units)


class ConicRefutation:
    """Each row gets a column for its violation."""

    def __init__(self, form: SaddleForm):
        self._matrix, self._widened = form.matrix, _widened(form.matrix)
        self._models = QuadraticModels(self._widened.to_csr(), form.h.domain().groups)
        self.steps = 0

    def find(self, form: SaddleForm, units: Array, near: Point, most_steps: int) -> Point | None:
        """As `Refutation.find`. `near` is where the models of the form itself have ended, with
        multipliers that were growing along a certificate."""
        if self._models.newton is None:
            return None
        if not form.matrix.is_identical(self._matrix):
            self._matrix, self._widened = form.matrix, _widened(form.matrix)
        g = np.concatenate([form.g.domain().table, piecewise.table(curvature=units**-2)])
        relaxed = SaddleForm(self._widened, Separable(g), form.h.domain())
        start = Point(np.append(near.x, 0 * units), near.y)
        found = self._models.solve(relaxed, start, CONIC_RAY_EPS, most_steps)
        self.steps = self._models.steps
        return found and _if_violated(form, Point(found.x[: form.g.size], found.y), units)


def _widened(A: LinearMap) -> LinearMap:
    return LinearMap.of(sp.hstack([A.to_csr(), sp.eye_array(A.shape[0])], format="csr"))


def _if_violated(form: SaddleForm, point: Point, units: Array) -> Point | None:
    x, y = point
    misses = np.abs(y) * units
    if not misses.max() > LEAST_VIOLATION * np.abs(form.matrix @ x / units).max():
        return None
    return Point(x, np.where(misses > RAY_NOISE * misses.max(), y, 0.0))


def _supports(lower: Array, upper: Array) -> Array:
    """The table of each interval's support function."""
    table, has_lower, has_upper = np.zeros((len(lower), 7)), lower > -np.inf, upper < np.inf
    finite = np.where(has_lower, lower, np.where(has_upper, upper, 0.0))
    table[:, LEFT], table[:, RIGHT] = finite, np.where(has_upper, upper, finite)
    table[has_lower, LOWER], table[has_upper, UPPER] = -np.inf, np.inf
    return table
