"""The tolerance at which the objective's smallest term is right too.

The gap is relative to the whole objective. Beside a penalty that cannot be avoided, all of the
other costs may lie within it, and any plan for them would pass.
"""

import math

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, inline, kernel
from purecd_atoms.piecewise import CURVATURE, KINK, LEFT, RIGHT
from purecd_model.form.outcome import Check

# Each term must be right to this many times eps, so one with 1% of the objective needs no more.
TERM_TOLERANCE = 100.0
# An argument counts as at least this share of its size away from its kink. A penalty that only
# holds a constraint in place is then not taken for a tiny term.
LEAST_OF_SIZE = 1e-2
LOST = 1e-13  # the share of the objective below which a term is lost in its rounding
FINEST_EPS = 1e-12  # about what double precision lets a solve reach
DECADES = 64  # of slopes that are told apart, half of them below 1
EMPTY_DECADES = 2  # between two sets of slopes in one term, for them to count as two terms


def may_hide_a_term(error: float) -> bool:
    _add_up.load()  # with the first check, so that no later solve of a like model waits for it
    return error > FINEST_EPS


def eps_for_terms(eps: float, sizes: list[float]) -> float:
    """`sizes` are those of all the terms."""
    total = sum(sizes)
    least = min((size for size in sizes if size > LOST * total), default=0.0)
    needed = TERM_TOLERANCE * eps * least / total if least else eps
    return min(eps, max(needed, FINEST_EPS))


def still_needed(eps: float | None, check: Check) -> float | None:
    """For a point that was checked in a better basis too, where its errors have more digits."""
    return eps if eps is not None and eps < max(check.dual_error, check.gap) else None


def term_sizes(
    f: Separable,
    t: Array,
    sizes: Array,
    slopes: Array,
    values: Array,
    ends: Array,
    are_atoms: bool = False,
) -> list[float]:
    """The size of each term of f at t, whose entries are sums of these `sizes`. Term k ends before
    the coordinate ends[k].

    One vector of costs may hold two terms, as may a cost and a penalty on one variable. So a term
    is split where its coefficients leave a wide gap, and its curved part is a term of its own.
    Only the coordinates outside the table read `slopes` and `values`, which add up over a block.
    If the terms `are_atoms`, one that has both kinds of coordinates stays one term.
    """
    by_decade = np.zeros((2 * len(ends), DECADES + EMPTY_DECADES))
    if f.has_plain:
        _add_up(f.table, t, sizes, ends, by_decade)
    result: list[float] = []
    for group in f.groups:
        if group.family.primal.project is None:  # else it is a constraint
            value = np.abs(values[group.index].sum(axis=1))
            least = LEAST_OF_SIZE * np.abs(slopes[group.index] * sizes[group.index]).sum(axis=1)
            terms = np.searchsorted(ends, group.index[:, 0], side="right")
            own = np.bincount(terms, np.maximum(value, least), len(ends))
            if are_atoms:
                of_table, mixed = by_decade.reshape(len(ends), -1), np.unique(terms)
                own[mixed] += of_table[mixed].sum(axis=1)
                of_table[mixed] = 0.0
            result.extend(own)
    return result + by_decade[by_decade > 0].tolist()


@inline
def _decade(coefficient: float) -> int:
    return min(max(int(math.log10(coefficient) + DECADES // 2), 0), DECADES - 1)


@kernel("in f8[][], in f8[], in f8[], in i8[], f8[][]")
def _add_up(f: Array, t: Array, sizes: Array, ends: Array, by_decade: Array) -> None:
    """Rows 2k and 2k + 1 get the linear and the curved part of term k, with one sum for each run of
    decades that has no wide gap in it."""
    term = 0
    for i in range(len(t)):
        while i >= ends[term]:
            term += 1
        distance = abs(t[i] - f[i, KINK])
        reach = max(distance, LEAST_OF_SIZE * sizes[i])
        if f[i, CURVATURE] > 0:
            size = 0.5 * f[i, CURVATURE] * distance * reach
            by_decade[2 * term + 1, _decade(f[i, CURVATURE])] += size
        own, other = abs(f[i, LEFT]), abs(f[i, RIGHT])
        if t[i] >= f[i, KINK]:
            own, other = other, own
        if own > 0:
            by_decade[2 * term, _decade(own)] += own * reach
        if 0 < 10**EMPTY_DECADES * other < own:  # past a penalty's kink, the cost is still paid
            by_decade[2 * term, _decade(other)] += other * abs(t[i])
    for row in range(len(by_decade)):
        for decade in range(DECADES):
            for later in range(decade + 1, decade + 1 + EMPTY_DECADES):
                if by_decade[row, later] > 0:
                    by_decade[row, later] += by_decade[row, decade]
                    by_decade[row, decade] = 0.0
