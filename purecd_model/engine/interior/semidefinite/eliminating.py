"""Choosing the cones that Newton's matrix holds by their Schur complement, and not by a block."""

import numpy as np

from purecd_model.linalg.kkt.complement import Incidence
from purecd_model.linalg.kkt.narrow import WIDE

from .. import settings
from .editing import Draft


def eliminate(draft: Draft) -> None:
    """Those with few neighbours go first. Of two cones that share an edge, only one can go."""
    incidence = draft.incidence()
    widths = np.array([len(nodes) for nodes in draft.cones])
    neighbours = draft.distinct(incidence.cones, incidence.others)
    is_eliminated = neighbours <= settings.MOST_NEIGHBOURS_PER_NODE * widths
    owner = np.full(draft.size, -1)
    for number, nodes in enumerate(draft.cones):
        owner[nodes] = number
    joins = owner[incidence.others] >= 0
    touching = np.unique(incidence.cones[joins] * len(widths) + owner[incidence.others[joins]])
    one, other = np.divmod(touching, max(len(widths), 1))
    for k in np.argsort(neighbours[one] - widths[one], kind="stable"):
        if is_eliminated[one[k]]:
            is_eliminated[other[k]] = False
    _relay(draft, Incidence(*(part[is_eliminated[incidence.cones]] for part in incidence)))
    cones = list(zip(draft.cones, is_eliminated, strict=True))
    draft.eliminated = [nodes for nodes, goes in cones if goes]
    draft.cones = [nodes for nodes, goes in cones if not goes]


def _relay(draft: Draft, incidence: Incidence) -> None:
    """A narrow cone is factored in its own unknowns, so the complement gets copies of them."""
    others = draft.other_cones
    narrow = [block for block in others.second_order if block.shape[1] < WIDE]
    is_relayed = draft.marked(narrow + others.nonsymmetric)[incidence.others]
    if not is_relayed.any():
        return
    edges = incidence.edges[is_relayed]
    originals, which = np.unique(incidence.others[is_relayed], return_inverse=True)
    copies, values = draft.add_nodes(draft.side[originals]), draft.edges.values[edges]
    draft.unlink(edges)
    draft.link(incidence.ends[is_relayed], copies[which], values)
    draft.tie(copies, originals)
