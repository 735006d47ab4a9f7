"""The compiled prox of every matrix function: decompose, take a vector's prox, and put together."""

import math

import numpy as np

from ..compiled import Array, Pointer, Prox, inline
from .linking import call_linked
from .matrices import ROOT_TWO

# HEADS counts the entries before the matrix, which go to the vector's prox as they are.
INNER_PROX, HEADS, ROWS, OWN_PARAMS = range(4)
# The squares of larger entries overflow, and LAPACK may then raise.
HUGE_ENTRY = 1e150
# From this order on, the eigenvectors of X X' take under half the time of X's singular vectors.
LEAST_GRAM_ORDER = 12
# A singular value with this share of the largest still has 13 digits there, relative to that one.
RELIABLE_SHARE = 1e-3


@inline
def _copied_if_huge(v: Pointer, out: Pointer, size: int) -> bool:
    """What is huge or NaN comes out as it went in, for the caller to notice."""
    is_moderate = True
    for k in range(size):
        out[k] = v[k]
        is_moderate &= abs(v[k]) < HUGE_ENTRY
    return not is_moderate


@inline
def _new_values(v: Pointer, values: Array, out: Pointer, step: float, params: Pointer) -> Array:
    """The vector's prox. Its heads go to `out`."""
    heads = int(params[HEADS])
    given, found = np.empty(heads + len(values)), np.empty(heads + len(values))
    for k in range(len(given)):
        given[k] = found[k] = v[k] if k < heads else values[k - heads]
    call_linked(params[INNER_PROX], given, found, step, params, OWN_PARAMS)
    for k in range(heads):
        out[k] = found[k]
    return found[heads:]


@inline
def _are_equal(values: Array, others: Array) -> bool:
    equal = True
    for k in range(len(values)):
        equal &= values[k] == others[k]
    return equal


@inline
def _product(left: Array, values: Array, right: Array) -> Array:
    """left.T @ diag(values) @ right, from only the values that are not zero."""
    rank = 0
    for value in values:
        rank += value != 0
    if rank == 0:
        return np.zeros((left.shape[1], right.shape[1]))
    scaled, kept = np.empty((rank, left.shape[1])), np.empty((rank, right.shape[1]))
    row = 0
    for k in range(len(values)):
        if values[k] != 0:
            for i in range(left.shape[1]):
                scaled[row, i] = values[k] * left[k, i]
            for j in range(right.shape[1]):
                kept[row, j] = right[k, j]
            row += 1
    return np.dot(scaled.T, kept)


def _on_eigenvalues(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    if _copied_if_huge(v, out, size):
        return
    at = heads = int(params[HEADS])
    order = int(math.sqrt(2 * (size - heads)))
    matrix = np.zeros((order, order))
    for i in range(order):
        row = matrix[i, i:]
        for k in range(order - i):
            row[k] = v[at + k] * (1 / ROOT_TWO)
        row[0] = v[at]
        at += order - i
    values, vectors = np.linalg.eigh(matrix.T)  # which reads only the lower triangle
    new = _new_values(v, values, out, step, params)
    if _are_equal(new, values):
        return
    matrix = _product(vectors.T, new, vectors.T)
    at = heads
    for i in range(order):
        row = matrix[i, i:]
        for k in range(order - i):
            out[at + k] = row[k] * ROOT_TWO
        out[at] = row[0]
        at += order - i


@inline
def _by_gram(X: Array, v: Pointer, out: Pointer, step: float, params: Pointer) -> bool:
    """Replace X by its prox, from the eigenvectors of the smaller of X X' and X'X.

    Small singular values lose their digits there. So it gives up unless the prox treats them all
    as it does the least reliable one, by removing them or by keeping them.
    """
    is_wide = X.shape[0] <= X.shape[1]
    squares, vectors = np.linalg.eigh(np.dot(X, X.T) if is_wide else np.dot(X.T, X))
    values = np.empty(len(squares))
    for k in range(len(values)):
        values[k] = math.sqrt(max(squares[k], 0.0))
    shares = _new_values(v, values, out, step, params)
    if _are_equal(shares, values):
        return False
    reliable = 0
    while values[reliable] < RELIABLE_SHARE * values[-1]:
        reliable += 1
    if reliable and shares[reliable] != 0 and shares[reliable] != values[reliable]:
        return False
    for k in range(len(values) - 1, -1, -1):
        shares[k] = shares[k] / values[k] if k >= reliable else shares[reliable]
    shrinking = _product(vectors.T, shares, vectors.T)
    product = np.dot(shrinking, X) if is_wide else np.dot(X, shrinking)
    for i in range(X.shape[0]):
        for j in range(X.shape[1]):
            X[i, j] = product[i, j]
    return True


def _on_singular_values(v: Pointer, out: Pointer, size: int, step: float, params: Pointer) -> None:
    if _copied_if_huge(v, out, size):
        return
    heads, rows = int(params[HEADS]), int(params[ROWS])
    columns = (size - heads) // rows
    matrix = np.empty((rows, columns))
    for i in range(rows):
        for j in range(columns):
            matrix[i, j] = v[heads + i * columns + j]
    if not (min(rows, columns) >= LEAST_GRAM_ORDER and _by_gram(matrix, v, out, step, params)):
        left, values, right = np.linalg.svd(matrix, False)
        new = _new_values(v, values, out, step, params)
        if _are_equal(new, values):
            return
        matrix = _product(left.T, new, right)
    for i in range(rows):
        for j in range(columns):
            out[heads + i * columns + j] = matrix[i, j]


ON_EIGENVALUES, ON_SINGULAR_VALUES = Prox(_on_eigenvalues), Prox(_on_singular_values)
