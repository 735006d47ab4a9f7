"""Rows, bounds and costs that are rounding beside the rest of their own constant.

These were computed before we saw them, so their terms are gone and only their look is left. Each
rule asks for much, since taking real data as zero is a wrong answer. docs/reading.md states them.
"""

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE, LEFT, LOWER, RIGHT, UPPER
from purecd_model.form.matrix import LinearMap
from purecd_model.form.matrix.arrays import Matrix
from purecd_model.form.matrix.building.constants import row_sizes
from purecd_model.form.matrix.building.rounding import DATA_ROUNDING, LARGEST_NOISE

# Noise lies this far below all the rest, while data of a wide range fills the gap.
NOISE_GAP = 1e-10
# Noise that has been multiplied since is at most this large. People use 1e-9 as a unit.
LARGEST_SCALED_NOISE = 1e-11
# A row below this share of the rest, a twentieth of an ulp, was scaled on purpose.
FAINTEST_NOISE = 1e-17
# A difference of close numbers is a small multiple of their last place, so it has so few bits.
FEW_BITS = 10
# Solvers and model files write this for a side that means no limit.
MEANS_NO_LIMIT = 1e20
# A side that can move the objective or another row by this much is real.
FELT_SIDE = 1e-6
# A cost that can move the objective by this share of the least other cost is real.
FELT_COST = 1e-9


def has_few_bits(values: Array) -> Array:
    return np.ldexp(np.frexp(values)[0], FEW_BITS) % 1 == 0


def stands_apart(sizes: Array, few_bits: Array) -> Array:
    """Which of one constant's magnitudes are rounding beside the rest of them."""
    largest_noise = np.where(few_bits, LARGEST_NOISE, LARGEST_SCALED_NOISE)
    small = (sizes <= DATA_ROUNDING * sizes.max()) & (sizes < largest_noise)
    gap = sizes[small].max(initial=0.0) <= NOISE_GAP * sizes[~small].min(initial=np.inf)
    return small & (sizes > 0) & gap


def is_tiny(values: Array) -> Array:
    return (np.abs(values) < LARGEST_NOISE) & (values != 0)


def noisy_sides(offset: Array, sizes: Array, equal: Array) -> Array:
    """Which constant sides of one constraint, whose rows have these sizes, shut out zero by noise.

    A side must stand apart in its row's own unit too, which one that was scaled with it does not.
    """
    finite = np.where(np.abs(offset) < MEANS_NO_LIMIT, np.abs(offset), 0.0)
    relative = finite / np.where(sizes > 0, sizes, 1.0)
    few_bits = has_few_bits(finite)
    apart = stands_apart(finite, few_bits) & stands_apart(relative, few_bits)
    return apart & (equal | (offset > 0))


def noisy_rows(rows: Matrix, offset: Array, is_complex: bool) -> Array:
    """Which rows of one constraint are noise. Those of a complex one come in two parts."""
    sizes = row_sizes(rows)
    tiny = np.flatnonzero(is_tiny(sizes))
    entries = sp.coo_array(rows[tiny])
    few_bits = np.zeros(len(sizes), bool)
    few_bits[tiny] = np.bincount(entries.row, ~has_few_bits(entries.data), len(tiny)) == 0
    noise = stands_apart(sizes, few_bits)
    least = sizes[~noise & (sizes > 0)].min(initial=np.inf)
    # A row that was scaled on purpose shows it by its side, or by lying below any rounding.
    not_scaled = (offset == 0) & (is_complex | (sizes >= FAINTEST_NOISE * least))
    return noise & (few_bits | not_scaled)


def noisy_costs(
    cost: Array, blocks: list[slice], g: Separable, A: LinearMap, h: Separable
) -> Array:
    """The columns that a noisy cost would push toward no bound. `g` does not hold the cost yet."""
    tiny = is_tiny(cost)
    found = [np.zeros(0, np.intp)]
    for block in blocks:
        if not tiny[block].any():
            continue
        sizes = np.abs(cost[block])
        apart = stands_apart(sizes, has_few_bits(sizes))
        columns = block.start + np.flatnonzero(apart)
        table = g.table[columns]
        rising = cost[columns] < 0
        endless = np.isinf(np.where(rising, table[:, UPPER], table[:, LOWER]))
        flat = (np.where(rising, table[:, RIGHT], table[:, LEFT]) == 0) & (table[:, CURVATURE] == 0)
        columns = columns[endless & flat & g.plain[columns]]
        if columns.size:
            gain = np.abs(cost[columns]) * _reach(columns, g, A, h)
            found.append(columns[gain <= FELT_COST * sizes[~apart & (sizes > 0)].min()])
    return np.concatenate(found)


def _reach(columns: Array, g: Separable, A: LinearMap, h: Separable) -> Array:
    """How far the numbers in its rows suggest that each column may go: a small unit shows here."""
    own = sp.coo_array(A.take_columns(columns).explicit())
    rows, place = np.unique(own.row, return_inverse=True)
    totals = _largest_end(h)[rows] + abs(A.take_rows(rows)) @ (1 + _largest_end(g))
    extent = np.zeros(len(columns))
    np.maximum.at(extent, own.col, totals[place] / np.abs(own.data))
    return extent


def _largest_end(function: Separable) -> Array:
    ends = np.abs(function.table[:, LOWER : UPPER + 1])
    return np.where(np.isfinite(ends), ends, 0.0).max(axis=1)
