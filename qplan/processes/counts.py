"""The base class of a count's law, such as requests in a session, and the laws given by a table."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats, Integers, sums_after
from qplan.core.errors import InputError

NEGLIGIBLE_TAIL = 1e-20  # a chance that is far below the rounding of a sum of probabilities


@dataclass(frozen=True, eq=False)
class Stages:
    """A count of at least 1, as the number of steps that a Markov chain takes before it stops."""

    initial: Floats  # the chance of starting in each stage
    moves: Floats  # stages × stages: the chance of each next stage
    stops: Floats  # the chance of stopping after each stage


class Count(ABC):
    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    @abstractmethod
    def variance(self) -> float: ...

    @property
    @abstractmethod
    def third_cumulant(self) -> float:
        """E (X - mean)³, or infinity."""

    @property
    @abstractmethod
    def minimum(self) -> int: ...

    @abstractmethod
    def probabilities(self, length: int) -> Floats:
        """P(X = n) for n below `length`."""

    @abstractmethod
    def above(self, counts: Array) -> Floats:
        """P(X > n) at each of these whole numbers, right in relative terms."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Integers: ...

    def survival(self, length: int) -> Floats:
        """P(X > n) for n below `length`."""
        return self.above(np.arange(length))

    @property
    def tail_index(self) -> float:
        """Moments of this order and above are infinite."""
        return math.inf

    @property
    def smooth_from(self) -> float:
        """A count past which P(X > n) decays smoothly, with no step or hump still to come."""
        octaves = 2.0 ** np.arange(64)
        return float(octaves[np.argmax(self.above(octaves) <= NEGLIGIBLE_TAIL)])

    def scaled(self, factor: float) -> Count:
        """A count of the same kind with `factor` times the mean."""
        return self if factor == 1 else Rescaled(self, factor)

    def reach(self, limit: int) -> int | None:
        """The count past which only a negligible tail lies, or None if it is above `limit`."""
        length = 16
        while (above := self.survival(min(length, limit + 1)))[-1] > NEGLIGIBLE_TAIL:
            if length > limit:
                return None
            length *= 4
        return int(np.argmax(above <= NEGLIGIBLE_TAIL))

    def stages(self, limit: int) -> Stages | None:
        """The law in at most `limit` stages, or None. By default there is one stage for each step."""
        reach = self.reach(limit)
        if reach is None:
            return None
        above = self.survival(reach + 1)
        stops = np.append(self.probabilities(reach)[1:] / above[: reach - 1], 1.0)
        return Stages(np.eye(reach)[0], np.diag(above[1:reach] / above[: reach - 1], k=1), stops)


@dataclass(frozen=True, eq=False)
class Tabulated(Count):
    """Sorted, distinct values with positive weights."""

    values: Integers
    weights: Floats

    @property
    def mean(self) -> float:
        return float(self.weights @ self.values)

    @property
    def variance(self) -> float:
        return float(self.weights @ (self.values - self.mean) ** 2)

    @property
    def third_cumulant(self) -> float:
        return float(self.weights @ (self.values - self.mean) ** 3)

    @property
    def minimum(self) -> int:
        return int(self.values[0])

    def probabilities(self, length: int) -> Floats:
        table = np.zeros(length)
        table[self.values[self.values < length]] = self.weights[self.values < length]
        return table

    @cached_property
    def _tails(self) -> Floats:
        return np.append(1.0, sums_after(self.weights))

    def above(self, counts: Array) -> Floats:
        return np.asarray(self._tails[np.searchsorted(self.values, counts, side="right")])

    def sample(self, rng: np.random.Generator, size: int) -> Integers:
        if len(self.values) == 1:
            return np.full(size, self.values[0])
        return rng.choice(self.values, size, p=self.weights)


def constant(value: int) -> Tabulated:
    return Tabulated(np.array([value]), np.ones(1))


@dataclass(frozen=True, eq=False)
class Rescaled(Count):
    """Every count above zero is `factor` times as likely as in `base`, and zero takes the rest.

    The chances above zero must sum to at most 1, which they do if the mean is below 1.
    """

    base: Count
    factor: float

    @property
    def mean(self) -> float:
        return self.factor * self.base.mean

    @property
    def variance(self) -> float:
        return self.factor * (self.base.variance + (1 - self.factor) * self.base.mean**2)

    @property
    def third_cumulant(self) -> float:
        if self.tail_index <= 3:
            return math.inf
        cube = self.base.third_cumulant + 3 * self.base.mean * self.base.variance + self.base.mean**3
        return self.factor * cube - 3 * self.mean * self.variance - self.mean**3

    @property
    def minimum(self) -> int:
        return 0

    @property
    def tail_index(self) -> float:
        return self.base.tail_index

    def probabilities(self, length: int) -> Floats:
        table = self.factor * self.base.probabilities(length)
        table[:1] = 1 - self.survival(1)
        return table

    def above(self, counts: Array) -> Floats:
        return self.factor * self.base.above(counts)

    def sample(self, rng: np.random.Generator, size: int) -> Integers:
        counts = np.zeros(size, dtype=np.int64)
        unfilled = np.flatnonzero(rng.random(size) < self.survival(1))
        while len(unfilled):
            drawn = self.base.sample(rng, max(size, 1024))
            drawn = drawn[drawn > 0][: len(unfilled)]
            counts[unfilled[: len(drawn)]], unfilled = drawn, unfilled[len(drawn) :]
        return counts


def batch_of_batches(outer: Count, inner: Count) -> Count:
    """The size of a batch in which each customer is replaced by an `inner` batch."""
    if outer.mean == 1 or inner.mean == 1:
        return inner if outer.mean == 1 else outer
    if outer.variance or inner.variance:
        hint = "give one `batch` with the law of the whole, or make both whole numbers"
        raise InputError("these arrivals already come in batches", hint)
    return constant(outer.minimum * inner.minimum)
