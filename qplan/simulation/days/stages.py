"""The time that a run goes through, cut into stages. Each stage has the settings of one segment.

There are two clocks. The run's clock includes the warm-up, and is short where a segment is shortened. True
time is that of the scenario's timeline.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.engine.timetable import INTERVAL, NO_ROW, Timetable
from qplan.processes.timeline import Course, Timeline


class Stage(NamedTuple):
    segment: int
    length: float  # on the clock of the run
    true_start: float  # on the clock of the timeline
    true_length: float
    is_measured: bool = False  # false in a warm-up, which also has no incidents
    is_open: bool = True  # to arrivals


class Shortening(NamedTuple):
    """A long segment is run until it has settled, and then for a time that stands for all the rest."""

    settling: float
    sample: float


def day(timeline: Timeline, shortenings: Mapping[int, Shortening], is_measured: bool) -> list[Stage]:
    stages = []
    for segment, (start, length) in enumerate(zip(timeline.cuts, timeline.lengths, strict=False)):
        if short := shortenings.get(segment):
            stages.append(Stage(segment, short.settling, start, short.settling, is_measured))
            stages.append(
                Stage(segment, short.sample, start + short.settling, length - short.settling, is_measured)
            )
        else:
            stages.append(Stage(segment, length, start, length, is_measured))
    return stages


def steady(length: float) -> Stage:
    """A stage of warm-up, at the settings of time 0."""
    return Stage(0, length, 0.0, 0.0)


def afterwards(timeline: Timeline) -> list[Stage]:
    """The stages after closing, in which those still present are served.

    The last settings stay, unless a repeating day ends with no servers. The next day's servers then come.
    """
    last = len(timeline.lengths) - 1
    if timeline.start == "periodic" and any(course.planned[-1] == 0 for course in timeline.courses.values()):
        stages = [stage._replace(is_open=False) for stage in day(timeline, {}, is_measured=False)]
        return [*stages[:-1], stages[-1]._replace(length=math.inf)]
    return [Stage(last, math.inf, timeline.horizon, 0.0, is_measured=True, is_open=False)]


@dataclass(frozen=True, eq=False)
class DayStages:
    timeline: Timeline
    stages: Sequence[Stage]

    def column(self, name: str) -> Array:
        return np.array([getattr(stage, name) for stage in self.stages])

    @cached_property
    def edges(self) -> Floats:
        return np.append(0.0, np.cumsum(self.column("length")))

    @cached_property
    def paces(self) -> Floats:
        """For each stage, the true time that passes in a unit of the run's time."""
        return np.asarray(self.column("true_length") / self.column("length"))

    @property
    def closing(self) -> float:
        return float(self.edges[np.count_nonzero(self.column("is_open"))])

    @cached_property
    def counted(self) -> Array:
        """The indices of the stages that count towards the metrics."""
        return np.flatnonzero(self.column("is_measured") & self.column("is_open"))

    def values(self, course: Course) -> Floats:
        segments = self.column("segment")
        return np.where(self.column("is_measured"), course.actual[segments], course.planned[segments])

    @cached_property
    def timetable(self) -> Timetable:
        intervals = np.zeros(len(self.stages), INTERVAL)
        intervals["end"], intervals["row"] = self.edges[1:], NO_ROW
        intervals["true_start"], intervals["true_pace"] = self.column("true_start"), self.paces
        intervals["true_middle"] = self.timeline.middles[self.column("segment")]
        intervals["row"][self.counted] = self.timeline.intervals[self.column("segment")[self.counted]]
        intervals["weight"][self.counted] = self.paces[self.counted]
        return Timetable(intervals, self.closing)

    @cached_property
    def _clocks(self) -> tuple[Floats, Floats]:
        """The edges of the counted stages, on the run's clock and on the timeline's."""
        true_edges = np.append(self.column("true_start")[self.counted], self.timeline.horizon)
        return self.edges[self.counted[0] : self.counted[-1] + 2], true_edges

    def reaches(self, true_time: float) -> bool:
        """Whether a counted stage goes on past this time."""
        counted = [self.stages[index] for index in self.counted]
        return any(stage.true_start + stage.true_length > true_time * (1 + 1e-12) for stage in counted)

    def true_time(self, time: float) -> float:
        return float(np.interp(time, *self._clocks))

    def run_time(self, true_time: float) -> float:
        return float(np.interp(true_time, *self._clocks[::-1]))
