"""Loading a cached kernel without the work that only compiling needs.

Before each load Numba imports and registers all its implementations, and afterwards it parses the
kernel's bitcode in case another function will inline it. Kernels are never inlined, and these two
steps are four fifths of the load. Neither has a public switch, so this file holds all that touches
Numba's private names, and any release that is not listed keeps Numba's own way.
"""

from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numba

OLDEST, NEWEST = (0, 61), (0, 68)  # the releases at either end were checked
KNOWN = OLDEST <= numba.version_info.short <= NEWEST


def load_lightly(compiled: Any) -> None:
    """For a dispatcher or a `CFunc` that has a cache."""
    if not KNOWN:
        return
    from numba.core.runtime import rtsys

    store, rebuild = compiled._cache, compiled._cache._impl.rebuild

    def load_overload(signature: Any, context: Any) -> Any:
        with store._guard_against_spurious_io_errors():
            return store._load_overload(signature, context)

    def without_bitcode(context: Any, payload: Any) -> Any:
        (name, kind, (code, _)), description, *rest = payload
        if b"NRT_" in code:  # it refers to Numba's runtime, which takes 25 ms to compile
            rtsys.initialize(context)
        entries = {description.llvm_func_name, description.llvm_cpython_wrapper_name}
        if hasattr(compiled, "native_name"):
            entries = {description.llvm_func_name, description.llvm_cfunc_wrapper_name}
        context.codegen()._engine._defined_symbols |= entries
        return rebuild(context, ((name, kind, (code, _no_bitcode())), description, *rest))

    store.load_overload, store._impl.rebuild = load_overload, without_bitcode


def accept_writable_arrays(dispatcher: Any) -> None:
    """A first call would find out by itself that they pass for read-only ones, in up to 5 ms."""
    if KNOWN:
        arrays = [kind for kind in dispatcher.signatures[0] if isinstance(kind, numba.types.Array)]
        formal = [kind for kind in arrays if not kind.mutable]
        actual = [kind.copy(readonly=False) for kind in formal]
        dispatcher.typingctx.install_possible_conversions(actual, formal)


@cache
def _no_bitcode() -> bytes:
    return bytes(llvm.parse_assembly("").as_bitcode())
