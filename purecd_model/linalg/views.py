"""A bare pointer as the array that `purecd_atoms.lanes` loads from and stores to."""

from collections.abc import Sequence

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from purecd_model.runtime.routines import Intrinsic


@intrinsic
def as_array(context: TypingContext, pointer: types.CPointer) -> Intrinsic:
    """It has no length. Numba's own `carray` needs reference counts, which routines do without."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        array = context.make_array(signature.return_type)(context, builder)
        array.data = arguments[0]
        return array._getvalue()

    return types.Array(pointer.dtype, 1, "C")(pointer), generate
