"""A layer's outputs as linear functions of the points of a `Batch`."""

import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_model.frontend.parametric.batch import Batch

from .copies import Output


class Readout:
    """Each matrix has a row for each entry of an output, in C order."""

    def __init__(self, batch: Batch, outputs: list[Output]):
        layouts = {layout.variable.id: layout for layout in batch.model.layouts}
        A = batch.model.form.matrix.to_csr()  # a slack's column is the same for all members
        height, width = A.shape
        self._shapes = [output.variable.shape for output in outputs]
        self._of_points, self._of_pushes = [], []
        self.shifted = np.zeros(width, bool)
        """The columns of the slacks."""
        for variable, pin, _ in outputs:
            (pick,) = layouts[variable.id].entries.parts
            rows, columns, scales = pick.triplets(0)
            in_c_order = np.arange(variable.size).reshape(variable.shape).ravel("F")
            picks = sp.csr_array((scales, (in_c_order[rows], columns)), (variable.size, width))
            if pin is None:
                sides = picks, sp.csr_array((variable.size, height))
            else:  # the multiplier is the slope -A'y
                sides = sp.csr_array((variable.size, width)), -picks @ A.T
                self.shifted[columns] = True
            self._of_points.append(sp.hstack(sides, format="csr"))
            self._of_pushes.append(sp.csr_array(picks.T if pin is None else -picks.T))

    def outputs(self, points: Array) -> list[Array]:
        return [
            np.ascontiguousarray((matrix @ points.T).T).reshape(len(points), *shape)
            for matrix, shape in zip(self._of_points, self._shapes, strict=True)
        ]

    def pushes(self, weights: list[Array]) -> Array:
        """For `Batch.backward`, from the loss's gradient in each output."""
        pairs = zip(self._of_pushes, weights, strict=True)
        pushes = sum(matrix @ weight.reshape(len(weight), -1).T for matrix, weight in pairs)
        return np.ascontiguousarray(np.transpose(pushes))
