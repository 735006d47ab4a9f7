"""Random LPs and QPs whose verdict is known because it was planted, and checks of an answer.

    minimize |F x|^2 / 2 + c'x  subject to  E x = e,  G x <= g,  lower <= x <= upper

The checks use NumPy alone, in the units in which the problem was planted.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


@dataclass(frozen=True)
class Planted:
    status: str
    F: np.ndarray
    c: np.ndarray
    A: np.ndarray  # the equalities, then the inequalities
    b: np.ndarray
    equalities: int
    lower: np.ndarray
    upper: np.ndarray
    x: np.ndarray  # optimal, or where the ray starts
    y: np.ndarray
    sparse: bool

    def cost(self, x):
        return np.sum((self.F @ x) ** 2) / 2 + self.c @ x

    def violation(self, x):
        """The worst row or bound, over 1 + its own size."""
        t = self.A @ x
        rows = (t - self.b) / (1 + np.maximum(np.abs(t), np.abs(self.b)))
        rows[: self.equalities] = np.abs(rows[: self.equalities])
        bounds = np.abs(np.clip(x, self.lower, self.upper) - x) / (1 + np.abs(x))
        return max(rows.max(), bounds.max())

    def dual_error(self, x, y, below, above):
        """Of signs, stationarity and complementarity, since degenerate duals are not unique."""
        size = 1 + np.abs(self.c).max()
        signed = np.concatenate([y[self.equalities :], below, above])
        gradient = self.F.T @ (self.F @ x) + self.c + self.A.T @ y - below + above
        low, high = np.isfinite(self.lower), np.isfinite(self.upper)
        gap = y @ (self.b - self.A @ x) + (below * (x - np.where(low, self.lower, x))).sum()
        gap += (above * (np.where(high, self.upper, x) - x)).sum()
        errors = -signed.min() / size, np.abs(gradient).max() / size
        return max(*errors, abs(gap) / (1 + abs(self.cost(x))))


def optimum(seed, quadratic=False, degenerate=False):
    """Without `degenerate`, the primal and the dual solution are unique.

    With it, too many rows are tight, some tight ones have no price, and some rows are repeated.
    """
    rng = np.random.default_rng(seed)
    n = rng.integers(6, 30)
    held = rng.integers(n // 2)  # variables on a bound
    tight = n - held - (rng.integers(3) if quadratic else 0)
    tight += rng.integers(1, 5) if degenerate else 0
    m, equalities = tight + rng.integers(2, 15), rng.integers(tight // 2 + 1)
    sparse = bool(rng.integers(2))
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < (0.25 if sparse else 1))
    diagonal = np.arange(min(m, n - held))
    A[diagonal, held + diagonal] += rng.choice([-2, 2], len(diagonal))
    if degenerate:
        A[tight - 1], A[-1] = -2 * A[0], 0.5 * A[rng.integers(tight)]
    x, y, z = 2 * rng.normal(size=n), np.zeros(m), np.zeros(n)
    y[:tight], z[:held] = rng.uniform(0.5, 2, tight), rng.uniform(0.5, 2, held)
    y[:equalities] *= rng.choice([-1, 1], equalities)
    z *= rng.choice([-1, 1], n)
    lower, upper = (x + side * rng.choice([0.5, 3, np.inf, np.inf], n) for side in (-1, 1))
    lower[z < 0], upper[z > 0] = x[z < 0], x[z > 0]
    if degenerate:
        y, z = y * (rng.random(m) < 0.7), z * (rng.random(n) < 0.7)
    b = A @ x + (np.arange(m) >= tight) * rng.uniform(0.5, 3, m)
    F = rng.normal(size=(rng.integers(2, n + 3) if quadratic else 0, n)) / 2
    c = -(F.T @ (F @ x) + A.T @ y + z)
    return Planted("optimal", F, c, A, b, equalities, lower, upper, x, y, sparse)


def infeasibility(seed, quadratic=False, degenerate=False):
    """One more row: minus a combination of tight rows, which it contradicts by a tenth."""
    base, rng = optimum(seed, quadratic, degenerate), np.random.default_rng([seed, 1])
    tight = np.flatnonzero(np.isclose(base.A @ base.x, base.b))
    weights = np.zeros(len(base.b))
    weights[rng.choice(tight, 3)] = rng.uniform(0.5, 2, 3)
    level = weights @ base.b
    A, b = np.vstack([base.A, -weights @ base.A]), [*base.b, -level - 0.1 * (1 + abs(level))]
    return replace(base, status="infeasible", A=A, b=np.array(b))


def ray(seed, quadratic=False, degenerate=False):
    """The data is bent so that a direction stays feasible, has no curvature, and costs less."""
    base, rng = optimum(seed, quadratic, degenerate), np.random.default_rng([seed, 2])
    direction = rng.choice([-1.0, 1.0], len(base.x)) * (rng.random(len(base.x)) < 0.4)
    direction[0] = 1.0  # so whole numbers, bent in this column, leave an exact ray

    def bent(M, drift):
        M = np.round(8 * M) / 8
        M[..., 0] += drift - M @ direction
        return M

    loosens = (np.arange(len(base.b)) >= base.equalities) * rng.integers(2, size=len(base.b))
    A = bent(base.A, 0 if degenerate else -loosens)
    return replace(
        base,
        status="unbounded",
        F=bent(base.F, 0),
        c=bent(base.c, -1),
        A=A,
        b=A @ base.x + (base.b - base.A @ base.x),
        lower=np.where(direction < 0, -np.inf, base.lower),
        upper=np.where(direction > 0, np.inf, base.upper),
    )


class Model:
    """The CVXPY problem, perhaps with the objective, one row or one column times `factor`."""

    def __init__(self, planted, scaled=None, factor=1.0, which=0):
        self.planted, (m, n) = planted, planted.A.shape
        self.weight = factor if scaled == "objective" else 1.0
        self.rows, self.columns = np.ones(m), np.ones(n)
        self.rows[which % m] = factor if scaled == "row" else 1.0
        self.columns[which % n] = factor if scaled == "column" else 1.0
        A, b = self.rows[:, None] * planted.A * self.columns, self.rows * planted.b
        A, k = sp.csr_array(A) if planted.sparse else A, planted.equalities
        self.variable = u = cp.Variable(n)
        cost = (planted.c * self.columns) @ u
        if len(planted.F):
            cost += cp.sum_squares((planted.F * self.columns) @ u) / 2
        self.bounds = [u >= planted.lower / self.columns, u <= planted.upper / self.columns]
        self.limits = [A[:k] @ u == b[:k]] if k else []
        self.limits.append(A[k:] @ u <= b[k:])
        self.problem = cp.Problem(cp.Minimize(self.weight * cost), self.limits + self.bounds)

    @property
    def x(self):
        return self.variable.value * self.columns

    @property
    def duals(self):
        """Of the rows, the lower bounds and the upper bounds."""
        y = np.concatenate([limit.dual_value for limit in self.limits]) * self.rows / self.weight
        return y, *(bound.dual_value / self.columns / self.weight for bound in self.bounds)
