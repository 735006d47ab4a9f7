"""Algorithms 1 and 2 with any steps: one iteration for each row in `order`.

Each kernel returns the clock, and the sum of the weights lambda_k so far.
"""

from purecd_atoms.compiled import REORDER, Array, clip, inline, kernel
from purecd_atoms.packed import ADDRESS, prox_block, prox_scalar
from purecd_model.form.matrix import ARRAYS

from .clock import factors, tick
from .prefetch import fetch_ahead

# The fields of each column: its state, its steps (see `clock`), and its row of g's table.
X = 0
ATY = 1  # its entry of A'y
TAU_THETA = 2
TAU_RATE = 3
TAU_OFFSET = 4
G_CURVATURE = 5
G_KINK = 6
G_LEFT = 7
G_RIGHT = 8
G_LOWER = 9
G_UPPER = 10
X_SUM = 11  # the weighted sum of its iterates
FIELDS_PER_COLUMN = 12

# The fields of each row.
Y = 0
SIGMA = 1
INVERSE_P = 2  # one over its probability
Y_OFFSET = 3  # the average of y is Y + Y_OFFSET / (the sum of the weights)
FIELDS_PER_ROW = 4

ALGORITHM_SIGNATURE = (
    f"{ARRAYS}, in i8[], f8[][], f8[][], in f8[][], in i8[][], in f8[][], in i8[][], "
    "in i8[], in i8[], f8[], f8[], i8, f8, f8"
)


@inline
def x_bar(columns: Array, j: int, inverse_tau: float) -> float:
    """prox_{tau, g_j}(x_j - tau (A'y)_j). If g_j is not in the table, only the argument."""
    pull = inverse_tau * (columns[j, X] - columns[j, G_KINK]) - columns[j, ATY]
    pull -= clip(pull, columns[j, G_LEFT], columns[j, G_RIGHT])
    free = columns[j, G_KINK] + pull / (inverse_tau + columns[j, G_CURVATURE])
    return clip(free, columns[j, G_LOWER], columns[j, G_UPPER])


@inline
def y_step(
    rows: Array,
    i: int,
    sigma: float,
    Ax: float,
    h_star: Array,
    calls: Array,
    inner: Array,
    out: Array,
) -> float:
    """y_i <- prox_{sigma, h*_i}(y_i + sigma A_i x_bar). Returns the change."""
    y = rows[i, Y]
    rows[i, Y] = prox_scalar(y + sigma * Ax, y, sigma, h_star, calls, i, inner, out)
    return rows[i, Y] - y


@kernel(ALGORITHM_SIGNATURE, REORDER)
def algorithm_1(
    dense: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    order: Array,
    fields: Array,
    rows: Array,
    h_star: Array,
    h_calls: Array,
    g: Array,
    g_calls: Array,
    members: Array,
    starts: Array,
    inner: Array,
    out: Array,
    rule: int,
    clock: float,
    weights: float,
) -> tuple[float, float]:
    """Every x_j moves. The blocks of g outside its table are members[starts[b] : starts[b + 1]]."""
    columns = fields.T
    n = len(rows)
    d = len(g)
    for k in range(len(order)):
        fetch_ahead(order, k, dense, indptr, indices, data, rows, h_star)
        i = order[k]
        of_rate, weight, of_sigma = factors(rule, clock, n)
        for j in range(d):
            columns[j, X] = x_bar(columns, j, of_rate * columns[j, TAU_RATE])
        for b in range(len(starts) - 1):
            start, size = starts[b], starts[b + 1] - starts[b]
            for m in range(size):
                inner[m] = out[m] = columns[members[start + m], X]
            tau = 1 / (of_rate * columns[members[start], TAU_RATE])
            prox_block(inner, out, tau, g, g_calls, members, start, size)
            for m in range(size):
                columns[members[start + m], X] = out[m]
        for j in range(d):
            columns[j, X_SUM] += weight * columns[j, X]

        Ax = 0.0
        for j in range(dense.shape[1]):
            Ax += dense[i, j] * columns[j, X]
        for p in range(indptr[i], indptr[i + 1]):
            Ax += data[p] * columns[indices[p], X]
        dy = y_step(rows, i, of_sigma * rows[i, SIGMA], Ax, h_star, h_calls, inner, out)

        weights += weight
        if dy != 0:
            dx = -weight * rows[i, INVERSE_P] * dy
            rows[i, Y_OFFSET] -= dx + weights * dy
            for j in range(dense.shape[1]):
                a = dense[i, j]
                columns[j, X] += columns[j, TAU_THETA] * a * dx
                columns[j, ATY] += a * dy
            for p in range(indptr[i], indptr[i + 1]):
                columns[indices[p], X] += columns[indices[p], TAU_THETA] * data[p] * dx
                columns[indices[p], ATY] += data[p] * dy
        clock = tick(rule, clock, n)
    return clock, weights


@kernel(ALGORITHM_SIGNATURE, REORDER)
def algorithm_2(
    dense: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    order: Array,
    columns: Array,
    rows: Array,
    h_star: Array,
    h_calls: Array,
    g: Array,
    g_calls: Array,
    members: Array,
    starts: Array,
    inner: Array,
    out: Array,
    rule: int,
    clock: float,
    weights: float,
) -> tuple[float, float]:
    """Only the x_j with j in J(i) move."""
    if columns.shape[1] != FIELDS_PER_COLUMN:  # never, but this makes the stride a constant
        return clock, weights
    for k in range(len(order)):
        fetch_ahead(order, k, dense, indptr, indices, data, rows, h_star)
        i = order[k]
        of_rate, of_tau_theta, of_sigma = factors(rule, clock, len(rows))
        Ax = 0.0
        if len(g_calls) == 0:  # a loop with no call in it keeps its numbers in registers
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                x = x_bar(columns, j, of_rate * columns[j, TAU_RATE] + columns[j, TAU_OFFSET])
                columns[j, X] = x
                Ax += data[p] * x
        else:
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                inverse_tau = of_rate * columns[j, TAU_RATE] + columns[j, TAU_OFFSET]
                x = x_bar(columns, j, inverse_tau)
                if g_calls[j, ADDRESS]:
                    x = prox_scalar(x, columns[j, X], 1 / inverse_tau, g, g_calls, j, inner, out)
                columns[j, X] = x
                Ax += data[p] * x
        dy = y_step(rows, i, of_sigma * rows[i, SIGMA], Ax, h_star, h_calls, inner, out)
        if dy != 0:
            dx = -of_tau_theta * dy
            for p in range(indptr[i], indptr[i + 1]):
                j, a = indices[p], data[p]
                columns[j, X] += columns[j, TAU_THETA] * a * dx
                columns[j, ATY] += a * dy
        clock = tick(rule, clock, len(rows))
    return clock, weights


@kernel(ALGORITHM_SIGNATURE, REORDER)
def algorithm_2_dense(
    dense: Array,
    indptr: Array,
    indices: Array,
    data: Array,
    order: Array,
    fields: Array,
    rows: Array,
    h_star: Array,
    h_calls: Array,
    g: Array,
    g_calls: Array,
    members: Array,
    starts: Array,
    inner: Array,
    out: Array,
    rule: int,
    clock: float,
    weights: float,
) -> tuple[float, float]:
    """The same iterates in vector instructions, for a dense array and a g that is all table."""
    columns = fields.T
    for k in range(len(order)):
        fetch_ahead(order, k, dense, indptr, indices, data, rows, h_star)
        i = order[k]
        of_rate, of_tau_theta, of_sigma = factors(rule, clock, len(rows))
        Ax = 0.0
        for j in range(dense.shape[1]):
            a, old = dense[i, j], columns[j, X]
            x = x_bar(columns, j, of_rate * columns[j, TAU_RATE] + columns[j, TAU_OFFSET])
            columns[j, X] = x if a != 0 else old
            Ax += a * x
        dy = y_step(rows, i, of_sigma * rows[i, SIGMA], Ax, h_star, h_calls, inner, out)
        if dy != 0:
            dx = -of_tau_theta * dy
            for j in range(dense.shape[1]):
                a = dense[i, j]
                columns[j, X] += columns[j, TAU_THETA] * a * dx
                columns[j, ATY] += a * dy
        clock = tick(rule, clock, len(rows))
    return clock, weights


@kernel("f8, f8, f8, i8, in f8[][], in i8[][], f8[], f8[]")
def row_prox(
    v: float,
    guess: float,
    step: float,
    i: int,
    h_star: Array,
    calls: Array,
    inner: Array,
    out: Array,
) -> float:
    """prox_{step, h*_i}(v), for the methods that are written in Python."""
    return prox_scalar(v, guess, step, h_star, calls, i, inner, out)
