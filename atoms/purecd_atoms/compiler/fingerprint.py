"""A digest of all that a function's machine code depends on, so that stale code never runs."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}


def fingerprint(function: Callable[..., Any], *facts: object) -> str:
    """`facts` are whatever else the code depends on, such as its signature. Their reprs count."""
    digest = hashlib.sha256(repr((sys.implementation.cache_tag, facts)).encode())
    for path in _compiler_files():
        digest.update(file_digest(path))
    for part in _parts(function, set()):
        digest.update(part)
    return digest.hexdigest()


@cache
def file_digest(path: str) -> bytes:
    """Of a file's content, which an image or a copy keeps where it loses the file's time."""
    with suppress(OSError):
        return hashlib.sha256(Path(path).read_bytes()).digest()
    return b""  # a notebook's cell, or a frozen program, is known by its bytecode alone


def named_by(function: Callable[..., Any]) -> list[Any]:
    """The globals that it names, by themselves or in a module that is not a library's."""
    names = [name for code in _codes(function.__code__) for name in code.co_names]
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [each for each in used if isinstance(each, ModuleType)]:
        if not _is_library(module.__name__):
            used += [vars(module)[name] for name in names if name in vars(module)]
    return used


def _parts(function: Callable[..., Any], seen: set[Any]) -> Iterator[bytes]:
    """Its file and bytecode, the constants that it reads, and the same for its helpers."""
    seen.add(function)
    yield f"{function.__module__}.{function.__qualname__}".encode()
    yield file_digest(function.__code__.co_filename)
    for code in _codes(function.__code__):
        plain = [each for each in code.co_consts if not isinstance(each, CodeType | frozenset)]
        yield code.co_code + repr((plain, code.co_names)).encode()
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    for used in (*named_by(function), *cells, function.__defaults__):
        helper = getattr(used, "__wrapped__", used)  # an inlined function, or an intrinsic
        if isinstance(helper, FunctionType) and not _is_library(helper.__module__):
            if helper not in seen:
                yield from _parts(helper, seen)
        else:
            yield _constant(used)


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in LIBRARIES


def _constant(value: Any) -> bytes:
    """Numba freezes the numbers and arrays that a function reads."""
    if isinstance(value, tuple):
        return b"(" + b",".join(map(_constant, value)) + b")"
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape)).encode() + value.tobytes()
    if isinstance(value, int | float | complex | str | np.generic):
        return repr(value).encode()
    return str(getattr(value, "__name__", "")).encode()


def _codes(code: CodeType) -> list[CodeType]:
    """It, and those of the functions that are defined inside it."""
    inner = [each for each in code.co_consts if isinstance(each, CodeType)]
    return [code, *(each for own in inner for each in _codes(own))]


@cache
def _compiler_files() -> list[str]:
    """The files that shape any function's code, though it names nothing in them."""
    package = Path(__file__).parents[1]
    return [str(package / name) for name in ("lanes.py", "compiler/backend.py")]
