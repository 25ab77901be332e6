"""How fast each request in service progresses, as a multiple of its speed when it is alone."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Floats
from qplan.processes.slowdowns import UniversalScalability


class Speed(ABC):
    """A limit that is absent is infinite."""

    @abstractmethod
    def log(self, present: Floats, busy: Floats) -> Floats:
        """The log of the speed with `present` requests in the system, of which `busy` are in service."""

    def log_total(self, present: Floats, servers: float) -> Floats:
        """The log of the speed of all requests in service together."""
        busy = np.minimum(present, servers)
        return np.log(busy) + self.log(present, busy)

    def log_total_in_the_limit(self, servers: float) -> float:
        """What `log_total` tends to as ever more are present."""
        return float(self.log_total(np.array([servers]), servers)[0])

    @abstractmethod
    def never_drops_from(self, servers: float, capacity: float) -> float:
        """A number present past which one more never lowers the total speed."""

    @property
    @abstractmethod
    def never_gains(self) -> bool:
        """Whether a request is never faster for having others present."""

    @property
    def highest(self) -> float:
        """The most in service for which the speed is known."""
        return math.inf


@dataclass(frozen=True)
class PowerLaw(Speed):
    """With j present, waiting or not, service takes j^(p-1) times as long, where p is `peaked_factor`.

    Mirtchev and Statev, "Study of Queuing Systems with a Generalized Departure Process", 2008.
    """

    peaked_factor: float

    def log(self, present: Floats, busy: Floats) -> Floats:
        return (1 - self.peaked_factor) * np.log(present)

    def log_total_in_the_limit(self, servers: float) -> float:
        level, constant = (1.0, math.log(servers)) if math.isfinite(servers) else (2.0, 0.0)
        return constant if self.peaked_factor == level else (level - self.peaked_factor) * math.inf

    def never_drops_from(self, servers: float, capacity: float) -> float:
        highest_harmless = 1 if capacity > servers else 2
        return 1 if self.peaked_factor <= highest_harmless else capacity

    @property
    def never_gains(self) -> bool:
        return self.peaked_factor >= 1


@dataclass(frozen=True)
class Scalability(Speed):
    """The Universal Scalability Law, in the number in service."""

    law: UniversalScalability

    def log(self, present: Floats, busy: Floats) -> Floats:
        return -np.log(self.law.factor(busy))

    def log_total_in_the_limit(self, servers: float) -> float:
        if math.isfinite(servers):
            return super().log_total_in_the_limit(servers)
        if self.law.coherency:
            return -math.inf
        return -math.log(self.law.contention) if self.law.contention else math.inf

    def never_drops_from(self, servers: float, capacity: float) -> float:
        coherency = self.law.coherency
        rising = coherency <= 0 or servers * (servers - 1) * coherency <= 1 - self.law.contention
        return 1 if rising else servers

    @property
    def never_gains(self) -> bool:
        return min(self.law.contention, self.law.coherency) >= 0

    @property
    def highest(self) -> float:
        return self.law.turns_negative_at - 1


@dataclass(frozen=True, eq=False)
class Measured(Speed):
    """Throughput at each measured concurrency, joined by straight lines that start at the origin."""

    concurrency: Floats
    throughput: Floats

    @property
    def rate_alone(self) -> float:
        return float(self._total(np.ones(1))[0])

    def _total(self, busy: Floats) -> Floats:
        return np.asarray(np.interp(busy, np.append(0.0, self.concurrency), np.append(0.0, self.throughput)))

    @property
    def highest(self) -> int:
        return int(self.concurrency[-1])

    @property
    def never_gains(self) -> bool:
        return bool(np.all(np.diff(self.throughput / self.concurrency) <= 0))

    def log(self, present: Floats, busy: Floats) -> Floats:
        return np.asarray(np.log(self._total(busy) / (busy * self.rate_alone)))

    def never_drops_from(self, servers: float, capacity: float) -> float:
        dropping = (np.diff(self.throughput) < 0) & (self.concurrency[:-1] < servers)
        return servers if dropping.any() else 1
