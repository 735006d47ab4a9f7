"""The symmetric matrix C of a graph's edges, as it is first written down."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array


class Edges(NamedTuple):
    """The entries of a symmetric matrix above its diagonal, so that first < second."""

    first: Array
    second: Array
    values: Array

    @classmethod
    def join(cls, *parts: "Edges") -> "Edges":
        first, second, values = zip(*parts, strict=True)
        one, other = (np.concatenate(end, dtype="i4", casting="unsafe") for end in (first, second))
        return cls(one, other, np.concatenate(values))


class Panel(NamedTuple):
    """A dense A, turned so that it is tall, with the nodes of its rows and of its columns."""

    values: Array
    long: slice
    short: slice

    def edges(self) -> Edges:
        """In runs by the later node."""
        turned = self.long.start < self.short.start
        values, late = (self.values.T, self.short) if turned else (self.values, self.long)
        rows, columns = values.nonzero()
        return Edges(columns, rows + late.start, values[rows, columns])


@dataclass(frozen=True, eq=False)
class Coupling:
    edges: Edges
    panel: Panel | None

    def without_panel(self) -> "Coupling":
        panel = self.panel
        return self if panel is None else Coupling(Edges.join(panel.edges(), self.edges), None)
