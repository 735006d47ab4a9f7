"""Convex functions with values, conjugates and prox maps. Usable without CVXPY."""

from .elementary import absolute, box, equal, hinge, huber, linear, quantile, square, squared_hinge
from .families.logistic import logistic
from .separable import Separable

__all__ = [
    "Separable",
    "absolute",
    "box",
    "equal",
    "hinge",
    "huber",
    "linear",
    "logistic",
    "quantile",
    "square",
    "squared_hinge",
]
