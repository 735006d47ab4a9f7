"""A certificate in the user's terms: as dual values, or as the variables that run away."""

from itertools import compress
from typing import Any

import numpy as np

from purecd_atoms.compiled import Array
from purecd_atoms.piecewise import LOWER, UPPER
from purecd_model.engine.termination.farkas import column_forces
from purecd_model.form.matrix.arrays import as_dense
from purecd_model.report.ray import Ray

from ..canon.model import Model
from ..labels import labels_of
from ..names import all_entry_names, is_from_file, listed, name_variable
from . import answer


def certificate_duals(model: Model, ray: Array) -> dict[int, Any]:
    """The certificate, as each constraint's dual value."""
    form = model.form
    slope = np.concatenate([column_forces(form, ray), ray])
    if ray.any():
        multiplier = answer.multipliers(model, slope, ray=True)
    else:  # two bounds on one slot cross
        table = np.concatenate([form.g.table, form.h.table])
        slot = np.argmax(table[:, LOWER] - table[:, UPPER])
        unit = (np.arange(len(table)) == slot).astype(float)
        multiplier = answer.multipliers(model, unit, True) + answer.multipliers(model, -unit, True)
    return answer.duals(model, slope, multiplier, ray=True)


def endless_multiplier_reason(name: str) -> str:
    return (
        f"The multiplier of {name} grows without bound, as no point meets it strictly, so its dual "
        "value means nothing. Loosen it, or write what it forces as an equality."
    )


def runaway(
    model: Model, ray: Array, share: float = 1e-9, labelled: bool = False
) -> tuple[str, ...]:
    """The names of the variables that move along the ray, by this share of the largest move."""
    own = np.abs(ray[: model.own_columns])
    return tuple(variable_names(model, own > share * own.max(initial=0), labelled=labelled))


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
    names = variable_names(model, marked, entries=True) or ["some inner variables"]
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


def variable_names(
    model: Model, columns: Array, entries: bool = False, labelled: bool = False
) -> list[str]:
    """The variables that own the marked columns, or their entries if a file has named those.

    `labelled` names the entries of any variable with labels, and `entries` those of vectors too.
    """
    names: dict[int, str] = {}
    for reduction, _ in model.rewrites:  # they rename the variables
        old_names = {v.id: name_variable(v) for v in model.problem.variables()} | names
        names = {new: old_names[old] for old, ids in reduction.var_id_map.items() for new in ids}
    found: list[str] = []
    for layout in model.layouts:
        variable, marked = layout.variable, columns[layout.columns]
        if not marked.any():
            continue
        name = names.get(variable.id, name_variable(variable))
        by_label = is_from_file(variable) or ((labelled or entries) and labels_of(variable))
        by_number = entries and variable.ndim == 1 and variable.size > 1
        if (by_label or by_number) and variable.size == len(marked):
            chosen = marked.reshape(variable.shape, order="F").ravel()
            found += compress(all_entry_names(variable, name), chosen)
        else:
            found.append(name)
    return list(dict.fromkeys(found))
