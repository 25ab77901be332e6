"""The setting that an optimizer varies: its kind, its range, and what the model knows of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from qplan.core.fields.display import SettingLabel
from qplan.core.fields.types import SMALLEST, Quantity
from qplan.models.levers import Lever

FARTHEST = 2.0**30  # a setting this many times larger or smaller than at the start has no bound
Span = tuple[float, float]  # of values; an infinite end is no bound


@dataclass(frozen=True)
class Axis:
    path: str
    quantity: Quantity
    lever: Lever | None
    time_unit: str
    low: float
    high: float  # infinite if there is no bound
    start: float
    given_range: bool
    saturates: bool = False  # nothing that was asked about changes past `high`
    # its levers at the ends of the other varied settings' ranges
    further_levers: tuple[Lever | None, ...] = ()

    @property
    def whole(self) -> bool:
        return self.quantity.whole

    @property
    def starts_near_zero(self) -> bool:
        """Whether it takes any value above zero, however small."""
        return self.low == SMALLEST

    def direction(self, metric: str) -> int | None:
        """+1 if the metric rises with the setting, -1 if it falls, 0 if it is flat, and None if unknown."""
        signs = {lever.direction(metric) if lever else None for lever in (self.lever, *self.further_levers)}
        return None if None in signs or signs >= {1, -1} else max(signs, key=bool)

    def is_proved(self, metric: str) -> bool:
        return all(lever and lever.is_proved(metric) for lever in (self.lever, *self.further_levers))

    def walk(self, start: float, upwards: bool) -> Iterator[float]:
        """Ever longer strides from `start` to an end of the range."""
        end = self.high if upwards else self.low
        stride = max(1, round(math.sqrt(start) / 2)) if self.whole else 0.25 * (abs(start) or 1.0)
        scale, value = abs(start) or 1.0, start
        while (
            value != end and stride < FARTHEST * scale and (self.whole or upwards or value > scale / FARTHEST)
        ):
            if upwards:
                value = min(value + stride, end)
            elif self.whole or end < 0:
                value = max(value - stride, end)
            else:
                value = max(value - stride, value / 4, end)
            stride *= 2
            yield value if value == end else self.rounded(value)

    def between(self, a: float, b: float, resolution: float) -> float | None:
        """A value to try between two others, or None once they are within this relative width."""
        apart, size = abs(a - b), max(abs(a), abs(b))
        if self.whole:
            return (a + b) // 2 if apart > max(1, resolution * size) else None
        middle = self.rounded((a + b) / 2)
        is_wide = apart > resolution * max(size, 1e-9 * self.start)
        return middle if is_wide and min(a, b) < middle < max(a, b) else None

    def rounded(self, value: float) -> float:
        """To the steps in which a real setting can be set, and free of the noise of arithmetic."""
        if self.whole:
            return value
        if self.lever and self.lever.grain and self.low < value < self.high:
            value = min(max(round(value / self.lever.grain) * self.lever.grain, self.low), self.high)
        return float(f"{value:.12g}")

    def last_where(self, holds: Callable[[float], bool], good: float, bad: float, resolution: float) -> float:
        """Bisects between a `good` value and a `bad` one, and returns the last for which `holds` is true."""
        while (middle := self.between(good, bad, resolution)) is not None:
            good, bad = (middle, bad) if holds(middle) else (good, middle)
        return good

    @property
    def label(self) -> SettingLabel:
        return SettingLabel(
            self.path, self.quantity.unit, self.time_unit, self.lever.noun if self.lever else ""
        )
