"""A stretch of time, and what each setting is at each moment of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import FieldPath
from qplan.core.result import Clock
from qplan.processes.arrivals import Arrivals, ScheduledStream


@dataclass(frozen=True, eq=False)
class Course:
    """A setting's value in each segment of a timeline: as planned, and with the incidents."""

    planned: Floats
    actual: Floats

    def values(self, with_incidents: bool) -> Floats:
        return self.actual if with_incidents else self.planned

    @property
    def highest(self) -> float:
        return float(max(self.planned.max(), self.actual.max()))


@dataclass(frozen=True, eq=False)
class Timeline:
    """`edges` bound the intervals that are reported on. `cuts` bound segments, in which nothing jumps.

    A setting is keyed by its path in the scenario, with each name replaced by its position. The course at the
    path of an arrival process is a factor on its rate. The course at the path of a speed is a factor on that
    speed.
    """

    edges: Floats
    cuts: Floats
    start: str  # empty, steady or periodic
    courses: Mapping[FieldPath, Course]  # of the settings that vary
    schedules: Mapping[FieldPath, str]  # those that have a schedule, each with its name for people
    incidents: tuple[float, float] | None = None  # from the start of the first to the end of the last
    clock: Clock | None = None

    @property
    def horizon(self) -> float:
        return float(self.edges[-1])

    @property
    def lengths(self) -> Floats:
        return np.diff(self.cuts)

    @property
    def middles(self) -> Floats:
        return (self.cuts[:-1] + self.cuts[1:]) / 2

    @cached_property
    def intervals(self) -> Integers:
        """The index of the interval that each segment lies in."""
        return np.asarray(np.searchsorted(self.edges, self.middles) - 1)

    def course(self, path: FieldPath, otherwise: float) -> Course:
        steady = np.full(len(self.lengths), float(otherwise))
        return self.courses.get(path, Course(steady, steady))

    def by_interval(self, values: Floats) -> Floats:
        """The time average in each interval, from a value for each segment."""
        lowest = np.minimum.reduceat(values, np.searchsorted(self.intervals, range(len(self.edges) - 1)))
        surplus = np.bincount(self.intervals, (values - lowest[self.intervals]) * self.lengths)
        return np.asarray(lowest + surplus / np.diff(self.edges))  # so that a constant is not rounded

    def arrival_rates(self, arrivals: Arrivals) -> Floats:
        """The mean arrival rate in each segment, without the effect of incidents."""
        if arrivals.logged:
            before = np.searchsorted(arrivals.logged.recording.times, self.cuts)
            return np.asarray(np.diff(before) / self.lengths)
        rates = np.zeros(len(self.lengths))
        for stream in arrivals.streams:
            if isinstance(stream, ScheduledStream):
                rates += [stream.at(time).rate for time in self.middles]
            elif stream.profile:
                rates += stream.base_rate * stream.profile.means(self.cuts)
            else:
                rates += stream.base_rate
        return rates
