"""Labels as a pandas index. pandas is optional, and is loaded only here."""

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from .labels import Axes, Item, axes_of, levels

if TYPE_CHECKING:
    from pandas import Index


def load_pandas() -> ModuleType:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_pandas() needs pandas: pip install pandas") from error
    return pandas  # type: ignore[no-any-return]


def entry_index(item: Item) -> "Index":
    """The entries of an item that has axes, as `np.ravel` counts them, by label or by number."""
    return axes_index(axes_of(item))


def axes_index(labels: Axes) -> "Index":
    """It has a level for each axis, or for each level of an axis that has several."""
    axes = list(map(_axis_index, labels))
    if len(axes) == 1:
        return axes[0]
    places = np.indices(list(map(len, axes))).reshape(len(axes), -1)
    columns = [
        axis.get_level_values(level).take(own)
        for axis, own in zip(axes, places, strict=True)
        for level in range(axis.nlevels)
    ]
    return load_pandas().MultiIndex.from_arrays(columns)


def _axis_index(axis: Sequence[object]) -> "Index":
    pandas = load_pandas()
    if isinstance(axis, pandas.Index):
        return axis.copy()
    if isinstance(axis, range):
        return pandas.RangeIndex(len(axis))
    if len(columns := levels(axis)) > 1:
        return pandas.MultiIndex.from_arrays(columns)
    return pandas.Index(list(columns[0]), tupleize_cols=False)
