"""How well a law of the number busy fits measured frequencies."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc, kolmogorov

from qplan.core.arrays import EPSILON, Floats, tail_sums
from qplan.core.metrics.estimate import Estimate
from qplan.models.server_groups.fields import ObservedSpec
from qplan.models.server_groups.system import System

_LEAST_EXPECTED = 5  # in a cell, for the chi-square law to hold

Statistic = Callable[[Floats], Floats]  # of laws along the last axis, which need not be normalised
Measure = Callable[[Statistic], Estimate]


class GoodnessOfFit:
    """Kolmogorov-Smirnov and chi-square tests of `law` against the observed frequencies.

    `error` is the relative error of a computed law. For a simulated law, it is a function that estimates a
    statistic with its interval.
    """

    def __init__(self, observed: ObservedSpec, pool: System, law: Floats, error: float | Measure) -> None:
        self._samples, self._law, self._error = observed.samples, law, error
        self._size = max(len(observed.busy), len(law))
        self._observed = self._shares(observed.busy)
        self._impossible = np.flatnonzero(observed.busy)[-1] > pool.most_busy
        self._cells = _cell_starts(observed.samples * self._shares(law), len(observed.busy))

    def _shares(self, weights: Floats) -> Floats:
        padding = [(0, 0)] * (weights.ndim - 1) + [(0, self._size - weights.shape[-1])]
        return np.asarray(np.pad(weights / weights.sum(axis=-1, keepdims=True), padding))

    def _distance(self, laws: Floats) -> Floats:
        return np.asarray(np.abs(np.cumsum(self._shares(laws) - self._observed, axis=-1)).max(axis=-1))

    def _pearson(self, laws: Floats) -> Floats:
        expected = np.add.reduceat(self._shares(laws), self._cells, axis=-1)
        seen = np.add.reduceat(self._observed, self._cells)
        return np.asarray(self._samples * ((seen - expected) ** 2 / expected).sum(axis=-1))

    def _estimate(self, statistic: Statistic, sensitivity: float) -> Estimate:
        if callable(self._error):
            return self._error(statistic)
        return Estimate(float(statistic(self._law)), sensitivity * self._error, floor=1e-3)

    @property
    def ks(self) -> Estimate:
        return self._estimate(self._distance, sensitivity=2.0)

    @property
    def ks_p_value(self) -> Estimate:
        return _p_value(self.ks, lambda distance: kolmogorov(math.sqrt(self._samples) * distance))

    @property
    def chi_square(self) -> Estimate:
        if self._impossible:
            return Estimate.infinite("more servers were seen busy than the model allows")
        if len(self._cells) < 2:
            return Estimate.undefined(f"no two cells expect {_LEAST_EXPECTED} observations each")
        # An error of δ in every cell moves χ² by at most δ (χ² + 2 √(samples χ²)).
        value = float(self._pearson(self._law))
        return self._estimate(
            self._pearson, sensitivity=2 * (1 + value + 2 * math.sqrt(self._samples * value))
        )

    @property
    def chi_square_p_value(self) -> Estimate:
        if self._impossible:
            return Estimate(0.0)
        return _p_value(self.chi_square, lambda statistic: chdtrc(len(self._cells) - 1, statistic))


def _cell_starts(expected: Floats, listed: int) -> list[int]:
    """The first count of each chi-square cell.

    Neighbouring counts share a cell until it expects enough observations. The last cell takes the whole tail.
    """
    ahead = tail_sums(expected)
    starts = [0]
    for count in range(1, listed):
        if min(ahead[starts[-1]] - ahead[count], ahead[count]) >= _LEAST_EXPECTED:
            starts.append(count)
    return starts


def _p_value(statistic: Estimate, survival: Callable[[float], float]) -> Estimate:
    if not statistic.exists:
        return statistic
    high, low = (float(survival(max(bound, 0.0))) for bound in statistic.bounds)
    value = Estimate.within(survival(statistic.value), 1e3 * EPSILON)
    error = value.error + max(high - value.value, value.value - low)
    return Estimate(value.value, error, value.floor, (low, high) if statistic.interval else None)
