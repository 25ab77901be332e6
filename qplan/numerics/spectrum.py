"""A costly characteristic function on a whole FFT grid, from few evaluations."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from qplan.arrays import Array, Floats, Integers

_NODES = chebyshev.chebpts2(18)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_WIDEST_EVALUATED = 48  # a band with no more frequencies is not worth a fit


def sample_spectrum(
    function: Callable[[Floats], tuple[Array, Floats]], size: int, peaks: Integers, tolerance: float
) -> tuple[Array, Floats]:
    """Values and errors at the angles 2πn/size, for n up to size/2.

    `function` gives both at any angles. Where it is smooth, or negligible, a polynomial stands in for it.
    A fit can miss a narrow peak between its nodes, so `peaks` lists each n > 0 at which there may be one.
    """
    last = size // 2
    values, errors = np.ones(last + 1, dtype=complex), np.zeros(last + 1)
    widening = _WIDEST_EVALUATED * 4 ** np.arange(last.bit_length() // 2)
    bands = list(pairwise(np.unique(np.clip([1, *widening, *peaks, last], 1, last))))
    while bands:
        wide = [(low, high) for low, high in bands if high - low > _WIDEST_EVALUATED]
        narrow = (np.arange(low, high + 1) for low, high in bands if high - low <= _WIDEST_EVALUATED)
        whole = np.unique(np.concatenate([np.empty(0, dtype=np.int64), *narrow]))
        nodes = [low + (high - low) * (1 + _NODES) / 2 for low, high in wide]
        found, doubt = function(np.concatenate([whole, *nodes]) * (2 * math.pi / size))
        samples, noises = (each[len(whole) :].reshape(-1, len(_NODES)) for each in (found, doubt))
        bands = []
        for (low, high), sample, noise in zip(wide, samples, noises.max(axis=1), strict=True):
            coefficients, inside = _TO_COEFFICIENTS @ sample, slice(low, high + 1)
            if (largest := np.abs(sample).max()) <= tolerance / 100:
                values[inside], errors[inside] = 0, 2 * largest + noise
            elif (misfit := np.abs(coefficients[-3:]).sum()) <= tolerance + 2 * noise:
                values[inside] = chebyshev.chebval(np.linspace(-1, 1, high - low + 1), coefficients)
                errors[inside] = misfit + 2 * noise
            else:
                bands += [(low, (low + high) // 2), ((low + high) // 2, high)]
        values[whole], errors[whole] = found[: len(whole)], doubt[: len(whole)]
    return values, errors
