"""A convolution with fixed taps, by the fast Fourier transform."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse as sp

from purecd_atoms.compiled import REORDER, Array, kernel

from ..arrays import Matrix
from .operator import Entrywise, Operator, from_rows, places_in_rows

# Two transforms of length n take this many times n log2(n) nanoseconds.
TRANSFORM_WORK = 0.8
# The transform's rounding is about 1e-16 of the largest entry's terms in every entry. One whose own
# terms are below this share of those is therefore added up directly.
FAINT_SHARE = 1e-2
# So many neighbouring columns stand for all in a search for near dependence.
TYPICAL_COLUMNS = 16


@dataclass(frozen=True, eq=False)
class Convolution(Operator):
    """Entry (i, j) is taps[first + i - j], where the taps reach so far."""

    taps: Array
    height: int
    width: int
    first: int = 0

    @classmethod
    def full(cls, taps: Array, width: int) -> "Convolution":
        """As `np.convolve(taps, x)`."""
        return cls(np.ascontiguousarray(taps, float), width + len(taps) - 1, width)

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @cached_property
    def T(self) -> "Convolution":
        first = len(self.taps) - 1 - self.first
        return Convolution(self.taps[::-1].copy(), self.width, self.height, first)

    @property
    def work(self) -> float:
        return TRANSFORM_WORK * self._period * math.log2(self._period)

    @property
    def factor_flops(self) -> float:
        return self.width * min(int(np.count_nonzero(self.taps)), self.width) ** 2 / 3

    @cached_property
    def _period(self) -> int:
        """Long enough that what wraps around misses the entries that are kept."""
        least = max(self.first + self.height, self.width + len(self.taps) - 1 - self.first)
        return int(scipy.fft.next_fast_len(max(least, len(self.taps), self.width), real=True))

    @cached_property
    def _spectrum(self) -> Array:
        return scipy.fft.rfft(self.taps, self._period)

    def _product(self, x: Array) -> Array:
        spectrum = scipy.fft.rfft(x, self._period)
        spectrum *= self._spectrum
        return scipy.fft.irfft(spectrum, self._period)[self.first : self.first + self.height]

    def add_product(self, x: Array, out: Array) -> None:
        out += self._product(x)

    def add_exact_product(self, x: Array, out: Array) -> None:
        product = self._product(x)
        is_positive = self.taps.min() >= 0 and x.min() >= 0
        sizes = product if is_positive else self._absolute._product(np.abs(x))
        faint = np.flatnonzero(~(sizes > FAINT_SHARE * sizes.max()))
        if len(faint):
            used = np.flatnonzero(x)
            starts = np.searchsorted(used, faint + self.first - len(self.taps), "right")
            stops = np.searchsorted(used, faint + self.first, "right")
            _add_up(self.taps, self.first, x, used, faint, starts, stops, product)
        out += product

    @cached_property
    def _absolute(self) -> "Convolution":
        return self.mapped(np.abs)

    def mapped(self, function: Entrywise) -> "Convolution":
        return Convolution(function(self.taps), self.height, self.width, self.first)

    def sizes(self) -> "Convolution":
        """All rows have one unit, although those at the ends may meet only the smallest taps."""
        mean = np.abs(self.taps).sum() / np.count_nonzero(self.taps)
        return self.mapped(lambda taps: mean * (taps != 0))

    def _reach(self, rows: Array) -> tuple[Array, Array]:
        """The first column that each row meets, and the one after its last."""
        stops = rows + self.first + 1
        return np.clip(stops - len(self.taps), 0, self.width), np.minimum(stops, self.width)

    def row_counts(self) -> Array:
        rows = np.arange(self.height)
        starts, stops = self._reach(rows)
        before = np.append(0, np.cumsum(self.taps != 0))
        ends = rows + self.first + 1
        return before[ends - starts] - before[ends - stops]

    def rows(self, rows: Array) -> sp.csr_array:
        starts, stops = self._reach(rows)
        counts = stops - starts
        columns = starts.repeat(counts) + places_in_rows(counts)
        values = self.taps[(rows + self.first).repeat(counts) - columns]
        matrix = from_rows(counts, columns, values, self.width)
        matrix.eliminate_zeros()
        return matrix

    def factors(self) -> list[Matrix]:
        """One column. If the taps are longer than the signal, they are data, and some neighbouring
        columns stand for all, in the rows that they share."""
        if len(self.taps) <= self.width:
            return [self.taps[:, None]]
        count = min(TYPICAL_COLUMNS, self.width, len(self.taps) // 3)
        return [scipy.linalg.convolution_matrix(self.taps, max(count, 1), "valid")]


@kernel("in f8[], i8, in f8[], in i8[], in i8[], in i8[], in i8[], f8[]", REORDER)
def _add_up(
    taps: Array,
    first: int,
    x: Array,
    used: Array,
    rows: Array,
    starts: Array,
    stops: Array,
    product: Array,
) -> None:
    """Set these rows of the product. Row rows[k] meets the nonzeros used[starts[k] : stops[k]]."""
    for k in range(len(rows)):
        total = 0.0
        for p in range(starts[k], stops[k]):
            total += taps[first + rows[k] - used[p]] * x[used[p]]
        product[rows[k]] = total
