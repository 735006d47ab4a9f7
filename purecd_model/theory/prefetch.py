"""Independent draws jump about in memory, but they are known in advance, so rows can be fetched."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from purecd_atoms.compiled import inline

NEAR, FAR = 3, 8  # iterations ahead: for a row's entries, and for the pointer to them
MOST = 128  # entries of a row; the processor follows longer ones by itself


@intrinsic
def _prefetch(context: Any, array: Any, place: Any) -> Any:
    """A hint to load `array.flat[place]`. It reads nothing, so any place is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        number = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(hint, [address, number(0), number(3), number(1)])

    return types.void(array, types.int64), generate


@inline
def fetch_ahead(
    order: Any, k: int, dense: Any, indptr: Any, indices: Any, data: Any, rows: Any, h_star: Any
) -> None:
    if k + FAR >= len(order):
        return
    _prefetch(indptr, order[k + FAR])
    i = order[k + NEAR]
    _prefetch(rows, i * rows.shape[1])
    _prefetch(h_star, i * h_star.shape[1])
    _prefetch(h_star, (i + 1) * h_star.shape[1] - 1)
    if len(dense):
        for j in range(0, min(dense.shape[1], MOST) + 7, 8):
            _prefetch(dense, i * dense.shape[1] + j)
    else:
        first = types.int64(indptr[i])
        for p in range(first, min(types.int64(indptr[i + 1]), first + MOST) + 7, 8):
            _prefetch(data, p)
            _prefetch(indices, p)
