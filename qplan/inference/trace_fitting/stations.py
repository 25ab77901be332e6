"""What is known of each service's capacity, and each call's times without the crowd that it met."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.errors import InputError, blaming
from qplan.core.fields.display import counted
from qplan.inference.trace_fitting.cores import CpuTimes, OwnWork
from qplan.inference.trace_fitting.loads import Load
from qplan.inference.trace_fitting.options import ServiceOptions
from qplan.inference.trace_fitting.sampled_waits import sampled_waiting
from qplan.inference.trace_fitting.waiting import Visits, Waiting
from qplan.io.logs.cores import require_possible
from qplan.io.traces.parents import ROOT
from qplan.io.traces.reader import Traces
from qplan.io.traces.stations import Service

_TELLING = 50  # visits, from which a service can show its workers or its cores
_CONTRADICTED = 0.05  # the share of the visits that may disagree with the number of workers


@dataclass(frozen=True)
class Capacity:
    """Counts are for one replica."""

    service: Service
    options: ServiceOptions
    replicas: int
    workers: int | None
    cores: float | None  # that its workers shared
    cpu: float | None  # the share of those that was busy
    most_at_once: int | None  # None for a sample
    hides_its_wait: bool  # its requests come from outside, and wait before their spans begin

    @property
    def planned_cores(self) -> float:
        """Infinite where nothing is known to be shared."""
        machine = None if self.options.are_cores_a_limit else self.cores
        return self.options.cores.planned or machine or math.inf

    @property
    def is_limited(self) -> bool:
        return bool(self.workers or self.options.cpu_limit or math.isfinite(self.planned_cores))

    @property
    def unknown(self) -> list[str]:
        options = self.options
        unknown = [] if self.workers or options.has_no_limit else ["workers"]
        if options.cores.cpu or options.cores.planned == math.inf:
            return unknown
        if self.cpu:
            return [*unknown, "cpu"]  # a lock would look the same, so an estimate settles nothing
        return unknown if options.cpu_limit else [*unknown, "cores"]


class Unloaded(NamedTuple):
    """For each call."""

    wait: Floats
    wait_outside: Floats  # the part of that which is neither in its transit nor in its visit
    transit: Floats  # without the wait
    taken_off: Floats  # its own time: its own wait, its callees' waits, and its slowdown
    cpu: Floats  # NaN where its own time is not split


def read_stations(
    traces: Traces,
    options: list[ServiceOptions],
    loads: list[Load],
    waits: Mapping[int, Sequence[float]] | None = None,
) -> tuple[dict[int, Capacity], Unloaded]:
    """For a sample, `waits` may have each station's mean wait at each load, by a simulation."""
    calls = traces.calls
    wait, outside, taken_off = np.zeros((3, len(calls.caller)))
    unloaded = Unloaded(wait, outside, calls.transit.copy(), taken_off, np.full(len(wait), np.nan))
    capacities = {}
    for station in traces.visits:
        with blaming(calls.services[station].name):
            capacities[station] = _StationReader(traces, station, options[station], loads).read(
                unloaded, (waits or {}).get(station, ())
            )
    return capacities, unloaded


class _StationReader:
    def __init__(self, traces: Traces, station: int, options: ServiceOptions, loads: list[Load]) -> None:
        self._traces, self._options, self._loads = traces, options, loads
        calls, rows = traces.calls, traces.visits[station]
        self._service, self._duration = calls.services[station], sum(load.duration for load in loads)
        self._rows = rows = rows[np.argsort(calls.host[rows], kind="stable")]
        _, firsts, host = np.unique(calls.host[rows], return_index=True, return_inverse=True)
        self._lines = _hosts_at_once(calls.start[rows], firsts)
        self._replicas = self._lines if len(firsts) > 1 else options.replicas or 1
        # Each host's visits come well after those of the one before, so that the two never meet.
        self._shift = np.zeros(len(calls.caller))
        self._shift[rows] = host * 3 * (calls.end[rows].max() - calls.sent[rows].min() + 1)
        self._visits = self._visits_of(rows)

    def _visits_of(self, rows: Integers) -> Visits:
        calls, in_background = self._traces.calls, self._traces.calls.in_background[rows]
        has_transit = calls.has_client[rows] & ~in_background
        since_sent = np.where(calls.has_client[rows], calls.sent[rows], calls.start[calls.caller[rows]])
        lead = np.select(
            [has_transit, in_background],
            [calls.transit[rows], np.maximum(calls.start[rows] - since_sent, 0.0)],
            self._traces.own_time.lead[rows],
        )
        return Visits(
            calls.start[rows] + self._shift[rows],
            calls.end[rows] + self._shift[rows],
            lead,
            has_transit,
            in_background,
            is_a_root=(calls.caller[rows] == ROOT) & ~has_transit,
            tick=self._traces.reading.tick,
            rate=len(rows) / self._duration / self._lines,
            makes_calls=bool(np.isin(calls.caller[~calls.in_background], rows).any()),
        )

    @property
    def _can_tell(self) -> bool:
        return not self._traces.is_a_sample and len(self._rows) >= _TELLING

    @property
    def _in_a_line(self) -> float:
        """The replicas whose visits cannot be told apart, and so are taken to share one line."""
        return self._replicas / self._lines

    def read(self, unloaded: Unloaded, simulated: Sequence[float]) -> Capacity:
        """Fills in this service's calls."""
        rows, visits = self._rows, self._visits
        workers = self._workers()
        waiting = self._waiting(workers, simulated)
        inside = np.minimum(waiting.inside, visits.end - visits.start)
        unloaded.wait[rows], unloaded.wait_outside[rows] = (
            waiting.total,
            waiting.in_caller + waiting.unawaited,
        )
        unloaded.transit[rows] -= waiting.in_transit
        np.add.at(unloaded.taken_off, self._traces.calls.caller[rows], waiting.in_caller)

        cores, use, times = self._cores(inside, float(unloaded.transit[rows].mean()))
        slowdown = times.slowdown if times else np.zeros(len(rows))
        # A worker also works outside its span. That time moves from the transit into the visit.
        outside = max(waiting.handover, -float(slowdown.mean()), 0.0)
        unloaded.taken_off[rows] += inside + slowdown - (outside + min(float(slowdown.mean()), 0.0))
        unloaded.transit[rows] = np.maximum(unloaded.transit[rows] - outside, 0.0)
        unloaded.cpu[rows] = times.cpu if times else np.nan
        return Capacity(
            self._service,
            self._options,
            self._replicas,
            workers,
            cores,
            use,
            None if self._traces.is_a_sample else math.ceil(visits.open_at_start.max() / self._in_a_line),
            hides_its_wait=bool(workers and visits.is_a_root.any() and not inside.any()),
        )

    def _workers(self) -> int | None:
        given = self._options.workers
        if self._options.has_no_limit or not self._can_tell:
            return given
        shown = self._visits.ceiling() if given else self._visits.workers_shown()
        shown = shown and math.ceil(shown / self._in_a_line)
        if given and shown and shown < given:
            each = " in each replica" if self._replicas > 1 else ""
            message = (
                f"the traces show {counted(shown, 'worker')}{each} at {self._service.name}, and not {given}"
            )
            self._traces.reading.warn("logged-servers", message)
        return given or shown

    def _waiting_in_a_sample(self, workers: int, simulated: Sequence[float]) -> Waiting:
        traces = self._traces
        request = traces.request_of_call[self._rows]
        rates, waits = np.zeros(len(request)), np.full(len(request), np.nan)
        for number, load in enumerate(self._loads):
            own = np.isin(request, load.requests)
            rates[own] = traces.weights[request[own]].sum() / load.duration / self._replicas
            waits[own] = simulated[number] if simulated else np.nan
        return sampled_waiting(self._visits, workers, rates, self._service.is_outside, waits)

    def _waiting(self, workers: int | None, simulated: Sequence[float]) -> Waiting:
        visits = self._visits
        if workers is None:
            return visits.no_waiting()
        if self._traces.is_a_sample:
            return self._waiting_in_a_sample(workers, simulated)
        waiting = visits.waiting(round(workers * self._in_a_line))
        impossible = float(np.mean(waiting.inside > visits.end - visits.start + 3 * visits.tick))
        if impossible > _CONTRADICTED:
            raise InputError(
                f"on {counted(workers, 'worker')}, {impossible:.0%} of its visits would have ended before"
                " they could begin",
                f"check --logged-servers; up to {visits.open_at_start.max()} were open at once",
            )
        return waiting

    def _own_work(self, waits_inside: Floats) -> OwnWork:
        traces, own, rows = self._traces, self._traces.own_time, self._rows
        position = np.full(len(self._shift), -1)
        position[rows] = np.arange(len(rows))
        pieces = np.flatnonzero(position[own.visit] >= 0)
        visit, shift = position[own.visit[pieces]], self._shift[own.visit[pieces]]
        start = np.maximum(own.start[pieces] + shift, (self._visits.start + waits_inside)[visit])
        end = own.end[pieces] + shift
        order = np.argsort(start)
        order = order[(end > start)[order]]
        span = self._duration * self._lines / float(traces.call_weights[rows].mean())
        return OwnWork(visit[order], start[order], end[order], len(rows), span, traces.reading.tick)

    @property
    def _can_show_a_slowdown(self) -> bool:
        """The crowd that a visit meets must have nothing to do with its work, as it has in one request."""
        if not self._can_tell or self._visits.makes_calls or self._in_a_line > 1:
            return False
        calls = self._traces.calls
        rows = self._rows[np.lexsort((calls.start[self._rows], calls.request[self._rows]))]
        meets_its_own = (np.diff(calls.request[rows]) == 0) & (calls.start[rows][1:] < calls.end[rows][:-1])
        return bool(meets_its_own.mean() < _CONTRADICTED)

    def _cores(
        self, waits_inside: Floats, transit: float
    ) -> tuple[float | None, float | None, CpuTimes | None]:
        """The cores, their use, and each visit's share of that: as given, or else as the slowdown shows."""
        given, work = self._options.cores, self._own_work(waits_inside)
        cores, use = given.logged, given.cpu
        is_open = not (use or self._options.cpu_limit) and (cores or not given.planned)
        if is_open and len(work.visit) >= _TELLING and self._can_show_a_slowdown:
            cores, use = work.cpu_shown(cores) or (cores, None)
        if not (cores and use):
            if given.planned and math.isfinite(given.planned):
                raise InputError("--cores needs its CPU use", "add --logged-cpu")
            return None, None, None
        in_a_line = cores * self._in_a_line
        if given.cpu:
            require_possible(use, (work.mean_at_work + transit * work.visits / work.span) / in_a_line, cores)
        if not len(work.visit):
            return cores, use, None
        if self._options.are_cores_a_limit:
            return cores, use, work.in_proportion(use * in_a_line, None)
        if self._traces.is_a_sample:
            return cores, use, work.in_proportion(use * in_a_line, round(in_a_line))
        return cores, use, work.on_shared_cores(in_a_line, use)


def _hosts_at_once(starts: Floats, firsts: Integers) -> int:
    """On average, since a deployment replaces hosts. `firsts` says where each host's `starts` begin."""
    counts = np.diff(firsts, append=len(starts))
    lives = (starts[firsts + counts - 1] - starts[firsts]) * (counts + 1) / np.maximum(counts - 1, 1)
    return int(np.clip(round(lives.sum() / max(float(np.ptp(starts)), 1e-9)), 1, len(firsts)))
