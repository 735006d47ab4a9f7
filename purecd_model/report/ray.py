"""The direction in which an unbounded model improves without end."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol

from purecd_atoms.compiled import Array


class Variable(Protocol):
    """What is needed of a CVXPY variable."""

    id: int

    def name(self) -> str: ...


class Ray(Mapping[Variable, Array]):
    """`ray[variable]` is that variable's part of the direction, in its shape.

    The largest entry of all has size 1. It is empty unless the model is unbounded.
    """

    # CVXPY's `==` builds a constraint, and NumPy's an array, so a ray equals only itself.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(self, parts: Iterable[tuple[Variable, Array]] = ()):
        # A pickled variable is another object with the same id.
        self._parts = {variable.id: (variable, part) for variable, part in parts}

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """A deep copy gives variables new ids, so the ids are read again."""
        return Ray, (list(self._parts.values()),)

    def __getitem__(self, variable: Variable) -> Array:
        if not self._parts:
            raise KeyError("Only the report of an unbounded model has a ray.")
        if getattr(variable, "id", None) not in self._parts:
            names = ", ".join(own.name() for own in list(self)[:5])
            raise KeyError(f"A ray takes one of its problem's Variable objects, such as {names}.")
        return self._parts[variable.id][1]

    def __iter__(self) -> Iterator[Variable]:
        return (variable for variable, _ in self._parts.values())

    def __len__(self) -> int:
        return len(self._parts)

    def __repr__(self) -> str:
        return f"Ray({', '.join(f'{key.name()}={part}' for key, part in self.items())})"
