"""The plan for a form that is a few large blocks of rows. Nothing is written out or copied twice.

A block B gets diagonal steps from Schur's test: for any positive r and c, the steps
sigma = r / (|B| c) and tau = c / (|B|' r) give sqrt(sigma) B sqrt(tau) a norm of at most one. That
takes only products with |B|, which an operator has. The sum of the blocks' 1 / tau serves for all
of them together, whatever weight each block is given.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import CURVATURE

from ..matrix import Layout, LinearMap
from ..matrix.arrange import Arranged
from ..matrix.blocks import (
    OPERATOR,
    BlockLayout,
    RowBlock,
    entry_sizes,
    is_mostly_stencils,
    row_kinds,
    with_differences,
)
from ..presolve.tables import is_bounded
from ..saddle import SaddleForm
from .cones import is_mostly_one_matrix
from .plan import Plan

# Differences may come with this share of constraints. With more, as in an LP, rows do better.
MOST_CONSTRAINT_SHARE = 0.1
# Rows with more entries than this on average are mostly data, which gains more from sampling.
MOST_MEAN_ROW = 6
# A decomposition of fewer nanoseconds costs less than the calls of an iteration on all rows do.
LEAST_DECOMPOSITION = 5e4
# A block of a group with at most so many entries is spread out, one entry to each run of rows.
WIDEST_SPREAD = 16
# Lines whose entries differ in size by less than this factor keep one unit.
ONE_UNIT = 3.0
# So many passes over the rows and the columns find their units.
UNIT_PASSES = 4
# Lanczos' method comes within a few percent of a norm in so many steps.
LANCZOS_STEPS = 12
# It approaches the squared norm from below, so its estimate is raised by this factor.
LANCZOS_MARGIN = 1.1
# Schur's bound is kept once the estimate has come to this share of it.
TIGHT_SHARE = 0.75


def suits_blocks(form: SaddleForm) -> bool:
    """Whether single rows are too cheap, or too few, to be worth sampling."""
    A = form.matrix
    if A.is_too_long_to_write:
        return True
    groups = form.g.groups + form.h.groups
    largest = max((g.family.primal.prox_work(g.index.shape[1]) for g in groups), default=0.0)
    if form.decomposition_work > A.product_work and largest >= LEAST_DECOMPOSITION:
        return A.is_explicit or A.is_in_blocks
    if is_mostly_one_matrix(form):
        return True
    if A.is_in_blocks:  # sums along axes
        return bool(form.g.groups) or bool(form.g.table[:, CURVATURE].all())
    if _constraints(form.h).mean() > MOST_CONSTRAINT_SHARE:
        return False
    # Blocks speed up the short rows and the balls. With no balls, those rows must be the cost.
    may_gain = bool(form.h.groups) or A.entries <= MOST_MEAN_ROW * A.shape[0]
    return may_gain and is_mostly_stencils(A)


@dataclass(frozen=True, eq=False)
class BlockPlan(Plan):
    """The scales are the roots of the steps that all blocks have at a weight of one."""

    sigma: Array
    inverse_taus: Array
    """A row for each block."""
    shares: Array
    """The blocks' weights over their geometric mean, which each solve leaves for the next."""
    h_kinds: Array
    groups: tuple[Array, ...]

    @classmethod
    def of(cls, form: SaddleForm, seed: int, threads: int, balance: bool = True) -> "BlockPlan":
        A = form.matrix
        kinds, ranks = row_kinds(A)
        order, cuts = _in_blocks(form.h, kinds, ranks)
        h = form.h.take(order)
        row_units, column_units = _units(form) if balance else map(np.ones, form.shape)
        blocks, sigmas, inverse_taus = [], [], []
        for start, stop in pairwise(cuts):
            rows = order[start:stop]
            B = with_differences(A.take_rows(rows))
            blocks.append(RowBlock(slice(start, stop), B, B.T))
            is_operator = kinds[rows[0]] >= OPERATOR
            sigma, inverse_tau = _schur_steps(B, row_units[rows], column_units, is_operator)
            sigmas.append(sigma)
            inverse_taus.append(inverse_tau)
        sigma = shared(h, np.concatenate(sigmas), np.minimum)
        rng = np.random.default_rng(seed)
        for block, inverse_tau in zip(blocks, inverse_taus, strict=True):
            own = sigma[block.rows]
            own[np.isinf(own)] = own.max(where=np.isfinite(own), initial=0.0) or 1.0
            norm = np.sqrt(_squared_norm(block, own, inverse_tau, rng))
            own /= norm
            inverse_tau *= norm
        row_scale = np.sqrt(sigma)
        column_scale = np.sqrt(primal_steps(form.g, sum(inverse_taus, np.zeros(form.g.size))))
        empty = Layout.of_dense(np.empty((len(order), 0))).arrays
        layout = BlockLayout(
            *empty,
            form.g.size,
            blocks=tuple(blocks),
            row_scale=row_scale,
            column_scale=column_scale,
        )
        arranged = Arranged(layout, order, np.arange(form.g.size), cuts)
        return cls(
            deflation=None,
            dualized=False,
            lifted=order[:0],
            arranged=arranged,
            row_scale=row_scale,
            column_scale=column_scale,
            whitening=None,
            sigma=sigma,
            inverse_taus=np.array(inverse_taus),
            shares=np.ones(len(blocks)),
            h_kinds=_function_kinds(form.h),
            groups=_group_indices(form),
        )

    def fits(self, form: SaddleForm) -> bool:
        groups = _group_indices(form)
        return (
            np.array_equal(self.h_kinds, _function_kinds(form.h))
            and len(groups) == len(self.groups)
            and all(map(np.array_equal, groups, self.groups))
        )


def primal_steps(g: Separable, inverse_tau: Array) -> Array:
    """A column that no row meets takes the longest step of the others."""
    inverse_tau = shared(g, inverse_tau, np.maximum)
    if not inverse_tau.all():
        least = inverse_tau.min(where=inverse_tau > 0, initial=np.inf)
        inverse_tau = np.where(inverse_tau > 0, inverse_tau, least if least < np.inf else 1.0)
    return 1 / inverse_tau


def shared(f: Separable, values: Array, combine: np.ufunc) -> Array:
    """The coordinates of a block of f share a step and a unit, so all get the combined value."""
    values = values.copy()
    for group in f.groups:
        if group.index.shape[1] > 1:
            values[group.index] = combine.reduce(values[group.index.T.copy()], axis=0)[:, None]
    return values


def _group_indices(form: SaddleForm) -> tuple[Array, ...]:
    return tuple(group.index for group in form.g.groups + form.h.groups)


def _constraints(h: Separable) -> Array:
    marks = is_bounded(h.table)
    for group in h.groups:
        marks[group.index] = group.family.primal.project is not None
    return marks


def _function_kinds(h: Separable) -> Array:
    """Squares, other losses and constraints have multipliers in different units, as groups do."""
    kinds = np.where(is_bounded(h.table), 2, h.table[:, CURVATURE] > 0)
    for number, group in enumerate(h.groups):
        kinds[group.index] = 3 + number
    return kinds


def _in_blocks(h: Separable, kinds: Array, ranks: Array) -> tuple[Array, Array]:
    """An order of the rows, and where each block begins in it, followed by the end."""
    plain = np.flatnonzero(h.plain)
    labels = 3 * kinds[plain] + _function_kinds(h)[plain]
    blocks = [plain[labels == label] for label in np.flatnonzero(np.bincount(labels))]
    blocks = [rows[np.argsort(ranks[rows], kind="stable")] for rows in blocks]
    for group in h.groups:
        index = group.index
        if index.shape[1] <= WIDEST_SPREAD:
            index = index[np.argsort(ranks[index[:, 0]], kind="stable")].T
        blocks.append(index.ravel())
    return np.concatenate(blocks), np.cumsum([0, *map(len, blocks)])


def _units(form: SaddleForm) -> tuple[Array, Array]:
    """Scales that give the entries of each row and of each column a mean size of one."""
    A = entry_sizes(form.matrix)
    g, h = form.g, form.h
    row_counts, column_counts = (
        shared(h, A.row_counts(), np.add),
        shared(g, A.column_counts(), np.add),
    )
    columns = np.ones(g.size)
    rows = _inverse_means(shared(h, A @ columns, np.add), row_counts)
    for _ in range(UNIT_PASSES):
        found = _inverse_means(shared(g, rows @ A, np.add), column_counts)
        if found.max() < ONE_UNIT * found.min():
            break
        columns = found
        rows = _inverse_means(shared(h, A @ columns, np.add), row_counts)
    return rows, columns


def _inverse_means(sums: Array, counts: Array) -> Array:
    """An empty line gets a typical value."""
    if sums.all():
        return counts / sums
    inverse = counts / np.where(sums > 0, sums, np.inf)
    return np.where(sums > 0, inverse, np.median(inverse[sums > 0]) if sums.any() else 1.0)


def _schur_steps(B: LinearMap, r: Array, c: Array, is_operator: bool) -> tuple[Array, Array]:
    """sigma, which is infinite in an empty row, and 1 / tau."""
    if r.max() < ONE_UNIT * r.min():
        r = np.full(len(r), np.median(r))
    sizes, column_sizes = B.products(c, r, absolute=True)
    if is_operator:  # its short rows lie at its edges, where longer steps only add to its norm
        sizes = np.maximum(sizes, np.median(sizes * r) / r)
    return np.divide(r, sizes, out=np.full(len(r), np.inf), where=sizes > 0), column_sizes / c


def _squared_norm(
    block: RowBlock, sigma: Array, inverse_tau: Array, rng: np.random.Generator
) -> float:
    """Of the block under its steps. Where signs cancel, it is far below Schur's bound of one."""
    if not inverse_tau.any():
        return 1.0
    scale = 1 / np.sqrt(np.where(inverse_tau > 0, inverse_tau, np.inf))
    v = (rng.random(len(scale)) - 0.4) * (scale > 0)
    v /= np.linalg.norm(v)
    before, diagonal, beside, estimate = v, [], [0.0], 1.0
    for _ in range(LANCZOS_STEPS):
        image, w = np.zeros(len(sigma)), np.zeros(len(v))
        block.A.add_product(scale * v, image)
        block.AT.add_product(sigma * image, w)
        w *= scale
        diagonal.append(v @ w)
        estimate = eigvalsh_tridiagonal(np.array(diagonal), np.array(beside[1:]))[-1]
        if estimate > TIGHT_SHARE:
            return 1.0
        w -= diagonal[-1] * v + beside[-1] * before
        beside.append(float(np.linalg.norm(w)))
        if beside[-1] <= 1e-8 * estimate:
            break
        before, v = v, w / beside[-1]
    return float(LANCZOS_MARGIN * estimate) or 1.0
