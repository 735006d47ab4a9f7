"""A sweep's points side by side."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix.arrays import as_dense
from purecd_model.frontend.frames import load_pandas
from purecd_model.frontend.names import all_entry_names, index_text, listed, sketch

from . import pictures
from .point import Item, SweepPoint

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Sweep(list[SweepPoint]):
    """A list of a sweep's points, in the order given. `points["peak"]` finds one by its name."""

    def __init__(
        self, points: Iterable[SweepPoint] = (), parameters: Sequence[cp.Parameter] = ()
    ) -> None:
        super().__init__(points)
        self._parameters = parameters

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return Sweep(super().__getitem__(key), self._parameters)
        if hasattr(key, "__index__"):
            return super().__getitem__(key)
        if isinstance(key, Item):
            raise KeyError("Choose a point first, as in points[0][x], or use points.to_pandas(x).")
        for point in self:
            if point.name == key:
                return point
        names = [repr(point.name) for point in self if point.name is not None]
        known = f"The names are {listed(names, 10)}" if names else "Pass names=[...] to sweep"
        raise KeyError(f"No point is named {key!r}. {known}.")

    def to_pandas(self, /, *items: Item, **named: Item) -> "pd.DataFrame":
        """A frame with a row for each point, indexed by the points' names.

        Its columns are `status`, `value`, the scalar parameters that were swept, and each entry of
        what is passed. What a solve did not find is NaN.

        Args:
            *items: Variables, expressions, parameters, or constraints for their dual values.
            **named: The same, under these names.
        """
        pandas = load_pandas()
        asked = {id(item) for item in (*items, *named.values())}
        swept = [p for p in self._parameters if p.size == 1 and id(p) not in asked]
        headings, numbers = self._columns([*swept, *items], named)
        index = pandas.Index(self._names(), name="point", tupleize_cols=False)
        frame = pandas.DataFrame(numbers, index, headings)
        frame.insert(0, "value", [point.value for point in self], allow_duplicates=True)
        frame.insert(0, "status", [point.status for point in self], allow_duplicates=True)
        return frame

    def plot(self, /, *items: Item, ax: "Axes | None" = None, **named: Item) -> "Axes":
        """Draw the objective's value at each point, or each entry of what is passed.

        A path of one scalar parameter gives lines against it. Scenarios give bars, by name.

        Args:
            *items: Variables, expressions, parameters, or constraints for their dual values.
            ax: The Matplotlib axes to draw on. By default, new ones.
            **named: The same as `items`, under these names.
        """
        if items or named:
            headings, numbers = self._columns(items, named)
        else:
            headings, numbers = ["value"], np.array([point.value for point in self]).reshape(-1, 1)
        statuses = [point.status for point in self]
        is_named = any(point.name is not None for point in self)
        if not is_named and len(self._parameters) == 1 and self._parameters[0].size == 1:
            (title,), path = self._columns(self._parameters, {})
            return pictures.path(ax, title, path[:, 0], statuses, headings, numbers)
        return pictures.scenarios(ax, list(map(str, self._names())), statuses, headings, numbers)

    def _names(self) -> list[Hashable]:
        return [number if point.name is None else point.name for number, point in enumerate(self)]

    def _columns(self, items: Iterable[Item], named: dict[str, Item]) -> tuple[list[str], Array]:
        """A heading for each entry of the items, and a row of their values for each point."""
        headings: list[str] = []
        blocks = [np.zeros((len(self), 0))]
        for title, item in (*((_title(item), item) for item in items), *named.items()):
            _require_item(item)
            found = [_entries(_shown(point, item)) for point in self]
            size = getattr(item, "size", 1)
            if isinstance(item, cp.Constraint):  # a cone's dual can have another shape
                size = next((entries.size for entries in found if entries is not None), size)
            rows = [
                entries if entries is not None and entries.size == size else np.full(size, np.nan)
                for entries in found
            ]
            blocks.append(np.reshape(rows, (len(self), size)))
            headings += _headings(item, title, size)
        return headings, np.hstack(blocks)


def _require_item(item: object) -> None:
    if not isinstance(item, Item):
        raise TypeError(
            "Pass each variable, expression or constraint as an argument of its own, as in "
            f"(x, freight=cost @ x), but one is a {type(item).__name__}."
        )


def _title(item: Item) -> str:
    _require_item(item)
    if isinstance(item, cp.Variable | cp.Parameter):
        return str(item.label or item.name())
    text = sketch(item) or type(item).__name__
    return getattr(item, "label", None) or (f"({text})" if getattr(item, "size", 1) > 1 else text)


def _shown(point: SweepPoint, item: Item) -> Any:
    """An infeasible point's duals are a certificate, which would pass for prices in a table."""
    value = point[item]
    return None if isinstance(item, cp.Constraint) and point.status == "infeasible" else value


def _entries(value: Any) -> Array | None:
    """The numbers of a value, as `np.ravel` counts them. None if it is not made of numbers."""
    if isinstance(value, list | tuple):  # a cone's dual has parts, and a setting may be typed
        parts = [entries for entries in map(_entries, value) if entries is not None]
        return np.hstack(parts) if value and len(parts) == len(value) else None
    array = np.asarray(as_dense(value))
    return array.ravel() if array.dtype.kind in "biufc" else None


def _headings(item: Item, title: str, size: int) -> list[str]:
    if size != getattr(item, "size", None):
        return [title + index_text((size,) if size > 1 else (), entry) for entry in range(size)]
    return all_entry_names(item, title)
