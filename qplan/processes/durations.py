"""The base class of a duration's law, and the laws made of exponential phases."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.numerics.breaks import Breaks
from qplan.numerics.exponentials import exponentials
from qplan.processes.transforms import Transforms, of_exponentials

_SERIES_TERMS = 20  # of the gamma law's series near s = 0, where the closed form would cancel


class Duration(ABC):
    """The law of a length of time."""

    @abstractmethod
    def moment(self, order: int) -> float:
        """E X^order, or infinity."""

    @abstractmethod
    def survival(self, times: Floats) -> Floats:
        """P(X > t) for times t >= 0."""

    @abstractmethod
    def transforms(self, s: Array) -> Transforms:
        """The transforms at a vector of complex points, none of them 0, with Re s >= 0."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats: ...

    @abstractmethod
    def stretched(self, factor: float) -> Duration:
        """The law of `factor` times this duration."""

    @cached_property
    def mean(self) -> float:
        return self.moment(1)

    @property
    def variance(self) -> float:
        return max(self.moment(2) - self.mean**2, 0.0)

    @property
    def order(self) -> int | None:
        """How many exponential phases make up the law, or None if it is not phase-type."""
        return None

    @property
    def phases(self) -> PhaseType:
        """The phase-type form of a law that has an `order`."""
        raise TypeError(f"{type(self).__name__} is not phase-type")

    @property
    def minimum(self) -> float:
        return 0.0

    @property
    def kinks(self) -> Floats:
        """The times above 0 at which the survival function jumps or bends."""
        return np.empty(0)

    @property
    def breaks(self) -> Breaks:
        """The jumps and bends of the distribution function, for a law that has `kinks`."""
        return Breaks.at(0.0)

    @property
    def tail_index(self) -> float:
        """Moments of this order and above are infinite."""
        return math.inf


@dataclass(frozen=True, eq=False)
class PhaseType(Duration):
    """The time until a Markov chain that starts from `initial` leaves its m phases.

    `generator` is m × m, and `exits` has the rate of leaving from each phase. See Neuts, "Matrix-Geometric
    Solutions in Stochastic Models", 1981.
    """

    initial: Floats
    generator: Floats
    exits: Floats

    @property
    def order(self) -> int:
        return len(self.initial)

    @property
    def phases(self) -> PhaseType:
        return self

    def moment(self, order: int) -> float:
        column = np.ones(self.order)
        for k in range(1, order + 1):
            column = k * np.linalg.solve(-self.generator, column)
        return float(self.initial @ column)

    def survival(self, times: Floats) -> Floats:
        flat = np.ravel(times)
        chunks = np.array_split(flat, 1 + len(flat) * self.order**2 // 200_000)
        values = [
            exponentials(np.multiply.outer(c, self.generator)).sum(axis=2) @ self.initial
            for c in chunks
            if len(c)
        ]
        return np.asarray(np.clip(np.concatenate([flat[:0], *values]), 0.0, 1.0)).reshape(np.shape(times))

    def transforms(self, s: Array) -> Transforms:
        ones = np.ones(self.order)
        columns = np.column_stack([self.exits, ones, np.linalg.solve(-self.generator, ones)])
        rows = [
            np.linalg.solve(chunk[:, None, None] * np.eye(self.order) - self.generator, columns)
            for chunk in np.array_split(s, 1 + len(s) * self.order**2 // 1_000_000)
        ]
        return Transforms(*(self.initial @ np.concatenate(rows)).T)

    def stretched(self, factor: float) -> PhaseType:
        return PhaseType(self.initial, self.generator / factor, self.exits / factor)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        leaving = -np.diag(self.generator)
        moves = np.column_stack([self.generator + np.diag(leaving), self.exits])
        thresholds = np.cumsum(moves / leaving[:, None], axis=1)[:, :-1]
        times = np.zeros(size)
        running = np.arange(size)
        phase = rng.choice(self.order, size, p=self.initial)
        while len(running):
            times[running] += rng.standard_exponential(len(running)) / leaving[phase]
            phase = (rng.random(len(running))[:, None] >= thresholds[phase]).sum(axis=1)
            running, phase = running[phase < self.order], phase[phase < self.order]
        return times


@dataclass(frozen=True, eq=False)
class Hyperexponential(Duration):
    weights: Floats
    rates: Floats

    @property
    def order(self) -> int:
        return len(self.rates)

    @cached_property
    def phases(self) -> PhaseType:
        return PhaseType(self.weights, -np.diag(self.rates), self.rates)

    def moment(self, order: int) -> float:
        return float(math.factorial(order) * self.weights @ self.rates**-order)

    def survival(self, times: Floats) -> Floats:
        return np.asarray(np.exp(-np.multiply.outer(times, self.rates)) @ self.weights)

    def transforms(self, s: Array) -> Transforms:
        return of_exponentials(s, self.rates, self.weights)

    def stretched(self, factor: float) -> Hyperexponential:
        return Hyperexponential(self.weights, self.rates / factor)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        if self.order == 1:
            return rng.exponential(1 / self.rates[0], size)
        return np.asarray(rng.standard_exponential(size) / rng.choice(self.rates, size, p=self.weights))


def exponential(rate: float) -> Hyperexponential:
    return Hyperexponential(np.ones(1), np.array([float(rate)]))


@dataclass(frozen=True, eq=False)
class Gamma(Duration):
    """Erlang, and so phase-type, when the shape is whole."""

    shape: float
    rate: float

    @property
    def order(self) -> int | None:
        return int(self.shape) if self.shape == int(self.shape) else None

    @cached_property
    def phases(self) -> PhaseType:
        identity = np.eye(int(self.shape))
        generator = self.rate * (np.eye(len(identity), k=1) - identity)
        return PhaseType(identity[0], generator, self.rate * identity[-1])

    def moment(self, order: int) -> float:
        return math.prod((self.shape + k) / self.rate for k in range(order))

    def survival(self, times: Floats) -> Floats:
        from scipy.special import gammaincc

        return np.asarray(gammaincc(self.shape, self.rate * times))

    def transforms(self, s: Array) -> Transforms:
        z = s / self.rate
        log = np.log1p(z.real * (2 + z.real) + z.imag**2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real)
        plain = np.exp(-self.shape * log)
        tail = (1 - plain) / s
        excess = (self.mean - tail) / s
        if not (small := np.abs(z) * (self.shape + 2) < 0.3).any():
            return Transforms(plain, tail, excess)
        series = np.ones_like(z[small])
        for k in range(_SERIES_TERMS + 2, 2, -1):
            series = 1 - z[small] * (self.shape + k - 1) / k * series
        excess[small] = self.moment(2) / 2 * series
        tail[small] = self.mean - s[small] * excess[small]
        return Transforms(plain, tail, excess)

    def stretched(self, factor: float) -> Gamma:
        return Gamma(self.shape, self.rate / factor)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.shape, 1 / self.rate, size)
