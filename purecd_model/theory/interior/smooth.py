"""A smooth convex function g(x) + h(Ax), with its first two derivatives."""

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, LOWER, UPPER
from purecd_model.form.program import UnsuitableModel
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.smoothness import is_smooth

# Newton's method has no step where a function is straight, as Huber's loss is far from zero. So
# the curvature counts as at least this share of the slope over the distance from zero.
LEAST_CURVATURE = 1e-12


class Smooth:
    """f(Mx) + constant, where f holds g and h, and M holds the identity and A."""

    def __init__(self, form: SaddleForm, name: str):
        self.M = np.vstack([np.eye(form.g.size), form.A])
        self.f = Separable.stack([form.g, form.h])
        self.constant = form.constant
        if not is_smooth(self.f):
            raise UnsuitableModel(
                f"Newton's method needs smooth functions, but {name} has a corner. Write a norm "
                "with sum_squares, and an absolute value or a maximum with linear constraints."
            )
        self.ends = self.f.domain().table[:, [LOWER, UPPER]].T

    def value(self, x: Array) -> float:
        """It is infinite on the border of the domain too, where there may be no gradient."""
        t = self.M @ x
        lower, upper = self.ends
        return self.f.value(t) + self.constant if ((lower < t) & (t < upper)).all() else np.inf

    def gradient(self, x: Array) -> Array:
        return self.f.subgradient(self.M @ x) @ self.M

    def hessian_root(self, x: Array) -> Array:
        """A matrix R for which R'R is the Hessian."""
        curvature = self.f.table[:, CURVATURE]
        roots = [np.sqrt(curvature[curvature > 0, None]) * self.M[curvature > 0]]
        t = self.M @ x
        slope = self.f.subgradient(t)
        floor = LEAST_CURVATURE * np.abs(slope) / (1 + np.abs(t))
        # At t + slope, the Jacobian of the prox is the inverse of I + the Hessian.
        jacobians = self.f.prox_jacobians(t + slope, np.ones(len(t)))
        for group, jacobian in zip(self.f.groups, jacobians, strict=True):
            values, complements, axes = jacobian.spectrum()
            curvatures = np.maximum(complements / values, floor[group.index].max(1, keepdims=True))
            root = np.sqrt(curvatures)[..., None] * (axes.mT @ self.M[group.index])
            roots.append(root.reshape(-1, len(x)))
        return np.vstack(roots)
