"""The user's own objective and constraints at a point, where the form is only their relaxation."""

import math

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.outcome import Point

from ..canon.affine.function import Affine
from ..canon.constraints import Record
from ..canon.model import Evaluated, Model, Product
from ..canon.reader import Atom
from ..canon.resolve import NO_RULE, TRUSTED
from ..canon.rules import RULES


def with_auxiliaries(model: Model, x: Array) -> Array:
    """All of the builder's columns, with each atom's set to its true value."""
    key = x.tobytes()
    if model.evaluated is None or model.evaluated.x != key:  # the check and the report ask in turn
        model.evaluated = Evaluated(key, _lifted(model, x), {})
    return model.evaluated.full


def sides_at(model: Model, record: Record, full: Array) -> tuple[Array, Array]:
    """The values of a constraint's two sides."""
    assert record.sides is not None
    last = model.evaluated
    known = last.sides if last is not None and last.full is full else {}
    if record not in known:
        known[record] = record.sides[0].at(full), record.sides[1].at(full)
    return known[record]


def _lifted(model: Model, x: Array) -> Array:
    inputs, full = model.inputs, np.full(model.width + 1, np.nan)
    full[model.assembly.kept] = x
    steps: list[Atom | Product] = [*model.atoms]
    if inputs is not None:  # each step comes after those whose columns it reads
        full[inputs.columns] = inputs.values
        steps = sorted([*steps, *inputs.products], key=lambda step: step.columns.start)
    with np.errstate(all="ignore"):
        for atom in steps:
            if isinstance(atom, Product):
                full[atom.columns] = _product_value(atom, full)
            elif type(atom.node) not in TRUSTED:
                value = atom_value(atom, full)
                if not math.isfinite(value.dot(value)):
                    # A point a rounding error outside the domain leaves the epigraph's value.
                    own = full[atom.columns]
                    value = np.where(np.isfinite(value) | np.isnan(own), value, own)
                full[atom.columns] = value
            else:
                full[atom.columns] = np.nan_to_num(full[atom.columns])
    return full[:-1]


def _product_value(product: Product, full: Array) -> Array:
    terms, own = product.value * full[product.column] * full[product.factor], product.columns
    return np.bincount(product.owner - own.start, terms, own.stop - own.start)


def atom_value(atom: Atom, full: Array) -> Array:
    node, values = atom.node, []
    rule = RULES.get(type(node), NO_RULE)
    ends = rule.floor(node), rule.ceiling(node)
    for operand, child in zip(atom.operands, node.args, strict=True):
        if isinstance(operand, Affine):
            operand = operand.at(full).reshape(child.shape, order="F")
            operand = operand if ends == (None, None) else np.clip(operand, *ends)
        values.append(operand)
    try:
        true = rule.value(node, values) if rule.value else node.numeric(values)
        value = np.asarray(true, float)
    except (ValueError, np.linalg.LinAlgError):  # a matrix that is not quite in its domain
        return np.full(node.size, np.nan)
    size = math.prod(node.shape)
    return value.ravel("F") if value.size == size else np.full(size, value.flat[0])


def objective(model: Model, full: Array) -> float:
    """What is minimized, at lifted columns. Entries with no weight may be infinite or missing."""
    if np.count_nonzero(np.isfinite(full)) < len(full):
        full = np.where(np.isnan(full), 0.0, full.clip(-1e200, 1e200))
    value = model.objective.at(full)[0]
    return float(value) if abs(value) < 1e150 else np.inf


def worst_error(model: Model, eps: float, point: Point, claimed: float, allowed: float) -> float:
    """`Task.verify`: the true objective's excess over the form's, and each true violation."""
    form, full = model.form, with_auxiliaries(model, point.x)
    true = objective(model, full)
    rounding = 1e-14 * (abs(claimed) + abs(form.constant))
    errors = [(true - claimed - rounding) / max(allowed, 1e-300)]
    for record in model.records:
        if record.sides and record.nonlinear:
            left, right = sides_at(model, record, full)
            errors.append(excess(left, right, record.equal, relative=True) / eps)
    return np.inf if any(map(math.isnan, errors)) else float(max(0.0, *errors))


def excess(left: Array, right: Array, equal: bool, relative: bool = False) -> float:
    """The worst violation of left <= right or left == right, perhaps over 1 + the larger side."""
    if not (equal or np.count_nonzero(left <= right) < left.size):
        return 0.0
    with np.errstate(invalid="ignore"):
        gap = np.abs(left - right) if equal else np.where(left <= right, 0.0, left - right)
        if relative:
            gap = gap / (1 + np.maximum(np.abs(left), np.abs(right)))
    return float(np.where(np.isnan(gap), np.inf, gap).max())
