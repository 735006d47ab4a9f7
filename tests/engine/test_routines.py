"""Structs and routines: what compiled code sees of them, and how Python's errors come back."""

import signal

import numpy as np
import pytest

from purecd_model.runtime.routines import Callback, call_back, routine
from purecd_model.runtime.structs import Floats, Struct, struct


@struct
class Inner(Struct):
    factor: float


@struct
class Outer(Struct):
    size: int
    total: float
    values: Floats
    inner: Inner | None
    hook: Callback | None


@routine
def scaled(inner: Inner, value: float) -> float:
    return inner.factor * value


@routine
def add_up(outer: Outer) -> int:
    for i in range(outer.size):
        if outer.hook and call_back(outer.hook.entry):
            return i
        outer.total += scaled(outer.inner, outer.values[i]) if outer.inner else outer.values[i]
    return outer.size


def filled():
    outer = Outer()
    outer.size, outer.values = 3, np.array([1.0, 2.0, 4.0])
    return outer


def test_a_routine_reads_and_writes_fields_and_calls_another():
    outer = filled()
    assert add_up(outer) == 3 and outer.total == 7
    outer.inner = Inner()
    outer.inner.factor = 10.0
    assert add_up(outer) == 3 and outer.total == 77


@pytest.mark.parametrize("values", [np.arange(3), np.ones(6)[::2]])
def test_an_array_of_the_wrong_type_or_layout_is_refused(values):
    with pytest.raises(TypeError, match="C-ordered array of float64"):
        filled().values = values


def test_a_callback_can_stop_a_routine():
    outer, answers = filled(), iter([False, False, True])
    outer.hook = Callback(lambda: next(answers))
    assert add_up(outer) == 2
    outer.hook.reraise()


@pytest.mark.parametrize(
    ("function", "error"),
    [(lambda: 1 / 0, ZeroDivisionError), (lambda: signal.raise_signal(2), KeyboardInterrupt)],
)
def test_an_error_in_a_callback_stops_the_routine_and_is_raised_after_it(function, error):
    outer = filled()
    outer.hook = Callback(function)
    assert add_up(outer) == 0
    with pytest.raises(error):
        outer.hook.reraise()
