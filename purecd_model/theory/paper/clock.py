"""How steps change with k. One number, the clock, carries the change, so it costs O(1).

At every k, with the three factors that `factors` returns:

    1 / tau_j = TAU_RATE_j * factor + TAU_OFFSET_j,   tau_j theta_j = TAU_THETA_j * factor,
    sigma_i = SIGMA_i * factor.
"""

import math

from purecd_atoms.compiled import inline

CONSTANT_STEPS = 0  # the clock stands still
GROWING_WEIGHTS = 1  # "dense_gap": the clock is lambda_k
SHRINKING_TAU = 2  # "strongly_convex": the clock is 1 / tau~_k
SHRINKING_SIGMA = 3  # "strongly_concave": the clock is 1 / sigma~_k


@inline
def factors(rule: int, clock: float, n: int) -> tuple[float, float, float]:
    """Of 1 / tau, of tau theta, and of sigma."""
    if rule == GROWING_WEIGHTS:
        return 1 / clock, clock, clock
    if rule == SHRINKING_TAU:
        return clock, 1 / (clock + 1), clock
    if rule == SHRINKING_SIGMA:
        return 1 / clock, clock, 1 / (clock - (n - 1))
    return 1.0, 1.0, 1.0


@inline
def tick(rule: int, clock: float, n: int) -> float:
    if rule == CONSTANT_STEPS:
        return clock
    if rule == GROWING_WEIGHTS:
        return min(1.0, clock * n / (n - 1))
    return math.sqrt(clock * clock + clock)  # a <- a / sqrt(1 + a), for a = 1 / clock
