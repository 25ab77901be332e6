"""A long power series with positive coefficients whose ratios fall, summed around its largest term."""

from __future__ import annotations

import math

import numpy as np

from qplan.core.arrays import Floats, Integers

_MOST_AT_ONCE = 2_000_000  # points × terms in one scratch array, to bound the memory


class PowerSeries:
    """Σ_k c_k x^k, from log c_0 and the ratios c_k / c_(k-1). They must fall at least as fast as 1 / k."""

    def __init__(self, log_first: float, ratios: Floats) -> None:
        self.terms = len(ratios) + 1
        self._logs = log_first + np.append(0.0, np.cumsum(np.log(ratios).astype(np.longdouble))).astype(float)
        self._turning = 1 / ratios  # the x at which each term overtakes the one before

    def _significant(self, points: Floats) -> tuple[Integers, Floats]:
        """The powers k of the terms that matter, and the logs of those terms. Both are points × terms."""
        largest = np.searchsorted(self._turning, points)
        # The terms fall off at least like Poisson probabilities, so ten deviations to each side hold the sum.
        width = min(int(20 * math.sqrt(largest.max() + 1)) + 80, self.terms)
        powers = np.clip(largest - width // 2, 0, self.terms - width)[:, None] + np.arange(width)
        return powers, self._logs[powers] + powers * np.log(np.maximum(points, 1e-300))[:, None]

    def log_sum(self, points: Floats) -> Floats:
        sums = []
        chunks = 1 + int(len(points) * 20 * math.sqrt(self.terms)) // _MOST_AT_ONCE
        for chunk in np.array_split(points, chunks):
            _, logs = self._significant(chunk)
            top = logs.max(axis=1)
            sums.append(top + np.log(np.exp(logs - top[:, None]).sum(axis=1)))
        return np.concatenate(sums)

    def log_last(self, points: Floats) -> Floats:
        """The log of the last term at each point."""
        return np.asarray(self._logs[-1] + (self.terms - 1) * np.log(points))

    def add_shares(self, totals: Floats, points: Floats, weights: Floats) -> None:
        """For each point x, add to totals[k] the point's weight times the share of c_k x^k in the sum."""
        powers, logs = self._significant(points)
        terms = np.exp(logs - logs.max(axis=1, keepdims=True))
        first = int(powers.min())
        shares = np.bincount(
            (powers - first).ravel(), (terms * (weights / terms.sum(axis=1))[:, None]).ravel()
        )
        totals[first : first + len(shares)] += shares
