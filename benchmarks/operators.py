"""Pictures, signals and transports, whose matrices are operators. `size` multiplies the pixels, the
lengths of both a signal and its taps, or the routes."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.spatial.distance import cdist

from purecd_atoms.compiled import Array


def _side(full: int, size: float) -> int:
    return max(8, round(full * size**0.5))


def _scene(rng: Generator, side: int) -> Array:
    """Flat patches, each about one of some random points, in grey levels from 0 to 255."""
    pixels = np.indices((side, side)).reshape(2, -1).T / side
    nearest = cdist(pixels, rng.random((25, 2))).argmin(axis=1)
    return rng.uniform(0, 255, 25)[nearest].reshape(side, side)


def _smear(side: int, reach: int) -> sp.csr_array:
    taps = np.hanning(2 * reach + 3)[1:-1]
    offsets = range(-reach, reach + 1)
    return sp.diags_array(taps / taps.sum(), offsets=offsets, shape=(side, side)).tocsr()


def deblurring(rng: Generator, size: float) -> cp.Problem:
    """A blur that is wider across than down, and total variation."""
    side = _side(120, size)
    down, across, X = _smear(side, 3), _smear(side, 5), cp.Variable((side, side), bounds=[0, 255])
    seen = down @ _scene(rng, side) @ across.T + rng.normal(0, 4, X.shape)
    return cp.Problem(cp.Minimize(cp.sum_squares(down @ X @ across.T - seen) + 4 * cp.tv(X)))


def enlarging(rng: Generator, size: float) -> cp.Problem:
    """Four pixels for each one seen, with the differences along each axis penalized apart."""
    side = _side(120, size)
    shrink, X = _smear(side, 4)[::2], cp.Variable((side, side))
    seen = shrink @ _scene(rng, side) @ shrink.T
    misfit = shrink @ X @ shrink.T - seen - rng.normal(0, 2, seen.shape)
    edges = sum(cp.sum(cp.abs(cp.diff(X, axis=axis))) for axis in (0, 1))
    return cp.Problem(cp.Minimize(cp.sum_squares(misfit) + edges))


def impulse_noise(rng: Generator, size: float) -> cp.Problem:
    """A quarter of the pixels are replaced at random. Only differences are in the matrix."""
    side = _side(160, size)
    X = cp.Variable((side, side))
    seen = np.where(rng.random(X.shape) < 0.25, rng.uniform(0, 255, X.shape), _scene(rng, side))
    return cp.Problem(cp.Minimize(cp.sum(cp.abs(X - seen)) + 0.7 * cp.tv(X)))


def echoes(rng: Generator, size: float) -> cp.Problem:
    """A few reflectors, seen through a long chirp."""
    length, time = max(30, round(6000 * size)), np.linspace(0, 1, max(10, round(1500 * size)))
    chirp = np.sin(0.4 * np.pi * len(time) * time**2) / np.sqrt(len(time))
    seen = np.convolve(chirp, rng.exponential(1, length) * (rng.random(length) < 0.01))
    x = cp.Variable(length, nonneg=True)
    misfit = cp.convolve(chirp, x) - seen - rng.normal(0, 0.01, len(seen))
    return cp.Problem(cp.Minimize(cp.sum_squares(misfit) + 0.05 * cp.sum(x)))


def _routes(rng: Generator, side: int) -> tuple[cp.Variable, cp.Expression, list[cp.Constraint]]:
    depots, shops = rng.uniform(0, 100, (side, 2)), rng.normal(70, 20, (2 * side, 2))
    stock, demand = rng.gamma(4, 1, side), rng.gamma(4, 1, 2 * side)
    plan = cp.Variable((side, 2 * side), nonneg=True)
    stock *= demand.sum() / stock.sum()
    balances = [cp.sum(plan, axis=1) == stock, cp.sum(plan, axis=0) == demand]
    return plan, cp.sum(cp.multiply(cdist(depots, shops), plan)), balances


def deliveries(rng: Generator, size: float) -> cp.Problem:
    """A transport from depots on a square to shops near one of its corners."""
    _, distance, balances = _routes(rng, _side(450, size))
    return cp.Problem(cp.Minimize(distance), balances)


def spread_deliveries(rng: Generator, size: float) -> cp.Problem:
    """The same with an entropy, as in a gravity model of trips."""
    plan, distance, balances = _routes(rng, _side(200, size))
    return cp.Problem(cp.Minimize(distance - 2 * cp.sum(cp.entr(plan))), balances)


FAMILIES: dict[str, Callable[[Generator, float], cp.Problem]] = {
    family.__name__: family
    for family in (deblurring, enlarging, impulse_noise, echoes, deliveries, spread_deliveries)
}
