"""A model as a differentiable function of its Parameters, on NumPy arrays.

`purecd_model.torch` and `purecd_model.jax` hand it their tensors.
"""

from .layer import Layer, LayerError, Solved

__all__ = ["Layer", "LayerError", "Solved"]
