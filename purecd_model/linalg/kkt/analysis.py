"""Choosing how a saddle system is factored, from its pattern alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from . import condensing, sparse
from .complement import Complement
from .condensing import CondensedOrdering
from .coupling import Coupling, Edges
from .sparse import SparseOrdering
from .structure import Pattern

Ordering = SparseOrdering | CondensedOrdering

EDGE_WORK = 8.0  # modelled nanoseconds for an edge, in the products and copies around one factor
PANEL_AS_EDGES_WORK = 50.0  # and the least for an entry of a dense panel that is kept as edges
# Added nodes widen a dense panel. If less than this share of it is then nonzero, it is quicker as
# edges, as for many cones that each read a few columns.
LEAST_FULL_SHARE = 0.25
# That repays an ordering once a dense factor costs this many modelled nanoseconds.
LEAST_WORK_TO_ORDER = 5e4


def analyze(
    coupling: Coupling,
    pattern: Pattern,
    max_work: float,
    max_entries: float,
    stop: Callable[[], bool] = lambda: False,
) -> Ordering | None:
    """None if a factor would cost over `max_work` or hold over `max_entries` numbers, or if `stop`
    says so. A `SparseOrdering` is for `coupling.without_panel()`."""
    if pattern.eliminated:
        return _with_complement(coupling.edges, pattern, max_work, max_entries, stop)
    panel = coupling.panel
    if panel is not None and (classes := condensing.classes(coupling, pattern)):
        dense = condensing.order(len(panel.values), *classes, max_work, max_entries)
        if dense is None or not _is_mostly_zeros(dense, panel.values):
            return dense
        edges = coupling.without_panel().edges
        return sparse.order(edges, pattern, dense.work, max_entries, stop) or dense
    least = EDGE_WORK * len(coupling.edges.values)
    if panel is not None:
        least = PANEL_AS_EDGES_WORK * panel.values.size
    if least > max_work:
        return None
    return sparse.order(coupling.without_panel().edges, pattern, max_work, max_entries, stop)


def _with_complement(
    edges: Edges, pattern: Pattern, max_work: float, max_entries: float, stop: Callable[[], bool]
) -> SparseOrdering | None:
    cones, size = list(pattern.eliminated), len(pattern.signs)
    complement = Complement.of(cones, edges, size, max_work, max_entries)
    if complement is None:
        return None
    found = sparse.order(complement.reduced(edges), pattern, max_work, max_entries, stop)
    return found and replace(found, work=found.work + complement.work, complement=complement)


def _is_mostly_zeros(dense: CondensedOrdering, panel: np.ndarray) -> bool:
    (tall, wide), widened = panel.shape, len(dense.rest)
    if widened == wide or dense.work < LEAST_WORK_TO_ORDER:
        return False
    return bool(np.count_nonzero(panel) < LEAST_FULL_SHARE * tall * widened)
