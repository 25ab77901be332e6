"""The arrivals of a run that goes through stages."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.processes.arrivals import Arrivals, ScheduledStream, Stream
from qplan.processes.profiles import Piecewise, Profile, Sinusoid, Steps
from qplan.simulation.days.setup import DaySetup, Inflow
from qplan.simulation.days.stages import DayStages
from qplan.simulation.simulator import Replication
from qplan.simulation.sources import Feed, TaskSource, Traffic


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


class StagedTraffic(Traffic):
    def __init__(self, setup: DaySetup, stages: DayStages) -> None:
        self._setup, self._stages = setup, stages
        self._true_middles = setup.timeline.middles[stages.column("segment")]
        self._sources = {
            flow: source for flow, each in setup.inflows.items() if (source := self._staged(each))
        }

    @property
    def edges(self) -> Floats:
        return self._stages.edges

    @property
    def closing(self) -> float:
        return self._stages.closing

    @property
    def last_logged(self) -> float:
        return max((source.last_logged for source in self._sources.values()), default=0.0)

    def intervals(self) -> Array:
        return self._stages.intervals()

    def service_profile(self, flow: int) -> Profile | None:
        inflow = self._setup.inflows.get(flow)
        return inflow.source.arrivals.service_profile if inflow else None

    @property
    def middles(self) -> Floats:
        """For each stage, the true time at the middle of its segment."""
        return self._true_middles

    def feed(self, replication: Replication) -> Feed:
        return Feed(self._sources, self._setup.users, replication, self.closing)

    def _staged(self, inflow: Inflow) -> TaskSource | None:
        """None if nobody arrives."""
        if inflow.source.logged_times is not None:
            return inflow.source
        factors = self._stages.values(inflow.factor)[self._stages.column("is_open")]
        streams = [self._staged_stream(stream, factors) for stream in inflow.source.arrivals.streams]
        streams = [stream for stream in streams if Arrivals((stream,)).rate > 0]
        return replace(inflow.source, arrivals=Arrivals(tuple(streams))) if streams else None

    def _staged_stream(self, stream: Stream, factors: Floats) -> Stream:
        stages, count = self._stages, len(factors)
        times, middles, ones = stages.edges[:count], self._true_middles[:count], np.ones(count)
        if isinstance(stream, ScheduledStream):
            own = stream.steps.index(middles)
            pieces = tuple(
                stream.pieces[piece].scaled(factor) for piece, factor in zip(own, factors, strict=True)
            )
            return replace(stream, steps=Steps(times, self.closing), pieces=pieces)
        if isinstance(stream.profile, Sinusoid):
            starts, paces = stages.column("true_start")[:count], stages.paces[:count]
            return replace(
                stream, profile=_StagedWave(times, factors, ones, self.closing, stream.profile, starts, paces)
            )
        factors = factors * (stream.profile.factor(middles) if stream.profile else 1.0)
        return replace(stream, profile=Piecewise(times, factors, ones, self.closing))
