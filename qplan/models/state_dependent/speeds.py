"""How fast each request in service progresses, as a multiple of its speed when it is alone."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from qplan.arrays import Floats


class Speed(ABC):
    """A limit that is absent is infinite."""

    @abstractmethod
    def log(self, present: Floats, busy: Floats) -> Floats:
        """With `present` requests in the system, of which `busy` are in service."""

    def log_total(self, present: Floats, servers: float) -> Floats:
        """Of all requests in service together."""
        busy = np.minimum(present, servers)
        return np.log(busy) + self.log(present, busy)

    def log_total_in_the_limit(self, servers: float) -> float:
        """What `log_total` tends to as ever more are present."""
        return float(self.log_total(np.array([servers]), servers)[0])

    @abstractmethod
    def never_drops_from(self, servers: float, capacity: float) -> float:
        """A number present past which one more never lowers the total speed."""


@dataclass(frozen=True)
class PowerLaw(Speed):
    """The paper's law. Those who wait slow the servers down too."""

    peaked_factor: float

    def log(self, present: Floats, busy: Floats) -> Floats:
        return (1 - self.peaked_factor) * np.log(present)

    def log_total_in_the_limit(self, servers: float) -> float:
        level, constant = (1.0, math.log(servers)) if math.isfinite(servers) else (2.0, 0.0)
        return constant if self.peaked_factor == level else (level - self.peaked_factor) * math.inf

    def never_drops_from(self, servers: float, capacity: float) -> float:
        return 1 if self.peaked_factor <= (1 if capacity > servers else 2) else capacity


@dataclass(frozen=True)
class UniversalScalability(Speed):
    """Gunther's law, in the number in service."""

    contention: float
    coherency: float

    def log(self, present: Floats, busy: Floats) -> Floats:
        return -np.log1p((busy - 1) * (self.contention + self.coherency * busy))

    def log_total_in_the_limit(self, servers: float) -> float:
        if math.isfinite(servers):
            return super().log_total_in_the_limit(servers)
        if self.coherency:
            return -math.inf
        return -math.log(self.contention) if self.contention else math.inf

    def never_drops_from(self, servers: float, capacity: float) -> float:
        rising = not self.coherency or servers * (servers - 1) * self.coherency <= 1 - self.contention
        return 1 if rising else servers


@dataclass(frozen=True, eq=False)
class Measured(Speed):
    """Throughput at each measured concurrency, joined by straight lines that start at the origin."""

    concurrency: Floats
    throughput: Floats

    @property
    def rate_alone(self) -> float:
        return float(self.throughput[0] / self.concurrency[0])

    @property
    def highest(self) -> int:
        return int(self.concurrency[-1])

    @property
    def never_gains(self) -> bool:
        """Whether company never makes a request faster."""
        return bool(np.all(np.diff(self.throughput / self.concurrency) <= 0))

    def log(self, present: Floats, busy: Floats) -> Floats:
        total = np.interp(busy, np.append(0.0, self.concurrency), np.append(0.0, self.throughput))
        return np.asarray(np.log(total / (busy * self.rate_alone)))

    def never_drops_from(self, servers: float, capacity: float) -> float:
        dropping = (np.diff(self.throughput) < 0) & (self.concurrency[:-1] < servers)
        return servers if dropping.any() else 1
