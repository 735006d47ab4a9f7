"""Convex functions with values, conjugates and prox maps. Usable without CVXPY."""

from .separable import Separable

__all__ = ["Separable"]
