"""The saddle system of a projection: by its normal equations on a few rows, or whole if sparse."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf, dpotrs

from purecd_atoms.compiled import Array
from purecd_model.form.matrix import LinearMap

from ..ldl import LDL, analyze

# Rows may depend on one another, as those of a transport do, so their Gram matrix gets this.
RIDGE = 1e-12
# A sparse solution is refined so often, since small pivots may come first and take its digits.
REFINEMENTS = 3


def shortest_solution(A: LinearMap, right: Array) -> Array:
    """The shortest x with Ax = right."""
    return shortest_solver(A)(right)


def shortest_solver(A: LinearMap) -> Callable[[Array], Array]:
    """`shortest_solution` for many right sides, with one factor."""
    gram = A.gram(np.ones(A.shape[1]))
    units = np.sqrt(gram.diagonal()) + 1e-150
    factor = dpotrf(gram / (units * units[:, None]) + RIDGE * np.eye(len(units)))[0]
    return lambda right: (dpotrs(factor, right / units)[0] / units) @ A


def sparse_shortest_solution(A: sp.csr_array, right: Array, most_work: float) -> Array | None:
    """The same for rows of about length one. None if a factor would take over `most_work`."""
    height, width = A.shape
    blocks = [[sp.eye_array(width), A.T], [None, -RIDGE * sp.eye_array(height)]]
    upper = sp.block_array(blocks, format="csc")
    upper.sort_indices()
    if (plan := analyze(upper.indptr, upper.indices, most_work)) is None:
        return None
    factor = LDL(plan, np.repeat([1.0, -1.0], [width, height]))
    factor.factor(upper.data, RIDGE / 2, 1.0)
    x, multipliers = np.zeros(width), np.zeros(height)
    for _ in range(1 + REFINEMENTS):
        change = factor.solve(np.concatenate([-x - multipliers @ A, right - A @ x]))
        x, multipliers = x + change[:width], multipliers + change[width:]
    return x
