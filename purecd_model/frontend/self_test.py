"""Small models with known answers, solved once under a release of CVXPY or Numba that is untested.

A name that still exists proves nothing, so this asks what a user would: the same answers as before.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from . import internals as cvx

# A misread model is far off, so a loose tolerance finds it and raises no false alarm.
TRIAL_TOLERANCE = 1e-3
TRIAL_OPTIONS = {"solver": "PURECD", "max_epochs": 10_000}
POINT = np.array([[0.4, 2.5, 1.2], [1.7, 0.3, 0.9]])
SQUARE = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.2], [0.0, 0.2, 3.0]])

# A convex use of each atom that has a rule of ours, of a matrix with the shape of the point.
ATOMS: dict[str, Callable[[cp.Variable], cp.Expression]] = {
    "abs": lambda X: cp.abs(X - 1),
    "entr": lambda X: -cp.entr(X),
    "exp": cp.exp,
    "huber": lambda X: cp.huber(X - 1, 0.5),
    "kl_div": lambda X: cp.kl_div(X, 2),
    "lambda_max": lambda X: cp.lambda_max(cp.diag(X[0]) + SQUARE),
    "lambda_sum_largest": lambda X: cp.lambda_sum_largest(cp.diag(X[0]) + SQUARE, 2),
    "log": lambda X: -cp.log(X),
    "log1p": lambda X: -cp.log1p(X),
    "log_det": lambda X: -cp.log_det(cp.diag(X[0]) + SQUARE),
    "log_sum_exp": lambda X: cp.log_sum_exp(X, axis=1),
    "logistic": cp.logistic,
    "max": lambda X: cp.max(X, axis=0),
    "maximum": lambda X: cp.maximum(X, 1),
    "min": lambda X: -cp.min(X, axis=1),
    "minimum": lambda X: -cp.minimum(X, 1),
    "norm1": lambda X: cp.norm1(X - 1, axis=0),
    "normNuc": cp.normNuc,
    "norm_inf": lambda X: cp.norm_inf(X - 2, axis=1),
    "pnorm": lambda X: cp.pnorm(X[0], 3) + cp.norm(X, 2, axis=0),
    "power": lambda X: cp.power(X, 1.5) + cp.square(X) - cp.sqrt(X),
    "quad_form": lambda X: cp.quad_form(X[1], SQUARE),
    "rel_entr": lambda X: cp.rel_entr(X, 2),
    "sigma_max": cp.sigma_max,
    "sum_largest": lambda X: cp.sum_largest(X, 2),
    "sum_squares": lambda X: cp.sum_squares(X) + cp.quad_over_lin(X, 4),
    "tr_inv": lambda X: cp.tr_inv(cp.diag(X[0]) + SQUARE),
    "von_neumann_entr": lambda X: -cp.von_neumann_entr(cp.diag(X[0]) + SQUARE),
    "an expansion into cones": lambda X: (
        cp.matrix_frac(X[1], SQUARE + cp.diag(X[0])) - cp.geo_mean(X[0])
    ),
    "products": lambda X: cp.multiply(POINT, X @ SQUARE) / 2 + cp.trace(X @ POINT.T),
    "rearrangements": lambda X: cp.reshape(cp.vstack([X, X[:1]]).T[::-1, 1:], (6,), "C"),
    "sums": lambda X: cp.cumsum(cp.sum(X, axis=0)) + cp.convolve(POINT[0], X[0])[:3],
}
if cvx.SCALED_HUBERS:
    ATOMS["huber with a scale"] = lambda X: cp.huber(X - 1, 0.5, 2.0)


class WrongAnswer(Exception):
    """A model with a known answer got another."""


def run() -> None:
    for name, atom in ATOMS.items():
        _try_atom(name, atom)
    _try_prices()
    _try_cones()


def _try_atom(name: str, atom: Callable[[cp.Variable], cp.Expression]) -> None:
    """The dual objective comes from our reading alone, and must be CVXPY's value of the atom."""
    X = cp.Variable(POINT.shape)
    expression = atom(X)
    weights = 1 + np.arange(expression.size).reshape(expression.shape)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, expression))), [X == POINT])
    problem.solve(**TRIAL_OPTIONS)
    X.value = POINT
    _expect(name, problem.solver_stats.extra_stats.dual_objective, problem.objective.value)


def _try_prices() -> None:
    x = cp.Variable(2, bounds=[0, np.array([4, 6])])
    hours = cp.Parameter()
    labour = 3 * x[0] + 2 * x[1] <= hours
    problem = cp.Problem(cp.Maximize(3 * x[0] + 5 * x[1]), [labour])
    for available, plan in ((18, [2, 6]), (15, [1, 6])):
        hours.value = available
        _expect("an LP's value", problem.solve(**TRIAL_OPTIONS), np.dot([3, 5], plan))
        _expect("an LP's plan and price", [*x.value, labour.dual_value], [*plan, 1])
    hours.value = -1
    problem.solve(**TRIAL_OPTIONS)
    if problem.status != "infeasible" or x.value is not None:
        raise WrongAnswer(f"an infeasible LP ended as {problem.status}")


def _try_cones() -> None:
    t = cp.Variable(4)
    cones = [
        cp.SOC(t[0], cp.Constant([3.0, 4.0])),
        cp.ExpCone(cp.Constant(1.0), cp.Constant(2.0), t[1]),
        cp.PowCone3D(t[2], cp.Constant(1.0), cp.Constant(2.0), 0.25),
        t[3] * np.eye(2) >> np.diag([1.0, 2.0]),
    ]
    cp.Problem(cp.Minimize(cp.sum(t)), cones).solve(**TRIAL_OPTIONS)
    _expect("cones", t.value, [5, 2 * np.exp(0.5), 16, 2])
    _expect("a cone's dual", np.ravel(cones[0].dual_value[1]), [-0.6, -0.8])


def _expect(what: str, found: ArrayLike, right: ArrayLike) -> None:
    if not np.allclose(found, right, TRIAL_TOLERANCE, TRIAL_TOLERANCE):
        raise WrongAnswer(f"a trial of {what} gave {found!s} in place of {right!s}")
