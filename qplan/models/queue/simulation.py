"""The `queue` model as a program, and its metrics from the tallies."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from qplan.core.findings import Finding
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.models.collapse import collapsed_mode
from qplan.models.one_station import SERVERS, OneStationSolution, layout_around
from qplan.models.queue.naming import classic_name, queue_findings
from qplan.models.queue.system import System
from qplan.processes.arrivals import ScheduledStream
from qplan.processes.durations import Duration
from qplan.processes.station import is_overload
from qplan.simulation.arrivals import memory_of
from qplan.simulation.controllers import Backlog
from qplan.simulation.long_run import LongRun
from qplan.simulation.memory import (
    MEMORIES,
    batch_clump,
    biased_mean,
    congestion_clump,
    crowding_warm_up,
    queue_memory,
    staggered_ends,
)
from qplan.simulation.patterns import paced_client, with_retries
from qplan.simulation.program import Hazards, Program, Settings
from qplan.simulation.readings import ZERO, FlowFacts, FlowReadings
from qplan.simulation.sources import Source
from qplan.simulation.statistics import Sample

_NEARLY_FULL = 0.9  # below this load, idle spells soon spread out the ends of the services


def queue_program(
    system: System, overtime: bool = False, overloaded: bool = False, present: int = 0
) -> Program:
    """Flow 0 is a request that arrives. Flow 1 is one of those that are `present` at the start."""
    station, arrivals, retry = system.station, system.arrivals, None if overloaded else system.retry
    layout = layout_around(
        station, system.answer_within, overtime, overloaded, counts_in_system=retry is None
    )
    service, retry_steps = layout.laws.add(station.service, "service"), range(0)
    if retry:
        start = layout.next_step
        attempt = partial(layout.work, SERVERS, service, "sojourn", layout.answer("response", math.inf))
        request = layout.begin(with_retries(layout, retry, "caller", attempt, layout.give_up()))
        retry_steps = range(start, layout.next_step)
    else:
        request = layout.work(SERVERS, service, "sojourn", layout.end, layout.end)

    recording = arrivals.logged.recording if arrivals.logged else None
    is_paced = recording is not None and recording.thinks is not None
    if recording and is_paced:
        layout.flow(paced_client(layout, recording, request, "caller"))
    elif arrivals.finite_source:
        layout.flow(layout.if_source_idle(SERVERS, arrivals.finite_source.sources, request))
    else:
        layout.flow(request)
    if present:
        work = layout.laws.add(_time_left(system) or station.service, "service")
        layout.flow(layout.work(SERVERS, work, "sojourn", layout.end, layout.end))

    backoff = retry.usual_backoff if retry else 0.0
    is_one_line = station.can_wait and not (station.loses_requests or arrivals.finite_source or is_paced)
    return Program(
        layout,
        {0: Source(arrivals, events=2 if retry else 1, by_session=is_paced, may_lag=is_paced)},
        partial(SimulatedQueue, system, overloaded),
        memory=biased_mean(station.service) + backoff,
        opening=(0, present) if present else (),
        work_profiles={0: arrivals.service_profile},
        settings={SERVERS: Settings.of_servers()},
        backlog=Backlog(
            {0: system.backlog} if system.backlog else {}, [SERVERS], {0: SERVERS} if is_one_line else {}
        ),
        hazards=Hazards(
            unbounded=[SERVERS] if system.can_overload else [],
            endless_retries=retry_steps if system.can_overload else (),
            patience=backoff + (station.patience.mean if station.patience else 0.0),
        ),
    )


def queue_long_run(system: System) -> LongRun:
    """Whether it is stable, where it starts and how long it must warm up all come from formulas."""
    station, arrivals, clumps = system.station, system.arrivals, system.arrivals.batch_sizes
    load = system.offered_load * arrivals.mean_service_factor
    if system.can_overload:
        if any(isinstance(stream, ScheduledStream) for stream in arrivals.streams) and 0 < load < 1e9:
            without_queue = _long_run(system, 0.0, overloaded=True)
            load = without_queue.measured_load(lambda solution: solution.scalar("utilization"))
        if is_overload(load, system.clockwork):
            return _long_run(system, 0.0, overloaded=True)
    if system.retry:
        return _long_run(system, MEMORIES * _memory_with_retries(system, load))
    if station.slowdowns:
        warm_up = crowding_warm_up(system.crowding, station.service.mean, station.service, clumps)
        return _long_run(system, warm_up, present=system.crowding.likeliest)
    if system.clockwork and not is_overload(load, clockwork=True):
        return _long_run(system, MEMORIES * station.service.mean * len(arrivals.streams))
    starts_full = load >= _NEARLY_FULL and station.loses_requests and _time_left(system)
    memory = queue_memory(station, load, clumps, arrivals.most_present)
    return _long_run(system, MEMORIES * memory, present=int(station.servers) if starts_full else 0)


def _long_run(system: System, warm_up: float, *, overloaded: bool = False, present: int = 0) -> LongRun:
    program, service = queue_program(system, overloaded=overloaded, present=present), system.station.service
    together = batch_clump(system.arrivals)
    return LongRun(
        program,
        warm_up + MEMORIES * memory_of(system.arrivals),
        program.event_rate,
        shortest_time=math.inf if overloaded else service.mean,
        clump=congestion_clump(system.arrivals.rate * service.mean, system.station.servers, together),
        has_requests_to_log=True,
    )


def _memory_with_retries(system: System, load: float) -> float:
    """About how long the queue takes to forget its state.

    Those who will try again act as a further line, in which each place turns over once in a backoff.
    """
    station, retry = system.station, system.retry
    assert retry
    steady, clumps = replace(station, slowdowns=()), system.arrivals.batch_sizes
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


class SimulatedQueue(OneStationSolution):
    display_columns = ("staff", "utilization", "service_level", "wait_mean")

    def __init__(self, system: System, overloaded: bool, sample: Sample) -> None:
        super().__init__(sample, system.arrivals, system.station, system.most_at_once, overloaded)
        self._system = system

    def is_cheap(self, metric: Metric) -> bool:
        return self._system.reports(metric)

    @property
    def utilization(self) -> Estimate:
        """The work of a backlog reaches the servers without arriving."""
        return self.occupancy if self._system.backlog else super().utilization

    @property
    def service_level(self) -> Estimate:
        self._system.require_answer_within()
        return self.share_in_time

    @cached_property
    def _callers(self) -> FlowReadings:
        retry = self._system.retry
        facts = FlowFacts(0, "response", can_fail=bool(retry and not retry.is_endless), retries=bool(retry))
        return FlowReadings(self.sample, [facts])

    @property
    def failure(self) -> Estimate:
        if self._system.retry:
            return self._callers.failure
        unserved = self.at_door("refused") + self.at_door("gave_up")
        return self.sample.share(unserved, self.offered) if self.station.loses_requests else ZERO

    @property
    def attempts_mean(self) -> Estimate:
        return self._callers.attempts_mean

    @property
    def staff(self) -> Estimate:
        return self._system.staff

    def caveats(self) -> list[Finding]:
        if not self.stable or self._system.arrivals.logged or self.sample.has_end:
            return []
        return collapsed_mode(self._system.tipping_point, self.requests, simulated=True)

    def findings(self) -> list[Finding]:
        return [] if self._system.arrivals.logged else queue_findings(self._system)

    def details(self) -> dict[str, Any]:
        return {} if self._system.arrivals.logged else {"classic": classic_name(self._system)}
