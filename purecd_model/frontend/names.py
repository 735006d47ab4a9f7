"""Short names for the parts of a model, for errors and reports."""

import itertools
from collections import Counter
from collections.abc import Container, Sequence

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import as_dense
from purecd_model.report.form import Columns

from . import internals as cvx
from .canon.builder import OBJECTIVE
from .canon.dropped import Places
from .labels import Item, labels_of
from .rewriting import bounded_entries, limit_is_left, sides

# A report stays short, however many constraints hold noise.
MOST_PHRASES = 8
# A larger expression would not fit in a line, and CVXPY takes long to print it.
MOST_SKETCHED_NODES = 30
# Names are cut to these numbers of characters, so that a phrase fits in a line or two.
LONGEST_CONSTRAINT_NAME = 90
LONGEST_VARIABLE_NAME = 30
# A limit is printed with at least so many digits, since a conflict may turn on a late one.
LIMIT_DIGITS = 8
# A larger limit has more digits than a float holds, and is printed with an exponent.
LARGEST_WHOLE_LIMIT = 1e15


def sketch(item: cvx.Node, width: int = 60) -> str:
    """A short text for an expression or constraint. A large one is never printed in full."""
    pending = [item]
    nodes = 0
    while pending and nodes <= MOST_SKETCHED_NODES:
        nodes += 1
        pending += getattr(pending.pop(), "args", ())
    text = "" if pending else " ".join(str(item).split())
    return text if len(text) <= width else ""


def name_constraint(constraints: list[cp.Constraint], number: int) -> str:
    constraint = constraints[number]
    text = constraint.label or sketch(constraint)
    return f"constraint {number} ({text})" if text else f"constraint {number}"


def name_variable(variable: cp.Variable) -> str:
    """What `set_label` gave it, or else its `name`."""
    return str(variable.label or variable.name())


def labels_in_common(constraints: list[cp.Constraint]) -> set[str]:
    """Those that several constraints have, as when a loop gives all of its own the same."""
    counts = Counter({constraint.id: constraint.label for constraint in constraints}.values())
    return {text for text, count in counts.items() if text and count > 1}


def is_from_file(item: Item) -> bool:
    """Whether a model file gave the item's labels. Each is then the whole name of its entry."""
    labels = labels_of(item)
    return labels is not None and labels.from_file


def file_name(item: cp.Expression) -> str | None:
    """The model file whose columns this variable holds."""
    return getattr(item, "file_name", None)


def name_entries(constraint: cp.Constraint, entries: Sequence[int]) -> str:
    """For a constraint of a model file."""
    names = [entry_name(constraint, "", entry) for entry in entries]
    plural = "s" if len(names) > 1 else ""
    return f"the {constraint.label or 'row'}{plural} {listed(names)}"


def entry_name(item: Item, name: str, entry: int) -> str:
    """`name[York, south]`, or `name[3, 0]` with no labels. Entries count as `np.ravel` counts."""
    labels = labels_of(item)
    if labels is None:
        return name + index_text(item.shape, entry)
    places = map(int, np.unravel_index(entry, item.shape))
    text = ", ".join(axis[place] for axis, place in zip(labels.texts, places, strict=True))
    return text if labels.from_file else f"{name}[{text}]"


def all_entry_names(item: Item, name: str) -> list[str]:
    """`entry_name` of each entry in turn, and much faster."""
    labels = labels_of(item)
    if labels and labels.from_file:
        return list(labels.texts[0])
    if not item.shape:
        return [name]
    axes = labels.texts if labels else [list(map(str, range(length))) for length in item.shape]
    return [f"{name}[{text}]" for text in map(", ".join, itertools.product(*axes))]


def index_text(shape: tuple[int, ...], entry: int) -> str:
    return f"[{', '.join(map(str, np.unravel_index(entry, shape)))}]" if shape else ""


def limit_digits(limit: float) -> int:
    """A large limit keeps every digit before its point."""
    is_whole = abs(limit) < LARGEST_WHOLE_LIMIT
    return max(LIMIT_DIGITS, len(str(int(abs(limit)))) if is_whole else 0)


def limit_text(limit: float) -> str:
    return f"{limit + 0.0:.{limit_digits(limit)}g}"


def name_bound(variable: cp.Variable, position: int, relation: str, limit: float) -> str:
    """`buy[17] <= 1`, for an entry counted in Fortran order."""
    index = np.unravel_index(position, variable.shape, order="F") if variable.shape else ()
    entry = int(np.ravel_multi_index(index, variable.shape)) if index else 0
    return f"{entry_name(variable, name_variable(variable), entry)} {relation} {limit_text(limit)}"


def name_entry(
    constraint: cp.Constraint,
    number: int | None,
    entries: Sequence[int] | Array,
    shared_labels: Container[str] = (),
) -> list[str]:
    """A name for each of these entries of a constraint: by its labels, or as a bound.

    A label that other constraints have too is followed by the constraint's number.
    """
    if is_from_file(constraint):
        return [name_entries(constraint, [entry]) for entry in entries]
    parts = sides(constraint)
    bounded = None if constraint.label else bounded_entries(constraint)
    labelled = labels_of(constraint) is not None
    if parts and bounded and (labels_of(bounded[0]) or not labelled):
        flipped = limit_is_left(constraint)
        limit = parts.left if flipped else parts.right
        limits = np.broadcast_to(as_dense(limit.value), constraint.shape)
        relation = "==" if parts.equal else ">=" if flipped else "<="
        variable, positions = bounded
        return [name_bound(variable, positions.flat[k], relation, limits.flat[k]) for k in entries]
    name = constraint.label or f"constraint {number}"
    text = sketch(constraint, 40) if len(entries) == 1 and not constraint.label else ""
    text = f"constraint {number}" if constraint.label in shared_labels else text
    suffix = f" ({text})" if text else ""
    if constraint.size == 1 and not labelled:
        return [name + suffix for _ in entries]
    return [entry_name(constraint, name, entry) + suffix for entry in entries]


def listed(names: list[str], most: int = 5) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def name_zeroed(
    problem: cp.Problem, variables: Sequence[Columns], zeroed: Places
) -> tuple[str, ...]:
    """A phrase for each kind of noise in each place. Entries count as `np.ravel` counts them."""
    phrases = []
    for (source, what), found in list(zeroed.items())[:MOST_PHRASES]:
        entries = np.unique(np.concatenate(found)) if found else np.zeros(0, np.intp)
        if source >= 0:
            place = _place_in_constraint(problem.constraints, source, entries if found else None)
        elif source == OBJECTIVE:
            place = _place_in_objective(problem, variables, entries)
        else:
            place = "a variable's attributes"
        phrases.append(f"{what} in {place}")
    if len(zeroed) > MOST_PHRASES:
        phrases.append(f"noise in {len(zeroed) - MOST_PHRASES} more places")
    return tuple(phrases)


def _place_in_constraint(
    constraints: list[cp.Constraint], number: int, entries: Array | None
) -> str:
    constraint = constraints[number]
    if entries is not None and is_from_file(constraint):
        return name_entries(constraint, entries.tolist())
    name = name_constraint(constraints, number)[:LONGEST_CONSTRAINT_NAME]
    return name if entries is None else name + _entries(entries, constraint)


def _place_in_objective(problem: cp.Problem, variables: Sequence[Columns], columns: Array) -> str:
    if len(variables) == 1 and is_from_file(x := problem.variables()[0]):
        owners = [entry_name(x, "", column) for column in columns]
    else:
        owners = []
        items = {(item.name(), item.shape): item for item in problem.variables()}
        for variable in variables:
            own = columns[(columns >= variable.start) & (columns < variable.stop)]
            if own.size:
                item = items.get((variable.name, variable.shape))
                # A structured variable has fewer columns than entries.
                by_entry = item is not None and item.size == variable.stop - variable.start
                where = _entries(own - variable.start, item) if by_entry else ""
                owners.append(variable.name[:LONGEST_VARIABLE_NAME] + where)
    return "the objective" + (f", for {listed(owners, 3)}" if owners else "")


def _entries(entries: Array, item: Item) -> str:
    shape = item.shape
    if item.size == 1 or entries[-1] >= item.size:  # the rows of max(r) <= c are the entries of r
        return ""
    numbers = np.sort(np.ravel_multi_index(np.unravel_index(entries, shape, order="F"), shape))
    noun = "entries" if len(numbers) > 1 else "entry"
    names = np.array(all_entry_names(item, ""), object)[numbers] if labels_of(item) else numbers
    return f" at {noun} {listed(list(map(str, names)))}"
