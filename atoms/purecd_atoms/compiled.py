"""How functions are compiled: cached on disk, free of the GIL, and never stale."""

import hashlib
import inspect
import os
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ContextDecorator
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Protocol

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .loading import accept_writable_arrays, load_lightly

Array = NDArray[Any]

# Sums may be reordered and fused, so that loops vectorize. Infinity and NaN keep their meaning.
REORDER = {"reassoc", "contract", "nsz"}

_POINTER = types.CPointer(types.float64)
PROX_SIGNATURE = types.void(_POINTER, _POINTER, types.int64, types.float64, _POINTER)


class _Compiling(ContextDecorator):
    """Stops `clock` while it is entered. Entries may nest, and overlap across threads."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.entries, self.since, self.seconds = 0, 0.0, 0.0

    def __enter__(self) -> None:
        with self.lock:
            if not self.entries:
                self.since = time.perf_counter()
            self.entries += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.entries -= 1
            if not self.entries:
                self.seconds += time.perf_counter() - self.since


class Loadable(Protocol):
    function: Callable[..., Any]

    def load(self) -> None: ...


compiling = _Compiling()
defined: list[Loadable] = []  # all that the imported modules can keep on disk
after_compiling: list[Callable[[], object]] = []  # called once a kernel was missing from the disk


def tell_of_compiling() -> None:
    for listener in after_compiling:
        listener()


def clock() -> float:
    """`time.perf_counter`, less the seconds that this process spent compiling or loading code."""
    with compiling.lock:
        return (compiling.since if compiling.entries else time.perf_counter()) - compiling.seconds


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is compiled as part of the kernels that call it."""
    return numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True,
                      forceinline=True)(function)  # fmt: skip


def kernel(signature: str, fastmath: set[str] | bool = False) -> Callable[..., "Kernel"]:
    """Compile a function on plain arrays, for one signature, when it is first called."""
    return lambda function: Kernel(function, signature, fastmath)


class Kernel:
    """A compiled function. Arrays marked `in` by the signature may be read-only."""

    def __init__(self, function: Callable[..., Any], signature: str, fastmath: set[str] | bool):
        self.function, self.signature, self.fastmath = function, signature, fastmath
        self.__doc__ = function.__doc__
        defined.append(self)

    @cached_property
    @compiling
    def dispatcher(self) -> Any:
        # Kernels allocate nothing, so they go without reference counts, which block vectorizing.
        options = {"nogil": True, "error_model": "numpy", "fastmath": self.fastmath}
        dispatcher = _cached(
            numba.njit(no_cfunc_wrapper=True, _nrt=False, **options), self.function
        )
        dispatcher.compile(tuple(map(_argument_type, self.signature.split(","))))
        dispatcher.disable_compile()
        accept_writable_arrays(dispatcher)
        if dispatcher.stats.cache_misses and dispatcher.stats.cache_path is not None:
            tell_of_compiling()
        return dispatcher

    def load(self) -> None:
        _ = self.dispatcher

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)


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
    @compiling
    def _compiled(self) -> Any:
        from numba.core.ccallback import CFunc

        signature = (PROX_SIGNATURE.args, PROX_SIGNATURE.return_type)

        def wrap(function: Callable[..., None]) -> Any:
            return CFunc(function, signature, locals={}, options={"error_model": "numpy"})

        compiled = _cached(wrap, self.function) if self.on_disk else wrap(self.function)
        compiled.compile()
        return compiled

    @property
    def address(self) -> int:
        return self._compiled.address

    def load(self) -> None:
        _ = self._compiled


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


def _argument_type(text: str) -> Any:
    """Read 'f8' (a scalar), 'f8[]' or 'f8[][]' (C-ordered arrays), with 'in ' for read-only."""
    *mode, name = text.split()
    scalar = numba.from_dtype(np.dtype(name.rstrip("[]")))
    dimensions = name.count("[]")
    return types.Array(scalar, dimensions, "C", readonly=bool(mode)) if dimensions else scalar


def _cached(wrap: Callable[..., Any], function: Callable[..., Any]) -> Any:
    """Cache beside the source, else in the user's cache folder, else in a temporary one."""
    # Numba watches only the function's own file. Naming the entry after every file whose code is
    # inlined into it keeps an edit or an upgrade from running stale code.
    digest = hashlib.sha256(b"".join(map(_read, sorted(_sources(function))))).hexdigest()[:10]
    function.__qualname__ = f"{function.__name__}_{digest}"
    compiled = wrap(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # none of Numba's own places can be written
        if not (folder := _private_folder()):
            return compiled
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = before
    load_lightly(compiled)
    return compiled


def _private_folder() -> str | None:
    """A temporary folder that only this user can write, since cached code gets executed."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"purecd-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return str(folder) if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def _sources(function: Callable[..., Any]) -> set[str]:
    files = {inspect.getfile(function), __file__}
    for name in function.__code__.co_names:
        used = function.__globals__.get(name)
        helper = getattr(used, "py_func", None) or getattr(used, "_defn", None)  # or an intrinsic
        if helper is not None:
            files |= _sources(helper)
    return files


@cache
def _read(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError:
        return b""
