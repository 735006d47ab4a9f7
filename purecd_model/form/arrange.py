"""The engine's one copy of the matrix: rows shuffled, dense data gathered in a corner."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array

from . import threads
from .layout import Layout
from .saddle import Matrix

DENSE = 0.3  # from this share of nonzeros, vector instructions beat indices
NARROWEST_CORNER = 16


class Arranged(NamedTuple):
    """layout = A[rows][:, columns], where block b is the rows starts[b] to starts[b + 1]."""

    layout: Layout
    rows: Array
    columns: Array
    starts: Array


def arrange(A: Matrix, lifted: Array, h_star: Separable, seed: int, workers: int) -> Arranged:
    """Lay out A, followed by the `lifted` rows of the identity; `h_star` covers both."""
    (n, d), rng = A.shape, np.random.default_rng(seed)
    identity = sp.csr_array((np.ones(len(lifted)), lifted, np.arange(len(lifted) + 1)),
                            shape=(len(lifted), d))  # fmt: skip
    if sp.issparse(A):
        A = sp.vstack([A.tocsr(), identity], format="csr") if len(lifted) else A.tocsr()
        tall, wide = _corner(A)
    else:
        tall, wide = np.arange(h_star.size) < n, np.ones(d, bool)
    rows, starts, height = _shuffle(h_star, tall, rng)
    columns = np.argsort(~wide, kind="stable")
    if not sp.issparse(A):
        rest = sp.vstack([sp.csr_array((height, d)), identity[rows[height:] - n]], format="csr")
        dense = _gather(A, identity, rows[:height], workers)
        return Arranged(Layout.of(rest, dense, workers), rows, columns, starts)
    if height == 0:
        return Arranged(Layout.of(A[rows], threads=workers), rows, columns, starts)
    top, width = A[rows[:height]], int(wide.sum())
    dense = (top if width == d else top[:, columns[:width]]).toarray()
    beside = sp.hstack([sp.csr_array(dense.shape), top[:, columns[width:]]], format="csr")
    rest = sp.vstack([beside, A[rows[height:]][:, columns]], format="csr")
    return Arranged(Layout.of(rest, dense, workers), rows, columns, starts)


def spread(size: int, count: int) -> Array:
    """A fixed sample of at most `count` indices. It is irregular, since data is often periodic."""
    return np.sort(np.random.default_rng(0).choice(size, min(size, count), replace=False))


def _corner(A: Any) -> tuple[Array, Array]:
    """Rows and columns that meet in a dense block with most of the nonzeros; else none."""
    lengths = np.diff(A.indptr)
    none = np.zeros(A.shape[0], bool), np.zeros(A.shape[1], bool)
    typical = lengths @ lengths.astype(float) / max(A.nnz, 1)  # the row of an average nonzero
    if typical < NARROWEST_CORNER:
        return none
    tall = lengths >= typical / 2
    sample = np.flatnonzero(tall)[spread(int(tall.sum()), 200)]
    share = np.bincount(A[sample].indices, minlength=A.shape[1]) / len(sample)
    wide = share >= DENSE
    covered = share[wide].sum() * tall.sum()
    return (tall, wide) if wide.sum() >= NARROWEST_CORNER and covered >= 0.7 * A.nnz else none


def _shuffle(h_star: Separable, tall: Array, rng: np.random.Generator) -> tuple[Array, Array, int]:
    """Blocks in random order, those with a dense row first; and how many rows those have."""
    if h_star.widest == 1:
        rows = rng.permutation(h_star.size)
        if tall.any() and not tall.all():
            rows = rows[np.argsort(~tall[rows], kind="stable")]
        return rows, np.arange(h_star.size + 1), int(tall.sum())
    order, starts = h_star.packed.order, h_star.packed.starts
    dense = np.logical_or.reduceat(tall[order], starts[:-1])
    blocks = rng.permutation(len(dense))
    blocks = blocks[np.argsort(~dense[blocks], kind="stable")]
    sizes = np.diff(starts)[blocks]
    new_starts = np.concatenate([[0], np.cumsum(sizes)])
    rows = order[np.arange(len(order)) + np.repeat(starts[blocks] - new_starts[:-1], sizes)]
    return rows, new_starts, int(new_starts[dense.sum()])


def _gather(A: Array, identity: Any, rows: Array, workers: int) -> Array:
    """The given rows of A stacked on `identity`, in C order."""
    dense, own = np.empty((len(rows), A.shape[1])), np.minimum(rows, len(A) - 1)
    place = np.empty(len(A), int)
    place[rows[rows < len(A)]] = np.flatnonzero(rows < len(A))

    def copy(part: Array) -> None:
        if A.flags.c_contiguous:
            first, last = part[0], part[-1] + 1
            A.take(own[first:last], axis=0, out=dense[first:last], mode="clip")
            return
        for first in range(part[0], min(part[-1] + 1, len(A)), 32):  # a transpose, strip by strip
            last = min(first + 32, part[-1] + 1, len(A))
            dense[place[first:last]] = A[first:last]

    if dense.size:
        parts = min(threads.worth_using(workers, dense.size), len(rows))
        threads.each(copy, np.array_split(np.arange(len(rows)), parts))
    if (extra := rows >= len(A)).any():
        dense[extra] = identity[rows[extra] - len(A)].toarray()
    return dense
