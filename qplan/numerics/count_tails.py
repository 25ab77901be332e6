"""P(X > k) for a count, at any k, from its characteristic function φ(θ) = E exp(iθX).

    P(X > k) = 1/π Re ∫ g(θ) (1 - exp(-i(k+1)θ)) dθ over (0, π), with g = (1 - φ) / (1 - exp(-iθ)).

g is fitted by polynomials on panels that shrink towards 0, and each is integrated against the oscillating
factor exactly, by Filon's method in `legendre`. The cost grows as log k, and a heavy tail causes no aliasing.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from qplan.core.arrays import EPSILON, Array, Floats
from qplan.numerics.legendre import GaussRule

# Takes angles and the absolute error that is wanted. Returns 1 - φ at each angle, and its absolute error.
Complement = Callable[[Floats, float], tuple[Array, Floats]]

_TOLERANCE = 1e-14  # the absolute error of a tail that the fit aims at
_SHRINK = 4  # the ratio of a panel's two ends, before any split
_NARROWEST = 1e-9  # relative to a panel's middle; splitting a narrower panel would only fit rounding noise
_RULE = GaussRule(32)


class _Panel(NamedTuple):
    middle: float
    half: float
    coefficients: Array
    error: float  # of the integral of g


class CountTails:
    """The fit of g for counts up to `reach`. For larger counts, the stated error grows in proportion."""

    def __init__(self, complement: Complement, reach: float) -> None:
        panels: list[_Panel] = []
        angle = math.pi
        while True:
            tolerance = _TOLERANCE / min(1.0, reach * angle)
            panels += _fit(complement, angle / _SHRINK, angle, tolerance)
            angle /= _SHRINK
            # Below the last panel, |1 - φ| is smaller still than in it.
            self._unfitted = angle * angle * _SHRINK * float(np.abs(panels[-1].coefficients).sum())
            if reach * angle < 1 and reach * self._unfitted < _TOLERANCE:
                break
        panels.sort(key=lambda panel: panel.middle)
        self._middles, self._halves, self._coefficients, self._errors = map(
            np.array, zip(*panels, strict=True)
        )

    def above(self, count: int) -> tuple[float, float]:
        """P(X > count), and its absolute error."""
        steps = count + 1.0
        plain = 2 * self._halves * self._coefficients[:, 0]
        waved = _RULE.against_wave(self._coefficients.conj(), self._middles, self._halves, steps).conj()
        value = (plain - waved).real.sum() / math.pi
        error = self._errors @ np.minimum(2, steps * (self._middles + self._halves)) + steps * self._unfitted
        return float(value), float(error / math.pi)

    def probabilities(self, size: int) -> Floats:
        """P(X = k) for k below `size`, each off by at most the chance of k + size, k + 2 size, ..."""
        angles = (np.arange(size // 2) + 0.5) * (2 * math.pi / size)
        fitted = np.zeros(len(angles), dtype=complex)
        for middle, half, coefficients in zip(self._middles, self._halves, self._coefficients, strict=True):
            inside = slice(*np.searchsorted(angles, [middle - half, middle + half]))
            fitted[inside] = legendre.legval((angles[inside] - middle) / half, coefficients)
        transform = np.fft.fft(1 + fitted * np.expm1(-1j * angles), size)
        table = 2 / size * (transform * np.exp(-1j * math.pi / size * np.arange(size))).real
        return np.asarray(np.maximum(table, 0.0))


def _fit(complement: Complement, low: float, high: float, tolerance: float) -> list[_Panel]:
    """Panels that cover the angles from `low` to `high`, the highest first."""
    middle, half = (low + high) / 2, (high - low) / 2
    angles = middle + half * _RULE.nodes
    values, errors = complement(angles, tolerance)
    divisor = -np.expm1(-1j * angles)
    coefficients = _RULE.series(values / divisor)
    noise = float(half * _RULE.weights @ ((errors + 4 * EPSILON * np.abs(values)) / np.abs(divisor)))
    misfit = half * float(np.abs(coefficients[-3:]).sum())
    if misfit <= 4 * noise + tolerance * half / middle or half < _NARROWEST * middle:
        return [_Panel(middle, half, coefficients, noise + misfit)]
    return _fit(complement, middle, high, tolerance) + _fit(complement, low, middle, tolerance)
