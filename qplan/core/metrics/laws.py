"""The contract of a law, which is what `X_mean`, `X_std` and `X_p99` are read from."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.errors import AccuracyError
from qplan.core.metrics.estimate import Estimate

LISTED_TAIL = 1e-12  # a listed law stops where less than this is left


class Law(ABC):
    @abstractmethod
    def mean(self) -> Estimate: ...

    @abstractmethod
    def std(self) -> Estimate: ...

    @abstractmethod
    def percentile(self, share: float) -> Estimate:
        """The smallest x with P(X <= x) at least `share`."""


class CountLaw(Law):
    @abstractmethod
    def probabilities(self) -> Floats:
        """P(0), P(1), ..."""


class DurationLaw(Law):
    @abstractmethod
    def survival(self, times: Floats) -> Floats:
        """P(X > t) at each time."""


class TabulatedCount(CountLaw):
    """A count law from its probabilities.

    Each has the relative error `relative`. Any sum of them may be off by `absolute` more, as after a cut.
    """

    def __init__(self, probabilities: Floats, relative: float, absolute: float = 0.0) -> None:
        self._table = probabilities
        self.relative_error = relative + 8 * EPSILON
        self._absolute = absolute

    def probabilities(self) -> Floats:
        return self._table

    def _average(self, values: Floats) -> Estimate:
        slack = self._absolute * float(values.max())
        estimate = Estimate.within(float(self._table @ values), self.relative_error)
        return Estimate(estimate.value, estimate.error + slack, estimate.floor + 1e8 * slack)

    def mean(self) -> Estimate:
        return self._average(np.arange(len(self._table), dtype=float))

    def std(self) -> Estimate:
        return self._average((np.arange(len(self._table)) - self.mean().value) ** 2).sqrt()

    @cached_property
    def _above(self) -> Floats:
        return np.append(np.cumsum(self._table[:0:-1])[::-1], 0.0)

    def percentile(self, share: float) -> Estimate:
        tail = 1 - share
        slack = self.relative_error * tail + self._absolute + EPSILON
        if slack >= tail:
            raise AccuracyError(
                f"the law is not known as far out as {tail:.1g}", "ask for a lower percentile"
            )
        # The allowance lets an exact tie, such as P(X <= x) = 1/2, count as reached.
        low, value, high = (
            int(np.argmax(self._above <= level)) for level in (tail + slack, tail + 4 * EPSILON, tail - slack)
        )
        return count_between(value, low, high)


def count_between(value: int, low: int, high: int) -> Estimate:
    """A percentile of a count, which a tie within the law's own error can move by a step."""
    error = max(high - value, value - low)
    # A count cannot be uncertain by less than one step. The high floor lets that error pass as accurate.
    return Estimate(float(value), float(error), floor=1e12 if error == 1 else 0.0)


class CountWithMoments(CountLaw):
    """A count law whose moments are cheaper, or more exact, than its table."""

    def __init__(
        self,
        table: Callable[[], CountLaw],
        mean: Callable[[], Estimate],
        std: Callable[[], Estimate] | None = None,
    ) -> None:
        self._make_table, self._mean, self._std = table, mean, std

    @cached_property
    def _table(self) -> CountLaw:
        return self._make_table()

    def mean(self) -> Estimate:
        return self._mean()

    def std(self) -> Estimate:
        return self._std() if self._std else self._table.std()

    def percentile(self, share: float) -> Estimate:
        return self._table.percentile(share)

    def probabilities(self) -> Floats:
        return self._table.probabilities()


class DurationWithMean(DurationLaw):
    """The law of a duration whose mean is cheaper, or more exact, than the rest."""

    def __init__(self, whole: Callable[[], DurationLaw], mean: Estimate) -> None:
        self._whole, self._mean = whole, mean

    def mean(self) -> Estimate:
        return self._mean

    def std(self) -> Estimate:
        return self._whole().std()

    def percentile(self, share: float) -> Estimate:
        return self._whole().percentile(share)

    def survival(self, times: Floats) -> Floats:
        return self._whole().survival(times)


class ShiftedLaw(DurationLaw):
    """A duration plus a constant."""

    def __init__(self, law: DurationLaw, shift: float) -> None:
        self._law, self._shift = law, shift

    def mean(self) -> Estimate:
        return self._law.mean() + self._shift

    def std(self) -> Estimate:
        return self._law.std()

    def percentile(self, share: float) -> Estimate:
        return self._law.percentile(share) + self._shift

    def survival(self, times: Floats) -> Floats:
        return np.where(times < self._shift, 1.0, self._law.survival(np.maximum(times - self._shift, 0.0)))


class FixedLaw(Law):
    """A law whose statistics all have one value: zero for a quantity that is always zero, or undefined."""

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate

    def mean(self) -> Estimate:
        return self._estimate

    def std(self) -> Estimate:
        return self._estimate

    def percentile(self, share: float) -> Estimate:
        return self._estimate


class AbsentLaw(FixedLaw):
    def __init__(self, reason: str) -> None:
        super().__init__(Estimate.undefined(reason))


def listed(probabilities: Floats) -> Floats:
    """The probabilities without a tail too small to matter."""
    left = np.cumsum(probabilities[::-1])[::-1]
    return probabilities[: max(1, int(np.count_nonzero(left >= LISTED_TAIL)))]


def tail_times(law: DurationLaw, share: float, points: int = 101) -> Floats:
    """Even steps from zero to a high percentile."""
    end = law.percentile(share).value
    return np.linspace(0, end, points) if 0 < end < math.inf else np.zeros(1)
