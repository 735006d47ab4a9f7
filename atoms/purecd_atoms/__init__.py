"""Convex functions with values, conjugates and prox maps. Usable without CVXPY."""

from . import addition as _addition  # noqa: F401  (it defines f + g)
from .elementary import absolute, box, equal, hinge, huber, linear, quantile, square, squared_hinge
from .families.chebyshev import l1_ball, linf_norm
from .families.eigenvalues import (
    largest_eigenvalue,
    largest_eigenvalues,
    matrix_entropy,
    negative_log_det,
    trace_inverse,
)
from .families.euclidean import l2_ball, l2_norm
from .families.exponential import entropy, exp
from .families.exponential_cone import exponential_cone
from .families.logarithm import negative_log
from .families.logistic import logistic
from .families.maximum import maximum, simplex
from .families.minkowski import lp_ball, lp_norm
from .families.power import power
from .families.power_cone import generalized_power_cone, power_cone
from .families.second_order import second_order_cone
from .families.semidefinite import semidefinite_cone
from .families.singular_values import nuclear_ball, nuclear_norm, spectral_ball, spectral_norm
from .families.softmax import log_sum_exp, simplex_entropy
from .separable import Separable
from .spectral.limits import epigraph
from .symbolic import from_sympy

__all__ = [
    "Separable",
    "absolute",
    "box",
    "entropy",
    "epigraph",
    "equal",
    "exp",
    "exponential_cone",
    "from_sympy",
    "generalized_power_cone",
    "hinge",
    "huber",
    "l1_ball",
    "l2_ball",
    "l2_norm",
    "largest_eigenvalue",
    "largest_eigenvalues",
    "linear",
    "linf_norm",
    "log_sum_exp",
    "logistic",
    "lp_ball",
    "lp_norm",
    "matrix_entropy",
    "maximum",
    "negative_log",
    "negative_log_det",
    "nuclear_ball",
    "nuclear_norm",
    "power",
    "power_cone",
    "quantile",
    "second_order_cone",
    "semidefinite_cone",
    "simplex",
    "simplex_entropy",
    "spectral_ball",
    "spectral_norm",
    "square",
    "squared_hinge",
    "trace_inverse",
]
