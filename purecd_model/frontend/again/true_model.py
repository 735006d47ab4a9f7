"""The user's own objective and constraints at a point of a template that has epigraphs."""

import numpy as np

from purecd_atoms.compiled import Array

from ..canon.affine.function import Affine
from ..canon.constraints import Record
from ..canon.reader import Atom
from ..recover import evaluation
from .lifted import Entries, LiftedReader


class TrueModel:
    def __init__(
        self, reader: LiftedReader, kept: Array, inputs: Array, objective: Affine,
        records: list[Record],
    ):  # fmt: skip
        """`kept` and `inputs` are the reader's columns of the form's x and of the inputs."""
        self._width, self._kept, self._inputs = reader.builder.width, kept, inputs
        self._objective = objective
        self._nonlinear = [(k, record) for k, record in enumerate(records) if record.nonlinear]
        steps: list[tuple[slice, Atom | Entries]] = [
            *zip(reader.spans, reader.products, strict=True)
        ]
        steps += [(atom.columns, atom) for atom in reader.atoms if atom.inner is None]
        self._steps = sorted(steps, key=lambda step: step[0].start)  # each after what it reads

    def evaluate(self, x: Array, inputs: Array, violations: Array) -> tuple[float, float]:
        """What is minimized, and the worst relative violation of a constraint that holds an atom.

        The absolute violations of those are written to `violations`.
        """
        full = np.zeros(self._width + 1)
        full[self._kept], full[self._inputs], full[-1] = x, inputs, 1.0
        for columns, step in self._steps:
            if isinstance(step, Atom):
                value = evaluation.atom_value(step, full)
                np.copyto(full[columns], value, where=np.isfinite(value))
            else:
                owner, column, factor, value = step
                terms, size = value * full[column] * full[factor], columns.stop - columns.start
                full[columns] = np.bincount(owner - columns.start, terms, size)
        worst = 0.0
        for number, record in self._nonlinear:
            assert record.sides is not None
            left, right = (side.at(full) for side in record.sides)
            violations[number] = evaluation.excess(left, right, record.equal)
            if violations[number] > worst:
                worst = max(worst, evaluation.excess(left, right, record.equal, relative=True))
        return float(self._objective.at(full)[0]), worst
