"""A piecewise-linear form as: minimize c'z subject to Mz = b and lower <= z <= upper.

The slots (x, Ax) are origin + Tz. A function of one slot gets a column for each linear piece, and
a block gets its epigraph. M is then [A, -I] T, above the rows that those epigraphs need.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from . import settings
from .pieces import Pieces


@dataclass(eq=False)
class StandardLP:
    """Rows and columns are scaled by powers of two, which changes no digit."""

    M: sp.csc_array
    b: Array
    c: Array
    lower: Array
    upper: Array
    units: Array
    """For each row, a column with no other entry."""
    T: sp.csr_array
    origin: Array
    row_scale: Array
    width: int

    def point(self, z: Array, prices: Array) -> Point:
        x = (self.origin + self.T @ z)[: self.width]
        return Point(x, 0.0 - (prices * self.row_scale)[: len(self.origin) - self.width])


def standard_lp(form: SaddleForm, point: Point) -> tuple[StandardLP, Array, Array]:
    """The LP, and the form's point as its z and its rows' prices."""
    A = form.matrix.to_csr()
    height, width = form.shape
    f = Separable.stack([form.g, form.h])
    slopes = np.concatenate([-(point.y @ A), point.y])
    pieces = Pieces(np.concatenate([point.x, A @ point.x]), slopes)
    pieces.add_table(np.flatnonzero(f.plain), f.table[f.plain])
    for group in f.groups:
        pieces.add_group(group)
    T, own = pieces.matrices()
    link = sp.hstack([A, -sp.eye_array(height)], format="csr")
    M = sp.vstack([link @ T, own], format="csc")
    b = np.concatenate([-(link @ pieces.origin), *pieces.sides])
    c, lower, upper, z = np.concatenate(pieces.columns, axis=1)

    single = np.flatnonzero(np.diff(M.indptr) == 1)
    units = np.full(len(b), -1)
    single = single[single >= width]  # a row's own slack, so that no variable is basic by default
    units[M.indices[M.indptr[single]]] = single
    lacking = np.flatnonzero(units < 0)
    if lacking.size:
        units[lacking] = M.shape[1] + np.arange(len(lacking))
        M = sp.hstack([M, sp.eye_array(len(b), format="csc")[:, lacking]], format="csc")
        c, lower, upper, z = (np.pad(v, (0, len(lacking))) for v in (c, lower, upper, z))
        T.resize(T.shape[0], M.shape[1])

    prices = np.concatenate([-point.y, *pieces.prices])
    rows, columns = _scales(M, np.abs(M) @ np.abs(z) + np.abs(b), prices)
    data = M.data * rows[M.indices] * np.repeat(columns, np.diff(M.indptr))
    M = sp.csc_array((data, M.indices.astype(np.int32), M.indptr.astype(np.int32)), M.shape)
    T.data *= columns[T.indices]
    lp = StandardLP(
        M=M,
        b=b * rows,
        c=c * columns,
        lower=lower / columns,
        upper=upper / columns,
        units=units,
        T=T,
        origin=pieces.origin,
        row_scale=rows,
        width=width,
    )
    return lp, z / columns, prices / rows


def levelled_rows(M: sp.csc_array) -> Array:
    """The scales of the rows that level the mean entries of rows and columns.

    Geometric means would let negligible entries, such as high powers of a small number, decide.
    """
    lengths = np.diff(M.indptr)
    shared = abs(M)[:, lengths > 1]  # a column of one entry suits any scale of its row
    rows = np.ones(M.shape[0])
    transposed = shared.T
    in_rows = np.bincount(shared.indices, minlength=len(rows))
    in_columns = lengths[lengths > 1]
    for _ in range(settings.LEVELLING_PASSES):
        columns = _inverse_means(transposed @ rows, in_columns)
        rows = _inverse_means(shared @ columns, in_rows)
    return rows


def _scales(M: sp.csc_array, terms: Array, prices: Array) -> tuple[Array, Array]:
    """Level the rows, then bring each column's peak to one.

    `terms` holds the size of each row's terms at the point.
    """
    sizes = abs(M)
    lengths = np.diff(M.indptr)
    rows = levelled_rows(M)
    worth = np.abs(prices) @ terms
    if worth > 0:
        # A row of tiny entries beside an ordinary slack would otherwise get huge terms.
        usual = worth / (np.abs(prices) / rows).sum()
        rows /= np.maximum(rows * terms / (settings.LARGEST_ROW_TO_MEAN * usual), 1.0)
    rows = _power_of_two(rows)
    peaks = np.zeros(len(lengths))
    np.maximum.at(peaks, np.repeat(np.arange(len(lengths)), lengths), sizes.data * rows[M.indices])
    return rows, 1 / _power_of_two(np.where(peaks > 0, peaks, 1.0))


def _inverse_means(sums: Array, counts: Array) -> Array:
    """One over the mean entry of each row or column, or one if it has none."""
    return np.divide(counts, sums, np.ones(len(sums)), where=sums > 0)


def _power_of_two(values: Array) -> Array:
    most = settings.MOST_SCALE_EXPONENT
    return 2.0 ** np.round(np.log2(values)).clip(-most, most)
