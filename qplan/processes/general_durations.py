"""Duration laws that are not made of exponential phases."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats, sums_after
from qplan.numerics.breaks import Breaks
from qplan.processes.durations import Duration
from qplan.processes.transforms import (
    Transforms,
    exp_remainders,
    of_constant,
    of_exponentials,
    of_points,
    of_ray,
)


@dataclass(frozen=True, eq=False)
class Discrete(Duration):
    """Sorted, distinct values with their weights: a constant, or measured samples."""

    values: Floats
    weights: Floats

    @classmethod
    def of(cls, samples: Floats | list[float]) -> Discrete:
        values, counts = np.unique(np.asarray(samples, dtype=float), return_counts=True)
        return cls(values, counts / counts.sum())

    @property
    def minimum(self) -> float:
        return float(self.values[0])

    @property
    def kinks(self) -> Floats:
        return self.values[self.values > 0]

    @property
    def breaks(self) -> Breaks:
        return Breaks(self.values, self.weights, np.zeros_like(self.weights))

    @property
    def variance(self) -> float:
        return float(self.weights @ (self.values - self.mean) ** 2)

    @cached_property
    def _above(self) -> Floats:
        return np.append(1.0, sums_after(self.weights))

    def moment(self, order: int) -> float:
        return float(self.weights @ self.values**order)

    def survival(self, times: Floats) -> Floats:
        return self._above[np.searchsorted(self.values, times, side="right")]

    def transforms(self, s: Array) -> Transforms:
        return of_points(s, self.values, self.weights)

    def stretched(self, factor: float) -> Discrete:
        return Discrete(self.values * factor, self.weights)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        if len(self.values) == 1:
            return np.full(size, self.values[0])
        return rng.choice(self.values, size, p=self.weights)


@dataclass(frozen=True, eq=False)
class Uniform(Duration):
    low: float
    high: float

    @property
    def minimum(self) -> float:
        return self.low

    @property
    def kinks(self) -> Floats:
        return np.array([self.low, self.high] if self.low else [self.high])

    @property
    def breaks(self) -> Breaks:
        density = 1 / (self.high - self.low)
        return Breaks.at(self.low, bend=density) + Breaks.at(self.high, bend=-density)

    @property
    def variance(self) -> float:
        return (self.high - self.low) ** 2 / 12

    def moment(self, order: int) -> float:
        return sum(self.low**k * self.high ** (order - k) for k in range(order + 1)) / (order + 1)

    def survival(self, times: Floats) -> Floats:
        return np.clip((self.high - times) / (self.high - self.low), 0.0, 1.0)

    def transforms(self, s: Array) -> Transforms:
        width = self.high - self.low
        _, plain, tail, excess = exp_remainders(s * width, 4)
        return of_constant(s, self.low).plus(Transforms(plain, width * tail, width**2 * excess))

    def stretched(self, factor: float) -> Uniform:
        return Uniform(self.low * factor, self.high * factor)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.uniform(self.low, self.high, size)


@dataclass(frozen=True, eq=False)
class Lognormal(Duration):
    median: float
    sigma: float

    def moment(self, order: int) -> float:
        return self.median**order * math.exp((order * self.sigma) ** 2 / 2)

    def survival(self, times: Floats) -> Floats:
        from scipy.special import ndtr

        with np.errstate(divide="ignore"):
            return np.asarray(ndtr(-np.log(times / self.median) / self.sigma))

    def transforms(self, s: Array) -> Transforms:
        # The normal score runs `turn` below the real axis. More than 2 would cost digits by cancellation.
        turn = min(2.0, math.pi / 4 / self.sigma)
        step = turn / 7
        z = np.arange(-10, 10 + 2 * self.sigma, step) - 1j * turn
        weights = np.exp(-(z**2) / 2)
        return of_ray(s, self.median * np.exp(self.sigma * z), weights / weights.sum())

    def stretched(self, factor: float) -> Lognormal:
        return Lognormal(self.median * factor, self.sigma)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.lognormal(math.log(self.median), self.sigma, size)


@dataclass(frozen=True, eq=False)
class Weibull(Duration):
    scale: float
    shape: float

    def moment(self, order: int) -> float:
        return self.scale**order * math.gamma(1 + order / self.shape)

    def survival(self, times: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(-((times / self.scale) ** self.shape)))

    def transforms(self, s: Array) -> Transforms:
        turn = math.pi / 4 * min(1.0, self.shape)
        log = np.arange(-38, math.log(70 + 12 / self.shape), turn / 7) - 1j * turn
        weights = np.exp(log - np.exp(log))
        return of_ray(s, self.scale * np.exp(log / self.shape), weights / weights.sum())

    def stretched(self, factor: float) -> Weibull:
        return Weibull(self.scale * factor, self.shape)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.scale * rng.weibull(self.shape, size)


@dataclass(frozen=True, eq=False)
class Pareto(Duration):
    """P(X > t) = (least / t)^shape from t = least on."""

    least: float
    shape: float

    @property
    def minimum(self) -> float:
        return self.least

    @property
    def kinks(self) -> Floats:
        return np.array([self.least])

    @property
    def breaks(self) -> Breaks:
        return Breaks.at(self.least, bend=self.shape / self.least)

    @property
    def tail_index(self) -> float:
        return self.shape

    def moment(self, order: int) -> float:
        return self.least**order * self.shape / (self.shape - order) if order < self.shape else math.inf

    def survival(self, times: Floats) -> Floats:
        return np.asarray((self.least / np.maximum(times, self.least)) ** self.shape)

    def transforms(self, s: Array) -> Transforms:
        # Past its least value, the law is a mixture of exponentials whose rates have a gamma law.
        width = 1 / math.sqrt(self.shape)
        lowest = -max(40 / max(self.shape - 2, 0.5), 12 * width)
        log = np.arange(lowest, 1 + 4 * width, width / 6)
        weights = np.exp(self.shape * (log - np.expm1(log)))
        rates = self.shape * np.exp(log) / self.least
        plain, tail, excess = of_exponentials(s, rates, weights / weights.sum())
        # With a shape near 1, a part of the mean lies in rates that are slower than the rule's slowest.
        unseen = self.least / (self.shape - 1) - (weights / rates).sum() / weights.sum()
        if unseen > 1e-13 * self.mean:
            excess += unseen / s
        return of_constant(s, self.least).plus(Transforms(plain, tail, excess))

    def stretched(self, factor: float) -> Pareto:
        return Pareto(self.least * factor, self.shape)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.least * (1 + rng.pareto(self.shape, size))
