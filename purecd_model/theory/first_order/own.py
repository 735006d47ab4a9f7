"""A student's own method: a function or a generator of (form, x, y)."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from purecd_atoms.compiled import Array

from ..instance import Instance
from .generated import Step


def draws(function: Callable[..., Any]) -> bool:
    """Whether it asks for a random generator."""
    return "rng" in inspect.signature(function).parameters


def iterates(
    instance: Instance, function: Callable[..., Any], name: str, rng: np.random.Generator
) -> Iterator[Step]:
    more = {"rng": rng} if draws(function) else {}
    try:
        inspect.signature(function).bind(instance.form, *instance.start, **more)
    except TypeError as error:
        raise ValueError(
            f"A method of your own takes (form, x, y), and rng if it draws, but {name} does not: "
            f"{error}."
        ) from None

    def call(x: Array, y: Array) -> object:
        return function(instance.form, x.copy(), y.copy(), **more)

    result = call(*instance.start)
    if isinstance(result, Iterator):
        yield from (_checked(instance, item, name) for item in result)
        return
    while True:
        step = _checked(instance, result, name)
        yield step
        result = call(step.x, step.y)


def _checked(instance: Instance, result: Any, name: str) -> Step:
    """A copy of (x, y). For x alone, y is a subgradient of h at Ax."""
    paired = isinstance(result, tuple) and len(result) == 2
    parts = []
    for part, size in zip(result if paired else [result], (instance.d, instance.n), strict=False):
        values = np.array(part, ndmin=1)
        if values.shape != (size,) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"{name} must return or yield x, of {instance.d} numbers, or a pair (x, y) with "
                f"a y of {instance.n}, but it gave {result!r:.80}."
            )
        parts.append(values.astype(float, copy=False))
    x = parts[0]
    h = instance.form.h
    return Step(x, parts[1] if paired else h.subgradient(h.nearest(instance.A @ x)))
