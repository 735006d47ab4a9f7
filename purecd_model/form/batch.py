"""Many forms that differ only in their numbers. Each array has a first axis for the members."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from purecd_atoms import Separable
from purecd_atoms.compiled import Array, kernel
from purecd_atoms.family import Group

from .saddle import SaddleForm


class Curves(NamedTuple):
    """A row of h that is in a group is weight * f(scale * t + shift) + slope * t."""

    weight: Array
    scale: Array
    shift: Array
    slope: Array


@dataclass(frozen=True, eq=False)
class Forms:
    """A point of each is a row (x, y). Each g is piecewise."""

    indptr: Array
    indices: Array
    """The pattern of A, as that of a CSR matrix, in 32 bits."""
    entries: Array
    """It has one row if all members share A."""
    tables: Array
    """That of g above that of h."""
    constants: Array
    groups: tuple[Group, ...]
    """Those of `h`."""

    @classmethod
    def of(cls, form: SaddleForm) -> "Forms":
        """A batch of one."""
        A, h = form.matrix.to_csr(), form.h
        indptr, indices = (np.asarray(each, np.int32) for each in (A.indptr, A.indices))
        tables, constants = np.concatenate([form.g.table, h.table])[None], np.array([form.constant])
        return cls(indptr, indices, A.data[None], tables, constants, h.groups)

    @property
    def h(self) -> Separable:
        """Each member's, one after another."""
        tables = self.tables[:, self.shape[1] :]
        return Separable(np.ascontiguousarray(tables).reshape(-1, tables.shape[2]), self.groups)

    @cached_property
    def curves(self) -> Curves:
        count, height = len(self.tables), self.shape[0]
        weight, scale, shift, slope = fields = np.zeros((4, count * height))
        for group in self.groups:
            rows = group.index
            weight[rows], scale[rows] = group.weight[:, None], group.scale[:, None]
            shift[rows], slope[rows] = group.shift, group.slope
        return Curves(*fields.reshape(4, count, height))

    @property
    def shape(self) -> tuple[int, int]:
        """Of each A."""
        height = len(self.indptr) - 1
        return height, self.tables.shape[1] - height

    def terms_above_zero(self) -> tuple[Array, Array, Array]:
        """The smooth terms of one column that keep it off zero, as an entropy does: their members,
        their rows, and the places of their entries."""
        count, height = len(self.tables), self.shape[0]
        found = np.zeros(count * height, bool)
        for group in self.groups:
            side = group.family.primal
            if side.interval is not None and not side.has_corners:
                ends_at_zero = side.interval(group.params)[0] == 0
                found[group.index[:, 0]] = ends_at_zero & (group.shift[:, 0] == 0)
        members, rows = np.nonzero(found.reshape(count, height) & (np.diff(self.indptr) == 1))
        return members, rows, self.indptr[rows]

    def slots(self, points: Array) -> tuple[Array, Array]:
        """The values (x, Ax) and the slopes (-A'y, y) of each member."""
        values, slopes = np.empty(points.shape), np.empty(points.shape)
        _slots(self.indptr, self.indices, self.entries, points, values, slopes)
        return values, slopes


@kernel("in i4[], in i4[], in f8[][], in f8[][], f8[][], f8[][]")
def _slots(
    indptr: Array, indices: Array, entries: Array, points: Array, values: Array, slopes: Array
) -> None:
    height = len(indptr) - 1
    width = points.shape[1] - height
    for k in range(len(points)):
        data, point, t, s = entries[min(k, len(entries) - 1)], points[k], values[k], slopes[k]
        for j in range(width):
            t[j], s[j] = point[j], 0.0
        for i in range(height):
            total, y = 0.0, point[width + i]
            for p in range(indptr[i], indptr[i + 1]):
                total += data[p] * point[indices[p]]
                s[indices[p]] -= data[p] * y
            t[width + i], s[width + i] = total, y
