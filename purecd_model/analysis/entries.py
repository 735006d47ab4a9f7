"""What `table[thing]` is: a named tuple of arrays, which knows the labels of their entries."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.frontend.frames import axes_index, load_pandas
from purecd_model.frontend.labels import Axes

if TYPE_CHECKING:
    from pandas import DataFrame


class Given(NamedTuple):
    """The model's own numbers that a table's ranges refer to: its limits, or its costs."""

    name: str
    values: Any
    """An array, or a NumPy scalar for a scalar item."""


def with_given(columns: dict[str, Array], given: Given | None) -> dict[str, Array]:
    """It goes beside the first column, which is the activity or the value."""
    first, *rest = columns.items()
    return dict([first, given, *rest]) if given else columns


class Entries:
    """It is mixed into a named tuple. What was given is an attribute, and no field of the tuple."""

    _asdict: Callable[[], dict[str, Array]]
    _given: Given | None
    _axes: Axes

    def to_pandas(self) -> "DataFrame":
        """A frame with a row for each entry, indexed by its labels, or else by its numbers."""
        columns = with_given(self._asdict(), self._given)
        flat = {name: np.ravel(values) for name, values in columns.items()}
        return load_pandas().DataFrame(flat, index=axes_index(self._axes))

    def __reduce__(self) -> tuple[object, ...]:
        fields = type(self).__bases__[0]
        return labelled_fields, (fields, list(self._asdict().values()), self._given, self._axes)


def labelled_fields(fields: type, values: Sequence[object], given: Given | None, axes: Axes) -> Any:
    entries = _with_entries(fields)(*values)
    entries._given, entries._axes = given, axes
    if given:
        setattr(entries, *given)
    return entries


@cache
def _with_entries(fields: type) -> type:
    return type(fields.__name__, (fields, Entries), {"__doc__": fields.__doc__})
