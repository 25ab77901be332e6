"""Polynomials on a panel, as Legendre series through the nodes of Gauss's rule.

A panel is mapped to [-1, 1]. The last axis of an array runs over the nodes, or over the degrees.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from qplan.core.arrays import Array, Floats


class GaussRule:
    """The Gauss-Legendre rule with `order` nodes. Values at the nodes fix a series of as many terms."""

    def __init__(self, order: int) -> None:
        self.nodes, self.weights = legendre.leggauss(order)
        self._degrees = np.arange(order)
        self._to_series = np.linalg.inv(legendre.legvander(self.nodes, order - 1)).T

    def series(self, values: Array) -> Array:
        """The coefficients of the polynomial that has these values at the nodes."""
        return np.asarray(values @ self._to_series)

    def against_wave(self, series: Array, middle: Floats, half: Floats, frequency: Floats | float) -> Array:
        """The integral of each panel's polynomial p(x) times exp(i frequency x), however fast that turns.

        `series` is panels × degrees. Each panel reaches `half` to either side of its `middle`. The result has
        the shape of `frequency`, and then an axis of panels. Integrating the fit exactly is the idea of
        Filon, "On a Quadrature Formula for Trigonometric Integrals", 1928.
        """
        from scipy.special import spherical_jn

        # Over [-1, 1], P_n(x) exp(iax) integrates to 2 i^n j_n(a), with j_n a spherical Bessel function.
        bessel = spherical_jn(self._degrees, np.multiply.outer(frequency, half)[..., None])
        centred = 2 * half * ((bessel * series) @ 1j**self._degrees)
        return np.asarray(np.exp(1j * np.multiply.outer(frequency, middle)) * centred)
