"""The kinds of compiled function: kernels, the helpers that they inline, and proxes."""

from collections.abc import Callable, Iterable
from functools import cached_property
from operator import attrgetter
from typing import Any, Protocol

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .compiler import backend, loading
from .compiler.backend import Target
from .compiler.timing import compiling

Array = NDArray[Any]
Pointer = Array
"""To floats, in compiled code. It is indexed like an array, but has no length."""

# Sums may be reordered and fused, so that loops vectorize. Infinity and NaN keep their meaning.
REORDER = {"reassoc", "contract", "nsz"}

_POINTER = types.CPointer(types.float64)
_PROX = Target(
    (_POINTER, _POINTER, types.int64, types.float64, _POINTER), types.void, "c", allocates=True
)


class Loadable(Protocol):
    function: Callable[..., Any]

    def load(self) -> None: ...


defined: list[Loadable] = []  # all that the imported modules can keep on disk


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is compiled as part of the kernels that call it."""
    return backend.Helper(function)


def kernel(signature: str, fastmath: Iterable[str] = ()) -> Callable[..., "Kernel"]:
    """Compile a function on plain arrays, for one signature, when it is first called."""
    return lambda function: Kernel(function, signature, fastmath)


class Kernel:
    """A compiled function that allocates nothing, and releases the GIL.

    Arrays marked `in` by the signature may be read-only.
    """

    def __init__(self, function: Callable[..., Any], signature: str, fastmath: Iterable[str]):
        self.function = function
        self.signature = signature
        self.fastmath = tuple(sorted(fastmath))
        self.__doc__ = function.__doc__
        defined.append(self)

    @cached_property
    @compiling
    def dispatcher(self) -> Any:
        arguments = tuple(map(_argument_type, self.signature.split(",")))
        code = loading.load(self.function, Target(arguments, None, "python", self.fastmath))
        return backend.dispatcher(self.function, code)

    def load(self) -> None:
        _ = self.dispatcher

    __call__: Any = property(attrgetter("dispatcher"))  # so that a call passes through no Python


class Prox:
    """A prox that kernels call by address, so a new family recompiles none of them.

    The function takes `(v, out, size, step, params)`, where `v`, `out` and `params` are pointers.
    It writes argmin f(t) + |t - v|^2 / (2 step) to `out`, which arrives holding a finite guess
    (the last answer, perhaps outside the domain). It may overwrite `v`.
    """

    def __init__(self, function: Callable[..., None], on_disk: bool = True):
        self.function, self.on_disk = function, on_disk
        if on_disk:
            defined.append(self)

    @cached_property
    def _code(self) -> backend.Code:
        return (loading.load if self.on_disk else loading.compile_now)(self.function, _PROX)

    @cached_property
    def address(self) -> int:
        return backend.address(self._code)

    def load(self) -> None:
        _ = self.address


@intrinsic
def call_prox(context: Any, address: Any, v: Any, out: Any, size: Any, step: Any, at: Any) -> Any:
    """In compiled code, call a `Prox` on the arrays `v` and `out`; `at` locates its parameters."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, v, out, size, step, at = arguments
        pointer = ir.DoubleType().as_pointer()
        v = context.make_array(signature.args[1])(context, builder, v).data
        out = context.make_array(signature.args[2])(context, builder, out).data
        shape = ir.FunctionType(ir.VoidType(), [pointer, pointer, size.type, step.type, pointer])
        function = builder.inttoptr(address, shape.as_pointer())
        builder.call(function, [v, out, size, step, builder.inttoptr(at, pointer)])

    return types.void(types.int64, v, out, types.int64, types.float64, types.int64), generate


@inline
def clip(value: float, lower: float, upper: float) -> float:
    """Written with comparisons, which become one instruction each."""
    value = value if value > lower else lower
    return value if value < upper else upper


@inline
def rank(value: float) -> int:
    """An integer that orders positive numbers, and is 0 for all others and for NaN.

    A loop that takes the largest of integers is vectorized, and one over floats is not.
    """
    return np.float64(value if value > 0 else 0.0).view(np.int64)  # type: ignore[return-value]


@inline
def from_rank(number: int) -> float:
    return np.int64(number).view(np.float64)


def _argument_type(text: str) -> Any:
    """Read 'f8' (a scalar), 'f8[]' or 'f8[][]' (C-ordered arrays), with 'in ' for read-only."""
    *mode, name = text.split()
    scalar = numba.from_dtype(np.dtype(name.rstrip("[]")))
    dimensions = name.count("[]")
    return types.Array(scalar, dimensions, "C", readonly=bool(mode)) if dimensions else scalar
