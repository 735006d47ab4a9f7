"""SciPy's BLAS and LAPACK, called from compiled code by address, which keeps it fit to cache."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context as TypingContext
from numba.core.typing import Signature
from numba.extending import get_cython_function_address, intrinsic

from purecd_model.runtime.routines import Intrinsic
from purecd_model.runtime.structs import Struct, struct

# The letters that choose what a routine does, as the reference manuals name them.
N = np.uint8(ord("N"))  # not transposed
T = np.uint8(ord("T"))  # transposed
L = np.uint8(ord("L"))  # the lower triangle
V = np.uint8(ord("V"))  # with the eigenvectors


@struct
class Blas(Struct):
    dgemm: int
    dgemv: int
    dsyrk: int
    dpotrf: int
    dtrsm: int
    dsyevd: int
    dsytrd: int


@cache
def blas() -> Blas:
    found = Blas()
    for name in Blas.__annotations__:
        library = "blas" if name in ("dgemm", "dgemv", "dsyrk", "dtrsm") else "lapack"
        setattr(found, name, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return found


@intrinsic
def fortran(
    context: TypingContext, function: types.Integer, arguments: types.BaseTuple
) -> Intrinsic:
    """Call it on a tuple of letters, integers, floats and pointers. Matrices are column-major."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, given: Sequence[ir.Value]
    ) -> None:
        passed = []
        for value in cgutils.unpack_tuple(builder, given[1]):
            if value.type == ir.IntType(64):
                value = builder.trunc(value, ir.IntType(32))
            by_value = not cgutils.is_pointer(value.type)
            passed.append(cgutils.alloca_once_value(builder, value) if by_value else value)
        shape = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(given[0], shape.as_pointer()), passed)

    return types.void(types.int64, arguments), generate
