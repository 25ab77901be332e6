"""A histogram of durations in constant memory, with bins at most 0.4% wide.

One array holds it all: the sum, the sum of squares, a bin for zero, then bins of growing width.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.compiled import code, inlined

TOTAL, TOTAL_OF_SQUARES = 0, 1  # the slots that come before the bins
SUMS = 2  # how many those are

_BINS_PER_OCTAVE = 256
_LEAST_EXPONENT, _OCTAVES = -48, 96
_BINS = _OCTAVES * _BINS_PER_OCTAVE
SIZE = SUMS + 1 + _BINS

# The histograms of a series are coarser: 2³ bins are merged into one, which is at most 3% wide.
FINE, COARSE = code(0), code(3)
COARSE_SIZE = SUMS + 1 + (_BINS >> 3)

_BITS_WITHIN_A_BIN = 52 - 8  # a float has 52 bits of fraction, and 8 of them count the bins of an octave
_FIRST_BIN = int(np.float64(2.0 ** (_LEAST_EXPONENT - 1)).view(np.int64)) >> _BITS_WITHIN_A_BIN


@inlined
def record(histograms: Floats, row: int, value: float, weight: float, coarseness: int) -> None:
    histograms[row, TOTAL] += weight * value
    histograms[row, TOTAL_OF_SQUARES] += weight * value * value
    # The leading bits of a float are its octave, and then its step within that.
    position = int(np.float64(value).view(np.int64) >> _BITS_WITHIN_A_BIN) - _FIRST_BIN
    # A product, and no `if`, since the processor could not predict whether a wait is zero.
    histograms[row, SUMS + (value > 0) * (1 + (min(max(position, 0), _BINS - 1) >> coarseness))] += weight


def edges(bins: Array, coarseness: int = 0) -> tuple[Floats, Floats]:
    """The lower and upper ends of these bins, where bin 0 holds zero."""

    def start(position: Array) -> Floats:
        octave, step = np.divmod(position << coarseness, _BINS_PER_OCTAVE)
        return np.asarray(np.ldexp((1 + step / _BINS_PER_OCTAVE) / 2, octave + _LEAST_EXPONENT))

    lower = np.where(bins <= 1, 0.0, start(bins - 1))
    return lower, np.where(bins == 0, 0.0, np.where(bins == _BINS >> coarseness, math.inf, start(bins)))


@dataclass(frozen=True, eq=False)
class Packed:
    """A histogram without its empty bins. `np.asarray` gives it back whole."""

    slots: Integers
    values: Floats

    @classmethod
    def of(cls, whole: Floats) -> Packed:
        """Packs one histogram, or several in rows. The slots then count on from one row to the next."""
        slots = np.flatnonzero(whole != 0)
        return cls(slots, whole.ravel()[slots])

    @classmethod
    def of_values(cls, values: list[float]) -> Packed:
        whole = np.zeros((1, SIZE))
        for value in values:
            record.py_func(whole, 0, value, 1.0, FINE)  # type: ignore[attr-defined]
        return cls.of(whole)

    def coarse_row(self, row: int) -> Packed:
        first, last = np.searchsorted(self.slots, [row * COARSE_SIZE, (row + 1) * COARSE_SIZE])
        return Packed(self.slots[first:last] - row * COARSE_SIZE, self.values[first:last])

    def coarse_rows_added(self) -> Packed:
        return Packed(self.slots % COARSE_SIZE, self.values) + Packed(self.slots[:0], self.values[:0])

    def __array__(self, dtype: object = None, copy: object = None) -> Floats:
        whole = np.zeros(SIZE)
        whole[self.slots] = self.values
        return whole

    def __add__(self, other: Packed) -> Packed:
        slots = np.append(self.slots, other.slots)
        order = np.argsort(slots, kind="stable")  # which only has to merge two sorted runs
        firsts = np.flatnonzero(np.diff(slots[order], prepend=-1))
        return Packed(
            slots[order][firsts], np.add.reduceat(np.append(self.values, other.values)[order], firsts)
        )
