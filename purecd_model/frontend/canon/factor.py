"""Q = diag(d) + R'R for a positive semidefinite Q, with R as sparse as is cheap to find."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import Matrix, SparseArray, is_dense, stored_values
from purecd_model.form.matrix.building.constants import canonical

from ..errors import check_time, warn_the_caller
from .allowance import EIGENVALUE_NOISE, Allowance
from .cholesky import EPSILON, LEFT_OVER, DenseCholesky, SparseCholesky

# Data with five digits may have a negative eigenvalue of this share of the largest.
ROUNDED_EIGENVALUE = 1e-4
# Components up to this order are factored in batches, since a call costs more than one of them.
LARGEST_BATCHED = 16
# Eigenvalues are computed only up to this order, since that call cannot be interrupted.
LARGEST_CLIPPED = 1200
# A component with this share of nonzeros would fill in, so it is factored as a dense one.
DENSE_COMPONENT = 0.2
# With more nonzeros to a row, a row for each pair makes more rows than a Cholesky factor does.
MOST_NONZEROS_FOR_PAIRS = 9
# A row's sum errs by this share of its diagonal entry.
ROW_SUM_ROUNDING = 16 * EPSILON
# These shifts are tried in turn, to keep the zero pivots of a sparse factor positive.
GUARD_SHIFTS = (16 * EPSILON, 1e-13, 1e-11)
# The search for a shift begins at this share of the largest eigenvalue, just above rounding.
LEAST_SHIFT = 1e-12
# It ends within this factor of the least shift that works, since each trial is a factorization.
SHIFT_RATIO = 1.5


class Indefinite(Exception):
    """Q has an eigenvalue too negative to come from rounding."""


class Factor(NamedTuple):
    diagonal: Array
    rows: Matrix


def factor(Q: Matrix, rounded: float = ROUNDED_EIGENVALUE) -> Factor:
    """Factor the symmetric part of Q, one connected component at a time.

    Negative eigenvalues that rounding explains are raised, with a warning if that can be felt.
    """
    size = Q.shape[0]
    if not np.isfinite(stored_values(Q)).all():
        raise FloatingPointError
    Q = (Q + Q.T) / 2
    if is_dense(Q) and size > 1 and np.count_nonzero(Q) > Q.size / 2 + size:  # so it is connected
        allowance = Allowance(Q, rounded)
        found = Factor(np.zeros(size), _dense(Q, allowance))
    else:
        Q = canonical(sp.csr_array(Q))
        allowance = Allowance(Q, rounded)
        found = _by_components(Q, allowance)
    if rounded > EIGENVALUE_NOISE and allowance.is_felt():
        warn_the_caller(
            f"The {size} x {size} matrix of a quadratic term is not quite semidefinite, as happens "
            "when its entries are rounded. PURECD made it so, by moving its eigenvalues by up to "
            f"{allowance.change:.2g}, which is {allowance.change / allowance.largest:.1e} of the "
            "largest. Give the matrix with more digits to avoid this change."
        )
    return found


def is_definite(Q: Array) -> bool:
    """Whether the symmetric part has a Cholesky factor, a test that units do not affect."""
    try:
        np.linalg.cholesky((Q + Q.mT) / 2)
    except np.linalg.LinAlgError:
        return False
    return True


def _by_components(Q: SparseArray, allowance: Allowance) -> Factor:
    size = Q.shape[0]
    _, label = connected_components(Q, directed=False)
    order = np.bincount(label)[label]
    diagonal = np.where(order == 1, Q.diagonal(), 0.0)
    if diagonal.min() < 0:
        if -diagonal.min() > allowance.most(1):
            raise Indefinite(f"its diagonal entry {diagonal.argmin()} has the wrong sign")
        allowance.change = -diagonal.min()

    pieces = [sp.csr_array((0, size))]
    by_component = np.argsort(label, kind="stable")
    for k in np.unique(order[order > 1]):
        members = by_component[order[by_component] == k]
        batched = k <= LARGEST_BATCHED
        for columns in [members] if batched else members.reshape(-1, k):
            check_time()
            own = Q[columns][:, columns]
            found = _batch(own, k, allowance) if batched else _component(own, allowance)
            rows = sp.csr_array(found)
            arrays = (rows.data, columns[rows.indices], rows.indptr)
            pieces.append(sp.csr_array(arrays, shape=(rows.shape[0], size)))
    return Factor(np.maximum(diagonal, 0), canonical(sp.vstack(pieces, "csr")))


def _component(Q: SparseArray, allowance: Allowance) -> Matrix:
    size = Q.shape[0]
    if Q.nnz > DENSE_COMPONENT * size**2:
        return _dense(Q.toarray(), allowance)
    rows = _dominant(Q)
    if rows is not None:
        return rows
    scale = _unit_scale(Q.diagonal())
    inverse = sp.diags_array(1 / scale)
    cholesky = SparseCholesky(inverse @ Q @ inverse)
    if any(cholesky.works(guard) for guard in GUARD_SHIFTS):
        return cholesky.rows(scale)
    if size > LARGEST_CLIPPED:
        return _shifted(Q, allowance, SparseCholesky)
    return _dense(Q.toarray(), allowance)


def _unit_scale(diagonal: Array) -> Array:
    """Dividing rows and columns by this gives a unit diagonal, so that units do not decide rank."""
    is_positive = diagonal > 0
    if np.count_nonzero(is_positive) < len(diagonal):
        diagonal = np.where(is_positive, diagonal, np.abs(diagonal).max() or 1.0)
    return np.sqrt(diagonal)


def _dominant(Q: SparseArray) -> Matrix | None:
    """With a dominant diagonal, each pair is |q| (x_i + sign(q) x_j)^2, and nothing fills in."""
    diagonal = Q.diagonal()
    spare = diagonal + np.abs(diagonal) - abs(Q).sum(axis=0)
    rounding = ROW_SUM_ROUNDING * diagonal
    if Q.nnz > MOST_NONZEROS_FOR_PAIRS * len(diagonal) or (spare < -rounding).any():
        return None
    pairs = sp.triu(Q, 1, "coo")
    alone = np.flatnonzero(spare > rounding)
    root = np.sqrt(np.abs(pairs.data))
    number = np.arange(pairs.nnz + len(alone))
    values = np.concatenate([root, root * np.sign(pairs.data), np.sqrt(spare[alone])])
    where = np.concatenate([number[: pairs.nnz], number]), np.r_[pairs.row, pairs.col, alone]
    return sp.csr_array((values, where), shape=(len(number), len(diagonal)))


def _dense(Q: Array, allowance: Allowance) -> Array:
    scale = _unit_scale(Q.diagonal())
    cholesky = DenseCholesky(Q / scale / scale[:, None])
    if cholesky.works(0.0):
        return cholesky.rows(scale)
    if len(Q) > LARGEST_CLIPPED:
        return _shifted(Q, allowance, DenseCholesky)
    return _clipped(Q[None], np.ones(1, bool), allowance)[0]


def _shifted(Q: Matrix, allowance: Allowance, kind: type[DenseCholesky | SparseCholesky]) -> Matrix:
    """Q is too large to clip its eigenvalues, so all are raised by about the least that works."""
    size = Q.shape[0]
    largest = allowance.largest
    if largest <= 0:
        raise Indefinite("it has an eigenvalue of the wrong sign")
    cholesky = kind(Q / largest)
    low, high = LEAST_SHIFT, float(allowance.most() / largest)
    if not cholesky.works(high):
        raise Indefinite("it has an eigenvalue of the wrong sign")
    while high > SHIFT_RATIO * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if cholesky.works(middle) else (middle, high)
    cholesky.works(high)
    allowance.change = max(allowance.change, high * largest)
    return cholesky.rows(np.full(size, largest**0.5))


def _batch(Q: SparseArray, order: int, allowance: Allowance) -> Matrix:
    """Q has blocks of this order along its diagonal."""
    entries = Q.tocoo()
    blocks = np.zeros((Q.shape[0] // order, order, order))
    blocks[entries.row // order, entries.row % order, entries.col % order] = entries.data
    diagonal = np.diagonal(blocks, axis1=1, axis2=2)
    scale = _unit_scale(diagonal.ravel()).reshape(diagonal.shape)
    unit = blocks / scale[:, None] / scale[:, :, None]
    doubtful = (np.linalg.eigvalsh(unit)[:, 0] < -LEFT_OVER) | (diagonal <= 0).any(axis=1)
    scale[doubtful] = 1
    rows, block = _clipped(blocks / scale[:, None] / scale[:, :, None], doubtful, allowance)
    columns = block[:, None] * order + np.arange(order)
    arrays = ((rows * scale[block]).ravel(), columns.ravel(), np.arange(len(rows) + 1) * order)
    return sp.csr_array(arrays, shape=(len(rows), Q.shape[0]))


def _clipped(blocks: Array, doubtful: Array, allowance: Allowance) -> tuple[Array, Array]:
    """A row sqrt(value) * vector for each positive eigenvalue, and the block it belongs to.

    The blocks that are `doubtful` are in the user's units. The others are known to be semidefinite.
    """
    values, vectors = np.linalg.eigh(blocks)
    most = values[:, -1]
    misses = np.where(doubtful[:, None], -values, 0.0)
    beyond = misses > allowance.relative * np.maximum(most, 0.0)[:, None]
    if beyond.any():
        beyond &= misses > allowance.most(np.abs(vectors).sum(axis=1) ** 2)
    if beyond.any():
        raise Indefinite(
            f"it has an eigenvalue of size {misses[beyond].max():.3g} and the wrong sign"
        )
    allowance.change = max(allowance.change, misses.max())
    block, k = np.nonzero(values > 4 * blocks.shape[1] * EPSILON * np.abs(most)[:, None])
    return vectors[block, :, k] * np.sqrt(values[block, k])[:, None], block
