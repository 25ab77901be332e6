"""The law of the units that a customer in service has left, the current one included."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.errors import AccuracyError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import LISTED_TAIL, CountLaw, TabulatedCount
from qplan.processes.counts import Count, Stages

MAX_LISTED_UNITS = 1 << 22


def infinite_moment(units: Count, order: int) -> Estimate | None:
    """An infinite estimate, if this moment of the units left is infinite; otherwise None.

    The units left have one finite moment fewer than the whole count.
    """
    if units.tail_index <= order + 1:
        return Estimate.infinite("the law of units has so heavy a tail")
    return None


class RemainingUnits(CountLaw):
    """A law that can be listed to any length. It is listed only as far as a question needs."""

    relative: float

    @abstractmethod
    def first(self, length: int) -> Floats:
        """P(0), ..., P(length - 1)."""

    def _until(self, tail: float) -> Floats:
        length = 64
        while 1 - (table := self.first(length)).sum() > tail:
            if (length := 4 * length) > MAX_LISTED_UNITS:
                message = f"the units left would have to be listed past the limit of {MAX_LISTED_UNITS:,}"
                raise AccuracyError(message, "ask for the mean, or for a lower percentile")
        return table

    def probabilities(self) -> Floats:
        return self._until(LISTED_TAIL)

    def percentile(self, share: float) -> Estimate:
        table = self._until((1 - share) / 2)
        lumped = np.append(table, max(1 - table.sum(), 0.0))
        return TabulatedCount(lumped, self.relative, absolute=self.relative).percentile(share)


class ProductFormUnits(RemainingUnits):
    """P(r) = P(units >= r) / E(units), whatever the state."""

    relative = 64 * EPSILON

    def __init__(self, units: Count) -> None:
        self._units = units

    def first(self, length: int) -> Floats:
        return np.append(0.0, self._units.survival(length - 1) / self._units.mean)

    def mean(self) -> Estimate:
        mean = self._units.mean
        value = (self._units.variance / mean + mean + 1) / 2
        return infinite_moment(self._units, 1) or Estimate.within(value, self.relative)

    def std(self) -> Estimate:
        if infinite := infinite_moment(self._units, 2):
            return infinite
        if self._units.mean == 1:
            return Estimate(0.0)
        reach = self._units.reach(MAX_LISTED_UNITS)
        table = self.first(2 * reach + 2 if reach else MAX_LISTED_UNITS)
        terms = table * (np.arange(len(table)) - self.mean().value) ** 2
        # A bound on the terms past the table. It is about exact for a power tail, and high for any other.
        left = terms[-1] * len(terms) / min(self._units.tail_index - 3, 1.0)
        return Estimate(float(terms.sum()), float(2 * left + 1e3 * self.relative * terms.sum())).sqrt()


class StagedUnits(RemainingUnits):
    """The units left of a customer who is in each stage of the count with these `chances`."""

    def __init__(self, stages: Stages, chances: Floats, relative: float) -> None:
        self._stages, self._chances = stages, chances
        self.relative = relative + 64 * EPSILON * float(self._steps_left.max())

    @cached_property
    def _leaving(self) -> Floats:
        return np.eye(len(self._chances)) - self._stages.moves

    @cached_property
    def _steps_left(self) -> Floats:
        return np.linalg.solve(self._leaving, np.ones(len(self._chances)))

    def first(self, length: int) -> Floats:
        return self._chances @ by_stage(self._stages, length)

    def mean(self) -> Estimate:
        return Estimate.within(float(self._chances @ self._steps_left), self.relative)

    def std(self) -> Estimate:
        # Counting only the units after the current one avoids cancellation when that is nearly always 0.
        further = self._stages.moves @ self._steps_left
        if not further.any():
            return Estimate(0.0)
        squares = 2 * self._stages.moves @ np.linalg.solve(self._leaving, self._steps_left) - further
        first, second = (Estimate.within(float(self._chances @ x), self.relative) for x in (further, squares))
        return (second - first * first).sqrt()


def by_stage(stages: Stages, length: int) -> Floats:
    """[s, r] is the chance that r units are left in stage s, for r below `length`."""
    columns, power = stages.stops[:, None], stages.moves
    for _ in range(math.ceil(math.log2(length))):
        columns, power = np.hstack([columns, power @ columns]), power @ power
    return np.hstack([np.zeros((len(power), 1)), columns[:, : length - 1]])
