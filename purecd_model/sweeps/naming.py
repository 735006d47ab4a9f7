"""The names of a sweep's points: given as a list, or found beside the parameters' values."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import cvxpy as cp

from purecd_model.frontend.errors import warn_the_caller

Values = Mapping[cp.Parameter, Iterable[Any]]


def split_names(
    values: Values, names: Iterable[Hashable] | None
) -> tuple[Values, list[Hashable] | None]:
    """The values as sequences, and the names of the points if they have any.

    Values in a dict are looked up by name. Those in a pandas table are taken by position.
    """
    if isinstance(names, str) or not isinstance(names, Iterable | None):
        raise TypeError(f"names must be a list with a name for each point, but it is {names!r}.")
    keyed = {parameter: own for parameter, own in values.items() if isinstance(own, Mapping)}
    if names is None and not keyed:
        return values, _shared_index(values)
    order = list(next(iter(keyed.values())) if names is None else names)
    for name, count in Counter(order).items():
        if count > 1:
            raise ValueError(f"Each point needs a name of its own, but {count} are named {name!r}.")
    looked_up = {parameter: _in_order(parameter, own, order) for parameter, own in keyed.items()}
    return {**values, **looked_up}, order


def _in_order(
    parameter: cp.Parameter, values: Mapping[Hashable, Any], names: list[Hashable]
) -> list[Any]:
    unshared = values.keys() ^ names
    for name in (*names, *values):
        if name in unshared:
            raise ValueError(
                f"Each parameter needs a value for each point, but the point {name!r} is "
                f"{'only' if name in values else 'not'} among those of {parameter.name()}."
            )
    return [values[name] for name in names]


def _shared_index(values: Values) -> list[Hashable] | None:
    """The labels of the pandas tables' rows, if they agree and are more than row numbers."""
    indexes = [list(own.index) for own in values.values() if hasattr(own, "iloc")]  # type: ignore[attr-defined]
    labelled = [index for index in indexes if index != list(range(len(index)))]
    if not labelled:
        return None
    first = labelled[0]
    if any(index != first and set(index) == set(first) for index in labelled):
        warn_the_caller(
            "The sweep's tables have the same labels in different orders, and their rows are "
            "paired by position. To pair them by label, reindex them alike."
        )
    is_shared = all(index == first for index in labelled)
    return first if is_shared and len(set(first)) == len(first) else None
