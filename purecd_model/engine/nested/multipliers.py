"""The weights of the sums: a first guess, and the change from one round to the next."""

import numpy as np

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.layout import NOTHING

from .penalty import Penalty, Values
from .tops import slope_range

# The penalty stands for the curvature of a sum. With under half of it a step overshoots, so the
# tangent's multiplier may add at most TRUST times the weight.
TRUST = 0.7
# A weight that is plainly wrong changes by a factor, which GROWS while the way stays the same.
FIRST_JUMP, GROWS, LONGEST_JUMP = 4.0, 1.5, 30.0
AT_THE_END = 0.95  # of the trusted range: an inexact solve does not quite reach it
NUDGE = 1e-3  # of the size of r, to take the first point off its kinks


class Jumps:
    def __init__(self, size: int):
        self.factors, self._way = np.full(size, FIRST_JUMP), np.zeros(size)

    def note(self, way: Array) -> None:
        """1 for each number that is plainly too low, -1 if it is too high, and else 0."""
        jump, again = self.factors, way * self._way
        jump = np.where(again > 0, np.minimum(GROWS * jump, LONGEST_JUMP), jump)
        self.factors = np.where(again < 0, np.maximum(np.sqrt(jump), 1 + TRUST), jump)
        self._way = np.where(way != 0, way, self._way)


class Multipliers:
    def __init__(self, outer: Separable, guess: Array):
        least, self._most = slope_range(outer)
        self._least = np.maximum(least, 0.0)
        self.fixed = self._least == self._most
        self.weights = self.clip(guess)
        self._jumps = Jumps(len(guess))
        self.rises = 0
        """The rounds in a row after which some weight was far too low."""

    def clip(self, values: Array) -> Array:
        return np.clip(values, self._least, self._most)

    def trusted(self, outer: Separable) -> Separable:
        """The tangents' functions, softened so that their multipliers stay in the trusted range."""
        dual = outer.conjugate()  # a smooth function outside the table is soft enough as it is
        table, plain = dual.table.copy(), dual.plain
        table[plain, LOWER] = np.maximum(table[:, LOWER], -self.weights)[plain]
        table[plain, UPPER] = np.minimum(table[:, UPPER], TRUST * self.weights)[plain]
        return Separable(table, dual.groups).conjugate()

    def update(self, found: Array, violated: Array) -> None:
        """`found` is each weight plus its tangent's multiplier."""
        weights, jump = self.weights, self._jumps.factors
        found = np.where(violated, np.maximum(found, weights / (1 + TRUST)), found)
        way = (found >= (1 + AT_THE_END * TRUST) * weights) * 1.0 - (found < weights / jump)
        self._jumps.note(way)
        self.weights = self.clip(np.where(way == 0, found, weights * self._jumps.factors**way))
        self.rises = self.rises + 1 if (way > 0).any() else 0


def first_guess(penalty: Penalty, at: Values) -> Array:
    """Weights at which the sums pull on x about as hard as the objective does."""
    structure, n = penalty.structure, penalty.n
    if not len(structure.sums):
        return np.zeros(0)
    noise = np.random.default_rng(0).standard_normal(n) * (units := penalty.units)
    reach = np.abs(penalty.values(noise).r).mean() or 1.0
    near = penalty.values(at.x + NUDGE * (np.abs(at.r).mean() or 1.0) / reach * noise)
    gradient = penalty.gradient_at(near, penalty.slopes_at(near))
    rows = penalty.rows_for(gradient)

    v = np.concatenate([near.x, penalty.operator.products(near.x, NOTHING)[0][: penalty.m]])
    slopes = piecewise.subgradients(structure.rest.table, v, bounds=False)[0]
    slopes[structure.slots] += structure.cost * gradient
    y = np.append(slopes[n:], np.zeros(len(rows)))
    least = np.maximum(slope_range(structure.outer)[0], 0.0)
    pull = slopes[:n] + penalty.operator.products(NOTHING, y)[1] + least @ rows + structure.lean
    lengths = np.linalg.norm((rows - structure.C) * units, axis=1)
    guess = (np.linalg.norm(pull * units) or 1.0) / np.where(lengths > 0, lengths, 1.0) / len(rows)
    # A column that only the sums hold, as the t of a maximum, settles their total weight.
    for j in np.flatnonzero(penalty.outside):
        if 0 < (factor := -slopes[j] / (guess @ structure.C[:, j])) < np.inf:
            guess[structure.C[:, j] != 0] *= factor
    return guess
