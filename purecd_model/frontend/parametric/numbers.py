"""`Numbers`: an affine function of the inputs, for each member of a batch, and its transpose."""

from typing import NamedTuple

import numpy as np

from purecd_atoms.compiled import Array
from purecd_model.form.matrix import SparseArray

from . import adjoint, filling


class Numbers(NamedTuple):
    constant: Array
    varying: tuple[Array, Array, Array, Array]
    """The places of those that vary, and a CSR matrix with a row for each."""
    reads: slice
    """A run of the inputs that holds all on which they depend."""

    @classmethod
    def of(cls, matrix: SparseArray) -> "Numbers":
        """Column 0 of the matrix is the constant."""
        rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
        is_constant, constant = matrix.indices == 0, np.zeros(matrix.shape[0])
        constant[rows[is_constant]] = matrix.data[is_constant]
        varies = np.zeros(matrix.shape[0], bool)
        varies[rows[~is_constant]] = True
        places, kept = np.flatnonzero(varies), varies[rows]
        indptr = np.append(0, np.diff(matrix.indptr)[places].cumsum(dtype=np.int64))
        varying = places, indptr, matrix.indices[kept].astype(np.int64), matrix.data[kept]
        read = matrix.indices[~is_constant]
        return cls(constant, varying, slice(read.min(), read.max() + 1) if read.size else slice(0))

    @property
    def vary(self) -> bool:
        return len(self.varying[0]) > 0

    def at(self, inputs: Array, valid: Array) -> Array:
        """A member stops being `valid` if one of its numbers is not finite, or may be noise."""
        numbers = np.empty((len(inputs), len(self.constant)))
        filling.evaluate(*self.varying, self.constant, inputs, numbers, valid)
        return numbers

    def pull(self, gradient: Array, in_inputs: Array) -> None:
        """Add a gradient in the numbers to that in the inputs."""
        adjoint.of_inputs(*self.varying, gradient, in_inputs)
