"""What things cost, in about nanoseconds. Decisions count work, never time, so they repeat.

The numbers inside each formula are measured costs of a row, a column, an entry or a call.
"""

from purecd_atoms import Separable
from purecd_atoms.family import Group
from purecd_model.form.saddle import SaddleForm
from purecd_model.form.scaling.scaled import ScaledForm

# The longest stretch without a look at the clock or at Ctrl-C, which a user should not notice.
SLICE = 2e7
# A multiplication and an addition in a factorization, where each needs an index.
SPARSE_FLOP = 0.3
# An entry of a dense row in an epoch, as `python -m benchmarks epoch` measures it,
DENSE_EPOCH_ENTRY = 0.45
# and of a sparse row.
SPARSE_EPOCH_ENTRY = 1.9


def prox(f: Separable) -> float:
    """A coordinate in a group costs ten times a piecewise one, since its prox is a call."""
    return 4 * f.size + sum(_group_prox(group) for group in f.groups)


def _group_prox(group: Group) -> float:
    """A decomposition's model includes its passes over the entries."""
    blocks, width = group.index.shape
    return blocks * max(40 * width, group.family.primal.prox_work(width))


def epoch(form: ScaledForm) -> float:
    rows = 10 * form.h_star.size + prox(form.h_star)
    entries = DENSE_EPOCH_ENTRY * form.A.dense_entries + SPARSE_EPOCH_ENTRY * len(form.A.data)
    return entries + rows + 2 * form.g.size + 50


def products(form: ScaledForm) -> float:
    """Ax and A'y."""
    entries = 0.3 * form.A.dense_entries + 1.2 * len(form.A.data)
    return entries + 4 * form.h_star.size + 8e3


def check(form: ScaledForm) -> float:
    vectors = 30 * sum(form.A.shape) + 3 * prox(form.h_star)
    return 2 * products(form) + vectors + 2e5


def working_set(epoch: float) -> float:
    """Copying its rows, given the cost of an epoch on them."""
    return 3 * epoch + 3e5


def unscaled_epoch(form: SaddleForm) -> float:
    """An epoch, foreseen before the form is scaled."""
    entries = form.matrix.work(DENSE_EPOCH_ENTRY, SPARSE_EPOCH_ENTRY)
    return entries + 10 * max(form.shape) + prox(form.g) + prox(form.h) + 50


def pricing(form: SaddleForm) -> float:
    """A'y on the form as it is given, and a look at each column."""
    return form.matrix.product_work + 5 * sum(form.shape) + 1e5


def setup(form: SaddleForm) -> float:
    """Copying and scaling it."""
    return 5 * unscaled_epoch(form) + 1e6


def ordering(form: SaddleForm) -> float:
    """Laying out the interior point's matrix, and finding the order of its pivots."""
    line = 150 if form.matrix.is_full else 450
    return form.matrix.work(dense_entry=3, sparse_entry=200) + line * sum(form.shape)
