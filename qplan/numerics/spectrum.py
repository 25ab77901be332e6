"""A costly characteristic function on a whole FFT grid, from few evaluations."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from qplan.core.arrays import Array, Floats, Integers

_NODES = chebyshev.chebpts2(18)  # of the polynomial that is fitted to a band of frequencies
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_FIRST_BAND = 32  # frequencies; the later bands end at 4, 16, 64, ... times this
_WIDEST_EVALUATED = 96  # a band of up to this many frequencies is evaluated at each, and not fitted


def sample_spectrum(
    function: Callable[[Floats], Array], size: int, last: int, peaks: Integers, tolerance: float
) -> tuple[Array, Floats]:
    """The function's values and their absolute errors at the angles 2πn/size, for n from 0 to `last`.

    Where the function is smooth, or negligible, a polynomial stands in for it. A fit can miss a narrow
    peak between its nodes, so `peaks` lists each n > 0 at which there may be one.
    """
    values, errors = np.ones(last + 1, dtype=complex), np.zeros(last + 1)
    widening = _FIRST_BAND * 4 ** np.arange(last.bit_length() // 2)
    bands = list(pairwise(np.unique(np.clip([0, *widening, *peaks, last], 0, last))))
    while bands:
        wide = [(low, high) for low, high in bands if high - low > _WIDEST_EVALUATED]
        narrow = (np.arange(low, high + 1) for low, high in bands if high - low <= _WIDEST_EVALUATED)
        whole = np.unique(np.concatenate([np.empty(0, dtype=np.int64), *narrow]))
        nodes = [low + (high - low) * (1 + _NODES) / 2 for low, high in wide]
        found = function(np.concatenate([whole, *nodes]) * (2 * math.pi / size))
        bands = []
        for (low, high), sample in zip(wide, found[len(whole) :].reshape(-1, len(_NODES)), strict=True):
            coefficients, inside = _TO_COEFFICIENTS @ sample, slice(low, high + 1)
            if (largest := np.abs(sample).max()) <= tolerance / 100:
                values[inside], errors[inside] = 0, 2 * largest
            elif (misfit := np.abs(coefficients[-3:]).sum()) <= tolerance:
                values[inside] = chebyshev.chebval(np.linspace(-1, 1, high - low + 1), coefficients)
                errors[inside] = misfit
            else:
                bands += [(low, (low + high) // 2), ((low + high) // 2, high)]
        values[whole], errors[whole] = found[: len(whole)], 0.0
    return values, errors
