"""Solve CVXPY models with PURE-CD. Importing this package adds `solver="PURECD"` to CVXPY."""

import importlib
import warnings
from typing import TYPE_CHECKING, Any

from . import compatibility as _compatibility

if TYPE_CHECKING:
    from .analysis.dual import dual
    from .analysis.kkt import kkt
    from .analysis.repair import repair
    from .analysis.sensitivity import sensitivity
    from .files import read, write
    from .parts import decompose
    from .sweeps import sweep

__all__ = [
    "PURECD",
    "Report",
    "SaddleForm",
    "atom",
    "canonicalize",
    "decompose",
    "dual",
    "kkt",
    "label",
    "load_kernels",
    "read",
    "repair",
    "sensitivity",
    "sweep",
    "write",
]
_LAZY = {"decompose": "parts", "read": "files", "sweep": "sweeps", "write": "files"}
_LAZY |= {name: f"analysis.{name}" for name in ("dual", "kkt", "repair", "sensitivity")}

try:
    from purecd_hook.dispatch import install as _install_hook

    _install_hook()
    _compatibility.require_recent_releases()

    from .form.saddle import SaddleForm
    from .frontend.labels import label
    from .frontend.solver import PURECD, canonicalize
    from .frontend.symbolic import atom
    from .report.report import Report
    from .runtime.kernels import load_kernels
    from .runtime.second_process import enable as _enable_second_process
except Exception as _error:  # a program that uses other solvers as well must still run
    _compatibility.refuse(_error)
    warnings.warn(_compatibility.refusal, RuntimeWarning, stacklevel=2)
else:
    _enable_second_process()


def __getattr__(name: str) -> Any:
    if name in ("jax", "theory", "torch"):  # loaded on first use
        return importlib.import_module(f"{__name__}.{name}")
    if _compatibility.refusal and name in __all__:
        raise ImportError(_compatibility.refusal)
    if name in _LAZY:
        return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY})
