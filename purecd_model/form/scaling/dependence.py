"""Finding columns that nearly depend on others, such as a timestamp beside an intercept.

Such a column is replaced by what is left of it once the others are subtracted. This file
chooses the columns and rows to inspect, and `elimination` does the subtracting.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from purecd_atoms.compiled import Array

from ..matrix import LinearMap, Matrix
from ..matrix.arrays import as_dense
from ..matrix.columns import column_patterns, copy_columns, inverse, scale_columns, unit_columns
from ..matrix.samples import outside_operators, separate_tasks, spread
from .elimination import eliminate, stand_clear
from .offsets import shows_an_offset

# An entry counts as cancelled if no more than this share of it is left.
CANCELLED_SHARE = 0.1
# With fewer rows for each column, near dependence is the rule and says nothing.
TELLING_ROWS_PER_COLUMN = 2
# So many columns are inspected whatever the number of rows, since that costs little.
ALWAYS_INSPECTED = 40
# A first look at a dense matrix takes so many rows for each column, just enough for full rank.
SAMPLED_ROWS_PER_COLUMN = 1.2
# The Gram matrix of more columns of a dense matrix would cost more than a solve.
MOST_DENSE_COLUMNS = 4000
# A sparse matrix is solved sooner, and so repays a smaller one.
MOST_SPARSE_COLUMNS = 600
# Among more columns, only those with this cosine to a constant column can have a large offset.
OFFSET_COSINE = 0.3
# A column with this cosine is itself nearly constant, and cannot help to build a constant one.
CONSTANT_COSINE = 0.99
# LSQR builds a constant column from indicator columns within so many steps.
SPANNING_STEPS = 200
# A row counts if it has this share of the heaviest row's squared length.
COUNTING_ROW_SHARE = 1e-6
# Columns that meet the same rows are inspected about so many at a time, to save calls.
ALIKE_COLUMNS_AT_ONCE = 100


class Dependence(NamedTuple):
    C: sp.csc_array
    """A sparse matrix such that the columns of A (I + C) stand clear of one another."""
    unresolved: Array
    """Columns whose rank cannot be told, so that no C can be trusted to."""


def eliminations(A: LinearMap, columns: Array, weights: Array, free: Array) -> Dependence | None:
    """None if none of `columns` is close to the span of the rest of them.

    Rows count by their `weights` where enough of them have one. The `free` columns are subtracted
    from the others where there is a choice.
    """
    A, columns = outside_operators(A, columns)
    A = A.written_out()
    count = len(columns)
    if not count or _needs_no_search(A, columns, weights):
        return None
    part = copy_columns(A, columns)
    if LinearMap.of(part).has_only_signs():
        return None
    units = inverse(np.asarray(abs(part).sum(axis=0)))  # in which no square overflows
    part = scale_columns(part, units)
    weights = _row_weights(part, weights, A.is_full)
    B, scale = unit_columns(sp.diags_array(weights) @ part)
    scale *= units
    filled = LinearMap.of(B).column_counts() / B.shape[0]
    preference = np.where(free[columns], 1.0, 0.5) * (1 - 0.1 * filled)
    subsets = _subsets(part, B, weights, scale > 0, A.is_full)
    tried = (_eliminate_within(B, *subset, preference) for subset in subsets)
    changes = [change for change in tried if change is not None]
    if not changes:
        return None
    found = sp.csc_array(sum((change.C for change in changes[1:]), changes[0].C))
    found = sp.coo_array(found * _in_the_data(B, found) if count > ALWAYS_INSPECTED else found)
    found.eliminate_zeros()
    if not found.nnz:
        return None
    entries = found.data * scale[found.row] / scale[found.col]
    C = sp.csc_array((entries, (columns[found.row], columns[found.col])), (A.shape[1],) * 2)
    return Dependence(C, columns[np.concatenate([change.unresolved for change in changes])])


def has_plain_columns(factor: Matrix) -> bool:
    """Whether the factor of an operator has none of the columns that `eliminations` looks for."""
    A = LinearMap.of(factor)
    height, width = A.shape
    columns = np.arange(width)
    if shows_an_offset(
        LinearMap.of(A.to_csr()), columns
    ):  # a sample of a blur's rows would mislead
        return False
    is_telling = height >= np.sqrt(TELLING_ROWS_PER_COLUMN) * width  # as are both factors then
    return not is_telling or eliminations(A, columns, np.ones(height), columns >= 0) is None


def tasks_are_clear(A: LinearMap, loose: Array, weights: Array) -> bool:
    """Whether A falls into tasks, in each of which the `loose` columns plainly stand clear."""
    tasks = separate_tasks(A, loose, MOST_DENSE_COLUMNS, ALWAYS_INSPECTED)
    if tasks is None:
        return False
    for task in tasks:
        if task.width:
            places = _sampled_rows(weights[task.rows], task.width)
            sample = LinearMap.of(task.sample(places))
            if not _sample_is_clear(sample, np.arange(task.width), weights[task.rows[places]]):
                return False
    return True


def _needs_no_search(A: LinearMap, columns: Array, weights: Array) -> bool:
    if A.is_full:
        return len(columns) <= MOST_DENSE_COLUMNS and _sample_is_clear(A, columns, weights)
    if A.has_only_signs():  # such entries have no trailing digits in which to differ
        return True
    if len(columns) <= MOST_SPARSE_COLUMNS:
        return False
    lengths, _, alike = (figure[columns] for figure in _patterns(A.explicit()))
    all_short = lengths.max() < OFFSET_COSINE**2 * np.count_nonzero(weights)
    return all_short and not alike.any()


def _patterns(A: Matrix) -> tuple[Array, Array, Array]:
    """`column_patterns`, and which columns share theirs with another, and are not short."""
    lengths, pattern = column_patterns(A)
    return lengths, pattern, (np.bincount(pattern)[pattern] > 1) & (lengths > 2)


def _in_the_data(B: Matrix, C: sp.csc_array) -> Array:
    """Which columns cancel in most of their rows, and in more rows than chance would give.

    In an LP, one heavy row is enough to make a few short columns look alike.
    """
    subtracted = np.diff(C.indptr)
    changed = np.flatnonzero(subtracted)
    before = B[:, changed]
    after = before + B @ C[:, changed]
    cancelled = (CANCELLED_SHARE * abs(before) > abs(after)).sum(axis=0)
    beyond_chance = TELLING_ROWS_PER_COLUMN * (subtracted[changed] + 1)
    least = np.maximum((before != 0).sum(axis=0) / 2, beyond_chance)
    found = np.zeros(C.shape[1], bool)
    found[changed] = cancelled >= np.minimum(least, 0.9 * B.shape[0])
    return found


def _sampled_rows(weights: Array, columns: int) -> Array:
    """Rows that have a weight, if there are enough of them."""
    rows = np.flatnonzero(weights)
    wanted = int(SAMPLED_ROWS_PER_COLUMN * columns) + 100
    if len(rows) >= min(wanted, len(weights)):
        return rows[spread(len(rows), wanted)]
    return spread(len(weights), wanted)


def _sample_is_clear(A: LinearMap, columns: Array, weights: Array) -> bool:
    """Columns that stand clear on some of the rows do so on all of them."""
    rows = _sampled_rows(weights, len(columns))
    weighted = weights[rows].all()
    sample = A.sample(rows)
    if len(columns) < A.shape[1]:
        sample = sample.take(columns, axis=1)
    sample *= (weights[rows] if weighted else _row_weights(sample, 0 * rows, True))[:, None]
    return stand_clear(sample)


def _row_weights(part: Matrix, weights: Array, is_full: bool) -> Array:
    """The given weights, or those of unit rows if the given ones leave too few rows that count.

    They must count in the long columns. An indicator makes its own rows count however light they
    are, while what the long columns differ by in those rows is lost to rounding.

    No row is made heavier than the typical one that counts. The penalty on a huge column's
    coefficient is a short row, and at unit length it would make that column seem to stand clear.
    """
    squares = part * part
    enough = TELLING_ROWS_PER_COLUMN * part.shape[1]
    shares = inverse(weights**2 @ squares)
    if not is_full:
        long = (part != 0).sum(axis=0) >= enough
        shares = shares * long if long.any() else shares
    lengths = squares @ shares * weights**2
    if np.count_nonzero(lengths > COUNTING_ROW_SHARE * lengths.max()) >= enough:
        return weights
    unit = np.sqrt(inverse(squares @ inverse(squares.sum(axis=0))))
    counting = unit[lengths >= COUNTING_ROW_SHARE * lengths.max()]
    return np.minimum(unit, np.median(counting)) if counting.any() else unit


def _subsets(
    part: Matrix, B: Matrix, weights: Array, used: Array, is_full: bool
) -> Iterator[tuple[Array, Array | None]]:
    """Disjoint sets of columns that are few enough to inspect together.

    With each comes None, or a combination of other columns that may be subtracted from them.
    """
    most = MOST_DENSE_COLUMNS if is_full else MOST_SPARSE_COLUMNS
    if used.sum() <= most:
        yield np.flatnonzero(used), None
        return
    cosines = np.abs(weights @ B) / np.linalg.norm(weights)  # with a constant column
    count = min(most, np.count_nonzero(cosines > OFFSET_COSINE))
    offset = np.argsort(-cosines, kind="stable")[:count]
    if len(offset):
        entries = as_dense(part[:, offset[:1]])
        others = used & (cosines < CONSTANT_COSINE)
        constant = None
        if not others[offset[0]] and np.ptp(entries[entries != 0]) > 0:
            constant = np.zeros(B.shape[1])
            constant[others] = lsqr(B[:, others], weights, 0, 1e-15, 1e-15, 0, SPANNING_STEPS)[0]
            constant[np.abs(constant) < 1e-13 * np.abs(constant).max()] = 0
            offset = offset[~others[offset]]
        yield offset, constant
    if not is_full:  # columns that meet the same rows, as a group's intercept and slope do
        _, group, alike = _patterns(part)
        shared = np.flatnonzero(used & alike & (cosines <= OFFSET_COSINE))
        shared = shared[np.argsort(group[shared], kind="stable")]
        batch = np.searchsorted(group[shared], group[shared]) // ALIKE_COLUMNS_AT_ONCE
        for subset in np.split(shared, np.flatnonzero(np.diff(batch)) + 1):
            if 1 < len(subset) <= MOST_DENSE_COLUMNS:
                yield subset, None


def _eliminate_within(
    B: Matrix, subset: Array, extra: Array | None, preference: Array
) -> Dependence | None:
    """That of the columns `subset`, in the units of B."""
    if not len(subset):
        return None
    choose = sp.eye_array(B.shape[1], format="csc")[:, subset]
    chosen = B if len(subset) == B.shape[1] else B[:, subset]
    preference = preference[subset]
    if extra is not None and extra.any():
        choose = sp.hstack([choose, sp.csc_array(extra[:, None] / np.linalg.norm(B @ extra))])
        chosen = B @ choose
        preference = np.append(preference, 2.0)
    found = eliminate(chosen, preference)
    if found is None:
        return None
    T, unresolved = found
    place = sp.eye_array(B.shape[1], format="csr")[subset]
    C = choose @ sp.csc_array((T - np.eye(len(T)))[:, : len(subset)]) @ place
    return Dependence(C, subset[unresolved[unresolved < len(subset)]])
