"""Moving a cone to the other side of the saddle function.

X >= 0 on a matrix variable with a few constraints arrives as a cone of multipliers Y, each beside
its own entry of X, so that the cone has n^2 / 2 neighbours. But the indicator of the cone at Y is
the most of -<Z, Y> over Z in the cone. Once Y is free, each such pair of nodes says only that the
entry of X is an affine function of Z's, and Z has no neighbours but the few constraints.
"""

from functools import partial

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.spectral.matrices import SYMMETRIC, order_of, places
from purecd_model.linalg.chordal import shortfall
from purecd_model.linalg.kkt.complement import Incidence

from .. import settings
from .editing import Draft


def turn(draft: Draft) -> None:
    incidence = draft.incidence()
    is_pair = _are_pairs(draft, incidence)
    if not is_pair.any():
        return
    turned = _worth_turning(draft, incidence, is_pair)
    if not turned.any():
        return
    pairs = Incidence(*(part[is_pair & turned[incidence.cones]] for part in incidence))
    twin = np.full(draft.size, -1)
    twin[pairs.ends] = pairs.others
    unpaired = np.flatnonzero(
        draft.marked([draft.cones[k] for k in np.flatnonzero(turned)]) & (twin < 0)
    )
    draft.undo += [partial(_made_definite, draft.cones[k]) for k in np.flatnonzero(turned)]
    _substitute(draft, pairs)
    twin[unpaired] = draft.add_nodes(-draft.side[unpaired])
    draft.link(unpaired, twin[unpaired], -draft.side[unpaired])
    draft.cones = [twin[Y] if turns else Y for Y, turns in zip(draft.cones, turned, strict=True)]


def _are_pairs(draft: Draft, incidence: Incidence) -> Array:
    """The edges that are a cone node's only one, to a free node that meets no other such node."""
    small, large = draft.marked(draft.small_cones), draft.marked(draft.cones)
    is_free = draft.is_linear & ~(small | large | draft.marked(draft.other_cones.blocks))
    meetings = np.bincount(incidence.others, minlength=draft.size)
    is_private = (is_free & (meetings == 1))[incidence.others]
    has_value = draft.edges.values[incidence.edges] != 0
    return is_private & has_value & (draft.degrees()[incidence.ends] == 1)


def _worth_turning(draft: Draft, incidence: Incidence, is_pair: Array) -> Array:
    cones, partners = incidence.cones[is_pair], incidence.others[is_pair]
    pairs = np.bincount(cones, minlength=len(draft.cones))
    partners_by_cone = np.split(partners[cones.argsort(kind="stable")], pairs.cumsum()[:-1])
    beyond = Incidence.of(partners_by_cone, draft.edges, draft.size)
    # Those beyond include the paired nodes of the cone, which would be gone.
    after = [len(nodes) for nodes in draft.cones] - 2 * pairs
    after += draft.distinct(beyond.cones, beyond.others)
    before = draft.distinct(incidence.cones, incidence.others)
    return after < settings.TURNED_NEIGHBOURS_SHARE * before


def _substitute(draft: Draft, pairs: Incidence) -> None:
    """The partner t of a node Y on the side s becomes Z, where t = s (Z - Y's slope) / edge."""
    Y, t, edge = pairs.ends, pairs.others, draft.edges.values[pairs.edges]
    side, cost = draft.side[Y], draft.slope[t]
    factor, offset = np.ones(draft.size), np.zeros(draft.size)
    factor[t] = side / edge
    offset[t] = -factor[t] * draft.slope[Y]
    draft.unlink(pairs.edges)
    draft.alive[Y] = False
    first, second, values = draft.edges
    size = draft.size

    def forces(u: Array) -> Array:
        on_first = np.bincount(first, values * u[second], size)
        return on_first + np.bincount(second, values * u[first], size)

    pushed = forces(offset)
    draft.constant += float((draft.side * draft.slope + pushed / 2) @ offset)
    draft.slope = (draft.slope + draft.side * pushed) * factor
    draft.edges = draft.edges._replace(values=values * factor[first] * factor[second])

    def undo(u: Array, is_ray: bool) -> Array:
        """Y is what balances the other forces on t."""
        u = u[:size] * factor + (0.0 if is_ray else offset)
        u[Y] = ((0.0 if is_ray else side * cost) - forces(u)[t]) / edge
        return u

    draft.undo.append(undo)


def _made_definite(nodes: Array, u: Array, is_ray: bool) -> Array:
    """Y misses its cone by the residual. A projection would spread that over entries that should
    be zero, so the diagonal takes it, where the entries are largest."""
    if np.isfinite(u[nodes]).all():
        diagonal = places(order_of(len(nodes))).diagonal()
        u[nodes[diagonal]] += shortfall(SYMMETRIC.matrices(u[None, nodes]))
    return u
