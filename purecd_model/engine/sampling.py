"""Which rows an epoch visits, in what order, and how often it meets each column."""

import numpy as np

from purecd_atoms.compiled import Array, kernel
from purecd_model.form.layout import Layout


def draw(blocks: Array, epochs: int, chunk: int, rng: np.random.Generator) -> Array:
    """`epochs` random orders of `blocks`, end to end. Runs of `chunk` stay together for the cache."""
    order = np.empty(epochs * len(blocks), np.uint32)
    chunks = np.arange(0, len(blocks), chunk)
    _draw(blocks, chunks, chunk, np.uint64(rng.bit_generator.random_raw()), order)
    return order


def visits(A: Layout, starts: Array, blocks: Array) -> tuple[Array, int, int]:
    """|I(j)|, the number of these blocks that touch column j; their dense and sparse entries."""
    counts, last = np.zeros(A.columns), np.full(A.columns, -1)
    corner, rows, sparse = _visits(A.indptr, A.indices, len(A.dense), starts, blocks, last, counts)
    counts[: A.dense.shape[1]] += corner
    return counts, rows * A.dense.shape[1], sparse


@kernel("in u4[], i8[], i8, u8, u4[]")
def _draw(blocks: Array, chunks: Array, chunk: int, bits: np.uint64, order: Array) -> None:
    filled = 0
    while filled < len(order):
        for left in range(len(chunks), 0, -1):  # Fisher-Yates, on Knuth's 64-bit congruence
            bits = bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            pick = ((bits >> np.uint64(32)) * np.uint64(left)) >> np.uint64(32)
            first = chunks[pick]
            chunks[pick], chunks[left - 1] = chunks[left - 1], first
            for k in range(first, min(first + chunk, len(blocks))):
                order[np.uint64(filled)] = blocks[np.uint64(k)]
                filled += 1


@kernel("in u8[], in u4[], i8, in i8[], in u4[], i8[], f8[]")
def _visits(
    indptr: Array, indices: Array, height: int, starts: Array, blocks: Array, last: Array,
    counts: Array,
) -> tuple[int, int, int]:  # fmt: skip
    corner = rows = sparse = 0
    for b in blocks:
        if starts[b] < height:
            corner, rows = corner + 1, rows + starts[b + 1] - starts[b]
        for p in range(indptr[starts[b]], indptr[starts[b + 1]]):
            counts[indices[p]] += last[indices[p]] != b
            last[indices[p]] = b
            sparse += 1
    return corner, rows, sparse
