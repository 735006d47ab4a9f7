"""What semidefinite cones add to a step of the interior point, in modelled nanoseconds."""

from purecd_atoms.spectral.matrices import order_of
from purecd_model.linalg import costs
from purecd_model.linalg.kkt.structure import Cones

from .. import settings


def decomposition_work(order: int) -> float:
    """A cone's scaling, its products and its distances to the boundary."""
    return 6e3 + 400 * order**2 + 1.0 * order**3


def block_work(rows: int) -> float:
    """Filling, factoring and solving with a full block of Newton's matrix."""
    factor, solve = costs.dense(rows)
    return factor + settings.SOLVES_PER_STEP * solve + settings.SPARSE_ENTRY_WORK * rows**2 / 2


def cone_work(cones: Cones) -> float:
    blocks = cones.semidefinite + cones.eliminated
    return sum(len(block) * decomposition_work(order_of(block.shape[1])) for block in blocks)


def cones_may_fit(cones: Cones, max_work: float, max_entries: float) -> bool:
    """Before any block is laid out."""
    entries = sum(block.size * block.shape[1] / 2 for block in cones.semidefinite)
    work = sum(len(block) * block_work(block.shape[1]) for block in cones.semidefinite)
    return entries <= max_entries and work + cone_work(cones) <= max_work
