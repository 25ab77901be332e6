"""The part of a sample that falls in one interval, and the simulated metrics over time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.findings import Finding
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import Law
from qplan.core.metrics.over_time import NEVER_SERVED, SolutionOverTime, TimeFacts
from qplan.core.result import Unit
from qplan.engine import histogram
from qplan.engine.engine import BY_INTERVAL
from qplan.engine.sampling import PACES
from qplan.engine.timetable import Timetable
from qplan.simulation.memory import tallied_clump
from qplan.simulation.program import Reader
from qplan.simulation.simulator import SimulatedSolution
from qplan.simulation.statistics import NEVER, BinnedCount, Sample, SampledDuration, unpacked


class Part(Sample):
    """A sample restricted to one `row` of the series, or to all measured rows if that is None.

    `intervals` are those of the run's timetable.
    """

    def __init__(self, whole: Sample, intervals: Array, row: int | None, has_end: bool) -> None:
        super().__init__(whole._batches, widening=whole._widening, clump=whole._clump)
        self._weights, self._confidence = whole._weights, whole._confidence
        self._whole, self._row, self.has_end = whole, row, has_end
        self._chosen = np.flatnonzero(intervals["weight"] if row is None else intervals["row"] == row)
        self._factors = intervals["weight"][self._chosen]
        if has_end:  # no plan says how congested each interval of a day is
            self._clump *= tallied_clump(self)
        # In a shortened interval, or in a sample, one observation stands for this many.
        self._clump *= self._weights_by_pace[self._time_by_pace > 0].max(initial=1.0)

    @cached_property
    def _time_by_pace(self) -> Floats:
        return np.asarray(self._whole["time_by_pace"].sum(axis=0)[:, self._chosen])

    @cached_property
    def _weights_by_pace(self) -> Floats:
        return np.outer((1, *PACES)[: len(self._time_by_pace)], self._factors)

    @cached_property
    def stands_for(self) -> float:  # type: ignore[override]
        times = self._time_by_pace
        return float(np.average(self._weights_by_pace, weights=times)) if times.any() else 1.0

    def __getitem__(self, key: str) -> Floats:
        if key not in BY_INTERVAL and key != "held_back":
            return self._whole[key]
        if key not in self._rows:
            self._rows[key] = np.einsum("bi...,i->bi...", self._whole[key][:, self._chosen], self._factors)
        return self._rows[key]

    def _histograms(self, names: Sequence[str]) -> tuple[Floats, Array]:
        def own(packed: histogram.Packed) -> histogram.Packed:
            return packed.coarse_rows_added() if self._row is None else packed.coarse_row(self._row)

        return unpacked([[own(batch[f"{name} by row"]) for name in names] for batch in self._batches])

    def timer_law(self, timers: Sequence[str], rare_length: float = math.inf) -> Law:
        if self._row is None:
            return super().timer_law(timers, rare_length)
        rows, slots = self._histograms(timers)
        return SampledDuration(self, rows, slots, rare_length, histogram.COARSE) if rows.any() else NEVER

    def present_law(self, station: int, trials: Floats) -> Law:
        if self._row is None and not self["stores_used"].any():
            return super().present_law(station, trials)
        return BinnedCount(self, *self._histograms([f"present at {station}"]), trials)

    def held_law(self, station: int, slots: int, trials: Floats) -> Law:
        if self._row is None and not self.has_end:
            return super().held_law(station, slots, trials)
        return BinnedCount(self, *self._histograms([f"held at {station}"]), trials)

    def idle_time(self, station: int) -> Floats:
        return self._histograms([f"present at {station}"])[0][:, histogram.SUMS]

    @cached_property
    def stranded_share(self) -> float:
        """The share of visitors who were never served, at the station where that share is highest."""
        stranded, admitted = (self[name].sum(axis=(0, 1)) for name in ("stranded", "admitted"))
        return float((stranded / np.maximum(admitted, 1)).max())


class SimulatedOverTime(SolutionOverTime, SimulatedSolution):
    """`reader` gives a model's metrics from a sample, and so from any part of one."""

    has_series_in_overload = True
    has_end = False

    def __init__(self, sample: Sample, reader: Reader, timetable: Timetable, facts: TimeFacts) -> None:
        super().__init__(sample)
        self.facts, self._reader, self._intervals = facts, reader, timetable.intervals
        self._parts: dict[int | None, SimulatedSolution] = {}

    def part(self, interval: int | None) -> SimulatedSolution:
        if interval not in self._parts:
            self._parts[interval] = self._reader(Part(self.sample, self._intervals, interval, self.has_end))
        return self._parts[interval]

    @property
    def whole(self) -> SimulatedSolution:
        return self.part(None)

    def measure(self, metric: Metric, interval: int | None) -> Estimate:
        part = self.part(interval)
        assert isinstance(part.sample, Part)
        if metric.unit is Unit.TIME and (never := part.sample.stranded_share):
            if not metric.share or metric.share + never >= 1:
                return Estimate.infinite(NEVER_SERVED)
            metric = replace(metric, share=metric.share / (1 - never))
        return part.estimate(metric)

    def measured(self, metric: Metric) -> Estimate:
        return self.estimate(metric)

    def scalar(self, name: str) -> Estimate:
        return self.whole.scalar(name)

    def law(self, name: str) -> Law:
        return self.whole.law(name)

    def is_cheap(self, metric: Metric) -> bool:
        return super().is_cheap(metric) and (
            not metric.by_interval or self.whole.is_cheap(metric.base or metric)
        )

    def is_in_series(self, metric: Metric) -> bool:
        return super().is_in_series(metric) and metric.name not in ("arrival_scv", "arrival_correlation")

    @property
    def stable(self) -> bool:
        return self.whole.stable

    @property
    def main(self) -> list[str]:
        return self.whole.main

    @property
    def minor(self) -> list[str]:
        return self.whole.minor

    @property
    def display_columns(self) -> tuple[str, ...]:
        return self.whole.display_columns

    def caveats(self) -> list[Finding]:
        return list(self.whole.caveats())

    def findings(self) -> list[Finding]:
        return self.whole.findings()

    def details(self) -> dict[str, Any]:
        return self.whole.details()
