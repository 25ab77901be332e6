"""A program on a timeline: its arrivals and the settings of its stations, in each stage or segment."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.core.errors import InputError
from qplan.engine.engine import Change
from qplan.engine.rules import NONE, Rules
from qplan.processes.arrivals import Arrivals, ScheduledStream, Stream, poisson_arrivals
from qplan.processes.profiles import Piecewise, Sinusoid, Steps
from qplan.processes.timeline import Course, Timeline
from qplan.simulation.autoscaling.controller import ScaledStation
from qplan.simulation.controllers import Schedule
from qplan.simulation.days.cells import cells_of
from qplan.simulation.days.stages import DayStages
from qplan.simulation.program import Program
from qplan.simulation.sources import Source


class Day:
    def __init__(self, program: Program, timeline: Timeline) -> None:
        self.timeline, stations = timeline, list(program.layout.stations)
        self._courses: dict[int, list[Course]] = {}  # by station that changes: its count, replicas and speed
        for index, settings in program.settings.items():
            rules, paths = stations[index], (settings.count, settings.replicas, settings.speed)
            if any(path in timeline.courses for path in paths):
                usual = (rules.count, rules.replicas, 1.0)
                self._courses[index] = [
                    timeline.course(path or (), value) for path, value in zip(paths, usual, strict=True)
                ]
                stations[index] = _with_room(rules, *self._courses[index])
        self.program = replace(program, layout=replace(program.layout, stations=stations))

    def _factor(self, source: Source) -> Course:
        """On the source's rate."""
        return self.timeline.course(source.path, 1)

    def event_rates(self, with_incidents: bool = True) -> Floats:
        """The events in a unit of time, in each segment."""
        rates = np.full(len(self.timeline.lengths), float(self.program.opening_event_rate))
        for source in self.program.sources.values():
            factor = self._factor(source).values(with_incidents)
            rates += self.timeline.arrival_rates(source.arrivals) * factor * source.events
        return rates

    @property
    def backlog_events(self) -> float:
        sources = self.program.sources
        return sum(count * sources[flow].events for flow, count in self.program.backlog.counts.items())

    def changes(self, time: float, segment: int, with_incidents: bool) -> list[Change]:
        """Those that give each station the settings of this segment, at this time."""
        changes = []
        for index, courses in self._courses.items():
            count, replicas, speed = (course.values(with_incidents)[segment] for course in courses)
            is_autoscaled = any(each.door == index for each in self.program.autoscaled)
            changes.append(Change(time, index, count, NONE if is_autoscaled else int(replicas), speed))
        return changes

    def staged(self, stages: DayStages) -> Program:
        """The program of a run that goes through these stages."""
        changes = []
        settings: dict[int, tuple[float, ...]] = {}  # by station, as they stand
        for start, stage in zip(stages.edges, stages.stages, strict=False):
            for change in self.changes(start, stage.segment, with_incidents=stage.is_measured):
                if settings.get(change.station) != change[1:]:
                    settings[change.station] = change[1:]
                    changes.append(change)
        sources = {
            flow: staged
            for flow, source in self.program.sources.items()
            if (staged := _staged_source(source, self._factor(source), stages))
        }
        program = replace(
            self.program,
            sources=sources,
            controllers=(Schedule(changes), self.program.backlog, *self.program.controllers),
            autoscaled=tuple(_staged_outages(each, stages) for each in self.program.autoscaled),
        )
        waves = [each.profile for each in self.program.arrivals.streams if isinstance(each.profile, Sinusoid)]
        return replace(program, cells=cells_of(program, stages, waves))

    def frozen(self, segment: int, with_incidents: bool) -> Program:
        """The program that keeps this segment's settings and highest rates. A log becomes Poisson."""
        sources, cuts = {}, self.timeline.cuts[segment : segment + 2]
        for flow, source in self.program.sources.items():
            if source.logged_times is not None:
                if tasks := int(np.diff(np.searchsorted(source.logged_times, cuts))[0]):
                    rate = tasks / (cuts[1] - cuts[0])
                    events = source.events * self.timeline.arrival_rates(source.arrivals)[segment] / rate
                    sources[flow] = replace(source, arrivals=poisson_arrivals(rate), events=events)
                continue
            factor = self._factor(source).values(with_incidents)[segment]
            if streams := [
                own for each in source.arrivals.streams if (own := _at_its_peak(each, cuts, factor))
            ]:
                sources[flow] = replace(source, arrivals=Arrivals(tuple(streams)))
        schedule = Schedule(self.changes(0.0, segment, with_incidents))
        return replace(self.program, sources=sources, controllers=(schedule, *self.program.controllers))


def _with_room(rules: Rules, count: Course, replicas: Course, speed: Course) -> Rules:
    """The rules of a station that can take the highest of these settings."""
    if rules.pace and count.highest > rules.count and rules.pace(np.array([count.highest]))[0] <= 0:
        raise InputError("the slowdown turns negative with the servers that are added", path=("incidents",))
    return replace(
        rules,
        count=max(count.highest, 1),
        replicas=int(max(replicas.highest, 1)),
        changes_speed=bool((speed.actual != 1).any()),
    )


def _staged_outages(station: ScaledStation, stages: DayStages) -> ScaledStation:
    """Outages are moved to the run's clock. A warm-up has none."""
    outages = [
        each._replace(start=stages.run_time(each.start), end=stages.run_time(each.end))
        for each in station.outages
        if stages.reaches(each.start)
    ]
    return replace(station, outages=outages)


def _at_its_peak(stream: Stream, cuts: Floats, factor: float) -> Stream | None:
    if isinstance(stream, ScheduledStream):
        stream = stream.pieces[int(stream.steps.index(cuts.mean()))]
    if isinstance(stream.profile, Sinusoid):
        factor *= float(stream.profile.factor(np.linspace(cuts[0], cuts[1], 17)).max())
    elif stream.profile:
        factor *= float(stream.profile.factor(cuts.mean()))
    return replace(stream, profile=None).scaled(factor) if factor else None


def _staged_source(source: Source, factor: Course, stages: DayStages) -> Source | None:
    """None if nobody arrives."""
    if source.arrivals.logged:
        return source
    factors = stages.values(factor)[stages.column("is_open")]
    streams = [_staged_stream(stream, factors, stages) for stream in source.arrivals.streams]
    streams = [stream for stream in streams if Arrivals((stream,)).rate > 0]
    return replace(source, arrivals=Arrivals(tuple(streams))) if streams else None


def _staged_stream(stream: Stream, factors: Floats, stages: DayStages) -> Stream:
    intervals, closing = stages.timetable.intervals[: len(factors)], stages.closing
    times, middles, ones = stages.edges[: len(factors)], intervals["true_middle"], np.ones(len(factors))
    if isinstance(stream, ScheduledStream):
        own = stream.steps.index(middles)
        pieces = tuple(
            stream.pieces[piece].scaled(factor) for piece, factor in zip(own, factors, strict=True)
        )
        return replace(stream, steps=Steps(times, closing), pieces=pieces)
    if isinstance(stream.profile, Sinusoid):
        starts, paces = intervals["true_start"], intervals["true_pace"]
        return replace(
            stream, profile=_StagedWave(times, factors, ones, closing, stream.profile, starts, paces)
        )
    if stream.profile:
        factors = factors * stream.profile.factor(middles)
    return replace(stream, profile=Piecewise(times, factors, ones, closing))


@dataclass(frozen=True, eq=False)
class _StagedWave(Piecewise):
    """Each stage's factor, times a sinusoid that runs from that stage's true start at that stage's pace."""

    wave: Sinusoid
    true_starts: Floats
    paces: Floats

    def _true(self, times: Floats | float) -> tuple[Array, Floats]:
        stage = np.searchsorted(self.times, times, side="right") - 1
        return stage, self.true_starts[stage] + (times - self.times[stage]) * self.paces[stage]

    def factor(self, times: Floats | float) -> Floats:
        stage, true_times = self._true(times)
        return np.asarray(self.factors[stage] * self.wave.factor(true_times))

    def _within(self, stage: Array, spans: Floats) -> Floats:
        """The integral over the first part of each stage."""
        start, pace = self.true_starts[stage], self.paces[stage]
        moving = (self.wave.integral(start + spans * pace) - self.wave.integral(start)) / np.where(
            pace, pace, 1
        )
        return np.asarray(self.factors[stage] * np.where(pace, moving, spans * self.wave.factor(start)))

    @cached_property
    def _areas(self) -> Floats:
        return np.append(0.0, np.cumsum(self._within(np.arange(len(self.times) - 1), np.diff(self.times))))

    def integral(self, times: Floats | float) -> Floats:
        stage = self._true(times)[0]
        return np.asarray(self._areas[stage] + self._within(stage, times - self.times[stage]))

    def inverse(self, areas: Floats) -> Floats:
        loaded = np.flatnonzero(self.factors)
        stage = loaded[np.searchsorted(self._areas[loaded], areas, side="right") - 1]
        start, pace = self.true_starts[stage], self.paces[stage]
        left = (areas - self._areas[stage]) / self.factors[stage]
        moving = (self.wave.inverse(self.wave.integral(start) + left * pace) - start) / np.where(
            pace, pace, 1
        )
        return np.asarray(self.times[stage] + np.where(pace, moving, left / self.wave.factor(start)))

    @property
    def peak(self) -> float:
        return super().peak * self.wave.peak
