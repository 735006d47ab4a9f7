"""One model over many values of its parameters."""

from .driver import sweep
from .point import SweepPoint
from .results import Sweep

__all__ = ["Sweep", "SweepPoint", "sweep"]
