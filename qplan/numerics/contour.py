"""Integration round a circle in the right half-plane that touches the origin.

The integral is a midpoint rule for a periodic function. On why such rules converge so fast, see Trefethen and
Weideman, "The Exponentially Convergent Trapezoidal Rule", 2014.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Array

# The poles of ω(u), in units of the range of u; farther ones add next to nothing.
_IMAGES = np.arange(-9, 10, 2)[:, None]


@dataclass(frozen=True)
class Circle:
    """A rule for (1/2πi) ∮ f(s) ds, clockwise, for a function f that is real on the real axis.

    The circle is s = iω / (1 + iω/diameter). It encloses the eigenvalues of -Q for any generator Q whose
    rates are below a quarter of the diameter. Along the circle, exp(-st) dies out instead of oscillating for
    ever.

    The frequencies ω are evenly spaced in log ω between `slowest` and the diameter, and thin out beyond. If f
    has no singularity nearer the origin than `slowest`, the error falls geometrically with `size`, the number
    of nodes.
    """

    slowest: float
    diameter: float
    size: int

    @classmethod
    def spanning(cls, slowest: float, fastest: float) -> Circle:
        """The first rule to try for rates between these two."""
        slowest, diameter = min(slowest, fastest / 10), 4 * fastest
        return cls(slowest, diameter, math.ceil(2.6 * math.log(4 * diameter / slowest)))

    def finer(self, deeper: float = 1.2) -> Circle:
        """A rule with half as many nodes again, which reaches `deeper` times nearer the origin."""
        return Circle(self.slowest / deeper, self.diameter, math.ceil(1.5 * self.size))

    def nodes(self) -> tuple[Array, Array]:
        """Points s and weights w on the upper half: the integral is the real part of Σ w f(s)."""
        length = math.log(4 * self.diameter / self.slowest)
        step = length / self.size
        # A sum of images makes ω(u) odd and periodic, so the midpoint rule converges geometrically.
        distance = _IMAGES * length - (np.arange(self.size) + 0.5) * step
        decay = np.exp(-np.abs(distance))
        cosech = 2 * decay / -np.expm1(-2 * np.abs(distance))
        omega = self.diameter * (np.sign(distance) * cosech).sum(axis=0)
        slope = self.diameter * (cosech / np.tanh(np.abs(distance))).sum(axis=0)
        bend = 1 / (1 + 1j * omega / self.diameter)
        return 1j * omega * bend, step * slope * bend**2 / math.pi
