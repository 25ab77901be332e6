"""A histogram of durations in constant memory, with bins at most 0.4% wide.

One array holds it all: the sum, the sum of squares, a bin for zero, then bins of growing width.
"""

from __future__ import annotations

import math

import numpy as np

from qplan.arrays import Array, Floats
from qplan.simulation.compiled import inlined

SUMS = 2

_BINS_PER_OCTAVE = 256
_LEAST_EXPONENT, _OCTAVES = -48, 96
_BINS = _OCTAVES * _BINS_PER_OCTAVE
SIZE = SUMS + 1 + _BINS


@inlined
def record(histograms: Floats, row: int, value: float) -> None:
    slot = SUMS
    if value > 0:
        histograms[row, 0] += value
        histograms[row, 1] += value * value
        fraction, exponent = math.frexp(value)
        position = (exponent - _LEAST_EXPONENT) * _BINS_PER_OCTAVE + int(
            (2 * fraction - 1) * _BINS_PER_OCTAVE
        )
        slot += 1 + min(max(position, 0), _BINS - 1)
    histograms[row, slot] += 1


def edges(bins: Array) -> tuple[Floats, Floats]:
    """The lower and upper ends of these bins, where bin 0 holds zero."""

    def start(position: Array) -> Floats:
        octave, step = np.divmod(position, _BINS_PER_OCTAVE)
        return np.asarray(np.ldexp((1 + step / _BINS_PER_OCTAVE) / 2, octave + _LEAST_EXPONENT))

    lower = np.where(bins <= 1, 0.0, start(bins - 1))
    return lower, np.where(bins == 0, 0.0, np.where(bins == _BINS, math.inf, start(bins)))
