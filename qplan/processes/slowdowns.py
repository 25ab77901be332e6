"""How many times as long a request takes, by the number in service."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Floats


class Slowdown(ABC):
    @abstractmethod
    def factor(self, in_service: Floats) -> Floats: ...

    @property
    @abstractmethod
    def turns_negative_at(self) -> float:
        """The least whole number in service at which the factor is zero or less; or infinity."""

    @property
    @abstractmethod
    def can_speed_up(self) -> bool:
        """Whether one more in service ever makes each of them faster."""

    @property
    @abstractmethod
    def fastest(self) -> float:
        """An upper bound on a request's speed, which is 1 / factor."""

    @abstractmethod
    def harmless_from(self, sharing: bool) -> float:
        """A number in service past which one more never lowers their total speed."""


@dataclass(frozen=True)
class UniversalScalability(Slowdown):
    """The universal scalability law: with n in service, the factor is 1 + σ (n - 1) + κ n (n - 1).

    σ is the `contention` and κ the `coherency`. Gunther, "Guerrilla Capacity Planning", 2007.
    """

    contention: float
    coherency: float

    def factor(self, in_service: Floats) -> Floats:
        return 1 + (in_service - 1) * (self.contention + self.coherency * in_service)

    @property
    def turns_negative_at(self) -> float:
        # The factor is a parabola, so it changes sign beside a root. Rounding may move that by one.
        roots = np.roots([self.coherency, self.contention - self.coherency, 1 - self.contention])
        near = np.floor(np.add.outer(roots.real, [0, 1, 2])).ravel()
        return float(near[(near > 1) & (self.factor(near) <= 1e-12)].min(initial=math.inf))

    @property
    def can_speed_up(self) -> bool:
        return min(self.contention, self.coherency) < 0

    @property
    def fastest(self) -> float:
        return math.inf if self.can_speed_up else 1.0

    def harmless_from(self, sharing: bool) -> float:
        return math.inf if self.coherency > 0 or (sharing and self.contention > 0) else 1

    @property
    def peak(self) -> float:
        """The number in service at which throughput is highest, if each has a server."""
        return math.sqrt((1 - self.contention) / self.coherency) if self.coherency > 0 else math.inf


@dataclass(frozen=True, eq=False)
class SlowdownTable(Slowdown):
    """Factors at rising numbers in service, joined by straight lines and level past the ends."""

    in_service: Floats
    factors: Floats

    def factor(self, in_service: Floats) -> Floats:
        return np.asarray(np.interp(in_service, self.in_service, self.factors))

    @property
    def turns_negative_at(self) -> float:
        if (self.factors > 0).all():
            return math.inf
        row = int(np.argmax(self.factors <= 0))
        if row == 0:
            return 1
        crossing = np.interp(0.0, self.factors[[row, row - 1]], self.in_service[[row, row - 1]])
        return float(max(1.0, np.ceil(crossing)))

    @property
    def can_speed_up(self) -> bool:
        return bool((np.diff(self.factors) < 0).any())

    @property
    def fastest(self) -> float:
        return float(1 / self.factors.min())

    def harmless_from(self, sharing: bool) -> float:
        return float(math.ceil(self.in_service[-1]))
