"""The engine's copy of a tiled matrix, with one copy of X for all of its tasks."""

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.compiled import Array

from .arrange import Arranged, in_block_order
from .layout import Layout
from .linear_map import LinearMap
from .shared import SharedLayout
from .tiled import TiledMap


def shared_rows(A: LinearMap) -> Array | None:
    """The rows that share their data with others, or None if it is not held so."""
    return A.tile.rows if isinstance(A, TiledMap) else None


def arrange_shared(A: LinearMap, lifted: Array, h_star: Separable, seed: int) -> Arranged | None:
    """As `arrange`, with a `SharedLayout`, for a matrix that has `shared_rows`.

    None unless each block lies outside the tile, or takes one sample in different tasks.
    """
    assert isinstance(A, TiledMap)
    samples, tasks = A.row_labels(h_star.size)
    if any((samples[group.index] != samples[group.index[:, :1]]).any() for group in h_star.groups):
        return None
    tile, width = A.tile, A.shape[1]
    task_count, sample_count = tile.rows.shape
    rng = np.random.default_rng(seed)

    # The rows of a sample stay together, so that it is read from memory once for all tasks.
    shuffled = rng.permutation(sample_count)
    ranks = np.argsort(shuffled)
    firsts = samples[h_star.packed.order[h_star.packed.starts[:-1]]]
    keys = np.where(firsts >= 0, ranks[firsts], sample_count + rng.permutation(len(firsts)))
    rows, starts = in_block_order(h_star, np.argsort(keys, kind="stable"))
    columns = np.append(tile.columns, np.setdiff1d(np.arange(width), tile.columns))

    rest = sp.vstack([A.rest.array, sp.eye_array(width, format="csr")[lifted]], format="csr")
    X = np.ascontiguousarray(tile.X[shuffled])
    X *= tile.scale
    in_tile = rows[: tile.rows.size]
    layout = SharedLayout(
        *Layout.of(rest[rows][:, columns]).arrays,
        width,
        X=X,
        samples=ranks[samples[in_tile]],
        tasks=tasks[in_tile],
        scales=np.ones(len(in_tile)),
        task_count=task_count,
    )
    return Arranged(layout, rows, columns, starts)
