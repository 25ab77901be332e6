"""What a scenario asks of a forecast's file, and what the file gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from qplan.core.arrays import Floats
from qplan.core.result import Clock

DAY = 86400.0

Columns = tuple[str, ...]


@dataclass(frozen=True)
class FileOptions:
    """The fields of `type: forecast` that say how to read its file. One that is left out is empty or None."""

    time: Columns
    count: Columns
    rate: Columns
    service_mean: Columns
    length: float | None  # of an interval, in seconds
    stamp: str | None
    counter: bool | None
    rate_unit: str | None
    service_unit: str | None


class ForecastValues(NamedTuple):
    """An entry for each interval, the closed ones too. Rates and times are in the scenario's unit."""

    rates: Floats
    length: float
    service_means: Floats | None = None  # NaN where nobody arrives
    clock: Clock | None = None

    def first(self, count: int) -> ForecastValues:
        means = None if self.service_means is None else self.service_means[:count]
        return self._replace(rates=self.rates[:count], service_means=means)
