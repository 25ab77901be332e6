"""The laws of what one replay saw."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.findings.values import FewRequestsAbove
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, DurationLaw

_FEW = 10  # a percentile with fewer requests than this above it says little about another day
_MANY, _SAMPLE = 1_000_000, 50_000  # above so many values, a sample of this size narrows the search first


def _rank(size: int, share: float) -> int:
    return max(math.ceil(share * size * (1 - 4 * EPSILON)) - 1, 0)


def percentile(values: Floats, share: float) -> float:
    """The smallest value that at least this share do not exceed."""
    rank = _rank(len(values), share)
    if len(values) > _MANY:  # a sample brackets it, and only what lies between is put in order
        low, high = np.quantile(
            values[:: len(values) // _SAMPLE], np.clip([share - 0.01, share + 0.01], 0, 1)
        )
        below, between = np.count_nonzero(values <= low), values[(values > low) & (values <= high)]
        if below <= rank < below + len(between):
            values, rank = between, rank - int(below)
        elif np.count_nonzero(values < low) <= rank < below:
            return float(low)
    return float(np.partition(values, rank)[rank])


class Observed(DurationLaw):
    def __init__(self, values: Floats) -> None:
        self._values = values

    def mean(self) -> Estimate:
        return Estimate(float(self._values.mean()))

    def std(self) -> Estimate:
        return Estimate(float(self._values.std()))

    def percentile(self, share: float) -> Estimate:
        few = FewRequestsAbove(_FEW)
        return Estimate(
            percentile(self._values, share), caveat=few if (1 - share) * len(self._values) < _FEW else None
        )

    def survival(self, times: Floats) -> Floats:
        return 1 - np.searchsorted(np.sort(self._values), times, side="right") / len(self._values)


class TimeShares(CountLaw):
    """A count, from the share of the time that it spent at 0, 1, 2, ..."""

    def __init__(self, shares: Callable[[], Floats]) -> None:
        self._find_shares = shares

    @cached_property
    def _shares(self) -> Floats:
        return np.trim_zeros(self._find_shares(), "b")

    def probabilities(self) -> Floats:
        return self._shares

    def mean(self) -> Estimate:
        return Estimate(float(self._shares @ np.arange(len(self._shares))))

    def std(self) -> Estimate:
        return Estimate(math.sqrt(self._shares @ (np.arange(len(self._shares)) - self.mean().value) ** 2))

    def percentile(self, share: float) -> Estimate:
        below = np.cumsum(self._shares)
        return Estimate(float(np.searchsorted(below[:-1], share - 1e-12)))


class Covering(TimeShares):
    """The law of how many of these intervals cover a moment, over the time from 0 to `span`."""

    def __init__(self, starts: Floats, lengths: Floats, span: float) -> None:
        super().__init__(self._by_sorting)
        self._starts, self._lengths, self._span = starts, lengths, span

    def _by_sorting(self) -> Floats:
        moments = np.concatenate([self._starts, np.minimum(self._starts + self._lengths, self._span)])
        order = np.argsort(moments, kind="stable")
        levels = np.cumsum(np.where(order < len(self._starts), 1, -1))
        return np.bincount(levels, np.diff(moments[order], append=self._span)) / self._span

    def mean(self) -> Estimate:
        beyond = self._starts + self._lengths - self._span
        return Estimate(float(self._lengths.sum() - beyond[beyond > 0].sum()) / self._span)


def gap_variability(starts: Floats) -> Estimate:
    gaps = np.diff(starts)
    if len(gaps) < 2 or not gaps.any():
        return Estimate.undefined("too few sessions start at different times")
    return Estimate(float(gaps.var() / gaps.mean() ** 2))


def gap_correlation(starts: Floats) -> Estimate:
    gaps = np.diff(starts)
    if len(gaps) < 3 or gaps.std() <= 1e-9 * gaps.mean():
        return Estimate.undefined("the gaps between sessions are too few, or all alike")
    off = gaps - gaps.mean()
    return Estimate(float(off[1:] @ off[:-1] / (off @ off)))
