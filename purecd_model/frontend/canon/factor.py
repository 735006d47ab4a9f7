"""Q = diag(d) + R'R for a positive semidefinite Q, with R as sparse as is cheap to find."""

from importlib.metadata import version
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from purecd_atoms.compiled import Array
from purecd_model.form.saddle import Matrix

from ..errors import check_time
from .affine.parts import canonical

ROUNDED = 1e-4  # the most negative eigenvalue, over the largest, that rounded data explains
NOISE = 1e-10  # a whole component this small beside the largest diagonal entry may have any sign
SMALL = 16  # components up to this order are factored in batches
MISMATCH = 1e-9  # how far a factor's product may be from its matrix, beside the product's terms
POWER_STEPS = 50  # enough to find the size of the largest eigenvalue, if not its digits
EPSILON = float(np.finfo(float).eps)


class Indefinite(Exception):
    """Q has an eigenvalue too negative to come from rounding."""


class Factor(NamedTuple):
    diagonal: Array
    rows: Matrix


class Slack(NamedTuple):
    """How negative an eigenvalue may be: beside its component's largest, or outright."""

    relative: float
    noise: float


def factor(Q: Matrix, rounded: float = ROUNDED) -> Factor:
    """Factor the symmetric part of Q, one connected component at a time."""
    size = Q.shape[0]
    if not np.isfinite(Q.data if sp.issparse(Q) else Q).all():
        raise FloatingPointError
    Q = (Q + Q.T) / 2
    slack = Slack(rounded, NOISE * np.abs(Q.diagonal()).max())
    if not sp.issparse(Q) and size > 1 and np.count_nonzero(Q) > Q.size / 2 + size:
        return Factor(np.zeros(size), _dense(Q, slack))
    Q = canonical(sp.csr_array(Q))
    try:
        return _by_components(Q, slack)
    except Indefinite:  # beside its own component, but perhaps not beside the whole matrix
        if (noise := rounded * _largest_eigenvalue(Q)) <= slack.noise:
            raise
    return _by_components(Q, Slack(rounded, noise))


def is_definite(Q: Array) -> bool:
    """Whether the symmetric part has a Cholesky factor, a test that units do not affect."""
    try:
        np.linalg.cholesky((Q + Q.mT) / 2)
    except np.linalg.LinAlgError:
        return False
    return True


def _largest_eigenvalue(Q: Any) -> float:
    """A lower bound, by the power method."""
    v = np.random.default_rng(0).standard_normal(Q.shape[0])
    for _ in range(POWER_STEPS):
        v = Q @ v
        v /= np.abs(v).max() or 1.0
    return float(max(Q.diagonal().max(), v @ (Q @ v) / (v @ v or 1.0)))


def _by_components(Q: Any, slack: Slack) -> Factor:
    size = Q.shape[0]
    _, label = connected_components(Q, directed=False)
    order = np.bincount(label)[label]
    diagonal = np.where(order == 1, Q.diagonal(), 0.0)
    if diagonal.min() < -slack.noise:
        raise Indefinite(f"its diagonal entry {diagonal.argmin()} has the wrong sign")

    pieces = [sp.csr_array((0, size))]
    by_component = np.argsort(label, kind="stable")
    for k in np.unique(order[order > 1]):
        members = by_component[order[by_component] == k]
        for columns in [members] if k <= SMALL else members.reshape(-1, k):
            check_time()
            own = Q[columns][:, columns]
            rows = sp.csr_array(_batch(own, k, slack) if k <= SMALL else _component(own, slack))
            arrays = (rows.data, columns[rows.indices], rows.indptr)
            pieces.append(sp.csr_array(arrays, shape=(rows.shape[0], size)))
    return Factor(np.maximum(diagonal, 0), canonical(sp.vstack(pieces, "csr")))


def _component(Q: Any, slack: Slack) -> Matrix:
    size = Q.shape[0]
    if Q.nnz > 0.2 * size**2:
        return _dense(Q.toarray(), slack)
    rows = _dominant(Q)
    if rows is None:
        rows = _sparse(Q, (16 * EPSILON, 1e-13, 1e-11), _unit_scale(Q.diagonal()))
    if rows is None and size <= 2000:
        rows = _dense(Q.toarray(), slack)
    if rows is None:  # too large to clip its eigenvalues, so they are shifted
        largest = abs(Q).sum(axis=0).max()
        shifts = np.geomspace(1e-12, max(slack.relative, slack.noise / largest), 9)
        rows = _sparse(Q, shifts, np.full(size, largest**0.5))
    if rows is None:
        raise Indefinite("it has an eigenvalue of the wrong sign")
    return rows


def _unit_scale(diagonal: Array) -> Array:
    """Dividing rows and columns by this gives a unit diagonal, so that units do not decide rank."""
    return np.sqrt(np.where(diagonal > 0, diagonal, np.abs(diagonal).max() or 1.0))


def _dominant(Q: Any) -> Matrix | None:
    """With a dominant diagonal, each pair is |q| (x_i + sign(q) x_j)^2, and nothing fills in."""
    diagonal = Q.diagonal()
    spare = diagonal + np.abs(diagonal) - abs(Q).sum(axis=0)
    if Q.nnz > 9 * len(diagonal) or (spare < -16 * EPSILON * diagonal).any():
        return None
    pairs, alone = sp.triu(Q, 1, "coo"), np.flatnonzero(spare > 16 * EPSILON * diagonal)
    root, number = np.sqrt(np.abs(pairs.data)), np.arange(pairs.nnz + len(alone))
    values = np.concatenate([root, root * np.sign(pairs.data), np.sqrt(spare[alone])])
    where = np.concatenate([number[: pairs.nnz], number]), np.r_[pairs.row, pairs.col, alone]
    return sp.csr_array((values, where), shape=(len(number), len(diagonal)))


def _sparse(Q: Any, shifts: Any, scale: Array) -> Matrix | None:
    """LDL' of Q plus the smallest shift that works. A pivot that grows with the shift is zero."""
    inverse, identity = sp.diags_array(1 / scale), sp.eye_array(len(scale))
    unit = inverse @ Q @ inverse

    def ldl(shift: float) -> Any:
        check_time()
        shifted = sp.csc_matrix(unit + shift * identity)
        try:
            L, pivots, order = qdldl.Solver(shifted).factors()
        except RuntimeError:  # an exactly zero pivot
            return None, np.zeros(1), None
        _verify(shifted, L + identity, pivots, order)
        return L, pivots, order

    for shift in shifts:
        L, pivots, order = ldl(shift)
        if (pivots > 0).all():
            kept = np.arange(len(pivots))
            if pivots.min() < 1e-6 and shift < 1e-10:
                kept = np.flatnonzero(ldl(8 * shift)[1] < 3 * pivots)
            rows = sp.csr_array((L + identity).T)[kept].tocoo()
            values = rows.data * np.sqrt(pivots[kept])[rows.row]
            real, columns = np.abs(values) > EPSILON, order[rows.col]
            where = rows.row[real], columns[real]
            return sp.csr_array(((values * scale[columns])[real], where), shape=rows.shape)
    return None


def _verify(Q: Any, L: Any, pivots: Array, order: Array) -> None:
    """Q[order][:, order] = L diag(pivots) L' on a random vector, or the factor is refused."""
    size = Q.shape[0]
    v = np.random.default_rng(0).standard_normal(size)
    if np.array_equal(np.sort(order), np.arange(size)):
        miss = np.abs(L @ (pivots * (L.T @ v[order])) - (Q @ v)[order])
        terms = abs(L) @ (np.abs(pivots) * (abs(L).T @ np.abs(v[order])))
        # A pivot that is not positive discards the factor, which may then have overflowed.
        if (miss <= MISMATCH * terms).all() or (pivots.min() <= 0 and np.isinf(terms).any()):
            return
    raise cp.SolverError(
        f"qdldl {version('qdldl')} returned a wrong factor for the matrix of a quad_form. "
        "Run: pip install --upgrade qdldl"
    )


def _dense(Q: Array, slack: Slack) -> Array:
    """Pivoted Cholesky, which stops at the rank. Eigenvalues decide if too much is left over."""
    size, scale = len(Q), _unit_scale(Q.diagonal())
    unit = Q / scale / scale[:, None]
    upper, order, rank, _ = lapack.dpstrf(unit, tol=4 * size * EPSILON)
    line, order = np.arange(size), order - 1
    upper = np.where(line[:rank, None] <= line, upper[:rank], 0.0)
    rest, tail = order[rank:], upper[:, rank:]
    if rest.size and np.abs(unit[np.ix_(rest, rest)] - tail.T @ tail).max() > 1e-11:
        return _clipped(Q[None], slack)[0]
    return upper[:, order.argsort()] * scale


def _batch(Q: Any, order: int, slack: Slack) -> Matrix:
    """Q has blocks of this order along its diagonal."""
    entries, blocks = Q.tocoo(), np.zeros((Q.shape[0] // order, order, order))
    blocks[entries.row // order, entries.row % order, entries.col % order] = entries.data
    diagonal = np.diagonal(blocks, axis1=1, axis2=2)
    scale = _unit_scale(diagonal.ravel()).reshape(diagonal.shape)
    unit = blocks / scale[:, None] / scale[:, :, None]
    scale[(np.linalg.eigvalsh(unit)[:, 0] < -1e-11) | (diagonal <= 0).any(axis=1)] = 1
    rows, block = _clipped(blocks / scale[:, None] / scale[:, :, None], slack)
    columns = block[:, None] * order + np.arange(order)
    arrays = ((rows * scale[block]).ravel(), columns.ravel(), np.arange(len(rows) + 1) * order)
    return sp.csr_array(arrays, shape=(len(rows), Q.shape[0]))


def _clipped(blocks: Array, slack: Slack) -> tuple[Array, Array]:
    """A row sqrt(value) * vector for each positive eigenvalue, and the block it belongs to."""
    values, vectors = np.linalg.eigh(blocks)
    least, most = values[:, 0], values[:, -1]
    wrong = least < -np.maximum(slack.relative * most, slack.noise)
    if wrong.any():
        raise Indefinite(
            f"it has an eigenvalue of size {-least[wrong].min():.3g} and the wrong sign"
        )
    block, k = np.nonzero(values > 4 * blocks.shape[1] * EPSILON * np.abs(most)[:, None])
    return vectors[block, :, k] * np.sqrt(values[block, k])[:, None], block
