"""A variable's columns, its attributes, and the way from columns back to its value."""

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from purecd_atoms.compiled import Array
from purecd_atoms.spectral.matrices import triangle
from purecd_model.form.matrix.arrays import Matrix
from purecd_model.form.matrix.building.constants import dense_floats
from purecd_model.form.matrix.building.parts import Pick

from .. import internals as cvx
from ..errors import ComplexData, check_size
from .affine.entries import positions
from .affine.function import Affine
from .builder import Builder, identity
from .integers import require_treatment


@dataclass(slots=True, eq=False)
class VariableLayout:
    """A variable with a structure has a column only for each free entry."""

    variable: cp.Variable
    columns: slice
    entries: Affine
    plain: bool

    def value(self, x: Array) -> Matrix:
        """The value, as CVXPY's own solvers would give it."""
        variable = self.variable
        if self.plain:
            shape = variable.shape
            return x[self.columns] if len(shape) == 1 else x[self.columns].reshape(shape, order="F")
        if variable.attributes["diag"]:
            return sp.diags_array(x[self.columns])
        return self.entries.at(x).reshape(variable.shape, order="F")

    def holds(self, x: Array) -> bool:
        """A quick test, which may miss, that the variable has the value that x stands for."""
        value = self.variable.value if self.plain else None
        return type(value) is np.ndarray and value.tobytes("F") == (x[self.columns] + 0.0).tobytes()

    def assigned(self) -> Array | None:
        """The columns of the value that the variable holds now, if it has one."""
        value = cvx.stored_value(self.variable)
        if value is None:
            return None
        value = dense_floats(value).ravel("F")
        if self.plain:
            return value
        (pick,) = self.entries.parts
        scale = np.asarray(pick.scale)
        free = np.flatnonzero(scale)
        columns = np.zeros(self.columns.stop - self.columns.start)
        columns[pick.columns[free] - self.columns.start] = value[free] / scale[free]
        return columns


def check_variables(variables: list[cp.Variable]) -> None:
    """Objects with one id are one variable to CVXPY, as after they were pickled apart."""
    first: dict[int, cp.Variable] = {}
    for variable in variables:
        require_treatment(variable)
        twin = first.setdefault(variable.id, variable)
        if twin is not variable and (twin.name(), twin.shape) != (variable.name(), variable.shape):
            raise ValueError(
                f"The variables {twin.name()} and {variable.name()} have the same CVXPY id, as "
                "they were made in different processes. Pass what was unpickled through "
                "copy.deepcopy, which gives it new ids."
            )


def lay_out(builder: Builder, variable: cp.Variable, auxiliary: bool) -> VariableLayout:
    """Give a variable its columns."""
    attributes = variable.attributes
    shape = variable.shape
    if variable.num_attributes:
        if variable.is_complex():
            raise ComplexData
        require_treatment(variable)  # an atom's expansion may bring its own
    size = math.prod(shape)
    semidefinite = attributes["PSD"] or attributes["NSD"]
    symmetric = semidefinite or attributes["symmetric"]
    if not size or not (symmetric or attributes["diag"] or attributes["sparsity"]):
        columns = builder.reserve(size)
        return VariableLayout(variable, columns, identity(columns, auxiliary), True)

    check_size(0, size, 0, False)
    where = positions(shape)
    if attributes["sparsity"]:
        free = mirror = where[variable.sparse_idx]
    elif attributes["diag"]:
        free = mirror = np.diagonal(where, axis1=-2, axis2=-1).ravel()
    else:
        i, j, _ = triangle(shape[-1])
        free, mirror = where[..., i, j].ravel(), where[..., j, i].ravel()
    columns = builder.reserve(len(free))
    column = np.zeros(size, np.intp)
    scale = np.zeros(size)
    column[free] = column[mirror] = np.arange(columns.start, columns.stop)
    # With this scale the cone's coordinates are the columns themselves, so it can join g.
    scale[free] = scale[mirror] = np.where(free == mirror, 1, 0.5**0.5) if semidefinite else 1
    entries = Affine((Pick(column, scale),), np.zeros(size), auxiliary)
    return VariableLayout(variable, columns, entries, False)
