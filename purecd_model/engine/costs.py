"""What things cost, in about nanoseconds. Decisions count work, never time, so they repeat."""

import scipy.sparse as sp

from purecd_atoms import Separable
from purecd_atoms.families.semidefinite import SEMIDEFINITE_CONE
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.scaling.scaled import ScaledForm

SLICE = 2e7  # the longest stretch without a look at the clock or at Ctrl-C
DENSE_FLOP, SPARSE_FLOP = 0.04, 0.3
DENSE_ENTRY, SPARSE_ENTRY = 0.45, 1.9  # in an epoch; see `python -m benchmarks epoch`


def prox(f: Separable) -> float:
    return 4 * f.size + sum(40 * group.index.size for group in f.groups)


def epoch(form: ScaledForm) -> float:
    rows = 10 * form.h_star.size + prox(form.h_star)
    entries = DENSE_ENTRY * form.A.dense_entries + SPARSE_ENTRY * len(form.A.data)
    return entries + rows + 2 * form.g.size + 50


def products(form: ScaledForm) -> float:
    """Ax and A'y."""
    return 0.3 * form.A.dense_entries + 1.2 * len(form.A.data) + 4 * form.h_star.size + 8e3


def check(form: ScaledForm) -> float:
    vectors = 30 * sum(form.A.shape) + 3 * prox(form.h_star)
    return 2 * products(form) + vectors + 2e5


def working_set(epoch: float) -> float:
    """Copying its rows, given the cost of an epoch on them."""
    return 3 * epoch + 3e5


def unscaled_epoch(form: SaddleForm) -> float:
    """The same, foreseen before the form is scaled."""
    entries = (SPARSE_ENTRY if sp.issparse(form.A) else DENSE_ENTRY) * form.A.size
    return entries + 10 * max(form.shape) + prox(form.g) + prox(form.h) + eigenvalues(form) + 50


def pricing(form: SaddleForm) -> float:
    """A'y on the form as it is given, and a look at each column."""
    return (1.0 if sp.issparse(form.A) else 0.25) * form.A.size + 5 * sum(form.shape) + 1e5


def setup(form: SaddleForm) -> float:
    """Copying and scaling it."""
    return 5 * unscaled_epoch(form) + 1e6


def eigenvalues(form: SaddleForm) -> float:
    """Projecting onto the semidefinite cones once. A block of order n has n^2 / 2 entries."""
    groups = form.g.groups + form.h.groups
    shapes = [g.index.shape for g in groups if g.family.primal is SEMIDEFINITE_CONE.primal]
    return sum(4 * blocks * (2 * width) ** 1.5 for blocks, width in shapes)


def ordering(form: SaddleForm) -> float:
    """Laying out the Newton stage's matrix, and finding the order of its pivots."""
    entry, line = (200, 450) if sp.issparse(form.A) else (3, 150)
    return entry * form.A.size + line * sum(form.shape)
