"""The `queue` model as a layout of the engine, and its metrics from the tallies."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import Law
from qplan.core.result import Notice
from qplan.engine.layout import Layout
from qplan.models.collapse import collapse_notices
from qplan.models.queue.naming import classic_name, queue_remarks
from qplan.models.queue.system import System
from qplan.processes.arrivals import ScheduledStream
from qplan.processes.durations import Duration
from qplan.processes.retries import Retry
from qplan.processes.station import is_overload
from qplan.simulation.arrivals import memory_of
from qplan.simulation.memory import (
    MEMORIES,
    biased_mean,
    congestion_clump,
    crowding_warm_up,
    queue_memory,
    staggered_ends,
)
from qplan.simulation.retrying import with_retries
from qplan.simulation.sources import TaskSource
from qplan.simulation.station_metrics import NEVER_WAITS, StationSolution
from qplan.simulation.station_simulator import SERVERS, StationSimulator, layout_around, measured_load
from qplan.simulation.statistics import Sample

_NEARLY_FULL = 0.9  # below this load, idle spells soon spread out the ends of the services


def queue_simulator(system: System) -> StationSimulator:
    station, source = system.station, TaskSource(system.arrivals)
    load = system.offered_load * system.arrivals.mean_service_factor
    without_queue = _simulator(system, source, warm_up=0.0, overloaded=True)
    if system.can_overload:
        if any(isinstance(stream, ScheduledStream) for stream in system.arrivals.streams) and 0 < load < 1e9:
            load = measured_load(without_queue, lambda solution: solution.scalar("utilization"))
        if is_overload(load, system.clockwork):
            return without_queue
    if system.retry:
        return _simulator(system, source, MEMORIES * _memory_with_retries(system, load))
    if system.clockwork and not (station.slowdowns or is_overload(load, clockwork=True)):
        return _simulator(system, source, MEMORIES * station.service.mean * len(system.arrivals.streams))
    if not station.slowdowns:
        memory = queue_memory(station, load, source.batch_sizes, system.arrivals.most_present)
        if load >= _NEARLY_FULL and station.loses_requests and _time_left(system):
            source = replace(source, opening=(0, int(station.servers)))
        return _simulator(system, source, MEMORIES * memory)
    warm_up = crowding_warm_up(system.crowding, station.service.mean, station.service, source.batch_sizes)
    return _simulator(system, replace(source, opening=(0, system.crowding.likeliest)), warm_up)


def _memory_with_retries(system: System, load: float) -> float:
    """About how long the queue takes to forget its state.

    Those who will try again act as a further line, in which each place turns over once in a backoff.
    """
    station, retry = system.station, system.retry
    assert retry
    steady, clumps = replace(station, slowdowns=()), TaskSource(system.arrivals).batch_sizes
    if retry.is_endless:
        whole_line = replace(steady, waiting_room=math.inf, patience=None)
        rounds = 1 / max(1 - load, 1e-9)
        return queue_memory(whole_line, load, clumps, math.inf) + 2 * rounds * retry.usual_backoff
    rounds = retry.most_usual_attempts
    pauses = retry.backoffs_of(rounds) if load > _NEARLY_FULL else retry.usual_backoff
    loads = np.geomspace(load, load * rounds, 50)
    return pauses + max(queue_memory(steady, min(each, 1e9), clumps, math.inf) for each in loads)


def _time_left(system: System) -> Duration | None:
    """The law of the time left of a service in progress, if a run must start with such services."""
    station = system.station
    if not station.is_steady or not 1 < station.servers < math.inf:
        return None
    return staggered_ends(station.service.mean, station.service.variance)


def _simulator(
    system: System, source: TaskSource, warm_up: float, overloaded: bool = False
) -> StationSimulator:
    busy = system.arrivals.rate * system.station.service.mean
    return StationSimulator(
        queue_layout(system, source, overloaded),
        source,
        partial(SimulatedQueue, system, source, overloaded),
        source.event_rate * (1 + bool(system.retry)),
        warm_up + MEMORIES * memory_of(system.arrivals),
        system.station.service.mean,
        congestion_clump(
            busy, system.station.servers, max(map(biased_mean, source.batch_sizes), default=1.0)
        ),
        overloaded,
    )


def queue_layout(system: System, source: TaskSource, overloaded: bool) -> Layout:
    """Flow 0 is a request that arrives. Flow 1 is one that is there at the start."""
    layout = layout_around(system.station, overloaded=overloaded, good_wait=system.answer_within or 0.0)
    service = layout.laws.add(system.station.service, "service")
    request = request_steps(layout, None if overloaded else system.retry, service, layout.end)
    finite = system.arrivals.finite_source
    layout.flow(layout.if_source_idle(SERVERS, finite.sources, request) if finite else request)
    if source.opening:
        work = layout.laws.add(_time_left(system) or system.station.service, "service")
        layout.flow(layout.work(SERVERS, work, "sojourn", layout.end, layout.end))
    return layout


def request_steps(layout: Layout, retry: Retry | None, service: int, then: int) -> int:
    """The first step of a request. It leads to `then` however it ends."""
    if retry is None:
        return layout.work(SERVERS, service, "sojourn", then, then)
    attempt = partial(layout.work, SERVERS, service, "sojourn", layout.answer("response", math.inf))
    first = layout.begin(with_retries(layout, retry, "caller", attempt, layout.give_up()))
    return first if then == layout.end else layout.branch(first, "caller", layout.join(then, then))


class SimulatedQueue(StationSolution):
    telling = ("staff", "utilization", "service_level", "wait_mean")

    def __init__(self, system: System, source: TaskSource, overloaded: bool, sample: Sample) -> None:
        super().__init__(sample, system.station, source, overloaded)
        self._system = system

    @property
    def most_present(self) -> float:
        return self._system.most_at_once

    def is_cheap(self, metric: Metric) -> bool:
        return self._system.reports(metric)

    def _share_of_admitted(self, part: str) -> Estimate:
        return self.sample.share(self.total(part), self.total("admitted"))

    @property
    def loss(self) -> Estimate:
        if not (self._system.can_lose or self.total("refused").any()):
            return Estimate(0.0)
        return self.sample.share(self.total("refused"), self.offered())

    @property
    def time_congestion(self) -> Estimate:
        if not (self._system.can_fill or self.total("full_time").any()):
            return Estimate(0.0)
        return self.sample.share(self.total("full_time"), self.total("time"), self.offered())

    @property
    def abandonment(self) -> Estimate:
        if self.station.patience is None or self.wait is NEVER_WAITS:
            return Estimate(0.0)
        return self._share_of_admitted("gave_up")

    @property
    def wait_probability(self) -> Estimate:
        return Estimate(0.0) if self.wait is NEVER_WAITS else self._share_of_admitted("waited")

    @property
    def service_level(self) -> Estimate:
        self._system.require_answer_within()
        return Estimate(1.0) if self.wait is NEVER_WAITS else self._share_of_admitted("in_time")

    @cached_property
    def sojourn(self) -> Law:
        return self.timer_law("sojourn")

    def _callers(self, *outcomes: str) -> Floats:
        return np.asarray(sum(self.sample[name].sum(axis=(1, 2)) for name in outcomes))

    @property
    def failure(self) -> Estimate:
        retry = self._system.retry
        if retry is None:
            unserved = self.total("refused") + self.total("gave_up")
            return (
                self.sample.share(unserved, self.offered()) if self.station.loses_requests else Estimate(0.0)
            )
        if retry.is_endless and not self._callers("failed").any():
            return Estimate(0.0)
        return self.sample.share(self._callers("failed"), self._callers("failed", "answered"))

    @property
    def attempts_mean(self) -> Estimate:
        if self._system.retry is None:
            return Estimate(1.0)
        return self.sample.ratio(self._callers("attempts"), self._callers("failed", "answered"))

    @property
    def staff(self) -> Estimate:
        return self._system.staff

    def notices(self) -> list[Notice]:
        if not self.stable or self._system.arrivals.logged or self.sample.has_end:
            return []
        return collapse_notices(self._system.tipping_point, self.requests, simulated=True)

    def remarks(self) -> list[str]:
        return [] if self._system.arrivals.logged else queue_remarks(self._system)

    def details(self) -> dict[str, Any]:
        return {} if self._system.arrivals.logged else {"classic": classic_name(self._system)}
