"""Compiled functions that call one another, and Python, through the C convention.

Numba compiles a helper again inside each function that calls it. A routine is compiled once, is
cached by itself, and is found by its callers through a named slot that holds its address.

A routine belongs to the struct that it takes first, and is loaded when the first such struct is
made, since nothing can call it sooner. So a linear program never compiles the cones' routines.
"""

import ctypes
from collections.abc import Callable, Generator, Iterable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, TypeVar, cast, get_args

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import imputils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature, templates
from numba.extending import intrinsic, typeof_impl

from purecd_atoms.compiled import REORDER, defined
from purecd_atoms.compiler import backend, loading
from purecd_atoms.compiler.backend import Target
from purecd_atoms.compiler.fingerprint import file_digest, named_by
from purecd_atoms.compiler.timing import compiling

from . import structs
from .structs import SCALARS, Struct, address, dtype_of, is_struct, numba_type, struct

F = TypeVar("F", bound=Callable[..., Any])
Intrinsic = tuple[Signature, Callable[..., ir.Value | None]]
"""What an `@intrinsic` returns: its signature, and the function that generates its code."""
_LINKAGE = file_digest(__file__), file_digest(structs.__file__)  # they shape every routine's code


def routine(function: F) -> F:
    """Its annotations are its signature: numbers, and the arrays and structs of `structs`."""
    return cast(F, Routine(function, ()))


def reordered_routine(function: F) -> F:
    """One whose sums may be reordered, so that its loops vectorize."""
    return cast(F, Routine(function, REORDER))


def optional_routine(function: F) -> F:
    """One that many solves never reach. Python must call it, or `prepare` it, to load it."""
    return cast(F, Routine(function, (), optional=True))


def prepare(optional: Callable[..., Any]) -> None:
    """Load an optional routine, before compiled code can reach its call."""
    cast(Routine, optional).load()


class Routine:
    def __init__(
        self, function: Callable[..., Any], fastmath: Iterable[str], optional: bool = False
    ):
        self.function = function
        self.fastmath = tuple(sorted(fastmath))
        self.__doc__ = function.__doc__
        *self._parameters, self._result = function.__annotations__.values()
        self.symbol = f"{function.__module__}.{function.__name__}"
        self._slot = ctypes.c_size_t()
        owned = is_struct(self._parameters[0])
        self._comes_with_callers = not (owned or optional)
        if owned and not optional:
            self._parameters[0].before_first_use.append(self.load)
        defined.append(self)

    def load(self) -> None:
        _ = self.address

    __call__: Any = property(attrgetter("_from_python"))  # so that a call passes through no Python

    @cached_property
    def signature(self) -> Signature:
        result = types.void if self._result is None else numba_type(self._result)
        return result(*map(numba_type, self._parameters))

    @cached_property
    def _code(self) -> backend.Code:
        callees = [each for each in named_by(self.function) if isinstance(each, Routine)]
        for callee in callees:
            llvm.add_symbol(callee.symbol, ctypes.addressof(callee._slot))
            if callee._comes_with_callers and callee is not self:
                callee.load()
        assumed = [_LINKAGE, *((each.symbol, each.signature) for each in callees)]
        target = Target(self.signature.args, self.signature.return_type, "c", self.fastmath)
        return loading.load(self.function, target, assumed)

    @cached_property
    def numba_type(self) -> types.Function:
        """How a caller sees it."""

        @imputils.lower_builtin(self.function, *self.signature.args)
        def call(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            arguments: Sequence[ir.Value],
        ) -> ir.Value:
            result = context.get_value_type(signature.return_type)
            shape = ir.FunctionType(
                ir.VoidType() if self._result is None else result, [a.type for a in arguments]
            )
            slot = builder.module.globals.get(self.symbol) or ir.GlobalVariable(
                builder.module, shape.as_pointer(), self.symbol
            )
            value = builder.call(builder.load(slot), arguments)
            return context.get_dummy_value() if self._result is None else value

        cases = [self.signature]
        return types.Function(templates.make_concrete_template(self.symbol, self.function, cases))

    @cached_property
    @compiling
    def address(self) -> int:
        self._slot.value = entry = backend.address(self._code)
        return entry

    @cached_property
    def _from_python(self) -> Callable[..., Any]:
        result = self._result and SCALARS[self._result][0]
        function = ctypes.CFUNCTYPE(result)(self.address)
        function.argtypes = list(map(_converter, self._parameters))
        return function


@typeof_impl.register(Routine)
def _type_of(callee: Routine, _: object) -> types.Function:
    return callee.numba_type


def _converter(kind: Any) -> Any:
    if kind in SCALARS:
        return SCALARS[kind][0]
    dtype = dtype_of(kind)
    if dtype is not None:
        return _ArrayArgument(dtype)
    return ctypes.POINTER((get_args(kind) or [kind])[0])  # a struct, or one that may be None


class _ArrayArgument:
    def __init__(self, dtype: np.dtype):
        self.dtype = dtype

    def from_param(self, array: np.ndarray) -> ctypes.c_void_p:
        return ctypes.c_void_p(address(array, self.dtype))


@struct
class Callback(Struct):
    """A Python function that a routine calls as `call_back(callback.entry)`.

    That gives 1 if the function returned something true, or has ever raised. Whoever called the
    routine calls `reraise` afterwards.
    """

    entry: int

    def __init__(self, function: Callable[[], object]):
        self._errors: list[BaseException] = []
        server = _serve(function, self._errors)
        next(server)
        self._thunk = _THUNK(server.send)
        self.entry = ctypes.c_size_t.from_buffer(self._thunk).value

    def reraise(self) -> None:
        if self._errors:
            raise self._errors.pop()


_THUNK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


def _serve(
    function: Callable[[], object], errors: list[BaseException]
) -> Generator[int, int, None]:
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
def call_back(context: TypingContext, entry: types.Integer) -> Intrinsic:
    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        word = arguments[0].type
        function = builder.inttoptr(arguments[0], ir.FunctionType(word, [word]).as_pointer())
        return builder.call(function, [word(0)])

    return types.int64(types.int64), generate
