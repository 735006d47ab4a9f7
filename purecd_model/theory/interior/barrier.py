"""The logarithmic barrier of a model, and Newton's step on it.

The model is: minimize f(x) subject to c(x) <= 0 and Ex = d. Its slacks are s = -c(x), its
multipliers y, and the Jacobian of c is J.
"""

import numpy as np
from scipy.linalg import null_space

from purecd_atoms.compiled import Array
from purecd_model.form.program import Capacity, UnsuitableModel, program_of

from ..inputs import CvxpyProblem, as_form
from ..instance import solve_accurately
from .points import InteriorPoint
from .smooth import Smooth

# Every step factors a dense matrix, which takes a moment at these sizes.
MOST_DENSE_COLUMNS = 300
MOST_DENSE_ROWS = 2_000
# Below this share of the largest, a singular value belongs to a line along which nothing changes.
FLAT_DIRECTION = 1e-14
# Armijo's rule: a step must gain this share of what the slope promises.
SUFFICIENT_DECREASE = 0.01
# Two values of the barrier function that differ by this share of its terms differ by rounding.
VALUE_ROUNDING = 1e-14
# A step that has been halved this often no longer moves the point.
MOST_HALVINGS = 100


class NoCentralPath(UnsuitableModel):
    """The barrier function has no minimizer."""


class Barrier:
    """f(x) - weight * sum(log(s)), on the points that meet the equalities."""

    def __init__(self, problem: CvxpyProblem, asker: str):
        program = program_of(problem, Capacity(asker, MOST_DENSE_COLUMNS, MOST_DENSE_ROWS))
        self.program = program
        self.f = Smooth(program.objective, "the objective")
        rows = program.rows
        matrix = np.reshape([row.coefficients for row in rows], (len(rows), len(program.columns)))
        limits = np.array([row.limit for row in rows])
        linear = np.flatnonzero(matrix.any(axis=1) & (limits < np.inf)).tolist()
        self.equalities = [i for i in linear if rows[i].equal]
        straight = [i for i in linear if not rows[i].equal]
        curves = {i: Smooth(row.curve, row.name) for i, row in enumerate(rows) if row.curve}
        self.inequalities = [*straight, *curves]
        self.curves = list(curves.values())
        self.G, self.b = matrix[straight], limits[straight]
        self.E, self.d = matrix[self.equalities], limits[self.equalities]
        status = solve_accurately(as_form(problem)).status
        if status in ("infeasible", "unbounded"):
            raise NoCentralPath(f"The problem is {status}, so it has no central path.")
        self.start, self.directions = self._strictly_feasible_points()

    def slacks(self, x: Array) -> Array:
        return np.concatenate([self.b - self.G @ x, [-curve.value(x) for curve in self.curves]])

    def jacobian(self, x: Array) -> Array:
        return np.vstack([self.G, *(curve.gradient(x) for curve in self.curves)])

    def value(self, x: Array, weight: float) -> float:
        s = self.slacks(x)
        return self.f.value(x) - weight * float(np.log(s).sum()) if (s > 0).all() else np.inf

    def gradient(self, x: Array, weight: float) -> Array:
        return self.f.gradient(x) + (weight / self.slacks(x)) @ self.jacobian(x)

    def newton_step(self, x: Array, y: Array, weight: float) -> tuple[Array, Array]:
        """Newton's (dx, dy) for the equations grad f + J'y = 0 and s * y = weight.

        With y = weight / s, dx is also Newton's step for minimizing the barrier function.
        """
        s = self.slacks(x)
        root = np.vstack([self.f.hessian_root(x), self._constraints_root(x, y)])
        dx = -self._solve(root, self.gradient(x, weight))
        ds = -self.jacobian(x) @ dx
        return dx, (weight - y * (s + ds)) / s

    def step_length(self, x: Array, dx: Array, weight: float, length: float = 1.0) -> float:
        """Halve the length until the point stays inside, and the barrier function falls enough."""
        value, slope = self.value(x, weight), self.gradient(x, weight) @ dx
        forces = np.abs(self.f.gradient(x)) + (weight / self.slacks(x)) @ np.abs(self.jacobian(x))
        rounding = VALUE_ROUNDING * (abs(value) + forces @ np.abs(x))
        for _ in range(MOST_HALVINGS):
            promised = SUFFICIENT_DECREASE * length * slope
            if self.value(x + length * dx, weight) <= value + promised + rounding:
                return length
            length /= 2
        return 0.0

    def first_weight(self) -> float:
        """The weight at which the objective pulls on the start as hard as the barrier holds it."""
        x = self.start
        gradient = self.f.gradient(x)
        root = self._constraints_root(x, 1 / self.slacks(x))
        return float(np.sqrt(abs(gradient @ self._solve(root, gradient)))) or 1.0

    def point(self, x: Array, y: Array, newton_steps: int) -> InteriorPoint:
        """(x, y) in the model's terms. The equalities get the multipliers that fit best."""
        force = self.f.gradient(x) + y @ self.jacobian(x)
        multipliers = np.zeros(len(self.program.rows))
        multipliers[self.inequalities] = y
        multipliers[self.equalities] = np.linalg.lstsq(self.E.T, -force)[0]
        gap = float(self.slacks(x) @ y)
        return InteriorPoint(
            program=self.program,
            x=x,
            multipliers=multipliers,
            objective=-self.f.value(x) if self.program.maximize else self.f.value(x),
            gap=gap,
            weight=gap / max(len(y), 1),
            stationarity=float(np.abs(force + multipliers[self.equalities] @ self.E).max()),
            newton_steps=newton_steps,
        )

    def _constraints_root(self, x: Array, y: Array) -> Array:
        """R, for which R'R = J' diag(y / s) J + the sum of y times the Hessians of c."""
        curved = zip(y[len(self.b) :], self.curves, strict=True)
        roots = [np.sqrt(multiplier) * curve.hessian_root(x) for multiplier, curve in curved]
        return np.vstack([np.sqrt(y / self.slacks(x))[:, None] * self.jacobian(x), *roots])

    def _solve(self, root: Array, force: Array) -> Array:
        """The dx along the equalities with R'R dx = force. Forming R'R would lose digits."""
        lengths = np.linalg.norm(root @ self.directions, axis=0)
        directions = self.directions / np.where(lengths > 0, lengths, 1.0)
        if not (root.size and directions.size):
            return np.zeros(len(force))
        _, sizes, axes = np.linalg.svd(root @ directions, full_matrices=False)
        curved = sizes > FLAT_DIRECTION * sizes[0]
        basis = directions @ axes[curved].T / sizes[curved]
        return basis @ (force @ basis)

    def _strictly_feasible_points(self) -> tuple[Array, Array]:
        """One such point, and a basis of the directions that keep the equalities."""
        x = self.program.find_interior()
        directions = np.eye(len(self.program.columns))
        if x is not None and self.equalities:
            lengths = np.linalg.norm(self.E, axis=1)
            E = self.E / lengths[:, None]
            x = x + np.linalg.lstsq(E, self.d / lengths - E @ x)[0]
            directions = null_space(E)
        if x is None or self.value(x, 1.0) == np.inf:
            raise NoCentralPath(
                "No point meets every inequality strictly, so there is no central path. Write an "
                "inequality that always holds with equality, such as the supply of a balanced "
                "transport, with ==."
            )
        return x, directions
