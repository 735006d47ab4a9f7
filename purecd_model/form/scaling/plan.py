"""The steps down to the scaled form: deflate, orient, lift, arrange, scale, whiten."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array

from ..presolve.tables import is_bounded
from ..saddle import SaddleForm
from ..sparse import as_dense
from ..tiled import Tiled
from . import whiten
from .arrange import Arranged, arrange
from .block_norms import block_norms
from .deflate import Deflation, dominant
from .equilibrate import equilibrate, normalize_rows, scale_rows
from .orient import lift, oriented, prefers_dual, to_lift
from .tiles import arrange_tiles, blocks_fit


@dataclass(frozen=True, eq=False)
class Plan:
    """All the work that depends on the matrix, kept for the next solve."""

    deflation: Deflation | None
    dualized: bool
    lifted: Array  # columns whose g_j became a row, since kernels inline only the piecewise family
    arranged: Arranged
    row_scale: Array
    column_scale: Array
    whitening: tuple[Array, Array] | None

    @classmethod
    def of(cls, form: SaddleForm, seed: int, threads: int, balance: bool = True) -> "Plan":
        A, dualized = form.A, prefers_dual(form)
        if isinstance(A, Tiled) and (plan := cls._of_tiles(form, dualized, seed, balance)):
            return plan
        A = A.expanded if isinstance(A, Tiled) else A
        deflation, B = None, A.T if dualized else A
        if balance and whiten.eligible(B) and B.shape[1] <= whiten.TESTED:
            whitened = dominant(B) is not None or whiten.correlated(B)  # which deflates it too
        else:
            if deflation := Deflation.of(A) if balance else None:
                A, form = deflation.matrix(A), deflation.extend(form)
                B = A.T if dualized else A
            whitened = balance and whiten.eligible(B) and whiten.correlated(B)
        A, (g, h_star) = B, oriented(form, dualized)
        del B
        lifted = to_lift(g, whitened)
        below = lifted
        if whitened:
            A, below = as_dense(A), lifted[:0]
            A = np.vstack([A, np.eye(g.size)[lifted]]) if len(lifted) else A
        arranged = arrange(A, below, lift(g, h_star, lifted)[1], seed, threads)
        del A
        layout, starts, whitening = arranged.layout, arranged.starts, None
        ones = np.ones(layout.columns)
        if balance:
            row_scale, column_scale = equilibrate(layout, starts, has_constraints(form.h))
        else:
            row_scale, column_scale = normalize_rows(layout, starts, ones), ones
        if whitened:
            whitening = whiten.whiten(layout.dense)
            row_scale *= normalize_rows(layout, starts, ones)
        if len(starts) - 1 < layout.shape[0]:
            shrink = np.repeat(1 / block_norms(layout, starts), np.diff(starts))
            scale_rows(layout, shrink)
            row_scale *= shrink
        return cls(deflation, dualized, lifted, arranged, row_scale, column_scale, whitening)

    @classmethod
    def _of_tiles(cls, form: SaddleForm, dualized: bool, seed: int, balance: bool) -> "Plan | None":
        """None where the rows of the tile are constraints, which need a scale for each entry's
        own column, or where its blocks overlap."""
        A, (g, h_star) = form.A.T if dualized else form.A, oriented(form, dualized)
        lifted = to_lift(g, False)
        h_star = lift(g, h_star, lifted)[1]
        if is_bounded(form.h.table)[form.A.tile.rows].any() or not blocks_fit(A, h_star):
            return None
        return cls(None, dualized, lifted, *arrange_tiles(A, lifted, h_star, seed, balance), None)

    def fits(self, form: SaddleForm) -> bool:
        """Whether a form with the same matrix, but other functions, can use this plan."""
        form = self.deflation.extend(form) if self.deflation else form
        g, h_star = oriented(form, self.dualized)
        if not np.isin(to_lift(g, self.whitening is not None), self.lifted).all():
            return False
        if max(g.widest, h_star.widest) == 1:
            return len(self.arranged.starts) - 1 == len(self.row_scale)
        # Each block must lie where one did, with its rows in their order.
        packed = lift(g, h_star, self.lifted)[1].take(self.arranged.rows).packed
        in_order = np.array_equal(packed.order, np.arange(len(packed.order)))
        return in_order and np.array_equal(packed.starts, self.arranged.starts)

    @cached_property
    def l1_norms(self) -> tuple[Array, Array]:
        """Of the scaled rows and columns."""
        n, d = self.arranged.layout.shape
        rows, columns = self.arranged.layout.products(np.ones(d), np.ones(n), absolute=True)
        if self.whitening is not None:  # a null direction's column is only rounding
            columns = np.maximum(columns, columns.mean())
        return rows, columns


def has_constraints(f: Separable) -> bool:
    """Whether f is infinite anywhere."""
    if is_bounded(f.table).any():
        return True
    for group in f.groups:
        side = group.family.primal
        if side.project or (
            side.interval and np.isfinite(np.hstack(side.interval(group.params))).any()
        ):
            return True
    return False
