"""The simulator that `tokens` and `queue` share: how long it runs, and its log."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from qplan.errors import AccuracyError
from qplan.metrics.catalog import Catalog
from qplan.processes.counts import Count
from qplan.processes.durations import Duration
from qplan.simulation import station_loop as loop
from qplan.simulation.arrivals import memory_of, silent_rate
from qplan.simulation.options import Sampling
from qplan.simulation.runner import run_simulation
from qplan.simulation.simulator import Replication, Simulator
from qplan.simulation.station import StationPlan, StationRun
from qplan.simulation.station_metrics import StationSolution
from qplan.simulation.statistics import Sample, Tallies

WARM_UP = 0.2  # of each replication
_MEMORIES = 5  # the warm-up lasts this many times as long as the system remembers


def _biased_mean(law: Duration | Count) -> float:
    """The mean size of the one in progress: how long a law is remembered. Capped for a heavy tail."""
    return min(law.mean + law.variance / law.mean, 1000 * law.mean) if law.mean else 0.0


@dataclass(frozen=True, eq=False)
class StationSimulator(Simulator):
    """`load` is the work admitted over capacity, or a rough value where the system cannot be overloaded."""

    plan: StationPlan
    load: float
    reader: Callable[[StationPlan, Sample], StationSolution]

    @cached_property
    def _requests(self) -> float:
        return sum(kind.share * kind.requests.mean for kind in self.plan.sessions) or 1.0

    @cached_property
    def _event_rate(self) -> float:
        plan = self.plan
        later = plan.arrivals.rate * (self._requests - 1)
        if plan.sessions:
            hold = sum(kind.share * kind.least_hold(plan.service) for kind in plan.sessions)
            later = min(later, plan.tokens * (self._requests - 1) / hold if hold else 0.0)
            if all(kind.closed for kind in plan.sessions) and plan.waiting_room is None and not plan.patience:
                later = min(later, plan.servers / plan.service.mean)
        return plan.arrivals.rate + later + silent_rate(plan.arrivals)

    def _queue_memory(self) -> float:
        """The relaxation time of a Brownian queue with the same load, variance and bounds."""
        plan = self.plan
        slot = plan.service.mean / plan.servers
        clump = max(
            map(_biased_mean, [*plan.batch_sizes, *(kind.requests for kind in plan.sessions)]), default=1.0
        )
        variance = self.load * (_biased_mean(plan.service) / plan.servers + (clump - 1) * slot)
        deepest = math.inf if plan.waiting_room is None else plan.waiting_room * slot
        if plan.patience:
            deepest = min(deepest, _biased_mean(plan.patience))
        if source := plan.arrivals.finite_source:
            deepest = min(deepest, source.sources * slot)
        if any(kind.closed for kind in plan.sessions):
            deepest = min(deepest, plan.tokens * slot * self._requests)
        drift = max(abs(1 - self.load), 1e-9)
        drifting = 2 * variance / drift**2 + (deepest / drift if self.load > 1 else 0.0)
        return min(drifting, deepest + deepest**2 / variance)

    @property
    def shortest(self) -> float:
        plan = self.plan
        holding = [
            kind.least_hold(plan.service) * _biased_mean(kind.requests) / kind.requests.mean
            + max(_biased_mean(kind.gap), _biased_mean(kind.linger))
            for kind in plan.sessions
        ]
        memory = memory_of(plan.arrivals) + max(holding, default=0.0)
        if plan.queueing:
            memory += _biased_mean(plan.service) + self._queue_memory()
        return self._event_rate * max(_MEMORIES * memory / WARM_UP, 2 * (plan.arrivals.period or 0.0))

    def _window(self, events: int) -> tuple[float, float]:
        """When the warm-up and the run end. Both are whole cycles."""
        length, period = events / self._event_rate, self.plan.arrivals.period
        if period is None:
            return WARM_UP * length, length
        cycles = max(2, round(length / period))
        return math.ceil(WARM_UP * cycles) * period, cycles * period

    def replicate(self, replication: Replication) -> Tallies:
        warm_up, end = self._window(replication.events)
        run = StationRun(self.plan, replication)
        run.run_to(warm_up)
        run.forget()
        run.run_to(end)
        return run.tallies()

    def solution(self, sample: Sample) -> StationSolution:
        return self.reader(self.plan, sample)

    def write_log(self, replication: Replication, path: Path, seconds: float) -> int:
        """From time 0, with the warm-up: leaving it out would cut sessions in two."""
        left, with_sessions = replication.events, bool(self.plan.sessions)
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write("time,service,wait,sojourn,outcome" + ",session" * with_sessions + "\n")
            for rows in StationRun(self.plan, replication, logging=True).stretches(
                1e3 * left / self._event_rate
            ):
                for time, service, wait, outcome, session in (rows[:left] * [*[seconds] * 3, 1, 1]).tolist():
                    known = self.plan.queueing
                    waited = repr(wait) if known and outcome < 2 else ""
                    sojourn = repr(wait + service) if known and outcome == 0 else ""
                    cells = f"{time!r},{service!r},{waited},{sojourn},{loop.OUTCOMES[int(outcome)]}"
                    file.write(f"{cells},{int(session)}\n" if with_sessions else f"{cells}\n")
                if (left := left - min(left, len(rows))) == 0:
                    break
        return replication.events - left


def measured_load(simulator: StationSimulator, catalog: Catalog) -> float:
    """The load where no formula gives it, from a run without the queue, long enough to tell it from 1."""
    admission = replace(simulator, plan=replace(simulator.plan, queueing=False))
    for precision in (0.02, 0.002, 0.0005):
        load = run_simulation(admission, catalog, Sampling(precision=precision)).solution.scalar(
            "utilization"
        )
        if abs(load.value - 1) > 2 * load.error:
            return load.value
    raise AccuracyError(
        f"the load is {load.value:.2%}, too near 100% for a simulation to tell if it is stable"
    )
