"""An approximate minimum degree ordering (Amestoy, Davis and Duff, 1996), with a limit on work.

It also predicts each column's length, so a factor that is too large is never begun.
"""

from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array, kernel

VARIABLE, ELEMENT, GONE = range(3)
START, LENGTH, KIND, WEIGHT, DEGREE, NEXT, PREVIOUS, HEAD = range(8)
OUTSIDE, SEEN, IN_PIVOT, MARK, HASH, BUCKET, CHAIN, TAIL = range(8, 16)
DENSE_FROM, DENSE_SHARE = 64, 0.25  # when the rest is treated as one dense block
MOST_STEPS = 100_000_000


class Ordering(NamedTuple):
    order: Array  # every node
    lengths: Array  # of the factor's columns before the dense block
    steps: int


def minimum_degree(indptr: Array, indices: Array) -> Ordering | None:
    """Order a symmetric pattern without diagonal; None if that is too much work."""
    size, degrees = len(indptr) - 1, np.diff(indptr)
    crowded = degrees > max(DENSE_FROM, 10 * np.sqrt(size))
    node = np.full((16, size + 1), -1, np.int64)
    node[START, :size], node[LENGTH, :size] = indptr[:-1], degrees
    node[KIND, :size], node[WEIGHT], node[TAIL] = GONE * crowded, 1, np.arange(size + 1)
    node[DEGREE, :size] = np.minimum(degrees, size)
    pool = np.empty(20 * len(indices) + 50 * size, np.int32)  # untouched pages cost nothing
    pool[: len(indices)] = indices
    order, lengths = np.empty(size, np.int64), np.empty(size, np.int64)
    done, steps = _eliminate(node, pool, len(indices), int(crowded.sum()), order, lengths)
    if done < 0:
        return None
    rest = np.ones(size, bool)
    rest[order[:done]] = False
    order[done:] = np.flatnonzero(rest)
    return Ordering(order, lengths[:done], steps)


@kernel("i8[][], i4[], i8, i8, i8[], i8[]")
def _eliminate(
    node: Array, pool: Array, used: int, crowded: int, order: Array, lengths: Array
) -> tuple[int, int]:
    """Each node's neighbours, variables and elements alike, are a run of `pool`."""
    size, done, steps, least, stamp = len(order), 0, 0, 0, 0
    start, length, kind, weight = node[START], node[LENGTH], node[KIND], node[WEIGHT]
    degree, after, before, head = node[DEGREE], node[NEXT], node[PREVIOUS], node[HEAD]
    outside, seen, in_pivot, mark = node[OUTSIDE], node[SEEN], node[IN_PIVOT], node[MARK]
    hashes, bucket, chain, tail = node[HASH], node[BUCKET], node[CHAIN], node[TAIL]
    first = used  # pool[first:used] are the variables to file under their degree
    for i in range(size):
        pool[used] = i
        used += 1
    while True:
        for q in range(first, used):
            i = pool[q]
            if kind[i] == VARIABLE:
                after[i], before[i] = head[degree[i]], -1
                before[head[degree[i]]], head[degree[i]] = i, i  # index -1 is a spare slot
                least = min(least, degree[i])
        left = size - done
        if left == crowded:
            return done, steps
        while head[least] < 0:
            least += 1
        if left >= DENSE_FROM and least >= DENSE_SHARE * (left - crowded):
            return done, steps
        if steps > MOST_STEPS or used + left > len(pool):
            return -1, steps

        # The pivot becomes an element that holds all its neighbours and absorbs its elements.
        pivot = head[least]
        head[least], before[after[pivot]] = after[pivot], -1
        kind[pivot], first, total = ELEMENT, used, 0
        for q in range(start[pivot], start[pivot] + length[pivot]):
            e = pool[q]
            low, high = q, q + 1
            if kind[e] == ELEMENT:
                low, high, kind[e] = start[e], start[e] + length[e], GONE
            steps += high - low
            for r in range(low, high):
                i = pool[r]
                if kind[i] == VARIABLE and in_pivot[i] != pivot:
                    in_pivot[i], pool[used] = pivot, i
                    used, total = used + 1, total + weight[i]
                    before[after[i]] = before[i]
                    if before[i] >= 0:
                        after[before[i]] = after[i]
                    else:
                        head[degree[i]] = after[i]
        start[pivot], length[pivot] = first, used - first

        # How much of each neighbouring element lies outside the new one bounds the degrees.
        for q in range(first, used):
            i = pool[q]
            steps += 2 * length[i] + 8
            for r in range(start[i], start[i] + length[i]):
                e = pool[r]
                if kind[e] == ELEMENT and e != pivot:
                    outside[e] = (outside[e] if seen[e] == pivot else degree[e]) - weight[i]
                    seen[e] = pivot
        for q in range(first, used):
            i = pool[q]
            kept, external, key = start[i], 0, 0
            for r in range(start[i], start[i] + length[i]):
                e, adds = pool[r], 0
                if kind[e] == ELEMENT and e != pivot:
                    adds = outside[e]
                elif kind[e] == VARIABLE and in_pivot[e] != pivot:
                    adds = weight[e]
                if adds > 0:
                    pool[kept] = e
                    kept, external, key = kept + 1, external + adds, key + e
            pool[kept], length[i] = pivot, kept + 1 - start[i]
            degree[i], hashes[i] = min(degree[i], external), key % size

            # A variable with the same neighbours as the pivot, or as another, joins it.
            twin = pivot if external == 0 else bucket[hashes[i]]
            if twin != pivot and twin >= 0:
                stamp += 1
                for r in range(start[i], kept + 1):
                    mark[pool[r]] = stamp
                while twin >= 0:
                    same = length[twin] == length[i]
                    for r in range(start[twin], start[twin] + length[twin] * same):
                        same &= mark[pool[r]] == stamp
                    steps += length[twin] * same + 1
                    if same:
                        break
                    twin = after[twin]
            if twin >= 0:
                kind[i], weight[twin] = GONE, weight[twin] + weight[i]
                chain[tail[twin]], tail[twin] = i, tail[i]
                total -= weight[i] * (twin == pivot)
            else:
                after[i], bucket[hashes[i]] = bucket[hashes[i]], i

        degree[pivot], i, rest = total, pivot, weight[pivot]
        while i >= 0:
            rest -= 1
            order[done], lengths[done] = i, total + rest
            done, i = done + 1, chain[i]
        for q in range(first, used):
            i = pool[q]
            bucket[hashes[i]] = -1
            degree[i] = max(0, min(degree[i] + total, size - done) - weight[i])
