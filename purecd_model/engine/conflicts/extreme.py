"""`vertex=True` with no optimum: a certificate that is an extreme ray.

An LP has finitely many of those, so Benders cuts and column generation that use them end.
"""

import contextlib
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.outcome import Solution
from purecd_model.form.saddle import SaddleForm

from ..simplex.deadline import Deadline, OutOfTime
from ..simplex.factor import Breakdown
from ..task import Task
from ..termination.certificates import Certifier
from .inequalities import Inequalities
from .irreducible import FIXED, Conflict
from .loosening import Loosening


def with_extreme_ray(form: SaddleForm, solution: Solution, task: Task) -> Solution:
    """The solve's own certificate stays, if no other is found and checked in time."""
    if solution.ray is None or not solution.ray.any():  # two bounds cross, which is extreme
        return solution
    is_infeasible = solution.status == "infeasible"
    of_status = Certifier.of_infeasibility if is_infeasible else Certifier.of_unboundedness
    certifier = of_status(form, form.matrix)
    with contextlib.suppress(Breakdown, OutOfTime), np.errstate(all="ignore"):
        y = _extreme_certificate(certifier.form, task)
        if certifier.holds(y):
            return replace(solution, ray=(y if is_infeasible else 0.0 - y) / np.abs(y).max())
    return solution


def _extreme_certificate(form: SaddleForm, task: Task) -> Array:
    g, h = form.g.domain(), form.h.domain()
    if g.groups or h.groups:  # a norm's ball, which is not written out
        raise Breakdown
    A = form.matrix.without_stored_zeros().to_csr()
    sides = np.concatenate([h.table[:, UPPER], -h.table[:, LOWER]])
    rows = np.flatnonzero(np.isfinite(sides))
    both = sp.vstack([A, -A], format="csr")
    system = Inequalities(both[rows], sides[rows], g.table[:, LOWER], g.table[:, UPPER])
    y = np.zeros(len(sides))
    loosening = Loosening.least(system, task)
    y[rows] = Conflict(loosening, np.full(len(rows), FIXED), Deadline.of(task)).y
    return y[: h.size] - y[h.size :]
