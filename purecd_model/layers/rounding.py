"""Putting right what a network's rounding has spoiled in a layer's arguments.

Weights that should be zero come out a little negative, and two sets of shares no longer have the
same sum. Taken at their word, such numbers leave a model without a solution. Tensors of double
precision are treated alike, since they have often been converted from single.
"""

import contextlib

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.frontend.parametric.linear import coefficients
from purecd_model.frontend.parametric.many_inputs import Values, count_of
from purecd_model.frontend.rewriting import sides

from .copies import Model

# A few operations in single precision leave no more than this share of the numbers' size.
SINGLE_ROUNDING = 1e-6
# A share below this one is no obstacle to a solve.
DOUBLE_ROUNDING = 1e-14
# CVXPY lets any value be this far on the wrong side of zero.
SIGN_TOLERANCE = 1e-10
# Eigenvalues below this share of the largest are zeros.
ZERO_EIGENVALUE = 1e-12
# With more equalities, the search for those that depend on the others would take too long.
MOST_EQUALITIES = 1000


def with_declared_sign(parameter: cp.Parameter, values: Array) -> Array:
    """Of its entries or its eigenvalues, where only rounding is on the wrong side."""
    attributes = parameter.attributes
    if attributes["PSD"] or attributes["NSD"]:
        sign = 1.0 if attributes["PSD"] else -1.0
        return sign * _semidefinite(sign * values)
    if not (sign := int(parameter.is_nonneg()) - int(parameter.is_nonpos())):
        return values
    entries = tuple(range(1, values.ndim))
    size = np.abs(values).max(entries, keepdims=True, where=np.isfinite(values), initial=0.0)
    allowed = np.maximum(SINGLE_ROUNDING * size, SIGN_TOLERANCE)
    return np.where((sign * values < 0) & (sign * values >= -allowed), 0.0, values)


def _semidefinite(matrices: Array) -> Array:
    """A negative eigenvalue changes its sign, as a singular matrix is harder to differentiate."""
    if not np.isfinite(matrices).all():
        return matrices
    with contextlib.suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(matrices)
        return matrices
    eigenvalues, axes = np.linalg.eigh(matrices)
    least, largest = eigenvalues[..., :1, None], eigenvalues[..., -1:, None]
    is_rounded = (least < -DOUBLE_ROUNDING * largest) & (least >= -SINGLE_ROUNDING * largest)
    mended = (axes * np.abs(eigenvalues)[..., None, :]) @ axes.mT
    return np.where(is_rounded, (mended + mended.mT) / 2, matrices)


class Balances:
    """The equations among the Parameters that follow from equalities which depend on one another.
    In a transport, the supplies and the demands have the same sum."""

    def __init__(self, model: Model):
        problem, parameters = model
        self._starts = np.cumsum([1, *(parameter.size for parameter in parameters)])
        self._equations = np.zeros((0, self._starts[-1]))
        """Their product with (1, the Parameters' entries) must be zero."""
        pairs = filter(None, map(sides, problem.constraints))
        equalities = [left - right for left, right, is_equal in pairs if is_equal]
        count = sum(equality.size for equality in equalities)
        if count > MOST_EQUALITIES or not any(equality.parameters() for equality in equalities):
            return
        found = coefficients(equalities, [*parameters, *problem.variables()])
        if not (matrices := [matrix for matrix in found if matrix is not None]):
            return
        matrix = sp.vstack(matrices, format="csr")
        sides_matrix, A = matrix[:, : self._starts[-1]], matrix[:, self._starts[-1] :]
        gram = (A @ A.T).toarray()
        lengths = np.sqrt(gram.diagonal() + (gram.diagonal() == 0))
        eigenvalues, axes = np.linalg.eigh(gram / np.outer(lengths, lengths))
        dependent = axes[:, eigenvalues <= ZERO_EIGENVALUE * eigenvalues.max(initial=0.0)]
        dependent[np.abs(dependent) < ZERO_EIGENVALUE] = 0.0
        equations = dependent.T / lengths @ sides_matrix
        self._equations = equations[equations[:, 1:].any(axis=1)]

    @np.errstate(all="ignore")
    def restored(self, values: Values) -> Values:
        """For each member that misses them by rounding, the least relative change that mends it."""
        equations, count = self._equations, count_of(values)
        if not len(equations):
            return values
        entries, spans = np.ones((count, self._starts[-1])), []
        for number, own in enumerate(values):
            span = slice(*self._starts[number : number + 2])
            if equations[:, span].any():
                entries[:, span] = own.reshape(len(own), -1)
                spans.append((number, span))
        misses, sizes = entries @ equations.T, np.abs(entries) @ np.abs(equations).T
        share = np.abs(misses).max(axis=1) / sizes.max(axis=1)
        members = np.flatnonzero((share > DOUBLE_ROUNDING) & (share <= SINGLE_ROUNDING))
        if not len(members):
            return values
        for member in members:
            moves = equations[:, 1:] * np.abs(entries[member, 1:])
            forces = np.linalg.lstsq(moves @ equations[:, 1:].T, misses[member], ZERO_EIGENVALUE)[0]
            entries[member, 1:] -= forces @ moves
        restored = list(values)
        for number, span in spans:
            restored[number] = entries[:, span].reshape(count, *values[number].shape[1:])
        return restored
