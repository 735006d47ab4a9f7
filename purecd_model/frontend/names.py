"""Short names for the parts of a model, for errors and reports."""

from collections.abc import Sequence
from typing import Any


def sketch(item: Any, width: int = 60) -> str:
    """A short text for an expression or constraint. A large one is never printed in full."""
    pending, nodes = [item], 0
    while pending and nodes <= 30:
        nodes += 1
        pending += getattr(pending.pop(), "args", ())
    text = "" if pending else " ".join(str(item).split())
    return text if len(text) <= width else ""


def name_constraint(constraints: list[Any], number: int) -> str:
    constraint = constraints[number]
    text = constraint.label or sketch(constraint)
    return f"constraint {number} ({text})" if text else f"constraint {number}"


def entry_names(item: Any) -> Any:
    """The names that a model file gave to the entries of a vector variable or constraint."""
    return getattr(item, "entry_names", None)


def name_entries(constraint: Any, entries: Sequence[int]) -> str:
    names = [str(name) for name in entry_names(constraint)[list(entries)]]
    return f"the {constraint.label or 'row'}{'s' * (len(names) > 1)} {listed(names)}"


def listed(names: list[str], most: int = 5) -> str:
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"
