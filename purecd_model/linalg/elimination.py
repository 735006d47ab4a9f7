"""The kernels of the approximate minimum degree ordering (Amestoy, Davis and Duff, 1996).

An eliminated node becomes an element: the list of the variables that it joins into a clique. A
variable lists its elements and then its neighbouring variables. All lists are runs of one pool.

The published method reads a variable's list each time a neighbour goes, which is quadratic in its
length. Here a long list is left stale, and is read only after a share of it may have changed.
"""

import numpy as np

from purecd_atoms.compiled import Array, kernel

from .pointers import at, row

# A list that is at most this much longer than the pivot's is cheap enough to read every time.
ALWAYS_READ_LENGTH = 64
# Each read that a longer list has missed adds this to that length, so none stays stale for long.
LENGTH_PER_MISSED_READ = 8
# Elements overlap, so a count of edges gives up once it has met each edge this many times.
MOST_VISITS_PER_EDGE = 4
# The first node of a degree is often the last pivot's neighbour, and so short a column would mostly
# wait for its result. Up to this degree the second goes, so that a chain is eaten from both ends.
MOST_ALTERNATING_DEGREE = 2

# The rows of the table `wide`, of 64-bit integers, which has a column for each node.
LIST_START = 0  # where its list begins in the pool
WEIGHT_OUTSIDE = 1  # an element's weight outside the pivot's, plus the epoch; 0 for a dead one
LAST_STAMP = 2  # the last pass over a list that met it
WIDE_ROWS = 3

# The rows of the table `narrow`, of 32-bit integers.
LIST_LENGTH = 0
ELEMENT_COUNT = 1  # how many entries at the start of its list are elements
NODE_WEIGHT = 2  # how many nodes a variable stands for; negated while it is the pivot's neighbour
NEXT_MERGED = 3  # the next of those nodes
LAST_MERGED = 4  # the last of them
NODE_DEGREE = 5
FIRST_OF_DEGREE = 6  # by degree, and not by node: the first variable that has it
NEXT_OF_DEGREE = 7
PREVIOUS_OF_DEGREE = 8
ABSORBED_BY = 9  # the element that absorbed this one, or itself; -1 for a variable
MISSED_READS = 10
LIST_HASH = 11
HASH_BUCKET = 12  # by hash, and not by node: the first variable that has it
NARROW_ROWS = 13

# The entries of `counters`, which let the elimination resume.
POOL_USED = 0
NODES_DONE = 1
CURRENT_STAMP = 2

# The entries of `totals`, which measure the factor so far.
FACTOR_ENTRIES = 0
FACTOR_PRODUCTS = 1
CLIQUE_EDGES = 2


@kernel("in i8[], in i1[], in i4[], i8[][], i4[][]")
def prepare(starts: Array, crowded: Array, pool: Array, wide: Array, narrow: Array) -> None:
    after = row(narrow, NEXT_OF_DEGREE)
    before = at(row(narrow, PREVIOUS_OF_DEGREE), 1)
    head = row(narrow, FIRST_OF_DEGREE)
    start, away = at(starts, 0), at(crowded, 0)
    for i in range(crowded.size):
        row(wide, LIST_START)[i] = start[i]
        row(narrow, LIST_LENGTH)[i] = start[i + 1] - start[i]
        row(narrow, NODE_WEIGHT)[i] = 1 - away[i]
        row(narrow, LAST_MERGED)[i] = i
        row(narrow, ELEMENT_COUNT)[i] = row(narrow, MISSED_READS)[i] = d = 0
        if not away[i]:
            for q in range(start[i], start[i + 1]):
                d += 1 - away[at(pool, 0)[q]]
            row(narrow, NODE_DEGREE)[i] = d
            after[i] = head[d]
            before[head[d]] = head[d] = i


@kernel("in i4[], i8[][], in i4[][], i8[], f8")
def has_edges(lists: Array, wide: Array, narrow: Array, counters: Array, most: float) -> bool:
    """Whether the variables that are left surely have more than `most` edges among them."""
    pool = at(lists, 0)
    start = row(wide, LIST_START)
    mark = row(wide, LAST_STAMP)
    length = row(narrow, LIST_LENGTH)
    weight = row(narrow, NODE_WEIGHT)
    owner = row(narrow, ABSORBED_BY)
    ends = steps = 0
    for i in range(wide.shape[1]):
        if weight[i]:
            mark[i] = stamp = counters[CURRENT_STAMP] = counters[CURRENT_STAMP] + 1
            for q in range(start[i], start[i] + length[i]):
                e = pool[q]
                low = q
                high = q + 1
                if owner[e] == e:
                    low, high = start[e], start[e] + length[e]
                for r in range(low, high):
                    ends += weight[i] * weight[pool[r]] * (mark[pool[r]] != stamp)
                    mark[pool[r]] = stamp
                steps += high - low
            if ends > 2 * most or steps > MOST_VISITS_PER_EDGE * ends + lists.size:
                break
    return ends > 2 * most


@kernel("i4[], i8[][], i4[][], i4[], i8[], f8[], f8, i8")
def eliminate(
    lists: Array,
    wide: Array,
    narrow: Array,
    pivots: Array,
    counters: Array,
    totals: Array,
    pause: float,
    budget: int,
) -> None:
    """Runs until all are ordered, the pool is full, the cliques made add up to `pause` edges, or
    `budget` entries of lists have been read."""
    pool = at(lists, 0)
    order = at(pivots, 0)
    count = pivots.size
    start = row(wide, LIST_START)
    outside = row(wide, WEIGHT_OUTSIDE)
    mark = row(wide, LAST_STAMP)
    length = row(narrow, LIST_LENGTH)
    elements = row(narrow, ELEMENT_COUNT)
    missed = row(narrow, MISSED_READS)
    weight = row(narrow, NODE_WEIGHT)
    chain = row(narrow, NEXT_MERGED)
    tail = row(narrow, LAST_MERGED)
    degree = row(narrow, NODE_DEGREE)
    head = row(narrow, FIRST_OF_DEGREE)
    after = row(narrow, NEXT_OF_DEGREE)
    before = at(row(narrow, PREVIOUS_OF_DEGREE), 1)  # entry -1 is spare
    owner = row(narrow, ABSORBED_BY)
    keys, bucket = row(narrow, LIST_HASH), row(narrow, HASH_BUCKET)
    counter, tally = at(counters, 0), at(totals, 0)
    least = 0
    while counter[NODES_DONE] < count and tally[CLIQUE_EDGES] <= pause and budget > 0:
        used, done = counter[POOL_USED], counter[NODES_DONE]
        if used + count - done > lists.size:
            return
        epoch = 2 + done * (count + 1)
        while head[least] < 0:
            least += 1
        pivot = head[least]
        if least <= MOST_ALTERNATING_DEGREE and after[pivot] >= 0:
            pivot = after[pivot]
        before[after[pivot]] = before[pivot]
        if before[pivot] >= 0:
            after[before[pivot]] = after[pivot]
        else:
            head[least] = after[pivot]

        # The pivot becomes an element that holds all its neighbours and absorbs its elements.
        width = weight[pivot] + 0
        total = 0
        weight[pivot] = 0
        owner[pivot] = pivot
        first = last = used if elements[pivot] + missed[pivot] else start[pivot]
        for q in range(start[pivot], start[pivot] + length[pivot]):
            e = pool[q]
            low = q
            high = q + 1
            if owner[e] >= 0:
                while owner[e] != e:
                    e = owner[e]
                if e == pivot:
                    continue
                low, high = start[e], start[e] + length[e]
                owner[e] = pivot
                outside[e] = 0
            for r in range(low, high):
                i = pool[r]
                if weight[i] > 0:
                    total += weight[i]
                    weight[i] = -weight[i]
                    pool[last] = i
                    last += 1
                    before[after[i]] = before[i]
                    if before[i] >= 0:
                        after[before[i]] = after[i]
                    else:
                        head[degree[i]] = after[i]

        budget -= last - first

        # How much of each neighbouring element lies outside the new one bounds the degrees.
        for q in range(first, last):
            i = pool[q]
            low = start[i]
            if length[i] > last - first + ALWAYS_READ_LENGTH + LENGTH_PER_MISSED_READ * missed[i]:
                missed[i] += 1
                continue
            budget -= length[i]
            if missed[i]:  # name each entry by the live element that now holds it, once
                stamp = counter[CURRENT_STAMP] = counter[CURRENT_STAMP] + 1
                middle = high = low
                for r in range(low, low + length[i]):
                    e = pool[r]
                    while owner[e] >= 0 and owner[e] != e:
                        owner[e] = owner[owner[e]]
                        e = owner[e]
                    if mark[e] != stamp:
                        mark[e], pool[high] = stamp, e
                        if owner[e] >= 0:
                            pool[high] = pool[middle]
                            pool[middle] = e
                            middle += 1
                        high += 1
                elements[i] = middle - low
                length[i] = high - low
                missed[i] = 0
            for r in range(low, low + elements[i]):
                e = pool[r]
                if outside[e] >= epoch:
                    outside[e] += weight[i]
                elif outside[e]:
                    outside[e] = epoch + degree[e] + weight[i]

        for q in range(first, last):
            i = pool[q]
            if missed[i]:
                continue
            low = high = start[i]
            external = key = 0
            for r in range(low, low + elements[i]):
                e = pool[r]
                if outside[e] > epoch:
                    pool[high] = e
                    high += 1
                    external += outside[e] - epoch
                    key += e
                else:
                    owner[e] = pivot
                    outside[e] = 0
            middle = high
            for r in range(low + elements[i], low + length[i]):
                e = pool[r]
                if weight[e] > 0:
                    pool[high] = e
                    high += 1
                    external += weight[e]
                    key += e
            # The pivot or one of its elements has left the list, so there is room for it.
            pool[high] = pool[middle]
            pool[middle] = pool[low]
            pool[low] = pivot
            elements[i] = middle + 1 - low
            length[i] = high + 1 - low
            if external < degree[i]:
                degree[i] = external

            # A variable with the same neighbours as the pivot, or as another, joins it.
            keys[i] = key
            slot = np.uint32(keys[i]) % np.uint32(last - first)
            twin = bucket[slot] if external else pivot
            while external and twin >= 0:
                if keys[twin] == keys[i] and length[twin] == length[i]:
                    stamp = counter[CURRENT_STAMP] = counter[CURRENT_STAMP] + 1
                    for r in range(low, high + 1):
                        mark[pool[r]] = stamp
                    shared = 0
                    while shared < length[i] and mark[pool[start[twin] + shared]] == stamp:
                        shared += 1
                    if shared == length[i]:
                        break
                twin = after[twin]
            if twin < 0:
                after[i] = bucket[slot]
                bucket[slot] = i
                continue
            if external:
                weight[twin] += weight[i]
            else:
                width -= weight[i]
                total += weight[i]
            weight[i] = 0
            chain[tail[twin]] = i
            tail[twin] = tail[i]

        i = pivot
        while i >= 0:
            order[done] = i
            done += 1
            i = chain[i]
        high = first
        for q in range(first, last):
            i = pool[q]
            bucket[q - first] = -1
            if weight[i]:
                weight[i] = -weight[i]
                pool[high] = i
                high += 1
                d = degree[i] + (0 if missed[i] else total - weight[i])
                d = d if d < count - done - weight[i] else count - done - weight[i]
                degree[i] = d
                after[i] = head[d]
                before[i] = -1
                before[head[d]] = head[d] = i
                least = d if d < least else least
        start[pivot] = first
        length[pivot] = high - first
        degree[pivot] = total
        outside[pivot] = 1
        counter[POOL_USED] = high if high > used else used
        counter[NODES_DONE] = done
        rest = 1.0 * total
        front = 1.0 * total + width
        tally[FACTOR_ENTRIES] += (front * front - rest * rest) / 2
        tally[FACTOR_PRODUCTS] += (front * front * front - rest * rest * rest - width) / 6
        tally[CLIQUE_EDGES] += front * front / 2
