"""The laws of whole numbers: requests in a session, packets in a slot, customers in a batch."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qplan.arrays import Array, Floats, Integers

NEGLIGIBLE_TAIL = 1e-20


@dataclass(frozen=True, eq=False)
class Stages:
    """A count of at least 1, as the number of steps that a Markov chain takes before it stops."""

    initial: Floats
    moves: Floats
    stops: Floats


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
        """A count past which P(X > n) only fades, with no step or hump still to come."""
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
        """The law in at most `limit` stages, or None. Unless a law knows better, stage n is step n."""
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
        return np.concatenate([[1.0], np.cumsum(self.weights[:0:-1])[::-1], [0.0]])

    def above(self, counts: Array) -> Floats:
        return np.asarray(self._tails[np.searchsorted(self.values, counts, side="right")])

    def sample(self, rng: np.random.Generator, size: int) -> Integers:
        if len(self.values) == 1:
            return np.full(size, self.values[0])
        return rng.choice(self.values, size, p=self.weights)


def constant(value: int) -> Tabulated:
    return Tabulated(np.array([value]), np.ones(1))


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Count):
    """`shift` plus a negative binomial count with mean shape × odds. A shape of 1 is geometric."""

    shape: float
    odds: float
    shift: int

    @property
    def theta(self) -> float:
        """The chance of one more."""
        return self.odds / (1 + self.odds)

    @property
    def mean(self) -> float:
        return self.shift + self.shape * self.odds

    @property
    def variance(self) -> float:
        return self.shape * self.odds * (1 + self.odds)

    @property
    def third_cumulant(self) -> float:
        return self.variance * (1 + 2 * self.odds)

    @property
    def smooth_from(self) -> float:
        return self.shift if self.shape <= 1 else super().smooth_from

    def scaled(self, factor: float) -> Count:
        return super().scaled(factor) if self.shift else replace(self, odds=self.odds * factor)

    @property
    def minimum(self) -> int:
        return self.shift

    def probabilities(self, length: int) -> Floats:
        n = np.arange(1, max(length, 1))
        logs = np.concatenate([[0.0], np.cumsum(np.log((self.shape + n - 1) / n * self.theta))])
        return _shifted(np.exp(logs - self.shape * math.log1p(self.odds)), self.shift, length, 0.0)

    def above(self, counts: Array) -> Floats:
        from scipy.special import betainc

        more = np.maximum(counts - self.shift + 1.0, 0.0)
        if self.shape == 1:
            return np.asarray(np.exp(-more * math.log1p(1 / self.odds)))
        return np.where(more > 0, betainc(np.maximum(more, 1), self.shape, self.theta), 1.0)

    def sample(self, rng: np.random.Generator, size: int) -> Integers:
        if self.shape == 1:
            return self.shift - 1 + rng.geometric(1 / (1 + self.odds), size)
        return self.shift + rng.negative_binomial(self.shape, 1 / (1 + self.odds), size)

    def stages(self, limit: int) -> Stages | None:
        shape = int(self.shape)
        if shape != self.shape or shape + self.shift - 1 > limit:
            return super().stages(limit)
        # After the certain steps, stage i is the i-th geometric count; any of them may add nothing.
        certain, ending = self.shift - 1, 1 / (1 + self.odds)
        moves = np.eye(certain + shape, k=1)
        skipped = np.arange(shape) - np.arange(shape)[:, None]
        moves[certain:, certain:] = np.triu(self.theta * ending ** np.abs(skipped))
        stops = np.concatenate([np.zeros(certain), ending ** np.arange(shape, 0, -1)])
        return Stages(np.eye(len(moves))[0], moves, stops)


@dataclass(frozen=True, eq=False)
class Poisson(Count):
    """`shift` plus a Poisson count with mean `rate`."""

    rate: float
    shift: int

    @property
    def mean(self) -> float:
        return self.shift + self.rate

    @property
    def variance(self) -> float:
        return self.rate

    @property
    def third_cumulant(self) -> float:
        return self.rate

    def scaled(self, factor: float) -> Count:
        return super().scaled(factor) if self.shift else replace(self, rate=self.rate * factor)

    @property
    def minimum(self) -> int:
        return self.shift

    def probabilities(self, length: int) -> Floats:
        from scipy.special import gammaln

        n = np.arange(length)
        return _shifted(np.exp(n * math.log(self.rate) - self.rate - gammaln(n + 1)), self.shift, length, 0.0)

    def above(self, counts: Array) -> Floats:
        from scipy.special import gammainc

        more = counts - self.shift + 1.0
        return np.where(more > 0, gammainc(np.maximum(more, 1), self.rate), 1.0)

    def sample(self, rng: np.random.Generator, size: int) -> Integers:
        return self.shift + rng.poisson(self.rate, size)


@dataclass(frozen=True, eq=False)
class Zeta(Count):
    """P(n) is proportional to n^-exponent, from n = 1."""

    exponent: float

    def _sum_from(self, exponent: float, start: Array | int = 1) -> Floats:
        from scipy.special import zeta

        return np.asarray(zeta(exponent, start) / zeta(self.exponent, 1))

    @cached_property
    def mean(self) -> float:
        return float(self._sum_from(self.exponent - 1))

    @property
    def variance(self) -> float:
        if self.exponent <= 3:
            return math.inf
        # Moments of X - 1 keep their digits when X is nearly always 1.
        second, first, zeroth = (float(self._sum_from(self.exponent - k, 2)) for k in (2, 1, 0))
        return second - 2 * first + zeroth - (first - zeroth) ** 2

    @property
    def third_cumulant(self) -> float:
        if self.exponent <= 4:
            return math.inf
        third, second, first, zeroth = (float(self._sum_from(self.exponent - k, 2)) for k in (3, 2, 1, 0))
        excess = first - zeroth
        return third - 3 * second + 3 * first - zeroth - 3 * excess * self.variance - excess**3

    @property
    def smooth_from(self) -> float:
        return 1

    @property
    def minimum(self) -> int:
        return 1

    @property
    def tail_index(self) -> float:
        return self.exponent - 1

    def probabilities(self, length: int) -> Floats:
        from scipy.special import zeta

        return _shifted(np.arange(1.0, length) ** -self.exponent / zeta(self.exponent, 1), 1, length, 0.0)

    def above(self, counts: Array) -> Floats:
        # SciPy's Hurwitz function gives NaN, not 0, once its terms underflow.
        last = 10 ** (280 / self.exponent)
        return np.where(counts < last, self._sum_from(self.exponent, np.minimum(counts, last) + 1.0), 0.0)

    def sample(self, rng: np.random.Generator, size: int) -> Integers:
        return rng.zipf(self.exponent, size)


@dataclass(frozen=True, eq=False)
class Mixture(Count):
    parts: tuple[Count, ...]
    weights: Floats

    @property
    def mean(self) -> float:
        return float(self.weights @ [part.mean for part in self.parts])

    @property
    def variance(self) -> float:
        return float(self.weights @ [part.variance + (part.mean - self.mean) ** 2 for part in self.parts])

    @property
    def third_cumulant(self) -> float:
        if self.tail_index <= 3:
            return math.inf
        offsets = [(part, part.mean - self.mean) for part in self.parts]
        return float(self.weights @ [p.third_cumulant + 3 * p.variance * by + by**3 for p, by in offsets])

    @property
    def smooth_from(self) -> float:
        return max(part.smooth_from for part in self.parts)

    @property
    def minimum(self) -> int:
        return min(part.minimum for part in self.parts)

    @property
    def tail_index(self) -> float:
        return min(part.tail_index for part in self.parts)

    def probabilities(self, length: int) -> Floats:
        return np.tensordot(self.weights, [part.probabilities(length) for part in self.parts], 1)

    def above(self, counts: Array) -> Floats:
        return np.tensordot(self.weights, [part.above(counts) for part in self.parts], 1)

    def sample(self, rng: np.random.Generator, size: int) -> Integers:
        chosen = rng.choice(len(self.parts), size, p=self.weights)
        counts = np.empty(size, dtype=np.int64)
        for index, part in enumerate(self.parts):
            counts[chosen == index] = part.sample(rng, int((chosen == index).sum()))
        return counts

    def stages(self, limit: int) -> Stages | None:
        from scipy.linalg import block_diag

        parts = [stages for part in self.parts if (stages := part.stages(limit))]
        if len(parts) < len(self.parts) or sum(len(part.stops) for part in parts) > limit:
            return None
        initial = np.concatenate([w * part.initial for w, part in zip(self.weights, parts, strict=True)])
        stops = np.concatenate([part.stops for part in parts])
        return Stages(initial, block_diag(*(part.moves for part in parts)), stops)


@dataclass(frozen=True, eq=False)
class Rescaled(Count):
    """Every count above zero is `factor` times as likely as in `base`. It is a law if the mean is below 1."""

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


def _shifted(values: Floats, shift: int, length: int, fill: float) -> Floats:
    return np.concatenate([np.full(min(shift, length), fill), values])[:length]
