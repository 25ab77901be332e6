"""A program in the long run: a few long runs, each measured after a warm-up."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import AccuracyError, InputError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.over_time import TimeFacts
from qplan.engine.timetable import Timetable
from qplan.processes.profiles import Sinusoid
from qplan.simulation.by_interval import SimulatedOverTime
from qplan.simulation.experiment import GLANCE_EVENTS, Experiment
from qplan.simulation.monitor import Monitor, spacing_for
from qplan.simulation.options import Sampling
from qplan.simulation.program import Program
from qplan.simulation.request_log import write_requests
from qplan.simulation.runner import Run, requests_in
from qplan.simulation.simulator import LongRunSimulator, Replication, SimulatedSolution, side_replication
from qplan.simulation.sources import Source
from qplan.simulation.statistics import Sample, Tallies

MAX_MONITORED = 1_000_000  # requests, attempts and visits at once
_SMOOTH_INTERVALS = 24  # into which the period of a sinusoid is cut, for the series
_EVENTS_BETWEEN_LOOKS = 1 << 13  # at the backlog of a run that is being measured
# A pilot run is given up once it has had so many events, planned warm-ups and snapshots.
_MOST_EVENTS, _MOST_WARM_UPS, _MOST_SNAPSHOTS = 1 << 23, 100, 16
_SAME_RATE = 0.05  # a pilot run whose rate of events is this near the planned one bears that out
_CLOSEST_LOAD = 1e-3  # the relative error at which a run stops trying to tell a load from 100%


@dataclass(frozen=True, eq=False)
class LongRun(LongRunSimulator):
    """For a program that formulas show to be stable, with a warm-up that they give."""

    program: Program
    warm_up: float
    event_rate: float
    shortest_time: float
    clump: float = 1.0
    controlled: Sequence[int] = (0,)  # the stations whose surplus of work serves as a control variate
    arrival_weights: Sequence[float] = (1.0,)  # by flow, in the control variate of the arrivals
    has_series: bool = True  # where the load repeats
    has_requests_to_log: bool = False

    @property
    def period(self) -> float | None:
        return self.program.arrivals.period

    @property
    def has_autoscalers(self) -> bool:  # type: ignore[override]
        return bool(self.program.autoscaled)

    @cached_property
    def timetable(self) -> Timetable:
        """One cycle of the load; or one endless interval, if the load is steady."""
        arrivals, period = self.program.arrivals, self.period
        if period is None or not self.has_series:
            return Timetable.frozen_at(0.0)
        is_smooth = any(isinstance(stream.profile, Sinusoid) for stream in arrivals.streams)
        even = np.linspace(0, period, _SMOOTH_INTERVALS + 1 if is_smooth else 2)
        return Timetable.of(np.union1d(even, arrivals.jumps(0, period)))

    def __post_init__(self) -> None:
        if self.program.arrivals.varies and self.program.arrivals.period is None:
            hint = "add a `horizon`, or a `period`; where there are several, each must divide the longest"
            raise InputError("a long-run answer needs a load that repeats", hint, ("arrivals", "profile"))

    def start(self, replication: Replication) -> Run | Monitor:
        return Run(self.program, self.timetable, replication)

    def controls(self, batch: Tallies) -> list[float]:
        """The work that was drawn and the tasks that arrived, each less its expected value."""
        surplus, work = (batch[name][:, self.controlled].sum(axis=0) for name in ("work_surplus", "work_sum"))
        time, arrived = batch["time"][:, 0].sum(), batch["arrived"].sum(axis=0)
        arrivals = sum(
            (arrived[flow] - source.known_rate * time) * self.arrival_weights[flow]
            for flow, source in self.program.sources.items()
            if source.known_rate
        )
        return [*np.where(np.abs(surplus) > 1e-9 * work, surplus, 0.0), arrivals]

    def requests_in(self, tallies: Tallies) -> float:
        return requests_in(tallies)

    def solution(self, sample: Sample) -> SimulatedSolution:
        if not self.timetable.rows:
            return self.program.reader(sample)
        return SimulatedOverTime(sample, self.program.reader, self.timetable, TimeFacts(self.timetable.edges))

    def write_log(self, replication: Replication, path: Path, seconds: float) -> int:
        if not self.has_requests_to_log:
            return super().write_log(replication, path, seconds)
        from_empty = replace(self.program, sources={0: Source(self.program.arrivals)}, opening=())
        return write_requests(Run(from_empty, self.timetable, replication), replication.events, path, seconds)

    def measured_load(self, load: Callable[[SimulatedSolution], Estimate]) -> float:
        """A load that no formula gives, from a run that is just long enough to tell it from 1."""
        experiment = Experiment(self, Sampling(), GLANCE_EVENTS)

        def narrowing() -> float:
            found = load(experiment.cautious)
            if found.relative_error < _CLOSEST_LOAD:
                return 0.0
            return found.error / max(abs(found.value - 1), 1e-300)

        experiment.run_until(narrowing)
        if abs((measured := load(experiment.cautious)).value - 1) > measured.error:
            return measured.value
        raise AccuracyError(
            f"the load is {measured.value:.2%}, too near 100% for a simulation to tell if it is stable"
        )


@dataclass(frozen=True, eq=False)
class MonitoredLongRun(LongRun):
    """For a program whose stability no formula tells. Its runs stop if they break down."""

    breakdown: tuple[Floats, Floats] | None = None  # a monitor's marks, if it is known to have no long run
    requests_to_plan: float = 0.0
    events_to_plan: float = 0.0

    @property
    def period(self) -> float | None:
        return None if self.breakdown else super().period

    def _monitor(self, replication: Replication, spacing: float) -> Monitor:
        if self.period:  # snapshots at one point of the cycle do not rise and fall with it
            spacing = math.ceil(spacing / self.period) * self.period
        return Monitor(Run(self.program, self.timetable, replication, MAX_MONITORED), spacing)

    def piloted(self, unsettled: Callable[[int, float], AccuracyError]) -> MonitoredLongRun:
        """With what a pilot run shows: how long it takes to settle, or that it never does.

        `unsettled` gives the error for the column of a snapshot that had not settled after so many events.
        """
        monitor = self._monitor(side_replication(0), spacing_for(self.warm_up, self.event_rate))
        longest = 2 * max(_MOST_WARM_UPS * self.warm_up, _MOST_SNAPSHOTS * monitor.spacing)
        settling = monitor.settle(2 * self.warm_up, longest, _MOST_EVENTS)
        piloted = replace(
            self, requests_to_plan=requests_in(monitor.run.tallies()), events_to_plan=monitor.events
        )
        if monitor.has_broken_down:
            return replace(piloted, warm_up=0.0, breakdown=(monitor.growing, monitor.deadlocked))
        if settling is None:
            raise unsettled(int(np.argmax(monitor.memories())), monitor.events)
        event_rate = max(monitor.events / monitor.run.now, self.event_rate / 10)
        if math.isclose(event_rate, self.event_rate, rel_tol=_SAME_RATE):
            event_rate = self.event_rate  # so that neighbours in a search are run for equally long
        return replace(piloted, warm_up=max(self.warm_up, settling), event_rate=event_rate)

    def start(self, replication: Replication) -> Monitor:
        monitor = self._monitor(replication, max(self.warm_up / 4, _EVENTS_BETWEEN_LOOKS / self.event_rate))
        if self.breakdown:
            monitor.growing, monitor.deadlocked = self.breakdown
        return monitor

    def run_details(self, details: dict[str, Any], solution: SimulatedSolution) -> dict[str, Any]:
        requests = details.get("requests", 0) + self.requests_to_plan
        details = details | {"requests": round(requests)}
        if solution.stable:
            return details
        # The runs stopped short of the events that were planned for them.
        events = requests * self.events_to_plan / (self.requests_to_plan or 1.0)
        runs = int(self.requests_to_plan > 0) if self.breakdown else details["replications"]
        return details | {"events": round(events), "replications": runs, "stopped_by": "breakdown"}
