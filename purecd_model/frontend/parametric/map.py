"""`ParameterMap`: a model that is read once, and then follows from its Parameters."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array
from purecd_atoms.family import Group
from purecd_model.form.batch import Forms
from purecd_model.form.matrix import LinearMap, SparseArray
from purecd_model.form.matrix.arrays import compressed
from purecd_model.form.matrix.building.constants import row_sizes
from purecd_model.form.outcome import Response, Solution
from purecd_model.report.form import ModelForm

from ..canon.assemble import Assembly
from ..canon.constraints import Record
from ..canon.limits import Limits
from ..canon.model import Model
from ..canon.parameters import Memory
from ..names import is_from_file
from ..recover import answer
from . import adjoint, filling
from .bulk import with_bulk
from .inputs import Inputs
from .numbers import Numbers
from .reader import require
from .template import template

# The groups are kept, repeated for each member, for so many lengths of a run.
MOST_RUN_LENGTHS = 4


class Filled(NamedTuple):
    """The template at some values of its inputs. Each array has a first axis for the members."""

    inputs: Array
    entries: Array
    """Those of A. It has one row if the members share them."""
    numbers: Array
    """The others."""
    tables: Array
    caps: Array
    setters: Array
    valid: Array
    """False for a member that calls for the full reading, as noise or an infinity does."""


class Matrices(NamedTuple):
    entries: Array
    row_peaks: Array


class ParameterMap:
    """Its models are like those of the ordinary reader, and their answers are recovered alike."""

    def __init__(self, model: Model, private: cp.Problem, memory: Memory):
        """`model` is an ordinary reading of the problem's `private` copy. Raises `Unmappable`."""
        constraints = model.problem.constraints
        require(len({constraint.id for constraint in constraints}) == len(constraints))
        require(not any(map(is_from_file, constraints)))  # their recovery reads the coefficients
        require(not any(_has_mirrored_inputs(model, record) for record in model.records))
        self._template = own = template(private, Memory(factors=memory.factors), model)
        self.inputs = Inputs(own.inputs, own.roots, private.parameters(), not own.model.literal)
        stored = len(own.indices)
        self._entries, self._others = map(Numbers.of, (own.numbers[:stored], own.numbers[stored:]))
        self._last: tuple[bytes, Model, Filled] | None = None
        self._last_matrix: tuple[bytes, LinearMap, Matrices] | None = None
        h = Separable(own.model.form.h.table, tuple(group for group, _ in own.groups))
        self._bare_form = replace(own.model.form, constant=0.0)
        self._repeated_h = lru_cache(MOST_RUN_LENGTHS)(h.repeated)
        self._grouped = np.concatenate([np.zeros(0, int), *(r.ravel() for _, r in own.groups)])
        """The rows of the template that are not piecewise."""
        if own.bulk:
            self._write_bulk(model.form.matrix)

    @property
    def shape(self) -> tuple[int, int]:
        return self._template.model.form.shape

    @property
    def lists_its_matrix(self) -> bool:
        """Whether a `Filled` has all of A's entries."""
        return not self._template.bulk

    def apply(self) -> Model | None:
        """The model at the Parameters' present values. None if those call for the full reading."""
        if (inputs := self.inputs.read()) is None:
            return None
        key = inputs.tobytes()
        if self._last is None or key != self._last[0]:
            if (found := self._one(inputs)) is None:
                return None
            self._last = key, *found
        return self._last[1]

    def model_at(self, inputs: Array) -> Model | None:
        found = self._one(inputs)
        return found[0] if found else None

    def bare_model(self, inputs: Array) -> Model:
        """One that can evaluate the user's expressions, and has none of its form's numbers."""
        blank = self._template.model
        return blank.with_numbers(self._bare_form, blank.assembly, inputs)

    def matrix(self, filled: Filled, member: int) -> LinearMap:
        return LinearMap.of(self._listed(filled.entries[member % len(filled.entries)]))

    def fill(self, inputs: Array, valid: Array) -> Filled:
        """For a batch. `valid` marks the members whose inputs are in order."""
        read = inputs[:, self._entries.reads]
        if valid.all() and (read == read[0]).all():
            matrices = self._matrices(inputs[:1], valid[:1])
            valid = np.full(len(valid), valid[0])
        else:
            matrices = self._matrices(inputs, valid)
        return self._fill(inputs, matrices, valid)

    def forms(self, filled: Filled) -> Forms:
        own, constants = self._template, filled.numbers[:, -1].copy()
        groups = self._groups(filled.numbers) if own.groups else ()
        return Forms(own.indptr, own.indices, filled.entries, filled.tables, constants, groups)

    def has_adjoint(self, model: Model) -> bool:
        """Whether it is the last model that `apply` gave, and no input is a matrix's root."""
        return self._last is not None and self._last[1] is model and not self._template.roots

    def adjoint(self, solution: Solution, response: Response) -> Array:
        """The gradient in the inputs' entries, of the loss whose tilt gave this response of the
        last model that `apply` gave."""
        assert self._last is not None
        _, model, filled = self._last
        (t, s), (dt, ds) = solution.slots(model.form), response
        return self.adjoints(filled, (t[None], s[None]), Response(dt[None], ds[None]))[0]

    def adjoints(self, filled: Filled, slots: tuple[Array, Array], response: Response) -> Array:
        """The same for each member. `slots` are the values and the slopes of the answers."""
        own, gradient = self._template, np.zeros(filled.inputs.shape)
        if self._entries.vary:
            entries = np.empty((len(gradient), len(own.indices)))
            adjoint.of_entries(own.indptr, own.indices, *slots, *response, entries)
            self._entries.pull(entries, gradient)
        others, unclaimed = np.zeros(filled.numbers.shape), response.slopes.copy()
        parts = filled.numbers, filled.tables, filled.setters
        adjoint.of_others(own.slots, own.functions, *parts, *slots, *response, unclaimed, others)
        self._others.pull(others, gradient)
        return gradient

    def _one(self, inputs: Array) -> tuple[Model, Filled] | None:
        """A is the same object while its entries stay, so the engine keeps what it made of it."""
        batch, valid = inputs[None], np.array([True])
        read, known = inputs[self._entries.reads].tobytes(), self._last_matrix
        if known is None or read != known[0]:
            matrices = self._matrices(batch, valid)
            if not valid[0]:
                return None
            A = LinearMap.of(self._listed(matrices.entries[0]))
            known = self._last_matrix = read, A, matrices
        filled = self._fill(batch, known[2], valid)
        if not valid[0]:
            return None
        parts, blank = self._assemble(known[1], filled), self._template.model
        variables, maximize = blank.form.variables, blank.form.maximize
        form = ModelForm(parts.A, parts.g, parts.h, parts.constant, variables, maximize=maximize)
        return blank.with_numbers(form, parts, inputs), filled

    def _matrices(self, inputs: Array, valid: Array) -> Matrices:
        indptr = self._template.indptr
        entries, peaks = self._entries.at(inputs, valid), np.empty((len(inputs), len(indptr) - 1))
        filling.find_peaks(indptr, entries, peaks)
        return Matrices(entries, peaks)

    def _fill(self, inputs: Array, matrices: Matrices, valid: Array) -> Filled:
        own, count, (entries, peaks) = self._template, len(inputs), matrices
        height, width = own.model.form.shape
        size, numbers = height + width, self._others.at(inputs, valid)
        if own.groups:  # a weight of zero leaves only that function's domain
            valid &= (numbers[:, 2 * len(own.slots) + self._grouped] > 0).all(axis=1)
        tables, caps = np.zeros((count, size, 7)), np.empty((count, height))
        setters = np.empty((count, 2, size), np.int64)
        fixed = own.slots, own.functions, own.boxes, own.model.assembly.limits.equal
        scratch = np.empty((3, size + len(own.slots)))
        filling.fill(*fixed, numbers, peaks, tables, caps, setters, valid, scratch)
        return Filled(inputs, entries, numbers, tables, caps, setters, valid)

    def _listed(self, entries: Array) -> SparseArray:
        own = self._template
        return compressed(entries, own.indices, own.indptr, own.model.form.shape)

    def _write_bulk(self, ordinary: LinearMap) -> None:
        """A large matrix is written once, so none of its entries may vary."""
        own, (height, width) = self._template, ordinary.shape
        require(own.model.literal and not (own.groups or self._entries.vary))
        entries, peaks = self._entries.constant, np.zeros(height)
        A = with_bulk(self._listed(entries), own.bulk, ordinary)
        slot = own.model.assembly.limits.slot
        if (first := height - np.count_nonzero(slot >= width)) < height:  # the rows of limits
            peaks[first:] = row_sizes(A.take_rows(slice(first, None)).explicit())
        self._last_matrix = b"", A, Matrices(entries[None], peaks[None])

    def _assemble(self, A: LinearMap, filled: Filled) -> Assembly:
        """For a batch of one."""
        own, width, numbers, table = self._template, A.shape[1], filled.numbers[0], filled.tables[0]
        blank, terms = own.model.assembly, len(own.functions)
        rows = numbers[: 3 * len(own.slots)].reshape(3, -1)  # the scales, offsets and weights
        old, scale, offset = blank.limits, rows[0, terms:], rows[1, terms:]
        return Assembly(
            A=A,
            g=Separable(table[:width]),
            h=Separable(table[width:], self._groups(filled.numbers) if own.groups else ()),
            constant=float(numbers[-1]),
            kept=blank.kept,
            cost=numbers[-1 - width : -1],
            row_sizes=filled.caps[0],
            terms=blank.terms,
            row_terms=blank.row_terms,
            limits=Limits(old.limits, old.lengths, offset, old.equal, old.sizes, old.slot, scale),
            setters=(filled.setters[0, 0], filled.setters[0, 1]),
        )

    @np.errstate(all="ignore")
    def _groups(self, numbers: Array) -> tuple[Group, ...]:
        """Those of each member's h, one after another."""
        count, groups = len(self._template.slots), []
        repeated = self._repeated_h(len(numbers)).groups
        for group, (_, rows) in zip(repeated, self._template.groups, strict=True):
            offsets = numbers[:, count + rows].reshape(group.index.shape)
            weights = numbers[:, 2 * count + rows[:, 0]].ravel()
            groups.append(group.compose(np.ones(len(weights)), offsets).times(weights))
        return tuple(groups)


def _has_mirrored_inputs(model: Model, record: Record) -> bool:
    """Whether a constraint's entries ij and ji are the same only by its Parameters' values. They
    share their multiplier in halves, which a template could not tell."""
    constraint = record.constraint
    if constraint.ndim < 2 or not constraint.parameters():
        return False
    dual = np.arange(constraint.size, dtype=float).reshape(constraint.shape)
    return answer.symmetrized(model, record, dual, False) is not dual
