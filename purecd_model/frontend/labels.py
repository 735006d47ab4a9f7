"""Labels for the entries of a variable or a constraint: the user's, or a model file's."""

import datetime
import itertools
import re
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import cvxpy as cp
import numpy as np

# These would break a line, steer a terminal, reorder the text around them, or fail to encode.
CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
MIDNIGHT = re.compile(r" 00:00:00([+-][\d:]+)?$")

Item: TypeAlias = cp.Variable | cp.Constraint
Axes: TypeAlias = tuple[Sequence[object], ...]
Labelled = TypeVar("Labelled", bound=Item)


class Labels(NamedTuple):
    """It is kept on the item, and so is pickled with it."""

    axes: Axes
    """For each axis, the labels as they were given: a pandas index, or a tuple."""
    texts: tuple[Sequence[str], ...]
    """The same, as they are printed."""
    from_file: bool = False
    """A file names each entry in full: `chairs`, and not `x[chairs]`."""


def label(thing: Labelled, *axes: Iterable[object] | None) -> Labelled:
    """Give labels to the entries of a variable or a constraint, and return it.

    Pass a list or a pandas index for each axis, or None for an axis that keeps its numbers.
    Reports, tables and files then read `ship[York, south]` in place of `ship[1, 1]`. Labels may be
    of any type, but those of one axis must differ. Tuples or a `MultiIndex` give it several levels.
    """
    if not isinstance(thing, Item):
        raise TypeError(
            f"label takes a cvxpy.Variable or one constraint, not the type {type(thing).__name__}. "
            "Label the variable itself, or the constraint that an expression is part of."
        )
    if any(getattr(axis, "ndim", 1) > 1 for axis in axes):
        raise TypeError(
            f"The labels of {_title(thing)} must be a flat list for each axis, and not a table. "
            "For a pandas frame, pass frame.index, frame.columns."
        )
    if len(axes) != len(thing.shape):
        raise ValueError(
            f"label needs a list for each axis of {_title(thing)}, whose shape is {thing.shape}, "
            f"but got {len(axes)}. Pass None for an axis that keeps its numbers."
        )
    given = tuple(_read_axis(thing, number, axis) for number, axis in enumerate(axes))
    thing.entry_labels = Labels(given, _texts(thing, given)) if given else None
    return thing


def label_from_file(item: Item, names: Iterable[str]) -> None:
    """Give a vector the names of a file's rows or columns."""
    axes = (tuple(names),)
    item.entry_labels = Labels(axes, axes, from_file=True)


def labels_of(item: Item) -> Labels | None:
    """The item's labels. A constraint with none takes those of a variable that is a whole side."""
    if (own := _own_labels(item)) is not None or isinstance(item, cp.Variable):
        return own
    whole = (side for side in item.args if isinstance(side, cp.Variable))
    found = (_own_labels(side) for side in whole if side.shape == item.shape)
    return next((labels for labels in found if labels and not labels.from_file), None)


def axes_of(item: Item) -> Axes:
    """The labels of each axis as they were given, or else its numbers."""
    labels = labels_of(item)
    return labels.axes if labels else tuple(map(range, item.shape))


def copy_labels(source: Item, target: Labelled) -> Labelled:
    """Give the labels of `source` to `target`, which has its shape. Returns `target`."""
    if (labels := labels_of(source)) is not None:
        target.entry_labels = labels
    return target


def _own_labels(item: Item) -> Labels | None:
    attributes = vars(item)
    if "entry_labels" not in attributes and "entry_names" in attributes:  # as older pickles have
        label_from_file(item, item.entry_names)
    return attributes.get("entry_labels")


def _title(item: Item) -> str:
    if isinstance(item, cp.Variable):
        return f"the variable {item.name()}"
    return f"the constraint {item.label}" if item.label else "the constraint"


def _read_axis(item: Item, number: int, axis: Iterable[object] | None) -> Sequence[object]:
    """A copy that later edits do not reach."""
    length, place = item.shape[number], f"Axis {number} of {_title(item)}"
    if axis is None:
        return range(length)
    if isinstance(axis, str | bytes | set | frozenset) or not np.iterable(axis):
        raise TypeError(
            f"{place} needs its labels in order, as a list or a pandas index, and not the type "
            f"{type(axis).__name__}. To name the whole, use set_label."
        )
    pandas = sys.modules.get("pandas")
    labels: Sequence[object]
    if pandas is not None and isinstance(axis, pandas.Index | pandas.Series):
        labels = (axis if isinstance(axis, pandas.Index) else pandas.Index(axis)).copy(deep=True)
    else:
        labels = tuple(tuple(each) if isinstance(each, list) else each for each in axis)
    if len(labels) != length:
        raise ValueError(
            f"{place} has the length {length:,}, but its list of labels has {len(labels):,}. Give "
            f"one label for each entry, and the axes in the order of the shape {item.shape}."
        )
    return labels


def levels(axis: Sequence[object]) -> list[Sequence[object]]:
    """The columns of labels that are tuples of one length. Any other axis is one level."""
    lengths = {len(each) if isinstance(each, tuple) else 0 for each in axis}
    return list(zip(*axis, strict=True)) if len(lengths) == 1 and 0 not in lengths else [axis]


def _texts(item: Item, axes: Axes) -> tuple[tuple[str, ...], ...]:
    """Commas part the labels in a name, so labels get quotes if two names would else be alike."""
    printed = [[_printed(level) for level in levels(axis)] for axis in axes]
    with_commas = sum(any("," in text for text in level) for axis in printed for level in axis)
    texts = tuple(_joined(axis) for axis in printed)
    if with_commas > 1 and _repeated(map(", ".join, itertools.product(*texts))) is not None:
        texts = tuple(_joined([list(map(_quoted, level)) for level in axis]) for axis in printed)
    for number, own in enumerate(texts):
        if (twice := _repeated(own)) is not None:
            first = own.index(twice)
            raise ValueError(
                f"Axis {number} of {_title(item)} has the label {twice!r} at both {first} and "
                f"{own.index(twice, first + 1)}. Make the labels differ, for example by pairing "
                "each with a second one: zip(cities, weeks)."
            )
    return texts


def _printed(level: Sequence[object]) -> list[str]:
    """Times that are all at midnight print as dates."""
    values = [v.astype("M8[us]").item() if isinstance(v, np.datetime64) else v for v in level]
    texts = list(map(str, values))
    if all(isinstance(v, datetime.datetime) for v in values) and all(map(MIDNIGHT.search, texts)):
        return [MIDNIGHT.sub("", text) for text in texts]
    return [CONTROL_CHARACTERS.sub(lambda found: ascii(found[0])[1:-1], text) for text in texts]


def _joined(printed_levels: list[list[str]]) -> tuple[str, ...]:
    return tuple(map(", ".join, zip(*printed_levels, strict=True)))


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def _repeated(texts: Iterable[str]) -> str | None:
    return next((text for text, count in Counter(texts).items() if count > 1), None)
