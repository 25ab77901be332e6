"""Where a run's tasks come from."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import FieldPath
from qplan.processes.arrivals import Arrivals, ScheduledStream, poisson_arrivals
from qplan.simulation.arrivals import ArrivalPath, silent_rate
from qplan.simulation.simulator import Replication

_ARRIVALS_AT_A_TIME = 1 << 14


@dataclass(frozen=True, eq=False)
class Source:
    """The arrivals of one flow. Each starts a task."""

    arrivals: Arrivals
    path: FieldPath = ("arrivals",)  # of the setting, for incidents
    events: float = 1.0  # that one arrival brings
    by_session: bool = False  # whether a log starts a task for each session, and not for each request
    may_lag: bool = False  # whether the requests of a log can be sent later than they were logged
    starts_tasks: bool = True  # if not, the arrivals are only counted
    counts_gaps: bool = False  # whether to tally the gaps between arrivals

    @cached_property
    def logged_times(self) -> Floats | None:
        """At which tasks start, where they come from a log."""
        if self.arrivals.logged is None:
            return None
        recording = self.arrivals.logged.recording
        return (
            recording.times[recording.sessions.is_first]
            if self.by_session and recording.sessions
            else recording.times
        )

    @cached_property
    def candidates(self) -> Arrivals:
        """The arrivals to draw. A finite source is Poisson at its full rate, and a step then thins it."""
        source = self.arrivals.finite_source
        return poisson_arrivals(source.base_rate, source.profile) if source else self.arrivals

    @property
    def event_rate(self) -> float:
        return self.arrivals.rate * self.events + silent_rate(self.arrivals)

    @cached_property
    def known_rate(self) -> float | None:
        """The rate at which it starts tasks, where a formula gives that exactly."""
        is_scheduled = any(isinstance(stream, ScheduledStream) for stream in self.arrivals.streams)
        is_unknown = is_scheduled or self.arrivals.finite_source or self.arrivals.has_constant_gaps
        return self.arrivals.rate if self.starts_tasks and not is_unknown else None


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
        return times


class Phase(NamedTuple):
    """One phase of one of the streams of a flow's arrivals."""

    flow: int
    stream: int
    number: int


class Feed:
    """One sample path of the sources of some flows."""

    def __init__(
        self,
        sources: Mapping[int, Source],
        opening: tuple[int, ...],
        replication: Replication,
        closing: float = math.inf,
    ) -> None:
        self._sources, self._closing = sources, closing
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
        # The number of gaps, their sum, the sum of their squares, and that of each gap times the next.
        self.gap_sums = np.zeros(4)

    def restart(self, time: float = 0.0) -> None:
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
        return self._now >= self._closing or (only_logs and all(log.is_spent for log in self._logs))

    def until(self, end: float) -> Iterator[tuple[Floats, Integers, float]]:
        """Short stretches up to `end`: the times of their arrivals, the flow of each, and where they stop."""
        if len(opening := self._opening):
            self._opening = opening[:0]
            yield np.full(len(opening), self._now), opening, self._now
        # A log's first request comes at time 0, and may be its only one.
        while self._now < end or any(log.is_due(min(end, self._closing)) for log in self._logs):
            reach = self._now + self._stride
            self._now = end if self._is_spent or reach >= self._closing else min(reach, end)
            yield *self._arrivals(min(self._now, self._closing)), self._now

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
        self.gap_sums += len(gaps), gaps.sum(), (gaps * gaps).sum(), products
        self._last_arrival, self._last_gap = times[-1], gaps[-1]
