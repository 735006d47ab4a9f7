"""Whether presolve is worth starting, judged from g, h, the line counts and a sample of A."""

import numpy as np

from purecd_atoms.piecewise import LOWER, UPPER

from ..matrix.blocks import is_mostly_stencils
from ..saddle import SaddleForm
from . import tables
from .entries import Entries
from .envelopes import one_sided, pressed_twice

# Below so many entries a round costs about a millisecond, so it is just tried.
ALWAYS_TRIED_ENTRIES = 30_000
# Above so many it is never tried, since the working copy takes several times the memory of A.
MOST_PRESOLVED_ENTRIES = 20_000_000
# Between the two, this share of the rows or the columns must look removable to repay a round.
REMOVABLE_SHARE = 0.01
# About so many rows show whether a dense matrix is mostly zeros,
ROWS_SAMPLED_FOR_ZEROS = 16
# and so many constraints whether the bounds on x decide any.
ROWS_SAMPLED_FOR_ACTIVITY = 32


def promising(form: SaddleForm) -> bool:
    A, g, h = form.matrix, form.g.table, form.h.table
    m, n = form.shape
    if m == 0 or n == 0:
        return True
    if A.is_in_blocks:  # no line of one can go without writing it out
        return False
    # Losses and penalties alone are data fitting, where only an accident could be removed.
    constraint = form.h.plain & (tables.is_bounded(h) | tables.is_line(h))
    fixed = np.count_nonzero(g[:, LOWER] == g[:, UPPER])
    if A.entries <= ALWAYS_TRIED_ENTRIES:
        return bool(fixed or constraint.any())
    is_fit = np.count_nonzero(constraint) <= REMOVABLE_SHARE * m
    if is_fit and (fixed <= REMOVABLE_SHARE * n or is_mostly_stencils(A)):
        return False  # the known pixels of a picture stay, or its differences would be ragged
    if A.entries > MOST_PRESOLVED_ENTRIES:
        return False
    if A.is_full:
        some = A.take_rows(slice(None, None, 1 + m // ROWS_SAMPLED_FOR_ZEROS))
        return 10 * some.count_nonzero() < some.entries
    if fixed > REMOVABLE_SHARE * n:
        return True

    row_count, column_count = A.row_counts(), A.column_counts()
    short = constraint & (row_count <= 1 + (h[:, LOWER] == h[:, UPPER]))
    singletons = np.count_nonzero(column_count == 1)
    if np.count_nonzero(short) > REMOVABLE_SHARE * m or singletons > REMOVABLE_SHARE * min(
        n, 10 * m
    ):
        return True
    double = column_count == 2
    if REMOVABLE_SHARE * m < 2 * np.count_nonzero(double) <= np.count_nonzero(one_sided(h)):
        pairs = pressed_twice(Entries.of(A).on_crosses(double), g, h, one_sided(h))
        if len(pairs.line) > REMOVABLE_SHARE * m:
            return True
    rows = constraint.nonzero()[0]
    rows = rows[:: 1 + len(rows) // ROWS_SAMPLED_FOR_ACTIVITY]
    sample = Entries.of(A.take_rows(rows))
    low, high = (sample.total(t, len(rows)) for t in sample.extremes(g[:, LOWER], g[:, UPPER]))
    lower, upper = h[rows, LOWER], h[rows, UPPER]
    idle = (low >= lower) & (high <= upper)
    forcing = (low >= upper) | (high <= lower)
    return bool((idle | forcing).any())
