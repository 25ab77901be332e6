"""A number together with how wrong it may be."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qplan.core.arrays import EPSILON
from qplan.core.findings import Caveat
from qplan.core.findings.values import Infinite, Undefined, Unknowable

# A probability that underflows is not known to be zero, and must not meet a target of zero.
UNDERFLOW = 1e-300


@dataclass(frozen=True)
class Estimate:
    """`value` is right to within `error`. Arithmetic carries the error along.

    An error of zero means exactly right. A value that may be zero or negligible has a `floor`:
    below that size its error is judged against the floor, not against the value.
    """

    value: float
    error: float = 0.0
    floor: float = 0.0
    interval: tuple[float, float] | None = None  # 95% confidence, from simulation
    caveat: Caveat | None = None

    @classmethod
    def within(cls, value: float, relative: float = 8 * EPSILON) -> Estimate:
        """A computed, positive value with this relative error."""
        return cls(float(value), float(relative * abs(value)) + UNDERFLOW, floor=1e12 * UNDERFLOW)

    @classmethod
    def chance(cls, value: float, relative: float, lacking: float = 0.0) -> Estimate:
        """A probability with this relative error, from a law that may lack this much of its mass."""
        return (cls.within(value, relative) + cls.negligible(lacking)).clipped(0, 1)

    @classmethod
    def negligible(cls, bound: float) -> Estimate:
        """A value between zero and `bound`, reported as zero. The floor makes its relative error 1e-8."""
        return cls(0.0, float(bound), 1e8 * float(bound))

    @classmethod
    def infinite(cls, reason: str) -> Estimate:
        return cls(math.inf, caveat=Infinite(reason))

    @classmethod
    def undefined(cls, reason: str) -> Estimate:
        return cls(math.nan, caveat=Undefined(reason))

    @property
    def exists(self) -> bool:
        return math.isfinite(self.value)

    @property
    def is_unknowable(self) -> bool:
        """Whether the inputs leave it open, so that no longer run would narrow it."""
        return isinstance(self.caveat, Unknowable)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.interval or (self.value - self.error, self.value + self.error)

    @property
    def relative_error(self) -> float:
        if self.error == 0 or not self.exists:
            return 0.0
        size = max(abs(self.value), self.floor)
        return self.error / size if size else math.inf

    def __add__(self, other: Estimate | float) -> Estimate:
        other = _lift(other)
        return self._combine(
            other, self.value + other.value, self.error + other.error, self.floor + other.floor
        )

    def __sub__(self, other: Estimate | float) -> Estimate:
        return self + _lift(other) * -1.0

    def __mul__(self, other: Estimate | float) -> Estimate:
        other = _lift(other)
        error = self.error * abs(other.value) + other.error * (abs(self.value) + self.error)
        floor = self.floor * abs(other.value) + other.floor * (abs(self.value) + self.floor)
        return self._combine(other, self.value * other.value, error, floor)

    def __truediv__(self, other: Estimate | float) -> Estimate:
        other = _lift(other)
        if other.value == 0:
            return Estimate.undefined("it is an average over something that never happens")
        size = abs(other.value)
        error = (self.error + abs(self.value) * (other.error / size)) / size
        return self._combine(other, self.value / other.value, error, self.floor / size)

    def sqrt(self) -> Estimate:
        if not self.exists:
            return self
        root = math.sqrt(max(self.value, 0.0))
        error = min(self.error / root, math.sqrt(self.error)) if root else math.sqrt(self.error)
        # A square root turns an error of 1e-8 of the floor into 1e-4 of it. A higher floor offsets that.
        return Estimate(root, error + EPSILON * root, 100 * math.sqrt(self.floor))

    def clipped(self, low: float = 0.0, high: float = math.inf) -> Estimate:
        """Pull rounding noise back into the range in which the true value lies."""
        if not self.exists or low <= self.value <= high:
            return self
        value = min(max(self.value, low), high)
        return Estimate(value, max(self.error, abs(value - self.value)), self.floor)

    def _combine(self, other: Estimate, value: float, error: float, floor: float) -> Estimate:
        if not (self.exists and other.exists):
            return other if self.exists else self
        return Estimate(float(value), float(error + EPSILON * abs(value)), float(floor))


def _lift(number: Estimate | float) -> Estimate:
    return number if isinstance(number, Estimate) else Estimate(float(number))
