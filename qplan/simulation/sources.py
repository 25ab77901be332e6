"""Where a run's tasks come from, and the intervals of the cycle in which their load repeats."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import InputError
from qplan.processes.arrivals import Arrivals, MarkovStream, ScheduledStream, poisson_arrivals
from qplan.processes.counts import Count
from qplan.processes.profiles import Profile, Sinusoid
from qplan.simulation.arrivals import ArrivalPath, silent_rate
from qplan.simulation.simulator import Replication
from qplan.simulation.statistics import Tallies

_ARRIVALS_AT_A_TIME = 1 << 14
_SMOOTH_INTERVALS = 24  # into which the period of a sinusoid is cut, for the series

# An interval as the engine sees it.
INTERVAL = np.dtype(
    [
        ("end", np.float64),
        ("row", np.int64),  # of the series
        ("weight", np.float64),  # 0 in a warm-up, and above 1 where it stands for a longer time
        ("true_start", np.float64),  # of the time that it stands for
        ("true_pace", np.float64),  # at which that time passes
    ]
)
NO_ROW = -1


class Traffic(ABC):
    """What a run needs to know about its load."""

    @property
    @abstractmethod
    def edges(self) -> Floats:
        """The ends of the intervals that are reported on."""

    @abstractmethod
    def service_profile(self, flow: int) -> Profile | None:
        """The profile that stretches the work of this flow, if any."""

    @abstractmethod
    def feed(self, replication: Replication) -> Feed: ...

    @property
    @abstractmethod
    def last_logged(self) -> float:
        """When the last task from a log starts."""

    @property
    def closing(self) -> float:
        """The time after which nobody arrives."""
        return math.inf

    def intervals(self) -> Array:
        """The `INTERVAL` records for the engine. If the load repeats, each is a row of the series."""
        edges = self.edges
        intervals = np.zeros(len(edges) - 1, INTERVAL)
        intervals["end"], intervals["true_start"] = edges[1:], edges[:-1]
        intervals["row"] = np.arange(len(intervals)) if math.isfinite(edges[-1]) else NO_ROW
        intervals["weight"] = intervals["true_pace"] = 1.0
        return intervals

    @property
    def middles(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    def service_factors(self, flow: int) -> Floats:
        """The factor on this flow's work in each interval. For a sinusoid it is 1: see `service_wave`."""
        profile = self.service_profile(flow)
        if profile is None or isinstance(profile, Sinusoid):
            return np.ones(len(self.middles))
        return profile.service_factor(self.middles)

    def service_wave(self, flow: int) -> Sinusoid | None:
        profile = self.service_profile(flow)
        return profile if isinstance(profile, Sinusoid) else None


@dataclass(frozen=True, eq=False)
class TaskSource(Traffic):
    """`arrivals` start tasks of flow 0. `opening` has the number of each flow that start at time 0."""

    arrivals: Arrivals
    opening: tuple[int, ...] = ()
    starts_tasks: bool = True  # if not, only the opening ones run
    counts_gaps: bool = False  # whether to tally the gaps between arrivals
    logged_times: Floats | None = None  # at which tasks start, where they come from a log

    @cached_property
    def candidates(self) -> Arrivals:
        """The arrivals to draw. A finite source is Poisson at its full rate, and a step then thins it."""
        source = self.arrivals.finite_source
        return poisson_arrivals(source.base_rate, source.profile) if source else self.arrivals

    @property
    def event_rate(self) -> float:
        return self.arrivals.rate + silent_rate(self.arrivals)

    @property
    def batch_sizes(self) -> list[Count]:
        streams = [stream for stream in self.arrivals.streams if isinstance(stream, MarkovStream)]
        return [batch.size for stream in streams for batch in stream.bmap.batches]

    @cached_property
    def edges(self) -> Floats:
        period = self.arrivals.period
        if self.arrivals.varies and period is None:
            hint = "add a `horizon`, or a `period`; where there are several, each must divide the longest"
            raise InputError("a long-run answer needs a load that repeats", hint, ("arrivals", "profile"))
        if period is None:
            return np.array([0.0, math.inf])
        smooth = any(isinstance(stream.profile, Sinusoid) for stream in self.arrivals.streams)
        even = np.linspace(0, period, _SMOOTH_INTERVALS + 1 if smooth else 2)
        return np.union1d(even, self.arrivals.jumps(0, period))

    @property
    def last_logged(self) -> float:
        return 0.0 if self.logged_times is None else float(self.logged_times[-1])

    def service_profile(self, flow: int) -> Profile | None:
        return self.arrivals.service_profile

    @property
    def known_rate(self) -> float | None:
        """The rate at which it starts tasks, where a formula gives that exactly."""
        is_scheduled = any(isinstance(stream, ScheduledStream) for stream in self.arrivals.streams)
        is_known = self.starts_tasks and not (
            is_scheduled or self.arrivals.finite_source or self.arrivals.clockwork
        )
        return self.arrivals.rate if is_known else None

    def feed(self, replication: Replication) -> Feed:
        return Feed({0: self}, self.opening, replication)


@dataclass(frozen=True, eq=False)
class Sources(Traffic):
    """A source for each flow that has arrivals. None arrives after `end`."""

    by_flow: Mapping[int, TaskSource]
    opening: tuple[int, ...] = ()
    end: float = math.inf

    @cached_property
    def together(self) -> TaskSource:
        return TaskSource(
            Arrivals(tuple(each for own in self.by_flow.values() for each in own.arrivals.streams))
        )

    @property
    def edges(self) -> Floats:
        return self.together.edges

    @property
    def closing(self) -> float:
        return self.end

    @property
    def last_logged(self) -> float:
        return max((source.last_logged for source in self.by_flow.values()), default=0.0)

    def service_profile(self, flow: int) -> Profile | None:
        return self.by_flow[flow].arrivals.service_profile if flow in self.by_flow else None

    def feed(self, replication: Replication) -> Feed:
        return Feed(self.by_flow, self.opening, replication, self.end)


class _LoggedPath:
    def __init__(self, times: Floats) -> None:
        self._times = self._left = times

    def restart(self, time: float) -> None:
        self._left = self._times[np.searchsorted(self._times, time) :]

    @property
    def is_spent(self) -> bool:
        return not len(self._left)

    def is_due(self, time: float) -> bool:
        return not self.is_spent and self._left[0] <= time

    def until(self, end: float) -> Floats:
        count = np.searchsorted(self._left, end, side="right")
        times, self._left = self._left[:count], self._left[count:]
        return np.array(times)  # a copy, since the loop is compiled for arrays that can be written


class Phase(NamedTuple):
    """One phase of one of the streams of a flow's arrivals."""

    flow: int
    stream: int
    number: int


class Feed:
    """One sample path of the sources of some flows."""

    def __init__(
        self,
        sources: Mapping[int, TaskSource],
        opening: tuple[int, ...],
        replication: Replication,
        last_arrival: float = math.inf,
    ) -> None:
        self._sources, self._closes = sources, last_arrival
        self._paths = {
            flow: ArrivalPath(source.candidates, replication, f"flow {flow}" if flow else "arrivals")
            if source.logged_times is None
            else _LoggedPath(source.logged_times)
            for flow, source in sources.items()
        }
        self._logs = [path for path in self._paths.values() if isinstance(path, _LoggedPath)]
        rate = sum(source.candidates.rate for source in sources.values())
        self._stride = _ARRIVALS_AT_A_TIME / rate if rate else math.inf
        self._opening = self._whole_opening = np.repeat(np.arange(len(opening)), opening)
        self._now = self._last_arrival = self._last_gap = 0.0
        self._gap_sums = np.zeros(4)

    def begin_again(self, time: float = 0.0) -> None:
        """Another, independent path from this time on."""
        self._opening, self._now, self._last_arrival = self._whole_opening, time, time
        for path in self._paths.values():
            path.restart(time)

    def fork(self, rng: np.random.Generator, phase: Phase | None = None) -> Feed:
        """A feed that goes on from here with other random numbers, and perhaps from another phase."""
        other = copy(self)
        other._paths = {
            flow: path.fork(rng, {phase.stream: phase.number} if phase and phase.flow == flow else {})
            for flow, path in self._paths.items()
            if isinstance(path, ArrivalPath)
        }
        return other

    def add_at_once(self, flows: Integers) -> None:
        """Has a further task of each of these flows arrive now."""
        self._opening = np.append(self._opening, flows)

    @property
    def _is_spent(self) -> bool:
        only_logs = len(self._logs) == len(self._paths)
        return self._now >= self._closes or (only_logs and all(log.is_spent for log in self._logs))

    def until(self, end: float) -> Iterator[tuple[Floats, Integers, float]]:
        """Short stretches up to `end`: the times of their arrivals, the flow of each, and where they stop."""
        if len(opening := self._opening):
            self._opening = opening[:0]
            yield np.full(len(opening), self._now), opening, self._now
        # A log's first request comes at time 0, and may be its only one.
        while self._now < end or any(log.is_due(min(end, self._closes)) for log in self._logs):
            reach = self._now + self._stride
            self._now = end if self._is_spent or reach >= self._closes else min(reach, end)
            yield *self._arrivals(min(self._now, self._closes)), self._now

    def _arrivals(self, end: float) -> tuple[Floats, Integers]:
        parts = {}
        for flow, path in self._paths.items():
            source, times = self._sources[flow], path.until(end)
            if source.counts_gaps and len(times):
                self._count_gaps(times)
            parts[flow] = times if source.starts_tasks else times[:0]
        times = np.concatenate([np.empty(0), *parts.values()])
        flows = np.repeat(np.array(list(parts), dtype=np.int64), [len(part) for part in parts.values()])
        order = np.argsort(times, kind="stable") if len(parts) > 1 else slice(None)
        return times[order], flows[order]

    def _count_gaps(self, times: Floats) -> None:
        gaps = np.diff(times, prepend=self._last_arrival)
        products = self._last_gap * gaps[0] + (gaps[1:] * gaps[:-1]).sum()
        self._gap_sums += len(gaps), gaps.sum(), (gaps * gaps).sum(), products
        self._last_arrival, self._last_gap = times[-1], gaps[-1]

    def forget(self) -> None:
        self._gap_sums[:] = 0

    def tallies(self) -> Tallies:
        """`gaps` holds their number, their sum, the sum of squares, and that of each gap times the next."""
        return {"gaps": self._gap_sums.copy()}
