"""Compiled functions that call one another, and Python, through the C convention.

Numba compiles a helper again inside each function that calls it. A routine is compiled once, is
cached by itself, and is found by its callers through a symbol.
"""

import ctypes
import hashlib
from collections.abc import Callable, Generator
from functools import cached_property
from types import ModuleType
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, typeof_impl

from purecd_atoms.compiled import REORDER, _cached, compiling

from .structs import SCALARS, Struct, address, dtype_of, numba_type, struct

F = TypeVar("F", bound=Callable[..., Any])


def routine(function: F) -> F:
    """Its annotations are its signature: numbers, and the arrays and structs of `structs`."""
    return cast(F, Routine(function, False))


def reordered_routine(function: F) -> F:
    """One whose sums may be reordered, so that its loops vectorize."""
    return cast(F, Routine(function, REORDER))


class Routine:
    def __init__(self, function: Callable[..., Any], fastmath: set[str] | bool):
        self.function, self.fastmath, self.__doc__ = function, fastmath, function.__doc__
        *self._parameters, self._result = function.__annotations__.values()
        self.symbol = f"{function.__module__}.{function.__name__}"

    def __call__(self, *arguments: Any) -> Any:
        return self._from_python(*arguments)

    @cached_property
    def signature(self) -> Any:
        result = types.void if self._result is None else numba_type(self._result)
        return result(*map(numba_type, self._parameters))

    @cached_property
    @compiling
    def compiled(self) -> Any:
        from numba.core.ccallback import CFunc

        def wrap(function: Callable[..., Any]) -> Any:
            options = {"error_model": "numpy", "fastmath": self.fastmath, "_nrt": False}
            signature = self.signature.args, self.signature.return_type
            return CFunc(function, signature, locals={}, options=options)

        # The cache's entry is named after all that the code assumes of other routines.
        callees = [callee for callee in _callees(self.function) if callee.address]
        assumed = repr([(each.symbol, each.signature) for each in (self, *callees)])
        self.function.__name__ += "_" + hashlib.sha256(assumed.encode()).hexdigest()[:10]
        compiled = _cached(wrap, self.function)
        compiled.compile()
        llvm.add_symbol(self.symbol, compiled.address)
        return compiled

    @property
    def address(self) -> int:
        return int(self.compiled.address)

    @cached_property
    def _from_python(self) -> Any:
        result = self._result and SCALARS[self._result][0]
        function = ctypes.CFUNCTYPE(result)(self.address)
        function.argtypes = list(map(_converter, self._parameters))
        return function


@typeof_impl.register(Routine)
def _type_of(callee: Routine, context: Any) -> Any:
    return types.ExternalFunction(callee.symbol, callee.signature)


def _callees(function: Callable[..., Any]) -> list[Routine]:
    """The routines that it names, by themselves or in a module of this package."""
    names, package = function.__code__.co_names, __name__.partition(".")[0]
    used = [function.__globals__.get(name) for name in names]
    modules = [m for m in used if isinstance(m, ModuleType) and m.__name__.startswith(package)]
    used += [vars(module).get(name) for module in modules for name in names]
    return [each for each in used if isinstance(each, Routine) and each.function is not function]


def _converter(kind: Any) -> Any:
    if kind in SCALARS:
        return SCALARS[kind][0]
    return ctypes.POINTER(kind) if dtype_of(kind) is None else _ArrayArgument(dtype_of(kind))


class _ArrayArgument:
    def __init__(self, dtype: Any):
        self.dtype = dtype

    def from_param(self, array: Any) -> Any:
        return ctypes.c_void_p(address(array, self.dtype))


@struct
class Callback(Struct):
    """A Python function that a routine calls as `call_back(callback.entry)`.

    That gives 1 if the function returned something true, or has ever raised. Whoever called the
    routine calls `reraise` afterwards.
    """

    entry: int

    def __init__(self, function: Callable[[], Any]):
        self._errors: list[BaseException] = []
        server = _serve(function, self._errors)
        next(server)
        self._thunk = _THUNK(server.send)
        self.entry = ctypes.c_size_t.from_buffer(self._thunk).value

    def reraise(self) -> None:
        if self._errors:
            raise self._errors.pop()


_THUNK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


def _serve(function: Callable[[], Any], errors: list[BaseException]) -> Generator[int, Any, None]:
    """A function would meet a pending Ctrl-C before its `try`, where ctypes prints and drops it.
    A generator resumes inside one."""
    try:
        yield 0
        while True:
            yield bool(function())
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        errors.append(error)
    while True:
        yield 1


@intrinsic
def call_back(context: Any, entry: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = arguments[0].type
        function = builder.inttoptr(arguments[0], ir.FunctionType(word, [word]).as_pointer())
        return builder.call(function, [word(0)])

    return types.int64(types.int64), generate
