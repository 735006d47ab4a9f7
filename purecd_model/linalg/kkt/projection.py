"""The saddle system of a projection on a few rows, by its normal equations."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from purecd_atoms.compiled import Array
from purecd_model.form.matrix import LinearMap

# Rows may depend on one another, as those of a transport do, so their Gram matrix gets this.
RIDGE = 1e-12


def shortest_solution(A: LinearMap, right: Array) -> Array:
    """The shortest x with Ax = right."""
    return shortest_solver(A)(right)


def shortest_solver(A: LinearMap) -> Callable[[Array], Array]:
    """`shortest_solution` for many right sides, with one factor."""
    gram = A.gram(np.ones(A.shape[1]))
    units = np.sqrt(gram.diagonal()) + 1e-150
    factor = dpotrf(gram / (units * units[:, None]) + RIDGE * np.eye(len(units)))[0]
    return lambda right: (dpotrs(factor, right / units)[0] / units) @ A
