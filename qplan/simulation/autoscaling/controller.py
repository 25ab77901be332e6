"""An autoscaler in a run: it scrapes its station, applies the policy, and starts and stops replicas."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.findings.autoscalers import Cause
from qplan.engine.census import Counters
from qplan.engine.engine import Change, Engine
from qplan.processes.autoscale import Autoscale
from qplan.processes.swings import Swings
from qplan.simulation.autoscaling.pods import Pods
from qplan.simulation.autoscaling.policy import Scaler, cpu_proposal, total_proposal
from qplan.simulation.autoscaling.record import Record

TICK_IN_EVENTS = 200  # a tick takes about as long as so many events, and counts so in a budget

_SATURATED = 0.95  # of the servers, the tokens or the CPU limit
_LEAST_SWING = 2  # replicas


class Outage(NamedTuple):
    """For a while, some of the ready replicas take no visits."""

    start: float
    end: float
    left_of: Callable[[int], int]


@dataclass(frozen=True, eq=False)
class ScaledStation:
    settings: Autoscale
    door: int  # the station of the layout that has the replicas, and counts the visits
    servers: int  # the one that does the work. It may be the same.
    first_count: int
    most_cores: float  # that one replica can use
    cpu_of_a_visit: float  # on average
    outages: Sequence[Outage] = ()


class Scrape(NamedTuple):
    """The counters at one moment."""

    time: float
    door: Counters
    cpu_times: Floats


class Sample(NamedTuple):
    """What lies between two scrapes."""

    start: float
    cores: list[float]  # that each replica used
    totals: dict[str, float]
    is_saturated: bool


class Autoscaler:
    """Scrapes, syncs and KEDA's polls are not in step, so each run draws their phases."""

    def __init__(self, station: ScaledStation, record: Record, rng: np.random.Generator) -> None:
        own = station.settings
        self._station, self._settings, self._record, self._rng = station, own, record, rng
        self._pods, self._scaler = Pods(own, station.first_count), Scaler(own, station.first_count)
        self._next_scrape, self._next_sync, poll = (
            rng.random(3) * (own.scrape, own.sync, own.polling)
        ).tolist()
        self._next_poll = poll if own.scales_to_zero else math.inf
        self._last_scrape: Scrape | None = None
        self._sample: Sample | None = None
        self._planned = (-1, -1)  # serving and starting, as the engine has them
        self._last_active, self._visits_at_poll = 0.0, 0.0
        self._is_held = self._has_seen_shortage = False  # at the last sync
        self._swings = Swings(_LEAST_SWING)

    def tick(self, engine: Engine) -> float:
        now, own = engine.now, self._settings
        if now >= self._next_scrape:
            self._scrape(engine)
            self._next_scrape += own.scrape
        if now >= self._next_poll:
            self._poll(engine)
            self._next_poll += own.polling
        if now >= self._next_sync:
            self._sync(engine)
            self._next_sync += own.sync
        self._plan(engine)
        edges = [time for each in self._station.outages for time in (each.start, each.end) if time > now]
        return min(self._next_scrape, self._next_sync, self._next_poll, self._pods.next_ready(now), *edges)

    def is_awaited(self, engine: Engine) -> bool:
        """Whether visits wait for a replica that it will bring."""
        if self._pods.serving or not engine.census.counters(self._station.door).present:
            return False
        return len(self._pods) > 0 or self._is_active(engine)

    def _plan(self, engine: Engine) -> None:
        now, serving = engine.now, self._pods.ready(engine.now)
        for outage in self._station.outages:
            if outage.start <= now < outage.end:
                serving = min(serving, outage.left_of(serving))
        if (planned := (serving, len(self._pods) - serving)) != self._planned:
            self._planned = planned
            self._pods.serve(serving, now)
            engine.plan([Change(now, self._station.door, replicas=serving, starting=planned[1])])

    def _resize(self, engine: Engine, count: int) -> None:
        if count != len(self._pods):
            self._swings.see(len(self._pods))
            self._pods.resize(count, engine.now, self._rng)
            if swing := self._swings.see(count):
                self._record.swung(engine.interval, self._station.door, *swing)

    # Metrics

    def _scrape(self, engine: Engine) -> None:
        station, census, before = self._station, engine.census, self._last_scrape
        after = self._last_scrape = Scrape(
            engine.now, census.counters(station.door), census.cpu_times(station.servers)
        )
        if before is None:
            return
        span = after.time - before.time
        cores = ((after.cpu_times - before.cpu_times) / span).tolist()
        totals = {
            "rate": (after.door.visits - before.door.visits) / span,
            "concurrency": (after.door.present_time - before.door.present_time) / span,
            "backlog": self._waiting(engine) if "backlog" in self._settings.totals else 0.0,
        }
        slots_are_full = (after.door.busy_time - before.door.busy_time) / span > _SATURATED * after.door.slots
        serving = self._pods.serving
        cpu_is_full = sum(cores) > _SATURATED * station.most_cores * serving
        is_saturated = slots_are_full or cpu_is_full if serving else after.door.present > 0
        self._sample = Sample(before.time, cores, totals, is_saturated)
        if is_saturated:
            self._record.saturated(engine.interval)
        if cause := self._cause(self._sample):
            self._record.held_back(engine.interval, station.door, cause, span)

    def _waiting(self, engine: Engine) -> float:
        waiting = engine.census.waiting
        return float(sum(waiting[station] for station in {self._station.door, self._station.servers}))

    # The HorizontalPodAutoscaler

    def _sync(self, engine: Engine) -> None:
        current, sample = len(self._pods), self._sample
        if not current or sample is None:
            return
        own = self._settings
        proposals = [
            total_proposal(current, sample.totals[name], target, own.tolerance)
            for name, target in own.totals.items()
        ]
        if (by_cpu := self._cpu_proposal(sample)) is not None:
            proposals.append(by_cpu)
        elif (
            own.cpu and max(proposals, default=0) < current
        ):  # nothing is taken away while a metric is unknown
            return
        count, self._is_held = self._scaler.decide(engine.now, current, max(proposals))
        self._has_seen_shortage = self._is_short(sample)
        self._resize(engine, count)

    def _cpu_proposal(self, sample: Sample) -> int | None:
        own, pods = self._settings, self._pods
        if not (own.cpu and own.cpu_request and (counted := pods.serving_throughout(sample.start))):
            return None
        uses = [cores / own.cpu_request for cores in sample.cores[:counted]]
        missing = pods.serving_and_younger(sample.start)
        return cpu_proposal(len(pods), uses, len(pods) - counted - missing, missing, own.cpu, own.tolerance)

    # KEDA

    def _poll(self, engine: Engine) -> None:
        if self._is_active(engine):
            self._last_active = engine.now
            self._resize(engine, len(self._pods) or self._settings.min)
        elif engine.now - self._last_active >= self._settings.cooldown * (1 - 1e-9):
            self._resize(engine, 0)
        self._visits_at_poll = engine.census.counters(self._station.door).visits

    def _is_active(self, engine: Engine) -> bool:
        """For a `rate`, those who came since the last poll count, and so do those who are still there."""
        own, door = self._settings, engine.census.counters(self._station.door)
        came = max(door.visits - self._visits_at_poll, door.present)
        values = {"rate": came / own.polling, "concurrency": door.present, "backlog": self._waiting(engine)}
        return any(values[name] > own.activation for name in own.totals)

    # Why it falls short

    def _needed(self, sample: Sample) -> float:
        """The replicas that the targets ask for. The CPU is that of all who came, served or not."""
        own, demand = self._settings, sample.totals["rate"] * self._station.cpu_of_a_visit
        by_totals = [sample.totals[name] / target for name, target in own.totals.items()]
        return max([demand / own.cores if own.cores else 0.0, *by_totals])

    def _is_short(self, sample: Sample) -> bool:
        return (
            sample.is_saturated
            or self._needed(sample) > (1 + self._settings.tolerance.up) * self._pods.serving
        )

    def _cause(self, sample: Sample) -> Cause | None:
        """Why there are too few replicas for the load of this sample, if there are."""
        own, asked, serving = self._settings, len(self._pods), self._pods.serving
        if not self._is_short(sample):
            return None
        if not asked:
            return Cause.AT_ZERO
        if serving < self._pods.ready(sample.start + own.scrape):
            return Cause.OUTAGE
        if self._is_held:
            return Cause.POLICY
        is_too_few = asked < min(self._needed(sample) / (1 + own.tolerance.up), own.max)
        if (
            self._has_seen_shortage
            and sample.is_saturated
            and own.cpu
            and asked < own.max
            and (is_too_few or serving == asked)
        ):
            return Cause.HIDDEN
        if serving < asked:
            return Cause.STARTING
        if asked == own.max:
            return Cause.MAXIMUM
        return Cause.LAG if is_too_few or not self._has_seen_shortage else None
