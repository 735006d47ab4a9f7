"""Four floats that compiled code treats as one number, in vector instructions.

A loop that LLVM vectorizes by itself first tests its arrays for overlap, and leaves up to fifteen
entries to scalar code. On a row of a few hundred entries, that costs as much as the loop.
Places are flat indices into C-ordered arrays, and nothing checks them.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4
_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any):
        super().__init__(manager, kind, _VECTOR)


_LANES = Lanes()


def address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    """Of `array.flat[place]`, where those are an intrinsic's first two arguments."""
    data = arguments[0]
    if isinstance(signature.args[0], types.Array):  # else it is a pointer already
        data = context.make_array(signature.args[0])(context, builder, data).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind)


@intrinsic
def prefetch(context: Any, array: Any, place: Any) -> Any:
    """A hint to load `array.flat[place]`. It reads nothing, so any place is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        at = address(context, builder, signature, arguments, cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(hint, [at, _INT(0), _INT(3), _INT(1)])

    return types.void(array, types.int64), generate


@intrinsic
def load(context: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        at = address(context, builder, signature, arguments, _VECTOR.as_pointer())
        return builder.load(at, align=8)

    return _LANES(array, types.int64), generate


@intrinsic
def store(context: Any, array: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        at = address(context, builder, signature, arguments, _VECTOR.as_pointer())
        builder.store(arguments[2], at, align=8)

    return types.void(array, types.int64, _LANES), generate


@intrinsic
def splat(context: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], _INT(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)([0] * LANES))

    return _LANES(types.float64), generate


@intrinsic
def total(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], _INT(k)) for k in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_LANES), generate


@intrinsic
def clamp(context: Any, value: Any, lower: Any, upper: Any) -> Any:
    """`clip`, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, lower, upper = arguments
        value = builder.select(builder.fcmp_ordered(">", value, lower), value, lower)
        return builder.select(builder.fcmp_ordered("<", value, upper), value, upper)

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def masked(context: Any, value: Any, bits: Any) -> Any:
    """Each lane with only these of its bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), LANES)
        first = builder.insert_element(words(None), arguments[1], _INT(0))
        mask = builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)([0] * LANES))
        return builder.bitcast(builder.and_(builder.bitcast(arguments[0], words), mask), _VECTOR)

    return _LANES(_LANES, types.int64), generate


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typer(context: Any) -> Any:
        return lambda a, b: _LANES if a == b == _LANES else None

    @lower_builtin(operation, Lanes, Lanes)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
