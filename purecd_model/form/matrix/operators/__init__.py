"""Matrices that are applied by their structure, and never written out unless someone asks."""

from .axis_sums import AxisSums
from .convolution import Convolution
from .differences import Differences
from .kronecker import Kronecker
from .operator import Operator
from .placement import Placement, Selection

__all__ = [
    "AxisSums",
    "Convolution",
    "Differences",
    "Kronecker",
    "Operator",
    "Placement",
    "Selection",
]
