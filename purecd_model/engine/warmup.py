"""Compiling, or loading, the kernels that most solves use, before any clock starts."""

import sys
import threading
from functools import cache

import purecd_atoms
from purecd_atoms import packed, piecewise
from purecd_atoms.compiled import Kernel
from purecd_model.form import gather, layout, scaling

from . import columns, kernels, measure, sampling, working_set
from .polish import corners, ldl, ordering

MODULES = (
    piecewise,
    packed,
    layout,
    gather,
    scaling,
    columns,
    sampling,
    kernels,
    measure,
    working_set,
    corners,
    ordering,
    ldl,
)
NOTICE = "PURECD is compiling its kernels. This takes about 15 seconds, once after installing."


@cache
def compile_all() -> None:
    notice = threading.Timer(1.5, print, [NOTICE], {"file": sys.stderr, "flush": True})
    if sys.stderr is not None and sys.stderr.isatty():
        notice.start()
    try:
        for module in MODULES:
            for member in vars(module).values():
                if isinstance(member, Kernel):
                    _ = member.dispatcher
        _ = piecewise.PIECEWISE.dual.prox.address, purecd_atoms.logistic(1).conjugate().packed
    finally:
        notice.cancel()
