"""One model in parts that share a variable, each kept and solved on its own worker."""

from .driver import decompose
from .result import Decomposition, DecompositionReport

__all__ = ["Decomposition", "DecompositionReport", "decompose"]
