"""The form's matrix behind one interface, `LinearMap`. Only this folder knows how it is stored.

`arrays` has the helpers for plain NumPy and SciPy arrays, such as a model's constants.
"""

from .arrays import Matrix, SparseArray
from .dense import DenseMap
from .layout import ARRAYS, NOTHING, Layout
from .linear_map import LinearMap
from .operator_map import OperatorMap
from .sparse import SparseMap
from .tiled import Tile, TiledMap

__all__ = [
    "ARRAYS",
    "NOTHING",
    "DenseMap",
    "Layout",
    "LinearMap",
    "Matrix",
    "OperatorMap",
    "SparseArray",
    "SparseMap",
    "Tile",
    "TiledMap",
]
