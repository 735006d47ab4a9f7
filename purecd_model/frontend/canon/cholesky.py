"""R with R'R = Q + shift * I, for a Q whose entries are about one.

All the work is done in pieces, between which the time limit and Ctrl-C are seen.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from purecd_atoms.compiled import Array
from purecd_atoms.compiler.timing import compiling
from purecd_model.form.matrix.arrays import SparseArray
from purecd_model.runtime import memory

from ..errors import check_size, check_time

EPSILON = float(np.finfo(float).eps)
# LAPACK factors only up to this order in one call, since nothing can interrupt that call.
LARGEST_AT_ONCE = 2000
# So many pivots are taken between two updates of what is left, which is enough for BLAS's speed.
PANEL_PIVOTS = 256
# An entry up to this size may remain once the pivots have run out: it is rounding.
LEFT_OVER = 1e-11
# So many entries of a sparse factor are copied between two looks at the time limit.
COPIED_AT_ONCE = 1 << 20
# A larger pivot is not a zero that was shifted.
LARGEST_ZERO_PIVOT = 1e-6
# A larger shift is a change of the matrix, and not a guard against rounding.
LARGEST_GUARD = 1e-10
# The shift is made this many times larger, to see which pivots follow it.
TRIAL_SHIFT_GROWTH = 8
# A pivot that then grows by this factor came from the shift alone.
ZERO_PIVOT_GROWTH = 3
# A pivot so large that its row changes no later one.
IDLE_PIVOT = 1e100
# Leaving rows out may cause an error of this size in a product with Q.
LARGEST_MISMATCH = 1e-9
# Before it is copied, a sparse factor takes one float for each entry.
BYTES_PER_FACTOR_ENTRY = 8


class DenseCholesky:
    """With pivoting, so that it stops at the rank."""

    def __init__(self, Q: Array):
        self._Q = Q

    def works(self, shift: float) -> bool:
        Q = self._Q
        size = len(Q)
        if shift:
            Q = Q.copy()
            Q.flat[:: size + 1] += shift
        least = 4 * size * EPSILON
        factor = _at_once if size <= LARGEST_AT_ONCE else _by_panels
        self._rows, left_over = factor(Q, least)
        return left_over <= LEFT_OVER

    def rows(self, scale: Array) -> Array:
        """For the last shift, with the columns scaled."""
        return self._rows * scale


def _at_once(Q: Array, least: float) -> tuple[Array, float]:
    """The rows whose pivots are above `least`, and the largest entry that they leave of Q."""
    upper, order, rank, _ = lapack.dpstrf(Q, tol=least)
    order = order - 1  # LAPACK counts from one
    line = np.arange(len(Q))
    upper = np.where(line[:rank, None] <= line, upper[:rank], 0.0)
    rest = order[rank:]
    tail = upper[:, rank:]
    left_over = np.abs(Q[np.ix_(rest, rest)] - tail.T @ tail).max() if rest.size else 0.0
    return upper.take(order.argsort(), axis=1), left_over  # by rows, as small products want it


def _by_panels(Q: Array, least: float) -> tuple[Array, float]:
    """The same. Q becomes the lower triangle of what is left, on the columns with no pivot yet."""
    R = np.zeros(Q.shape)
    columns = np.arange(len(Q))
    rank = 0
    while len(columns) and Q.diagonal().max() > least:
        panel, rest = _panel(Q, least)
        R[rank : rank + len(panel), columns] = panel
        rank += len(panel)
        columns = columns[rest]
        panel = panel[:, rest]
        left = np.zeros((len(rest), len(rest)))
        for start in range(0, len(rest), PANEL_PIVOTS):
            check_time()
            end = start + PANEL_PIVOTS
            own = slice(start, end)
            left[own, :end] = Q[rest[own]].take(rest[:end], 1) - panel[:, own].T @ panel[:, :end]
        Q = left
    return R[:rank], max(Q.max(initial=0.0), -Q.min(initial=0.0))


def _panel(Q: Array, least: float) -> tuple[Array, Array]:
    """The next rows of the factor, and the columns that then have no pivot."""
    panel = np.zeros((PANEL_PIVOTS, len(Q)))
    diagonal = Q.diagonal().copy()
    unused = np.ones(len(Q), bool)
    count = 0
    while count < PANEL_PIVOTS:
        pivot = diagonal.argmax()
        if not diagonal[pivot] > least:
            break
        row = np.concatenate([Q[pivot, :pivot], Q[pivot:, pivot]])
        row -= panel[:count, pivot] @ panel[:count]
        panel[count] = row * unused / np.sqrt(diagonal[pivot])
        diagonal -= panel[count] ** 2
        diagonal[pivot] = -np.inf
        unused[pivot] = False
        count += 1
    return panel[:count], np.flatnonzero(unused)


class SparseCholesky:
    """By LDL', in an order that keeps it sparse. The shift must be positive."""

    def __init__(self, Q: SparseArray):
        with compiling:
            from purecd_model.linalg.ldl import LDL, analyze

        size = Q.shape[0]
        upper = sp.csc_array(sp.triu(Q, 1) + sp.eye_array(size))
        upper.sort_indices()
        self._Q = Q
        self._data = upper.data
        self._on_diagonal = upper.indptr[1:] - 1
        fits = size**2 * BYTES_PER_FACTOR_ENTRY <= memory.WORTH_ASKING
        room = np.inf if fits else memory.available_memory() / BYTES_PER_FACTOR_ENTRY
        plan = analyze(upper.indptr, upper.indices, max_entries=room, stop=check_time)
        if plan is None:
            raise MemoryError(
                f"The factor of a quadratic term's matrix of order {size:,} has over {room:,.0f} "
                "nonzeros, which do not fit in memory. If it is B.T @ B, use sum_squares(B @ x)."
            )
        check_size(0, 0, plan.entries, False)
        self._ldl = LDL(plan, np.ones(size))

    def works(self, shift: Array | float) -> bool:
        self._shift = shift
        self._data[self._on_diagonal] = self._Q.diagonal() + shift
        return self._ldl.factor(self._data, floor=0.0, replacement=1.0, stop=check_time) == 0

    def rows(self, scale: Array) -> SparseArray:
        """For the last shift, with the columns scaled.

        A pivot that grows with the shift is zero. Such rows are left out if the others give Q.
        """
        ldl = self._ldl
        shift = self._shift
        pivots = ldl.pivots()
        kept = np.ones(len(pivots), bool)
        if pivots.min() < LARGEST_ZERO_PIVOT and shift < LARGEST_GUARD:
            self.works(TRIAL_SHIFT_GROWTH * shift)
            kept = ldl.pivots() < ZERO_PIVOT_GROWTH * pivots
            unshifted = np.zeros(len(pivots))
            unshifted[ldl.symbolic.order[~kept]] = IDLE_PIVOT
            if self.works(unshifted):
                rows = self._rows(kept, scale)
                if self._matches(rows, scale):
                    return rows
            self.works(shift)
        rows = self._rows(np.ones(len(pivots), bool), scale)
        if kept.all():
            return rows
        weights = rows.power(2) @ scale**-2
        return rows[np.flatnonzero(kept | (weights > LEFT_OVER))]

    def _matches(self, rows: SparseArray, scale: Array) -> bool:
        """Whether the rows give Q's product with a vector of random signs."""
        v = np.random.default_rng(0).choice([-1.0, 1.0], len(scale))
        by_rows = (rows @ (v / scale)) @ rows / scale
        return bool(np.abs(by_rows - self._Q @ v).max() <= LARGEST_MISMATCH)

    def _rows(self, wanted: Array, scale: Array) -> SparseArray:
        ldl = self._ldl
        pivots = ldl.pivots()
        kept = np.flatnonzero(wanted)
        piece_of_row = ldl.lengths(kept).cumsum() // COPIED_AT_ONCE
        pieces = []
        for own in np.split(kept, np.flatnonzero(np.diff(piece_of_row)) + 1):
            check_time()
            piece = ldl.columns(own)
            piece.data *= np.sqrt(pivots[own]).repeat(np.diff(piece.indptr))
            piece.data *= scale[piece.indices] * (np.abs(piece.data) > EPSILON)
            piece.eliminate_zeros()
            pieces.append(piece.tocsc().tocsr())  # which sorts it in linear time
        return sp.vstack(pieces, "csr")
