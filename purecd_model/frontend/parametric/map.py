"""`ParameterMap`: a model that is read once, and then follows from its Parameters."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_model.form.matrix import LinearMap, SparseArray
from purecd_model.form.matrix.arrays import compressed
from purecd_model.form.matrix.building.constants import row_sizes
from purecd_model.form.outcome import Response, Solution
from purecd_model.report.form import ModelForm

from ..canon.assemble import Assembly
from ..canon.limits import Limits
from ..canon.model import Model
from ..canon.parameters import Memory
from ..names import is_from_file
from ..recover import answer
from . import adjoint, filling
from .bulk import with_bulk
from .inputs import Inputs
from .reader import require
from .template import template


class Numbers(NamedTuple):
    """Some of a form's numbers, as an affine function of the inputs."""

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

    def at(self, inputs: Array) -> Array | None:
        numbers = self.constant.copy()
        return numbers if filling.evaluate(*self.varying, inputs, numbers) else None


class ParameterMap:
    """Its models are like those of the ordinary reader, and their answers are recovered alike."""

    def __init__(self, model: Model, private: cp.Problem, memory: Memory):
        """`model` is an ordinary reading of the problem's `private` copy. Raises `Unmappable`."""
        constraints = model.problem.constraints
        require(len({constraint.id for constraint in constraints}) == len(constraints))
        for constraint in constraints:  # their recovery reads the coefficients
            square = constraint.ndim > 1 and constraint.shape[-1] == constraint.shape[-2] > 1
            require(not is_from_file(constraint) and (not square or type(constraint) is cp.PSD))
        self._template = own = template(private, Memory(factors=memory.factors), model)
        self.inputs = Inputs(own.inputs, own.roots, private.parameters(), not own.model.literal)
        stored = len(own.indices)
        self._entries, self._others = map(Numbers.of, (own.numbers[:stored], own.numbers[stored:]))
        self._A: LinearMap | None = None
        self._read_by_A = b""
        self._last: tuple[bytes, Model] | None = None
        height, width = own.model.form.shape
        self._row_peaks = np.zeros(height)
        self._bounds = np.empty((2, width + height))  # scratch space, as the next is
        self._peaks = np.empty(len(own.slots) - len(own.functions))
        if own.bulk:
            self._write_bulk(model.form.matrix)

    def apply(self) -> Model | None:
        """The model at the Parameters' present values. None if those call for the full reading, as
        noise or an infinity does."""
        if (inputs := self.inputs.read()) is None:
            return None
        key = inputs.tobytes()
        if self._last is not None and key == self._last[0]:
            return self._last[1]
        A, numbers = self._matrix(inputs), self._others.at(inputs)
        if A is None or numbers is None or (parts := self._assemble(A, numbers)) is None:
            return None
        blank = self._template.model
        own = blank.form
        form = ModelForm(A, parts.g, parts.h, parts.constant, own.variables, maximize=own.maximize)
        self._last = key, blank.with_numbers(form, parts, inputs)
        self._numbers = numbers
        return self._last[1]

    def has_adjoint(self, model: Model) -> bool:
        """Whether it is the last model that `apply` gave, and no input is a matrix's root."""
        return self._last is not None and self._last[1] is model and not self._template.roots

    def adjoint(self, model: Model, solution: Solution, response: Response) -> Array:
        """The gradient in the inputs' entries, of the loss whose tilt gave this response. The model
        is the last that `apply` gave, and is piecewise."""
        own, (x, y), (dt, ds) = self._template, solution.point, response
        gradient, count = np.zeros(self.inputs.size), len(own.slots)
        if self._entries.vary:
            entries = np.empty(len(own.indices))
            adjoint.of_entries(own.indptr, own.indices, x, y, dt, ds, entries)
            adjoint.of_inputs(*self._entries.varying, entries, gradient)
        values, slopes = solution.slots(model.form)
        holds = (answer.multipliers(model, slopes, False) != 0) | model.assembly.limits.equal
        others = np.zeros(len(self._numbers))
        adjoint.of_rows(
            self._rows(self._numbers),
            own.slots,
            own.functions,
            holds,
            values,
            dt,
            ds,
            ds.copy(),
            len(x),
            self._rows(others),
        )
        others[3 * count : -1] = dt[: len(x)]
        adjoint.of_inputs(*self._others.varying, others, gradient)
        return gradient

    def _rows(self, numbers: Array) -> Array:
        """The scale, the offset and the weight of each row of the template."""
        return numbers[: 3 * len(self._template.slots)].reshape(3, -1)

    def _matrix(self, inputs: Array) -> LinearMap | None:
        """The same object while its entries stay, so that the engine keeps what it made of it."""
        read = inputs[self._entries.reads].tobytes()
        if self._A is None or read != self._read_by_A:
            if (entries := self._entries.at(inputs)) is None:
                return None
            own, self._A = self._template, None  # until all is in order
            filling.find_peaks(own.indptr, entries, self._row_peaks)
            self._read_by_A, self._A = read, LinearMap.of(self._listed(entries))
        return self._A

    def _listed(self, entries: Array) -> SparseArray:
        own = self._template
        return compressed(entries, own.indices, own.indptr, own.model.form.shape)

    def _write_bulk(self, ordinary: LinearMap) -> None:
        """A large matrix is written once, so none of its entries may vary."""
        own, (height, width) = self._template, ordinary.shape
        require(own.model.literal and not (own.groups or self._entries.vary))
        self._A = with_bulk(self._listed(self._entries.constant), own.bulk, ordinary)
        slot = own.model.assembly.limits.slot
        if (first := height - np.count_nonzero(slot >= width)) < height:  # the rows of limits
            self._row_peaks[first:] = row_sizes(self._A.take_rows(slice(first, None)).explicit())

    def _assemble(self, A: LinearMap, numbers: Array) -> Assembly | None:
        own, (height, width) = self._template, A.shape
        blank, terms = own.model.assembly, len(own.functions)
        rows, cost = self._rows(numbers), numbers[-1 - width : -1]
        table, caps = np.empty((width + height, 7)), np.empty(height)
        below, above = np.empty(len(table), np.int64), np.empty(len(table), np.int64)
        old, scale, offset, bounds = blank.limits, rows[0, terms:], rows[1, terms:], self._bounds
        if not filling.fill_terms(
            rows, cost, own.slots, own.functions, own.boxes, table, bounds, caps
        ):
            return None
        if not filling.fill_limits(
            old.slot,
            scale,
            offset,
            old.equal,
            self._row_peaks,
            bounds,
            below,
            above,
            table,
            self._peaks,
        ):
            return None
        if (groups := self._groups(rows) if own.groups else ()) is None:
            return None
        return Assembly(
            A=A,
            g=Separable(table[:width]),
            h=Separable(table[width:], groups),
            constant=float(numbers[-1]),
            kept=blank.kept,
            cost=cost,
            row_sizes=caps,
            terms=blank.terms,
            row_terms=blank.row_terms,
            limits=Limits(old.limits, old.lengths, offset, old.equal, old.sizes, old.slot, scale),
            setters=(below, above),
        )

    @np.errstate(all="ignore")
    def _groups(self, rows: Array) -> tuple[Group, ...] | None:
        """Those of h. None if a weight is zero, which leaves only that function's domain."""
        groups = []
        for group, members in self._template.groups:
            weights = rows[2][members[:, 0]]
            if not weights.min() > 0:
                return None
            groups.append(group.compose(np.ones(len(weights)), rows[1][members]).times(weights))
        return tuple(groups)
