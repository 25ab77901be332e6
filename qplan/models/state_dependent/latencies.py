"""The response times of a load test, and whether they bear out the model that its throughputs give.

That model has exponential service. With n requests always in service at a throughput X, a response then takes
an exponential time with the mean n / X.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.fields.quantities import is_plain
from qplan.core.fields.spec import Context
from qplan.core.fields.types import TIME_OR_ZERO
from qplan.core.result import Unit
from qplan.io.tables.names import NO_VALUE, statistic_in, with_unit
from qplan.io.tables.table import Table

AGREEMENT = 1.25  # a measured time that is off by more than this factor contradicts the model

_USUAL_UNITS = ("s", "ms", "us")


@dataclass(frozen=True, eq=False)
class Latencies:
    """One column of a test: a mean, or a percentile. A row with no time is NaN."""

    name: str
    share: float  # 0 for a mean
    times: Floats
    has_unit: bool  # if not, the times are in whichever usual unit suits the model best

    def over(self, means: Floats) -> Floats:
        """Each time over the model's, given the model's mean in each row."""
        return np.asarray(self.times / (means * (-math.log1p(-self.share) if self.share else 1.0)))


def read_latencies(
    table: Table, others: Collection[str], means: Floats, time_unit: str
) -> Iterator[Latencies]:
    """The columns, apart from `others`, that are named as a mean or a percentile of a time."""
    for name in table.columns:
        if name in others or (share := statistic_in(name)) is None:
            continue
        unit = table.unit_of(name)
        cells = table.column(name, str)
        has_unit = bool(unit) or not any(map(is_plain, cells))
        readings = [
            Latencies(name, share, np.array(table.column(name, partial(_time_in, each, time_unit))), has_unit)
            for each in ([unit] if has_unit else _USUAL_UNITS)
        ]
        if not np.isnan(readings[0].times).all():
            yield min(readings, key=lambda each: abs(np.nanmean(np.log(each.over(means)))))


def _time_in(unit: str | None, time_unit: str, cell: str) -> float:
    """NaN for what a tool writes where a step had too few requests."""
    if cell.lower() in NO_VALUE:
        return math.nan
    return float(TIME_OR_ZERO.read(with_unit(cell, unit, Unit.TIME), Context(time_unit))) or math.nan
