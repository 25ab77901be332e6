"""A measured value with its error, and how far a prediction is from it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from qplan.core.metrics.catalog import LOADS, Metric
from qplan.core.result import Unit

HALF_WIDTH_95 = 1.96  # standard errors

_SMALL_SHARE = 0.01  # a miss of a smaller share is judged against this
_SMALL_PART = 0.01  # the same for another value that was measured as zero, as a part of its `size`


@dataclass(frozen=True)
class Figure:
    metric: Metric
    value: float
    stated_error: float | None = None  # a standard error
    size: float = 1.0  # of the larger figures in its unit

    @property
    def _is_a_chance(self) -> bool:
        return self.metric.unit is Unit.SHARE and self.metric.kind not in LOADS

    @property
    def _floor(self) -> float:
        if self.metric.unit is Unit.SHARE:
            return _SMALL_SHARE
        return 0.0 if self.value else _SMALL_PART * self.size

    @property
    def error(self) -> float:
        """The standard error. The usual ones allow for a model that is a little off, as well as for noise."""
        if self.stated_error:
            return self.stated_error
        if self._is_a_chance:
            return 0.2 * min(self.value, 1 - self.value) + 0.001
        if self.metric.unit is Unit.COUNT and self.metric.share:
            return max(0.1 * self.value, 0.5)
        if self.metric.unit is Unit.TIME or self.metric.law:
            tail = 1 - self.metric.share
            relative = 0.05 if tail > 0.11 else 0.075 if tail > 0.011 else 0.1 if tail > 0.009 else 0.15
        else:
            relative = 0.02 if self.metric.unit is Unit.RATE else 0.03
        return relative * self.value + (0.2 * self._floor if self.value else self._floor)

    def _scaled(self, value: float) -> float:
        """On a scale where misses by the same factor are equal: the logarithm, or the log odds."""
        scaled = math.log(max(value + self._floor, 1e-3 * self.value))
        return scaled - math.log(max(1 - value, 0.0) + self._floor) if self._is_a_chance else scaled

    def residual(self, predicted: float, noise: float = 0.0) -> float:
        """The miss in standard errors. `noise` is the prediction's own."""
        slope = 1 / (self.value + self._floor) + (
            1 / (1 - self.value + self._floor) if self._is_a_chance else 0
        )
        return (self._scaled(predicted) - self._scaled(self.value)) / (slope * math.hypot(self.error, noise))

    def miss(self, predicted: float) -> float:
        """0.1 is 10% too high."""
        return (predicted - self.value) / max(self.value, self._floor)

    def is_off(self, predicted: float, tolerance: float) -> bool:
        """Not if the miss is within an error that was stated."""
        is_excused = self.stated_error is not None and abs(self.residual(predicted)) <= 2
        return abs(self.miss(predicted)) > tolerance and not is_excused


@dataclass(frozen=True)
class Measurement:
    figures: list[Figure]
    settings: dict[str, Any] = field(default_factory=dict)  # how the system differed from the scenario
