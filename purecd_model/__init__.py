"""Solve CVXPY models with PURE-CD. Importing this package adds `solver="PURECD"` to CVXPY."""

import warnings
from typing import Any

import cvxpy

from .form.saddle import SaddleForm
from .report.report import Report

__all__ = ["PURECD", "Report", "SaddleForm", "atom", "canonicalize"]

_unsupported = ""
try:
    from .frontend import internals as _internals  # noqa: F401
except (ImportError, AttributeError, KeyError) as _error:
    _unsupported = (
        f"purecd_model does not work with CVXPY {cvxpy.__version__} ({_error}), so PURECD is not "
        "registered. Other solvers are unaffected. Upgrade purecd-model, or install CVXPY 1.9."
    )
    warnings.warn(_unsupported, RuntimeWarning, stacklevel=2)
else:
    from .frontend.solver import PURECD, canonicalize, register
    from .frontend.symbolic import atom

    register()
    del register


def __getattr__(name: str) -> Any:
    if _unsupported and name in __all__:
        raise ImportError(_unsupported)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
