"""The LP whose dual holds the certificates that linear inequalities are infeasible.

It loosens row i by t w_i, and minimizes t. Its prices y are the certificate with <w, y> = 1 whose
contradiction is the largest, so they have few nonzeros, as under an l1 penalty. At a vertex they
lean on an irreducible set of rows and bounds (Gleeson and Ryan, 1990).
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from purecd_atoms import Separable, piecewise
from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point
from purecd_model.form.saddle import SaddleForm

from ..simplex.standard import levelled_rows
from ..task import Settings, Task
from .inequalities import Inequalities
from .solving import solved

# The rows' weights differ by up to this share, so that one certificate is better than all others.
TIE_BREAKER = 0.1
# A price that adds less than this share of the largest term to A'y is the solve's error.
NEGLIGIBLE_PRICE = 1e-11


@dataclass(frozen=True, eq=False)
class Loosening:
    system: Inequalities
    weights: Array
    point: Point
    """(x, t) and y, as near to the optimum as the solve came."""

    @classmethod
    def least(cls, system: Inequalities, task: Task) -> "Loosening":
        weights = _weights(system)
        settings = replace(task.settings, eps=Settings.eps, exact=True)
        task = Task(settings, task.started, row_sizes=np.full(len(weights), np.inf))
        return cls(system, weights, solved(_form(system, weights), task).point)

    @property
    def form(self) -> SaddleForm:
        return _form(self.system, self.weights)

    def take(self, rows: Array) -> "Loosening":
        """The point stays optimal, if the other rows have no price."""
        x = self.point.x[np.append(self.system.columns_of(rows), -1)]
        return Loosening(self.system.take(rows), self.weights[rows], Point(x, self.point.y[rows]))

    def priced_rows(self) -> Array:
        """A mask of the few rows that should clash by themselves. That is not checked."""
        y, sizes = self.point.y, abs(self.system.A)
        terms = y * self.weights
        priced = terms > NEGLIGIBLE_PRICE * terms.max()
        # A row with no weight is a bound. It counts unless it is small beside its column's others.
        own, others = y * sizes.power(2).sum(axis=1), sizes @ ((y * priced) @ sizes)
        return priced | ((self.weights == 0) & (others > 0) & (own > NEGLIGIBLE_PRICE * others))


def _form(system: Inequalities, weights: Array) -> SaddleForm:
    A = sp.hstack([system.A, sp.csr_array(-weights[:, None])], format="csr")
    cost = np.append(np.zeros(len(system.lower)), 1.0)
    lower, upper = np.append(system.lower, 0.0), np.append(system.upper, np.inf)
    g = piecewise.table(left=cost, right=cost, lower=lower, upper=upper)
    return SaddleForm(A, Separable(g), Separable(piecewise.table(upper=system.b)))


def _weights(system: Inequalities) -> Array:
    """They undo the rows' units. A row of one entry is a bound, and has none unless bounds cross,
    since a conflict of few rows is easy to read however many bounds it has."""
    A = system.A
    random = np.random.default_rng(0).uniform(1, 1 + TIE_BREAKER, len(system.b))
    weights = random / levelled_rows(A.tocsc())
    rows = np.flatnonzero(np.diff(A.indptr) == 1)
    columns, entries = A.indices[A.indptr[rows]], A.data[A.indptr[rows]]
    lower, upper, ends = system.lower.copy(), system.upper.copy(), system.b[rows] / entries
    np.maximum.at(lower, columns, np.where(entries < 0, ends, -np.inf))
    np.minimum.at(upper, columns, np.where(entries > 0, ends, np.inf))
    weights[rows] = np.abs(entries) * random[rows] * (lower > upper)[columns]
    return weights
