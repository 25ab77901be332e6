"""The number present when its law ends in a matrix-geometric tail."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import EPSILON, Floats, tail_sums
from qplan.core.errors import LimitError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import LISTED_TAIL, CountLaw, count_between
from qplan.numerics.qbd import Powers

MAX_LISTED = 2_000_000


@dataclass(frozen=True, eq=False)
class GeometricCount(CountLaw):
    """P(n) = below[n] for the first counts, and from there on P(len(below) + n) = start Rⁿ 1.

    `start` has m entries. `powers` holds the m × m matrix R, and `series` is (I - R)⁻¹.
    """

    below: Floats
    start: Floats
    powers: Powers
    series: Floats
    error: float

    def _tail_moments(self) -> tuple[float, float, float]:
        """Σ P, Σ nP and Σ n²P over the tail, with n counted from its start."""
        rate, ones = self.powers.matrix, self.series.sum(axis=1)
        once = self.start @ self.series @ rate
        first = float(once @ ones)
        return float(self.start @ ones), first, first + 2 * float(once @ self.series @ rate @ ones)

    def mean(self) -> Estimate:
        mass, first, _ = self._tail_moments()
        return Estimate.within(
            float(self.below @ np.arange(len(self.below))) + len(self.below) * mass + first, self.error
        )

    def std(self) -> Estimate:
        mass, first, second = self._tail_moments()
        mean = self.mean().value
        offset = len(self.below) - mean
        variance = float(self.below @ (np.arange(len(self.below)) - mean) ** 2) + second
        return Estimate.within(variance + offset * (2 * first + offset * mass), 10 * self.error).sqrt()

    def _first_with_tail_below(self, level: float) -> int:
        ones = self.series.sum(axis=1)
        from_here = self.start @ ones + tail_sums(np.append(self.below, 0.0)[1:])
        if from_here[-1] <= level:
            return int(np.argmax(from_here <= level))
        return len(self.below) + self.powers.first_below(self.start @ self.powers.matrix, ones, level)

    def percentile(self, share: float) -> Estimate:
        tail = 1 - share
        slack = min(tail * self.error * (1 - np.log(tail)) + EPSILON, tail / 2)
        low, value, high = map(self._first_with_tail_below, (tail + slack, tail + 4 * EPSILON, tail - slack))
        return count_between(value, low, high)

    def probabilities(self) -> Floats:
        length = max(1, self._first_with_tail_below(LISTED_TAIL) + 1 - len(self.below))
        if length > MAX_LISTED or length * len(self.start) > 50 * MAX_LISTED:
            raise LimitError(f"it has more than the limit of {MAX_LISTED:,} entries")
        return np.concatenate([self.below, self.powers.rows(self.start, length).sum(axis=1)])
