"""What a certificate says of the user's model: which constraints clash, or what runs away."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.form.matrix import NOTHING
from purecd_model.form.matrix.arrays import as_dense
from purecd_model.report.ray import Ray

from ..canon.builder import ATTRIBUTE, Origin
from ..canon.model import Model
from ..names import entry_names, listed, name_bound, name_constraint, name_entries, name_entry
from ..rewriting import sides
from . import answer
from .repair import Change

MOST_NAMES = 8  # a reason stays readable; the report has every entry
NEGLIGIBLE = 1e-7  # beside the numbers that it is the sum of
CARRY = np.log10(10 / 9.995)  # in three digits, 9.995 is 10.0


@dataclass
class Conflict:
    """What a certificate leans on."""

    rows: dict[int, tuple[int, ...]] = field(default_factory=dict)
    """The number of each constraint in it -> its entries, counted as `np.ravel` counts them."""
    others: list[str] = field(default_factory=list)
    """Variables' attributes and atoms' domains."""
    weights: dict[int, dict[int, float]] = field(default_factory=dict)
    """The number of each constraint in it -> the size of each entry's multiplier."""
    bounds: list[tuple[float, str]] = field(default_factory=list)
    """The heaviest of the bounds that variables declare, each with its multiplier's size."""
    more_bounds: int = 0
    shortfall: float = 0.0
    """A bound, from the certificate, on the least total change of the limits that mends it."""
    repair: tuple[Change, ...] = ()


def certificate_duals(model: Model, ray: Array) -> dict[int, Any]:
    """The certificate, as each constraint's dual value."""
    slope, multiplier, _ = _forces(model, ray)
    return answer.duals(model, slope, multiplier, ray=True)


def _forces(model: Model, ray: Array) -> tuple[Array, Array, list[Array]]:
    """The slots' slopes, the limits' multipliers, and the slots that push on either bound."""
    form = model.form
    slope, width = np.concatenate([-(ray @ form.matrix), ray]), form.g.size
    if ray.any():
        terms = form.matrix.products(NOTHING, np.abs(ray), absolute=True)[1]
        slope[:width][np.abs(slope[:width]) <= NEGLIGIBLE * terms] = 0
        multiplier = answer.multipliers(model, slope, ray=True)
        pushes = [slope < 0, slope > 0]
    else:  # two bounds on one slot cross
        table = np.concatenate([form.g.table, form.h.table])
        slot = np.argmax(table[:, LOWER] - table[:, UPPER])
        unit = (np.arange(len(table)) == slot).astype(float)
        multiplier = answer.multipliers(model, unit, True) + answer.multipliers(model, -unit, True)
        pushes = [unit > 0, unit > 0]
    return slope, multiplier, pushes


def find_conflict(model: Model, ray: Array) -> Conflict:
    form, parts, width = model.form, model.assembly, model.form.g.size
    slope, multiplier, pushes = _forces(model, ray)
    conflict = Conflict()
    for number, record in zip(model.origins, model.records, strict=True):
        if record.cone is not None:
            blocks = slope[record.cone.slots].reshape(-1, record.cone.function.widest)
            own = np.abs(blocks).max(axis=1)
        else:
            own = answer.gathered(record, np.abs(multiplier))
            shape = record.constraint.shape
            own = own.reshape(shape, order="F").ravel() if own.size else own
        if number >= 0 and (entries := np.flatnonzero(own)).size:
            weights = conflict.weights.setdefault(number, {})
            weights.update(zip(entries.tolist(), own[entries].tolist(), strict=True))
            conflict.rows[number] = tuple(sorted(weights))

    origins = [
        parts.limits.limits[k].origin for k in set(parts.limits.owners(np.flatnonzero(multiplier)))
    ]
    origins += [
        term.origin for term in parts.terms if term.slots is not None and slope[term.slots].any()
    ]
    held = np.zeros(width, bool)  # by a bound that no constraint set
    for push, setter, end in zip(pushes, parts.setters, (LOWER, UPPER), strict=True):
        declared = push[:width] & (setter[:width] < 0) & np.isfinite(form.g.table[:, end])
        held |= _name_bounds(model, conflict, declared, end, np.abs(slope) if ray.any() else push)
    conflict.bounds.sort(key=lambda bound: -bound[0])
    if ray.any() and all(record.cone is None or record.sides is None for record in model.records):
        gap = form.h.support(ray)[1].sum() + form.g.support(slope[:width])[1].sum()
        heaviest = max(np.abs(multiplier).max(initial=0), np.abs(slope[:width]).max(initial=0))
        conflict.shortfall = 0.0 if model.rewrites or not heaviest else float(-gap / heaviest)
    origins += [Origin(ATTRIBUTE, name) for name in _variables(model, held)]
    for origin in origins:
        if origin.source == ATTRIBUTE:
            conflict.others.append(f"the attributes of {origin.what}")
        elif origin.source not in conflict.rows:
            if origin.source >= 0:
                conflict.rows[origin.source] = ()
            else:
                conflict.others.append(f"the domain of {origin.what}")
    conflict.rows, conflict.others = (
        dict(sorted(conflict.rows.items())),
        sorted(set(conflict.others)),
    )
    return conflict


def _name_bounds(model: Model, conflict: Conflict, held: Array, end: int, force: Array) -> Array:
    """Add the declared bounds of these columns by entry and side. Returns the columns left."""
    left, relation = held.copy(), ">=" if end == LOWER else "<="
    for layout in (x for x in model.layouts if x.plain and not model.rewrites):
        own, first = np.flatnonzero(held[layout.columns]), layout.columns.start
        left[layout.columns] = False
        for k in own[np.argsort(-1.0 * force[first + own], kind="stable")[:MOST_NAMES]]:
            name = name_bound(layout.variable, k, relation, model.form.g.table[first + k, end])
            conflict.bounds.append((float(force[first + k]), name))
        conflict.more_bounds += max(len(own) - MOST_NAMES, 0)
    return left


def conflict_reason(model: Model, conflict: Conflict) -> str:
    """The entries that weigh most in the certificate come first."""
    constraints, weighed = model.problem.constraints, list(conflict.bounds)
    count = len(weighed) + conflict.more_bounds + sum(len(r) or 1 for r in conflict.rows.values())
    heaviest = {k: max(conflict.weights.get(k, {0: 0.0}).values()) for k in conflict.rows}
    for number in sorted(heaviest, key=lambda k: -heaviest[k])[:MOST_NAMES]:
        weights = conflict.weights.get(number, {})
        entries, constraint = _by_weight(list(weights), weights.values()), constraints[number]
        from_file = entries and entry_names(constraint) is not None
        if entries and not from_file and sides(constraint) is not None:
            names = name_entry(constraint, number, entries[:MOST_NAMES])
            weighed += zip(map(weights.__getitem__, entries), names, strict=False)
        else:  # one phrase stands for all of its entries
            count -= max(len(weights) - 1, 0)
            name = name_entries(constraint, entries) if from_file else ""
            weighed.append((heaviest[number], name or name_constraint(constraints, number)))
    names = _by_weight([name for _, name in weighed], (weight for weight, _ in weighed))
    names = names[:MOST_NAMES] + conflict.others[:3]
    if count > MOST_NAMES:
        names.append(f"{count - MOST_NAMES:,} more limit{'s' * (count > MOST_NAMES + 1)}")
    if not names:
        return "No point satisfies the constraints and the domains of the atoms."
    together = " together" * (len(names) > 1)
    return f"No point satisfies {listed(names, len(names))}{together}.{_repair_reason(conflict)}"


def _by_weight(items: list[Any], weights: Iterable[float]) -> list[Any]:
    """The heaviest first. Weights that agree in three digits keep the model's order."""
    exact = np.fromiter(weights, float).clip(1e-300)
    power = 10.0 ** np.floor(np.log10(exact) + CARRY)
    order = np.lexsort((-(exact / power).round(2), -power))
    return [items[k] for k in order.tolist()]


def _repair_reason(conflict: Conflict) -> str:
    if not conflict.repair:
        least = conflict.shortfall
        return f" Its limits must move by at least {least:.3g} in all." if least > 0 else ""
    moves = []
    for name, amount in conflict.repair[:4]:
        name = name if name.startswith("the ") else f"the limit of {name}"  # as a file's rows do
        moves.append(f"{'raise' if amount > 0 else 'lower'} {name} by {abs(amount):.4g}")
    if (rest := len(conflict.repair) - len(moves)) > 0:
        moves.append(f"move {rest:,} more")
    total = sum(abs(change.amount) for change in conflict.repair)
    in_all = f", {total:.4g} in all" * (len(moves) > 1)
    return f" The least change that makes the model feasible: {listed(moves)}{in_all}."


def endless_multiplier_reason(name: str) -> str:
    return (
        f"The multiplier of {name} grows without bound, as no point meets it strictly, so its dual "
        "value means nothing. Loosen it, or write what it forces as an equality."
    )


def runaway(model: Model, ray: Array, share: float = 1e-9) -> tuple[str, ...]:
    """The names of the variables that move along the ray, by this share of the largest move."""
    own = np.abs(ray[: model.own_columns])
    return tuple(_variables(model, own > share * own.max(initial=0)))


def ray_by_variable(model: Model, ray: Array) -> Ray:
    """A geometric program's is the direction of the logarithms."""
    largest = np.abs(ray[: model.own_columns]).max(initial=0.0) or 1.0
    values = answer.in_user_terms(model, answer.values(model, ray / largest))
    variables = model.problem.variables()
    parts = [np.asarray(as_dense(values[variable.id])) for variable in variables]
    parts = [np.log(part) for part in parts] if model.gp else parts
    largest = max((np.abs(part).max(initial=0.0) for part in parts), default=0.0) or 1.0
    return Ray(zip(variables, (part / largest for part in parts), strict=True))


def growth_reason(names: tuple[str, ...]) -> str:
    verb = "keeps" if len(names) == 1 else "keep"
    return (
        f"{listed(list(names))} {verb} growing, so the model may be unbounded, or may never reach "
        "its optimum; bounds would tell."
    )


def dependence_reason(model: Model, columns: Array) -> str:
    marked = np.zeros(model.form.g.size, bool)
    marked[columns] = True
    names = _variables(model, marked, entries=True) or ["some inner variables"]
    return f"The columns of {listed(names)} are nearly dependent; centre them, or leave one out."


def runaway_reason(model: Model, names: tuple[str, ...]) -> str:
    way = "rises" if model.form.maximize else "falls"
    if not names:
        return f"The objective {way} without end."
    verb = (
        "runs away: no constraint stops it"
        if len(names) == 1
        else "run away: no constraint stops them"
    )
    return f"The objective {way} without end as {listed(list(names))} {verb}."


def _variables(model: Model, columns: Array, entries: bool = False) -> list[str]:
    names: dict[int, str] = {}
    for reduction, _ in model.rewrites:  # they rename the variables
        old_names = {v.id: v.name() for v in model.problem.variables()} | names
        names = {new: old_names[old] for old, ids in reduction.var_id_map.items() for new in ids}
    found: list[str] = []
    for layout in model.layouts:
        variable, marked = layout.variable, columns[layout.columns]
        if (own := entry_names(variable)) is not None:
            found += map(str, own[marked])
        elif marked.any():
            name = names.get(variable.id, variable.name())
            if entries and variable.ndim == 1 and 1 < variable.size == len(marked):
                found += [f"{name}[{entry}]" for entry in np.flatnonzero(marked)]
            else:
                found.append(name)
    return list(dict.fromkeys(found))
