"""The exact metrics of a `queue` over a stretch of time.

The timeline is cut into segments, in each of which the settings are constant. `qplan.queueing.varying`
carries the law of the queue through them. A reported interval is a run of segments.

The waits of an interval's arrivals add up to

    the time that anybody spent in line during the interval
    - the wait still ahead of those in line at its start
    + the wait still ahead of those in line at its end.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from qplan.core.arrays import Floats
from qplan.core.errors import NoExactMethodError
from qplan.core.findings import Finding
from qplan.core.findings.days import NeverServed, NoSteadyState
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import Law, TabulatedCount
from qplan.core.metrics.over_time import (
    DRAIN_TIME,
    NEVER_SERVED,
    SolutionOverTime,
    TimeFacts,
    drain_time_above,
    recovery_caveats,
    recovery_findings,
)
from qplan.core.metrics.solution import statistic
from qplan.models.queue.system import System
from qplan.processes.profiles import Sinusoid
from qplan.processes.station import is_overload
from qplan.processes.timeline import Timeline
from qplan.queueing.varying import states
from qplan.queueing.varying.arrival import fates_after
from qplan.queueing.varying.day import Backlog, Day, periodic_law, steady_law
from qplan.queueing.varying.first_passage import FirstPassage
from qplan.queueing.varying.memory import Memory
from qplan.queueing.varying.states import Propagator, Settings

MAX_BACKLOG = 20_000  # a larger one is simulated sooner

_SURELY_DRAINED = 1e-6  # a smaller chance to outlast the horizon counts as an error of the mean
_SURELY_SOME = 1e-9  # fewer never-served requests than this are put down to rounding
# Each metric that is a ratio of two totals, with their names.
_SHARES = {
    "loss": ("refused", "arrived"),
    "time_congestion": ("full_time", "time"),
    "wait_probability": ("waited", "admitted"),
    "occupancy": ("busy_time", "server_time"),
    "idle_probability": ("idle_time", "time"),
}


def _obstacles(system: System) -> Iterator[str]:
    station, streams = system.station, system.arrivals.streams
    steady = replace(system.arrivals, streams=tuple(replace(stream, profile=None) for stream in streams))
    if not steady.poisson or any(isinstance(stream.profile, Sinusoid) for stream in streams):
        yield "arrivals that are not Poisson at a rate that changes in steps"
    if station.service.order != 1 or (station.patience and station.patience.order != 1):
        yield "service or patience that is not exponential"
    if system.arrivals.service_profile:
        yield "a mean service time that changes"
    if not station.is_plain:
        yield "servers that are unlimited, shared or slowed down"
    if system.retry:
        yield "retries"
    if system.backlog > MAX_BACKLOG:
        yield f"a backlog of more than {MAX_BACKLOG:,}"


def _simulated_only(metric: Metric) -> NoExactMethodError:
    return NoExactMethodError(
        f"{metric.name} over a stretch of time has no exact method here", "use --method simulate"
    )


class ExactDay(SolutionOverTime):
    display_columns = ("staff", "utilization", "service_level", "wait_mean")

    def __init__(self, system: System, timeline: Timeline, facts: TimeFacts, overtime: bool) -> None:
        for obstacle in _obstacles(system):
            raise NoExactMethodError(
                f"a stretch of time has no exact method with {obstacle}", "use --method simulate"
            )
        self._system, self._timeline, self.facts = system, timeline, facts
        self._planned, self._actual = self._settings("planned"), self._settings("actual")
        servers = [each.servers for each in (*self._planned, *self._actual)]
        self._overtime = overtime and len(set(servers)) > 1
        self._passage, self._serving_at_first = Propagator(), 0.0
        self._memory: Memory | None = None
        self._fates = cache(lambda segment, wait: fates_after(self._day, segment, wait))
        self._backlog = cache(lambda cut: self._day.backlog(cut))

    @property
    def method(self) -> str:
        return "Markov chain, interval by interval"

    def share_work(self, store: dict[str, Any]) -> None:
        self._memory = store.setdefault("segments", Memory())

    def _settings(self, kind: str) -> list[Settings]:
        timeline, station = self._timeline, self._system.station
        factors, servers, speeds = (
            getattr(timeline.course((name,), usual), kind)
            for name, usual in (("arrivals", 1), ("servers", station.servers), ("speed", 1))
        )
        rates = timeline.arrival_rates(self._system.arrivals) * factors
        impatience = 1 / station.patience.mean if station.patience else 0.0
        return [
            Settings(
                float(rate), int(count), float(speed) / station.service.mean, impatience, station.waiting_room
            )
            for rate, count, speed in zip(rates, servers, speeds, strict=True)
        ]

    @cached_property
    def instability(self) -> Finding | None:
        start, lengths = self._timeline.start, self._timeline.lengths
        if start == "empty" or not self._system.can_overload or (start == "periodic" and self._overtime):
            return None
        weights = lengths if start == "periodic" else np.eye(1, len(lengths))[0]
        arriving, leaving = weights @ [
            (each.arrival_rate, each.servers * each.service_rate) for each in self._planned
        ]
        return NoSteadyState(start) if arriving and (not leaving or is_overload(arriving / leaving)) else None

    @property
    def stable(self) -> bool:
        return not self.instability

    @cached_property
    def _day(self) -> Day:
        timeline, planned = self._timeline, self._planned
        afterwards = [(math.inf, self._actual[-1])]
        if timeline.start == "periodic" and not planned[-1].servers:
            afterwards = list(zip(timeline.lengths, planned, strict=True))
        is_steady = timeline.start == "steady"
        first = steady_law(planned[0]) if is_steady else states.StateWeights.of_backlog(self._system.backlog)
        day = Day(
            timeline.cuts,
            self._actual,
            afterwards,
            self._overtime,
            first,
            self._system.answer_within or 0.0,
            self._passage,
            self._memory,
        )
        if timeline.start == "periodic":
            first, self._serving_at_first = periodic_law(replace(day, settings=planned, usual_wait=0.0))
        return replace(day, first_law=first)

    @cached_property
    def _totals(self) -> dict[str, Floats]:
        """The expected times and counts, by name, each with one entry for each segment."""
        day, rows = self._day, []
        outside = day.overtime_spent(self._serving_at_first)[0]
        for segment, (own, length) in enumerate(zip(day.settings, self._timeline.lengths, strict=True)):
            busy, waiting, time = day.time_spent(segment)
            no_server = busy >= own.servers
            full = time @ (no_server & (waiting >= own.room))
            row = {
                "time": length,
                "full_time": full,
                "idle_time": time @ (busy + waiting == 0),
                "present_time": time @ (busy + waiting) + outside[segment],
                "waiting_time": time @ waiting,
                "busy_time": time @ np.minimum(busy, own.servers),
                "server_time": length * own.servers,
                "capacity": length * own.servers * own.service_rate,
                "arrived": length * own.arrival_rate,
                "refused": full * own.arrival_rate,
                "admitted": (length - full) * own.arrival_rate,
                "waited": (time @ no_server - full) * own.arrival_rate,
                "most_present": (busy + waiting).max(),
            }
            rows.append(row)
        return {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}

    @cached_property
    def _table(self) -> Floats:
        return np.column_stack([*self._totals.values()])

    def _segments(self, interval: int | None) -> range:
        own = self._timeline.intervals
        return range(len(own)) if interval is None else range(*np.searchsorted(own, [interval, interval + 1]))

    def _ratio(self, top: float, bottom: float, scale: float | None = None) -> Estimate:
        """top / bottom, with the error that the chain's law leaves in it.

        `scale` is what `top` would be if all the weight were on the worst state. Without it, the ratio is a
        share.
        """
        if bottom <= 0:
            return Estimate.undefined("what it averages over never happens")
        error = (self._passage.error + 1e-13) * (1.0 if scale is None else scale / bottom)
        return Estimate(top / bottom, error, floor=1e7 * error).clipped(0, 1 if scale is None else math.inf)

    def measure(self, metric: Metric, interval: int | None) -> Estimate:
        if not self.stable:
            return Estimate.undefined("the system is overloaded")
        if metric.law == "recovery_time" or metric.name == "recovery_probability":
            return self._of_recovery(metric)
        if metric.law == DRAIN_TIME.name:
            return self._drain_time(metric)
        if metric.name == "work_left":
            law, admitted = self._day.law_before(len(self._actual)), float(self._totals["admitted"].sum())
            return self._ratio(float(law.weights @ law.waiting), admitted, law.waiting.max() + 1.0).clipped(
                0, 1
            )
        if not self._is_exact(metric):
            raise _simulated_only(metric)
        segments = self._segments(interval)
        total = dict(
            zip(self._totals, self._table[segments.start : segments.stop].sum(axis=0).tolist(), strict=True)
        )
        if metric.name in _SHARES:
            can_happen = metric.name not in ("loss", "time_congestion") or math.isfinite(
                self._system.station.capacity
            )
            return (
                self._ratio(*(total[name] for name in _SHARES[metric.name])) if can_happen else Estimate(0.0)
            )
        most = float(self._totals["most_present"][segments.start : segments.stop].max()) + 1
        if metric.name == "requests_mean":
            return self._ratio(total["present_time"], total["time"], most * total["time"])
        if metric.law == "requests":
            return statistic(self._present(segments), metric)
        if metric.name == "service_level":
            late = sum(sum(self._fates(segment, self._system.good_wait())) for segment in segments)
            return self._ratio(total["admitted"] - late, total["admitted"])
        if metric.law == "wait" and metric.share:
            return self._wait_percentile(metric.share, segments, total)
        return self._from_waits(metric, segments, total, most)

    def _from_waits(self, metric: Metric, segments: range, total: dict[str, float], most: float) -> Estimate:
        own = self._actual[0]
        if not (total["arrived"] and (own.impatience or metric.law or self._may_strand)):
            before = after = Backlog(0.0, 0.0)
        else:
            before, after = self._backlog(segments.start), self._backlog(segments.stop)
        wait = total["waiting_time"] + after.wait - before.wait if total["arrived"] else 0.0
        never_served, scale = (
            after.never_served - before.never_served,
            most * total["time"] + 100 * after.wait,
        )
        if metric.law and never_served > _SURELY_SOME:
            return Estimate.infinite(NEVER_SERVED)
        served = total["admitted"] - own.impatience * wait - never_served
        doubt = total["arrived"] + own.impatience * scale
        match metric.name:
            case "wait_mean":
                return self._ratio(wait, total["admitted"], scale)
            case "sojourn_mean":
                return self._ratio(wait, total["admitted"], scale) + 1 / own.service_rate
            case "abandonment":
                gave_up = self._ratio(own.impatience * wait, total["admitted"], own.impatience * scale)
                return gave_up.clipped(0, 1) if own.impatience else Estimate(0.0)
            case "failure":
                return self._ratio(total["arrived"] - served, total["arrived"], doubt).clipped(0, 1)
            case "throughput":
                return self._ratio(served, total["time"], doubt)
            case "utilization" if self._system.backlog:  # its work reaches the servers without arriving
                return self._ratio(*(total[name] for name in _SHARES["occupancy"]))
            case "utilization":
                return self._ratio(served, total["capacity"], doubt)
        return Estimate(1.0)  # the attempts, where nobody retries

    @property
    def _may_strand(self) -> bool:
        """Whether some may wait for ever: the day ends with no servers, and nobody gives up."""
        _, settings = self._day.shifts
        last = settings[-1]
        return not (last.servers or last.impatience)

    def _is_exact(self, metric: Metric) -> bool:
        if metric.law == "sojourn":
            has_one_speed = len({each.service_rate for each in self._actual}) == 1
            return metric.statistic == "mean" and has_one_speed and self._system.station.patience is None
        if metric.law == "requests" or metric.name == "idle_probability":
            return metric.statistic == "mean" or not self._overtime
        return metric.statistic != "std"

    def is_cheap(self, metric: Metric) -> bool:
        base = metric.base or metric
        if metric.is_law:
            return metric.name == "requests" and not self._overtime
        is_quick = self._is_exact(base) and (metric.base is not None or not metric.share)
        return is_quick and self._system.reports(base) and super().is_cheap(metric)

    def law(self, name: str) -> Law:
        return self._present(self._segments(None))

    def _present(self, segments: range) -> Law:
        spent = states.StateWeights.joined([self._day.time_spent(segment) for segment in segments])
        table = np.bincount(spent.present, spent.weights)
        return TabulatedCount(table / table.sum(), 0.0, self._passage.error + 1e-13)

    def shares_above(self, percentile: Metric, limit: float) -> list[Estimate] | None:
        if percentile.law != "wait":
            return None
        waiting = [self._fates(segment, limit)[0] for segment in range(len(self._actual))]
        by_interval = (
            np.bincount(self._timeline.intervals, each) for each in (waiting, self._totals["admitted"])
        )
        return list(map(self._ratio, *by_interval))

    def _wait_percentile(self, share: float, segments: range, total: dict[str, float]) -> Estimate:
        allowed = (1 - share) * total["admitted"]
        if not total["admitted"] or total["waited"] <= allowed:
            return Estimate(0.0) if total["admitted"] else Estimate.undefined("nobody arrives")
        if self._may_strand:
            never = self._backlog(segments.stop).never_served - self._backlog(segments.start).never_served
            if never >= allowed:
                return Estimate.infinite(NEVER_SERVED)

        @cache
        def surplus(wait: float) -> float:
            waiting = sum(self._fates(segment, wait)[0] for segment in segments) if wait else total["waited"]
            return math.log(max(waiting, 1e-14 * allowed) / allowed)

        low, high = 0.0, 2 * max(total["waiting_time"] / total["waited"], 1e-6 * total["time"])
        while surplus(high) > 0:
            low, high = high, 3 * high
        wait = float(brentq(surplus, low, high, rtol=1e-8))
        slope = abs(surplus(low) - surplus(high)) / (high - low)
        return Estimate(wait, 1e-8 * wait + self._passage.error / (1 - share) / slope, floor=1e-3 * high)

    @cached_property
    def _usual(self) -> float:
        """The mean number present before the first incident."""
        assert self._timeline.incidents
        calm = self._timeline.middles < self._timeline.incidents[0]
        if calm.any():
            return float(self._totals["present_time"][calm].sum() / self._totals["time"][calm].sum())
        return float(self._day.first_law.weights @ self._day.first_law.present)

    @cached_property
    def _recovery(self) -> FirstPassage:
        assert self._timeline.incidents
        cut = int(np.argmin(np.abs(self._timeline.cuts - self._timeline.incidents[1])))
        level = math.floor(self._usual + 1e-9)
        return FirstPassage(self._day, cut, lambda busy, waiting: busy + waiting <= level)

    def _of_recovery(self, metric: Metric) -> Estimate:
        if self._overtime or metric.statistic == "std":
            raise _simulated_only(metric)
        return self._recovery_time(metric.share) if metric.law else self._ratio(self._recovery.chance, 1.0)

    def _recovery_time(self, share: float) -> Estimate:
        """A percentile, or with a share of 0 the mean."""
        chance, horizon = self._recovery.chance, self._timeline.horizon
        if chance < 1e-4:
            return Estimate.undefined("the system hardly ever recovers within the horizon")
        time = self._recovery.time_for(share * chance) if share else self._recovery.mean_if_reached
        return self._ratio(time * chance, chance, horizon / (1 - share))

    @cached_property
    def _draining(self) -> FirstPassage:
        return FirstPassage(self._day, 0, lambda _busy, waiting: waiting == 0)

    def _drain_time(self, metric: Metric) -> Estimate:
        if metric.statistic == "std":
            raise _simulated_only(metric)
        draining, horizon, share = self._draining, self._timeline.horizon, metric.share
        undrained = 1 - draining.chance
        if share and share < draining.chance:
            return self._ratio(draining.time_for(share), 1.0, horizon / (1 - share))
        if not share and undrained < _SURELY_DRAINED:
            return self._ratio(draining.capped_mean, 1.0, horizon) + Estimate.negligible(
                max(undrained, 0) * horizon
            )
        return drain_time_above(horizon if share else draining.capped_mean, undrained)

    def caveats(self) -> list[Finding]:
        if not self.stable:
            return []
        notices = recovery_caveats(self._ratio(self._recovery.chance, 1.0)) if self._has_recovery else []
        is_stranding = self._may_strand and self._backlog(len(self._actual)).never_served > _SURELY_SOME
        return [*notices, NeverServed()] if is_stranding else notices

    @property
    def _has_recovery(self) -> bool:
        return self.stable and bool(self._timeline.incidents) and not self._overtime

    def findings(self) -> list[Finding]:
        if not self._has_recovery:
            return []
        chance, time = self._ratio(self._recovery.chance, 1.0), self._recovery_time(0.0)
        return recovery_findings(chance, time, self._usual + 1e-9)

    def details(self) -> dict[str, Any]:
        return {"recovery_level": math.floor(self._usual + 1e-9)} if self._has_recovery else {}
