"""One model over many values of its parameters."""

from .driver import sweep
from .point import SweepPoint

__all__ = ["SweepPoint", "sweep"]
