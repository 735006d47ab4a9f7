"""C structs of numbers, arrays and other structs, which Python fills and compiled code works on.

A whole solver's state then passes as one pointer. In compiled code an array is a bare pointer, so
it has no length and no bounds, and a struct that is None is false.
"""

import ctypes
import hashlib
import operator
from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, TypeVar, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import imputils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature, signature, templates
from numba.extending import models, register_model

Floats = Annotated[Any, np.dtype(np.float64)]
Longs = Annotated[Any, np.dtype(np.int64)]
Ints = Annotated[Any, np.dtype(np.int32)]
Table = Annotated[Any, np.dtype(np.float64), 7]  # rows of piecewise functions, read as f[i, KINK]

SCALARS: dict[object, tuple[type, types.Type]] = {
    int: (ctypes.c_int64, types.int64),
    float: (ctypes.c_double, types.float64),
    bool: (ctypes.c_int64, types.int64),
}
# Every field takes this many bytes, so its place follows from its number alone.
BYTES_PER_FIELD = 8
_BYTES = ctypes.c_char * 0


class Struct(ctypes.Structure):
    """The annotated attributes of a subclass marked `@struct` are its fields. They start as zero.

    It keeps its arrays and structs alive. Compiled code can assign only to numbers.
    """

    numba_type: ClassVar["StructType"]
    before_first_use: ClassVar[list[Callable[[], None]]]

    def allocate(self, length: int, *names: str) -> Floats:
        """Make these `Floats` the rows of one arena of zeros. Most are only for compiled code, so
        a row becomes an array when Python first reads it."""
        arena = np.zeros((len(names), length))
        place, held, pointers = address(arena, arena.dtype), self.__dict__, type(self).__dict__
        for number, name in enumerate(names):
            pointers[name].write(self, place + number * length * arena.itemsize)
            held[name] = arena, number
        return arena


class _Pointer:
    """An attribute that holds an array or a struct, and writes its address to a field."""

    def __init__(self, name: str, dtype: np.dtype | None, write: Callable[[Struct, int], None]):
        self._name, self._dtype, self.write = name, dtype, write

    def __get__(self, owner: Struct, _: type) -> object:
        value = owner.__dict__.get(self._name)
        if type(value) is tuple:
            arena, number = value
            value = owner.__dict__[self._name] = arena[number]
        return value

    def __set__(self, owner: Struct, value: Floats | Struct | None) -> None:
        if value is None:
            place = 0
        elif self._dtype is None:
            place = ctypes.addressof(value)
        else:
            place = address(value, self._dtype)
        self.write(owner, place)
        owner.__dict__[self._name] = value


S = TypeVar("S", bound=type[Struct])


def struct(cls: S) -> S:
    kinds = cls.__annotations__
    cls._fields_ = [
        (name, SCALARS[kind][0]) if kind in SCALARS else (f"_{name}", ctypes.c_uint64)
        for name, kind in kinds.items()
    ]
    for name, kind in kinds.items():
        if kind not in SCALARS:
            setattr(cls, name, _Pointer(name, dtype_of(kind), getattr(cls, f"_{name}").__set__))
    members = {name: numba_type(kind) for name, kind in cls.__annotations__.items()}
    cls.numba_type = StructType(cls.__name__, members)
    cls.before_first_use = []
    initialize = cls.__init__

    def first_time(self: Struct, *arguments: Any) -> None:
        for prepare in cls.before_first_use:
            prepare()
        cls.__init__ = initialize  # type: ignore[method-assign]
        initialize(self, *arguments)

    cls.__init__ = first_time  # type: ignore[method-assign, assignment]
    return cls


def is_struct(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, Struct)


def address(array: Floats | Longs | Ints, dtype: np.dtype) -> int:
    if array.dtype is dtype:
        try:  # this way takes a third of the time, and refuses an array with gaps
            return ctypes.addressof(_BYTES.from_buffer(array))
        except TypeError:
            pass
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"compiled code needs a C-ordered array of {dtype}, not of {array.dtype}")
    return int(array.ctypes.data)


def dtype_of(kind: Any) -> np.dtype | None:
    """Of an array's annotation; None for any other."""
    return kind.__metadata__[0] if get_origin(kind) is Annotated else None


def numba_type(kind: Any) -> types.Type:
    if kind in SCALARS:
        return SCALARS[kind][1]
    if get_origin(kind) is Annotated:
        dtype, *width = kind.__metadata__
        return TableType(*width) if width else types.CPointer(from_dtype(dtype))
    return (get_args(kind) or [kind])[0].numba_type  # a struct, or one that may be None


class StructType(types.Type):
    """Its name spells out its layout, so code that was cached for another one is not loaded."""

    def __init__(self, name: str, members: dict[str, types.Type]):
        self.members = members
        layout = hashlib.sha256(repr(members).encode()).hexdigest()[:10]
        super().__init__(f"{name}_{layout}")


class TableType(types.Type):
    def __init__(self, width: int):
        self.width = width
        super().__init__(f"rows of {width}")


register_model(StructType)(models.OpaqueModel)


@register_model(TableType)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: TableType):
        super().__init__(manager, kind, ir.DoubleType().as_pointer())


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> types.Type | None:
        return kind.members.get(name)


@templates.infer_global(bool)
class _Truth(templates.AbstractTemplate):
    def generic(self, arguments: Sequence[types.Type], _: object) -> Signature | None:
        fits = len(arguments) == 1 and isinstance(arguments[0], StructType)
        return signature(types.boolean, *arguments) if fits else None


@templates.infer_global(operator.getitem)
class _Entry(templates.AbstractTemplate):
    def generic(self, arguments: Sequence[types.Type], _: object) -> Signature | None:
        fits = isinstance(arguments[0], TableType)
        index = types.UniTuple(types.int64, 2)
        return signature(types.float64, arguments[0], index) if fits else None


def _field(
    context: BaseContext, builder: ir.IRBuilder, kind: StructType, pointer: ir.Value, name: str
) -> ir.Value:
    place = builder.gep(pointer, [ir.IntType(64)(BYTES_PER_FIELD * list(kind.members).index(name))])
    return builder.bitcast(place, context.get_value_type(kind.members[name]).as_pointer())


@imputils.lower_getattr_generic(StructType)
def _get(
    context: BaseContext, builder: ir.IRBuilder, kind: StructType, pointer: ir.Value, name: str
) -> ir.Value:
    value = builder.load(_field(context, builder, kind, pointer, name))
    if not isinstance(kind.members[name], types.Number):  # so that it is read once for a loop
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@imputils.lower_setattr_generic(StructType)
def _set(
    context: BaseContext,
    builder: ir.IRBuilder,
    types_: Signature,
    arguments: Sequence[ir.Value],
    name: str,
) -> None:
    kind, given = types_.args
    if not isinstance(kind.members[name], types.Number):
        raise TypeError(f"compiled code cannot assign to {name}, which is a pointer")
    value = context.cast(builder, arguments[1], given, kind.members[name])
    builder.store(value, _field(context, builder, kind, arguments[0], name))


@imputils.lower_builtin(bool, StructType)
def _is_there(
    context: BaseContext, builder: ir.IRBuilder, types_: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    return builder.icmp_unsigned("!=", arguments[0], arguments[0].type(None))


@imputils.lower_builtin(operator.getitem, TableType, types.UniTuple)
def _entry(
    context: BaseContext, builder: ir.IRBuilder, types_: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    row, column = (builder.extract_value(arguments[1], k) for k in range(2))
    place = builder.add(builder.mul(row, row.type(types_.args[0].width)), column)
    return builder.load(builder.gep(arguments[0], [place]))
