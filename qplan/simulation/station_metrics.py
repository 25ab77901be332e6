"""The simulated metrics that `tokens` and `queue` have in common."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qplan.arrays import Floats
from qplan.metrics.catalog import Metric
from qplan.metrics.estimate import Estimate
from qplan.metrics.laws import FixedLaw, Law
from qplan.metrics.solution import Series
from qplan.processes.counts import Count
from qplan.processes.durations import Duration
from qplan.result import Notice
from qplan.simulation import station_loop as loop
from qplan.simulation.simulator import SimulatedSolution
from qplan.simulation.station import StationPlan
from qplan.simulation.statistics import Sample

NEVER_WAITS = FixedLaw(Estimate(0.0))


class StationSolution(SimulatedSolution):
    """`interval` narrows the metrics that come from totals to one interval of the cycle."""

    by_interval: tuple[str, ...] = ()

    def __init__(self, plan: StationPlan, sample: Sample, interval: int | None = None) -> None:
        super().__init__(sample)
        self.plan = plan
        self._totals = sample["totals"].sum(axis=1) if interval is None else sample["totals"][:, interval]

    def total(self, column: int) -> Floats:
        return self._totals[:, column]

    def narrowed(self, interval: int) -> StationSolution:
        return type(self)(self.plan, self.sample, interval)

    @property
    def stable(self) -> bool:
        return self.plan.queueing

    @property
    def main(self) -> list[str]:
        if not self.stable:
            return ["utilization"]
        # A wait that hardly ever happens is not worth a long run.
        common = self.total(loop.WAITED).sum() > 0.02 * self.total(loop.ADMITTED).sum()
        return ["utilization", "sojourn_mean", *(["wait_mean"] if common else [])]

    @property
    def _wait_tail_index(self) -> float:
        """Moments of the wait from this order on are infinite (Scheller-Wolf and Vesilo)."""
        plan = self.plan
        if self.wait is NEVER_WAITS:
            return math.inf
        closed = any(kind.closed for kind in plan.sessions)
        bounded = plan.waiting_room is not None or plan.arrivals.finite_source is not None or closed
        # A long wait takes so many long services at once that the other servers cannot keep up.
        stalled = plan.servers
        if not (bounded or plan.patience):
            stalled = max(1, stalled - int(self.utilization.value * plan.servers))
        index = (plan.service.tail_index - 1) * stalled + bounded
        if not (bounded or plan.sessions):
            index = min([index, *(size.tail_index - 1 for size in plan.batch_sizes)])
        return index + (plan.patience.tail_index if plan.patience else 0.0)

    def _tail_index(self, law: str) -> float:
        if law == "sessions":
            return math.inf
        index = self._wait_tail_index
        if law == "session_sojourn":
            laws: list[Count | Duration] = [
                part for kind in self.plan.sessions for part in (kind.requests, kind.gap, kind.linger)
            ]
            index = min([index, *(part.tail_index for part in laws)])
        if law == "requests":
            return index if self.plan.waiting_room is None and not self.plan.patience else math.inf
        return index if law == "wait" else min(index, self.plan.service.tail_index)

    def estimate(self, metric: Metric) -> Estimate:
        order = {"mean": 1, "std": 2}.get(metric.statistic, int(metric.name == "session_request_time"))
        index = self._tail_index(metric.law or "sojourn") if order else math.inf
        if index <= order:
            return Estimate.infinite("a heavy tail among the inputs makes it so")
        estimate = super().estimate(metric)
        # Very long sessions may, or may not, be enough to overload the servers while they last.
        index = min([index, *(kind.requests.tail_index - 1 for kind in self.plan.sessions)])
        if index <= 2 * order and not estimate.notice:
            message = "the interval is likely too narrow, because of a heavy tail among the inputs"
            return replace(estimate, notice=Notice("heavy-tail", message))
        return estimate

    @property
    def utilization(self) -> Estimate:
        return self.sample.ratio(self.total(loop.WORK), self.total(loop.TIME) * self.plan.servers)

    @property
    def throughput(self) -> Estimate:
        return self.sample.ratio(self.total(loop.SERVED), self.total(loop.TIME))

    @property
    def idle_probability(self) -> Estimate:
        return self.sample.share(
            self.sample["present"][:, 0], self.total(loop.TIME), self.total(loop.SESSIONS)
        )

    @cached_property
    def requests(self) -> Law:
        return self.sample.count_law(self.sample["present"], self.total(loop.OFFERED))

    def delay_law(self, *rows: int) -> Law:
        return self.sample.duration_law(self.sample["delays"][:, rows].sum(axis=1))

    @cached_property
    def wait(self) -> Law:
        source = self.plan.arrivals.finite_source
        closed = self.plan.sessions and all(kind.closed for kind in self.plan.sessions)
        most = source.sources if source else self.plan.tokens if closed else math.inf
        return (
            NEVER_WAITS
            if self.plan.waiting_room == 0 or most <= self.plan.servers
            else self.delay_law(loop.WAIT)
        )

    @cached_property
    def sojourn(self) -> Law:
        return self.delay_law(loop.FIRST_SOJOURN, loop.LATER_SOJOURN)

    def _in_interval(self, name: str) -> Estimate:
        means = {
            "wait_mean": (loop.WAITING, loop.ADMITTED),
            "sojourn_mean": (loop.RESPONDING, loop.SERVED),
            "requests_mean": (loop.PRESENT, loop.TIME),
            "sessions_mean": (loop.HELD, loop.TIME),
        }
        return self.sample.ratio(*map(self.total, means[name])) if name in means else self.scalar(name)

    def series(self, metrics: list[Metric]) -> Series | None:
        """A request counts towards the interval in which it arrives."""
        if not self.plan.arrivals.varies:
            return None
        intervals = [self.narrowed(index) for index in range(len(self.plan.edges) - 1)]
        columns = {"time": self.plan.edges[:-1], "end": self.plan.edges[1:]}
        for metric in metrics:
            if metric.name in self.by_interval and (self.stable or not metric.needs_stability):
                estimates = [interval._in_interval(metric.name) for interval in intervals]
                if any(estimate.error for estimate in estimates):
                    columns[metric.name] = np.array([estimate.value for estimate in estimates])
                    low, high = np.array([estimate.bounds for estimate in estimates]).T
                    columns |= {f"{metric.name}_low": low, f"{metric.name}_high": high}
        return Series(columns)
