"""Presolve: a smaller form with the same optimal value, and the way back.

Every step keeps one promise: its inverse makes neither the primal nor the dual objective worse.
So optimal pairs map to optimal pairs, small gaps to small gaps, and rays to rays.
"""

from .presolved import Presolved
from .rounds import presolve

__all__ = ["Presolved", "presolve"]
