"""The count laws that a formula gives, and those made of other counts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.processes.counts import Count, Stages


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Count):
    """`shift` plus a negative binomial count with mean shape × odds. A shape of 1 is geometric."""

    shape: float
    odds: float
    shift: int

    @property
    def theta(self) -> float:
        """The chance that one of the geometric counts goes on by one more."""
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
        return _shifted(np.exp(logs - self.shape * math.log1p(self.odds)), self.shift, length)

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
        return _shifted(np.exp(n * math.log(self.rate) - self.rate - gammaln(n + 1)), self.shift, length)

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

        return _shifted(np.arange(1.0, length) ** -self.exponent / zeta(self.exponent, 1), 1, length)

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


def _shifted(values: Floats, shift: int, length: int) -> Floats:
    return np.concatenate([np.zeros(min(shift, length)), values])[:length]
