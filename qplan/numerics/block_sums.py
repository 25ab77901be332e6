"""Running sums of a smooth sequence from a few of its terms.

The sequence is cut into blocks. In each, a polynomial is laid through SAMPLES terms near the Chebyshev
points, and is summed by the Euler–Maclaurin formula (Graham, Knuth and Patashnik, "Concrete Mathematics",
1989).
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import bernoulli, factorial

from qplan.core.arrays import Array, Floats, Integers

SAMPLES = 32  # terms that are evaluated in each block
SHORTEST_SAMPLED = 512  # in a shorter block, the samples nearest to the ends would coincide


@dataclass(frozen=True, eq=False)
class BlockRule:
    """Sums over consecutive blocks of `length` terms, each known only at its `offsets`.

    Terms come as an array whose last two axes are the block and the offset.
    """

    length: int
    offsets: Integers
    _running: Floats  # SAMPLES × SAMPLES: [i, j] is the weight of sample i in the sum up to sample j
    _last_coefficients: Floats  # takes the samples to the polynomial's highest Chebyshev coefficients

    def running(self, terms: Array) -> Array:
        """The sum up to and including each sampled term."""
        within = terms @ self._running
        return np.asarray(within + (np.cumsum(within[..., -1], axis=-1) - within[..., -1])[..., None])

    def total(self, terms: Array) -> Array:
        return np.asarray((terms @ self._running[:, -1]).sum(axis=-1))

    def error(self, terms: Array) -> Floats:
        """How far a sum may be off because the terms are not smooth enough."""
        return np.asarray(self.length * np.abs(terms @ self._last_coefficients).sum(axis=(-2, -1)) / 2)


@functools.cache
def block_rule(length: int) -> BlockRule:
    """The rule for blocks of `length` terms, which must be SAMPLES or at least SHORTEST_SAMPLED.

    A block of SAMPLES terms is summed term by term, with no fit.
    """
    if length == SAMPLES:
        return BlockRule(length, np.arange(length), np.tri(length).T, np.zeros((length, 1)))
    offsets = np.round((length - 1) * (1 + chebyshev.chebpts2(SAMPLES)) / 2).astype(np.int64)
    spacing = 2 / (length - 1)
    points = offsets * spacing - 1
    cardinals = np.linalg.inv(chebyshev.chebvander(points, SAMPLES - 1))
    # The Euler–Maclaurin formula, which is exact for a polynomial.
    sums = chebyshev.chebval(points, chebyshev.chebint(cardinals)) / spacing
    for order, number in enumerate(bernoulli(SAMPLES)[2::2], 1):
        derivative = chebyshev.chebder(cardinals, 2 * order - 1, scl=spacing)
        sums += number / factorial(2 * order) * chebyshev.chebval(points, derivative)
    identity = np.eye(SAMPLES)
    return BlockRule(length, offsets, sums - sums[:, :1] + (identity + identity[:, :1]) / 2, cardinals[-2:].T)
