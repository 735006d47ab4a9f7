"""The way back: from a point of the form to the user's values, duals and violations."""

from typing import Any

import numpy as np

from purecd_atoms.compiled import Array, kernel
from purecd_atoms.piecewise import LOWER, UPPER, subdifferential

from .. import internals as cvx
from ..canon.affine.function import Affine
from ..canon.builder import Term
from ..canon.constraints import Record
from ..canon.model import Model
from .evaluation import excess, sides_at

# Mirrored entries that are this close, relatively, differ only by rounding.
MIRROR_ROUNDING = 1e-10


def values(model: Model, x: Array) -> dict[int, Any]:
    x = x + 0.0  # the user's own copy, without negative zeros
    return {layout.variable.id: layout.value(x) for layout in model.layouts}


def in_user_terms(model: Model, values: dict[int, Any]) -> dict[int, Any]:
    """The user's variables, from those of a complex or geometric model's rewriting."""
    result = cvx.Solution("optimal", 0.0, values, {}, {})
    for reduction, inverse in reversed(model.rewrites):
        result = reduction.invert(result, inverse)
    return dict(result.primal_vars)


def slopes(model: Model, y: Array) -> Array:
    """The subgradients of g and h that a dual point stands for. Those of g only if they count."""
    width, slot = model.form.g.size, model.assembly.limits.slot
    cones = [record.cone.slots[0] for record in model.records if record.cone is not None]
    in_g = np.count_nonzero((slot >= 0) & (slot < width)) or min(cones, default=width) < width
    return np.concatenate([-(y @ model.form.matrix) if in_g else np.zeros(width), y])


def multipliers(model: Model, slope: Array, ray: bool) -> Array:
    """The multiplier of each row of a limit. A ray ignores costs, so bounds take all of it."""
    parts, table = model.assembly, model.form.g.table
    result = np.zeros(len(parts.limits.slot))
    if result.size:
        _share(*parts.setters, slope, table[:0] if ray else table, parts.limits.scale, result)
    return result


@kernel("in i8[], in i8[], in f8[], in f8[][], in f8[], f8[]")
def _share(below: Array, above: Array, slope: Array, g: Array, scale: Array, result: Array) -> None:
    """Give the row that sets a bound the part of the slope that only this bound can explain."""
    for i in range(len(slope)):
        least = most = 0.0
        if i < len(g):
            least, _, bend = subdifferential(g[i, LOWER], 0.0, False, g, i)
            least = least + bend if g[i, LOWER] > -np.inf else -np.inf
            _, most, bend = subdifferential(g[i, UPPER], 0.0, False, g, i)
            most = most + bend if g[i, UPPER] < np.inf else np.inf
        force = slope[i] - min(max(slope[i], least), most)
        row = below[i] if force < 0 else above[i] if force > 0 else -1
        if row >= 0:
            result[row] += force / scale[row]


def cone_dual(model: Model, term: Term, slope: Array, ray: bool) -> Array:
    own = slope[term.slots]
    if not ray and term.slots[0] < model.form.g.size:
        own = own - model.assembly.cost[term.slots]
    return -own / term.scale + 0.0


def duals(model: Model, slope: Array, multiplier: Array, ray: bool) -> dict[int, Any]:
    """Each constraint's dual value, in CVXPY's convention and shape."""
    result: dict[int, Any] = {}
    for record in model.records:
        constraint = record.constraint
        if record.cone is not None and record.unfold is not None:
            dual = record.unfold(cone_dual(model, record.cone, slope, ray))
        elif record.limits or not constraint.size:
            dual = gathered(record, multiplier)
            shape = constraint.shape
            if not shape:
                dual = float(dual[0])
            elif len(shape) > 1:
                dual = symmetrized(model, record, dual.reshape(shape, order="F"), ray)
        else:
            continue
        if (key := constraint.id) in result:  # it is listed twice
            earlier = result[key]
            dual = list(map(np.add, dual, earlier)) if isinstance(dual, list) else dual + earlier
        result[key] = dual
    return result


def symmetrized(model: Model, record: Record, dual: Any, ray: bool) -> Any:
    """Where entries ij and ji are one constraint, any split of its multiplier is right.

    Users expect halves. The imaginary part of a Hermitian equality mirrors with a change of sign.
    """
    shape = dual.shape
    square = len(shape) >= 2 and shape[-1] == shape[-2] > 1
    if record.sides is None or record.entries is not None or not square:
        return dual
    argument = record.sides[0] - record.sides[1]
    linear = Affine(argument.parts, np.zeros(argument.size), argument.auxiliary)
    probes = np.random.default_rng(0).standard_normal((2, model.width))
    images = np.array([linear.at(probe).reshape(shape, order="F") for probe in probes])
    offset = argument.offset.reshape(shape, order="F")
    for sign in (1, -1) if record.equal else (1,):
        miss = np.abs(images - sign * images.mT).sum(axis=0)
        # Two equalities with the same left side that both hold have the same right side.
        if (miss <= MIRROR_ROUNDING * np.abs(images).sum(axis=0)).all() and (
            (record.equal and not ray) or np.allclose(offset, sign * offset.mT, MIRROR_ROUNDING, 0)
        ):
            return (dual + sign * dual.mT) / 2
    return dual


def gathered(record: Record, multiplier: Array) -> Array:
    """The multipliers of a constraint's limits, entry by entry."""
    if not record.limits:
        return np.zeros(0)
    first, *others = record.limits
    own = multiplier[first.start : first.start + len(first.side)]
    if record.entries is None:
        return own
    for limit in others:
        own = own + multiplier[limit.start : limit.start + len(limit.side)]
    return np.bincount(record.entries, own)


def violations(model: Model, slots: Array, full: Array) -> tuple[float, ...]:
    """The largest violation of each of the user's constraints, in its own units.

    `slots` is (x, Ax). `full` is x with its auxiliary columns, or x itself if the model is literal.
    """
    worst = [0.0] * len(model.problem.constraints)
    if not worst:
        return ()
    limits, form = model.assembly.limits, model.form
    starts = [limit.start for limit in limits.limits]
    by_start, misses = dict(zip(starts, limits.excess(slots).tolist(), strict=True)), None
    for number, record in zip(model.origins, model.records, strict=True):
        if record.sides and (model.gp or record.nonlinear):
            left, right = sides_at(model, record, full)
            if model.gp:
                with np.errstate(over="ignore"):
                    left, right = np.exp(left), np.exp(right)
            own = excess(left, right, record.equal)
        elif record.cone is not None and model.literal:
            if misses is None:
                x, Ax = slots[: form.g.size], slots[form.g.size :]
                misses = np.concatenate([form.g.nearest(x), form.h.nearest(Ax)]) - slots
            own = float(np.abs(misses[record.cone.slots] * record.cone.scale).max())
        elif record.cone is not None:
            point = record.cone.argument.at(full)
            own = float(np.abs(record.cone.function.nearest(point) - point).max())
        else:
            own = max([by_start[limit.start] for limit in record.limits], default=0.0)
        if number >= 0 and own > worst[number]:
            worst[number] = own
    return tuple(worst)
