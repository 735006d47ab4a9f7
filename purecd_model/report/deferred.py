"""The fields of a report that are worked out when one of them is first read."""

from collections.abc import Callable, Mapping
from typing import TypeVar

PENDING = "_pending"  # the key of a report's dictionary that holds the work still to do

T = TypeVar("T")
Fields = Mapping[str, object]


class Field:
    """A class attribute, which Python asks only while the report has no value of its own."""

    def __init__(self, name: str, default: object):
        self._name, self._default = name, default

    def __get__(self, report: object, owner: type) -> object:
        if report is None:
            return self._default
        return complete(report, until=self._name).get(self._name, self._default)


def completed_when_read(cls: type[T]) -> type[T]:
    for name in cls.__annotations__:
        setattr(cls, name, Field(name, getattr(cls, name, None)))
    return cls


def deferred(cls: type[T], known: Fields, *stages: Callable[[], Fields]) -> T:
    """One with the `known` fields. Reading another runs the stages in turn, until one gives it."""
    report = object.__new__(cls)
    own = vars(report)
    own.update(known)
    own[PENDING] = stages
    return report


def complete(report: object, until: str | None = None) -> dict[str, object]:
    """The report's dictionary, with nothing left to work out, or with at least this field."""
    own = vars(report)
    while until not in own and (stages := own.get(PENDING)):
        own.update(stages[0]())
        own[PENDING] = stages[1:]
    if not own.get(PENDING):
        own.pop(PENDING, None)
    return own
