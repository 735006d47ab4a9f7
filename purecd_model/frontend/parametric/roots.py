"""A quad_form whose matrix Q holds a Parameter is |Rx|^2, with R'R = Q as one more input."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import Matrix, as_dense
from purecd_model.runtime.threads import single_threaded_blas

from ..canon.allowance import EIGENVALUE_NOISE
from ..canon.factor import Indefinite, factor

# A root with a larger condition number leaves too few digits in the gradient in its matrix.
MOST_ROOT_CONDITION = 1e5


class Root(NamedTuple):
    stand_in: cp.Parameter
    """For R."""
    matrix: cp.Expression
    sign: float
    """Of the matrix's eigenvalues."""


@single_threaded_blas()
def root_of(matrix: Matrix, sign: float) -> Array | None:
    """A square R. None if the matrix calls for an error or a warning, as a rounded one does."""
    try:
        diagonal, rows = factor(sign * matrix, EIGENVALUE_NOISE)
    except (Indefinite, FloatingPointError):
        return None
    root, alone = np.zeros(matrix.shape), np.flatnonzero(diagonal)
    if rows.shape[0] + len(alone) > len(root):
        return None
    root[: rows.shape[0]] = as_dense(rows)
    root[rows.shape[0] + np.arange(len(alone)), alone] = np.sqrt(diagonal[alone])
    return root


def gradient_in_matrix(root: Array, gradient: Array, sign: float) -> Array:
    """From the gradient in a regular root. The loss depends only on R'R, so that is 2 R times the
    gradient in R'R."""
    inner = np.linalg.solve(root, gradient)
    return sign * (inner + inner.T) / 4
