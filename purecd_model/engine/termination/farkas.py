"""Linear algebra that makes a nearly valid ray exact, and a valid one extreme."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg.blas import dger
from scipy.sparse.linalg import lsqr

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_model.form.matrix import NOTHING
from purecd_model.form.saddle import SaddleForm
from purecd_model.linalg.kkt.projection import sparse_shortest_solution

# A projection that takes more flops is sparse. It is iterative if a factor would cost more.
DENSE_WORK = 2e7
# The modelled nanoseconds of an iterative step's calls,
STEP_WORK = 5e4
# and of each entry in its two products.
ENTRY_WORK = 3.0
# A proof must be exact for a matrix this near to A, entry by entry.
TOLERANCE = 1e-10
# The walk to an extreme ray has a dense step for each row, so it takes at most so many rows,
MOST_ROWS_WALKED = 500
# and at most so many flops for their columns.
WALK_WORK = 2e8
# A multiplier, or its change, that is a smaller share of its terms is rounding.
LEAST_RATE = 1e-9
# So is a pivot of the columns that must cancel, below this share of the largest.
BALANCE_ROUNDING = 1e-11


def column_forces(form: SaddleForm, y: Array) -> Array:
    """-A'y for a proof y, which the columns' bounds take up. It is zero where the rows cancel."""
    forces, terms = -(y @ form.matrix), form.matrix.products(NOTHING, np.abs(y), absolute=True)[1]
    return form.g.support(np.where(np.abs(forces) > TOLERANCE * terms, forces, 0.0))[0]


def is_curved(f: Separable) -> Array:
    """The entries whose domain is a set of their block. Any other has an interval, whatever its
    function is, and a ray sees only domains."""
    curved = np.zeros(f.size, bool)
    for group in f.groups:
        curved[group.index] = group.family.primal.project is not None
    return curved


def null_projection(
    form: SaddleForm, y: Array, weights: Array, columns: Array, slope: Array, steps: int
) -> Array:
    """y, changed as little as possible against `weights`, so that -A'y is `slope` on `columns`.

    It takes at most the work of so many `steps` of an iterative method.
    """
    rows, columns = np.flatnonzero(weights), np.flatnonzero(columns)
    is_small = len(rows) * len(columns) * min(len(rows), len(columns)) <= DENSE_WORK
    taken = form.matrix.take(rows, columns)
    part = taken.to_dense().T if is_small else taken.to_csr().T
    terms = part * weights[rows]
    sizes, target = abs(terms).sum(axis=1), slope[columns]
    if not sizes.any():
        return y
    target = np.where((np.abs(target) > 1e-2 * sizes) | is_curved(form.g)[columns], target, 0.0)
    inverse = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 1e-300)
    terms, miss = terms * inverse[:, None], -(part @ y[rows] + target) * inverse
    if not (np.isfinite(miss).all() and np.isfinite(sizes).all()):
        return y
    if is_small:
        change = scipy.linalg.lstsq(terms, miss, 1e-12, lapack_driver="gelsy")[0]
    else:
        terms = terms.tocsr()
        change = sparse_shortest_solution(terms, miss, steps * (STEP_WORK + ENTRY_WORK * terms.nnz))
        if change is None:
            change = lsqr(terms, miss, atol=1e-13, btol=1e-10, iter_lim=steps)[0]
    moved = y.copy()
    moved[rows] += weights[rows] * change
    return np.where(~is_curved(form.h) & (moved * y <= 1e-6 * y * y), 0.0, moved)


def to_extreme_ray(form: SaddleForm, y: Array, slope: Array) -> Array:
    """A proof on fewer rows and bounds, where they are linear and few. `slope` is -A'y.

    Cuts from a proof that blends many others are weak, and a loop of them may never end. The
    multiples of its rows that keep each bound's sign form a polytope. Each step towards a vertex of
    it zeroes one multiplier (Caratheodory), and does not weaken the contradiction.
    """
    rows = np.flatnonzero(y)
    if not form.h.plain[rows].all() or not 1 < len(rows) <= MOST_ROWS_WALKED:
        return y
    part = form.matrix.take_rows(rows)
    sizes = part.products(NOTHING, np.abs(y[rows]), absolute=True)[1]
    is_held = np.abs(slope) > LEAST_RATE * sizes
    held, level = np.flatnonzero(is_held), np.flatnonzero(~is_held & (sizes > 0))
    work = len(rows) * (len(rows) * len(level) + part.entries)
    if work > WALK_WORK or not form.g.plain[held].all():
        return y
    balances = part.take_columns(level).to_dense().T * y[rows] / sizes[level, None]
    moves = _null_space(np.vstack([balances, np.ones(len(rows))]))
    if not moves.size:
        return y
    # Times the rows' shares, these give the bounds' multipliers, and the proof's value.
    bounds = part.take_columns(held).T.scaled(-np.sign(slope[held]) / sizes[held], y[rows]).to_csr()
    extents = form.g.support(slope)[1][held] * sizes[held] / np.abs(slope[held])
    values = form.h.support(y)[1][rows] + extents @ bounds
    shares = _walk(moves, bounds, values)
    y = y.copy()
    y[rows] *= np.where(shares > LEAST_RATE * shares.max(), shares, 0.0)
    return y


def _null_space(matrix: Array) -> Array:
    """A basis, in columns, by a pivoted QR. That takes a fraction of an SVD's time."""
    R, order = scipy.linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)
    rank = int(np.count_nonzero(np.abs(R.diagonal()) > BALANCE_ROUNDING * abs(R[0, 0])))
    basis = np.zeros((len(order), len(order) - rank), order="F")
    basis[order[:rank]] = -scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
    basis[order[rank:]] = np.eye(len(order) - rank)
    return basis


def _walk(moves: Array, bounds: sp.csr_array, values: Array) -> Array:
    """From shares of one, along the columns of `moves`, which it uses up."""
    count = len(values)
    signed = sp.vstack([sp.eye_array(count), bounds], format="csr")
    multipliers = signed @ np.ones(count)
    while moves.shape[1]:
        gains = -(values @ moves)
        move = moves @ gains if gains.any() else moves[:, 0]
        rates = signed @ (move / np.abs(move).max())
        falling = np.flatnonzero(rates < -LEAST_RATE)
        if not falling.size:
            break
        steps = multipliers[falling] / -rates[falling]
        gone = falling[steps.argmin()]
        multipliers = np.maximum(multipliers + steps.min() * rates, 0.0)
        # One direction is spent on keeping that multiplier at zero along the others.
        entries = slice(signed.indptr[gone], signed.indptr[gone + 1])
        own = signed.data[entries] @ moves[signed.indices[entries]]
        pivot = np.abs(own).argmax()
        moves = dger(-1 / own[pivot], moves[:, pivot].copy(), own, a=moves, overwrite_a=True)
        moves[:, pivot] = moves[:, -1]
        moves = moves[:, :-1]
    return multipliers[:count]
