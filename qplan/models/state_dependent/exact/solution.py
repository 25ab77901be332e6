"""The exact solution: a birth-death chain on the number present, in time and memory linear in its size.

With j present, the law has P_j / P_(j-1) = the arrival rate with j - 1 present over the total service rate
with j (Mirtchev and Statev, "Study of Queuing Systems with a Generalized Departure Process", 2008). Arrays
are indexed by j, and the law is kept in logs. The intended system has a server for every source.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.errors import SolverLimitError
from qplan.core.findings import Finding
from qplan.core.findings.stations import CollapsedMode
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import DurationWithMean, Law, TabulatedCount
from qplan.models.state_dependent.exact.delays import Delays
from qplan.models.state_dependent.intended import without_intended_law
from qplan.models.state_dependent.metrics import INTENDED_METRICS
from qplan.models.state_dependent.scalability import ScalabilitySolution
from qplan.models.state_dependent.speeds import PowerLaw
from qplan.models.state_dependent.system import LOG_LARGEST, System
from qplan.numerics.birth_death import log_weights
from qplan.numerics.log_laws import log_sum, log_weight_errors
from qplan.processes.durations import Duration
from qplan.queueing.delay import Delay
from qplan.queueing.passage import TaggedDelay

_ZERO = Estimate(0.0)


class PresenceChain:
    """The law of the number present. The states from `tail_from` on are kept however rare they are."""

    def __init__(self, system: System, tail_from: float) -> None:
        logs = log_weights(system.log_loads(tail_from))
        self.present = np.arange(len(logs), dtype=float)
        errors = log_weight_errors(logs, system.log_load_errors(self.present[1:]))
        self._logs = logs - log_sum(logs)
        self._errors = errors + np.exp(self._logs) @ errors + EPSILON * (32 - self._logs)
        self._scale_error = system.log_intensity_error

    def mean(self, values: Floats, log_scale: float = 0.0) -> Estimate:
        """The mean of `values`, times exp(log_scale). Negative values count as 0."""
        counted = values > 0
        logs = self._logs[counted] + log_scale
        if logs.max(initial=0.0) > LOG_LARGEST:
            return Estimate.undefined("it is too large for floating point")
        terms = np.exp(logs) * values[counted]
        total = float(terms.sum())
        error = (terms / total) @ self._errors[counted] if total else 0.0
        return Estimate.within(total, error + (self._scale_error if log_scale else 0.0))

    def between(self, low: float, high: float = math.inf, log_scale: float = 0.0) -> Estimate:
        """The chance of a state in this closed range, times exp(log_scale)."""
        return self.mean(((self.present >= low) & (self.present <= high)).astype(float), log_scale)

    def law(self) -> TabulatedCount:
        # Unlikely states have the largest errors, and count only by what they add to the variance.
        law = np.exp(self._logs)
        spread = law * (self.present - law @ self.present) ** 2
        return TabulatedCount(law, self._errors[(law > 1e-20) | (spread > 1e-20 * spread.sum())].max())


class StateDependentSolution(ScalabilitySolution):
    def __init__(self, system: System, work: Duration) -> None:
        self._system, self._work = system, work
        self.traffic_intensity = system.traffic_intensity
        self.peaked_factor = system.peaked_factor

    @property
    def method(self) -> str:
        return "birth-death chain"

    @property
    def stable(self) -> bool:
        return self._system.stable

    @cached_property
    def _chain(self) -> PresenceChain:
        return self._chain_of(self._system)

    @cached_property
    def _intended(self) -> PresenceChain:
        return self._chain_of(self._system.intended)

    def _chain_of(self, system: System) -> PresenceChain:
        """An endless chain is truncated, but not before the states in which all servers are busy."""
        all_busy = self._system.servers + 1 if math.isfinite(self._system.servers) else 1
        return PresenceChain(system, math.inf if math.isfinite(system.most_present) else all_busy)

    def is_cheap(self, metric: Metric) -> bool:
        if metric.name in INTENDED_METRICS and not self._intended_is_within_limits:
            return False
        if not metric.is_law or metric.name == "requests":
            return True
        try:
            return (self._whole_wait if metric.name == "wait" else self._whole_sojourn).is_quick
        except SolverLimitError:
            return False

    def caveats(self) -> list[Finding]:
        point = self._system.collapse_point() if self.stable else None
        if point is None:
            return super().caveats()
        return [*super().caveats(), CollapsedMode(point, self._chain.between(point + 1).value)]

    @cached_property
    def requests(self) -> TabulatedCount:
        return self._chain.law()

    @cached_property
    def idle_probability(self) -> Estimate:
        return self._chain.between(0, 0)

    def _arrivals(self, low: float, high: float, log_scale: float = 0.0) -> Estimate:
        """The flow of those who find a state in this closed range, over the rate with nobody present."""
        present = self._chain.present
        return self._chain.mean(
            self._system.idle_share(present) * ((present >= low) & (present <= high)), log_scale
        )

    @cached_property
    def loss(self) -> Estimate:
        system = self._system
        if system.capacity >= system.users:
            return _ZERO
        if math.isinf(system.users):
            return self.time_congestion
        return (self._arrivals(system.capacity, math.inf) / self._arrivals(0, math.inf)).clipped(0, 1)

    @cached_property
    def time_congestion(self) -> Estimate:
        capacity = self._system.capacity
        return self._chain.between(capacity) if capacity <= self._system.most_present < math.inf else _ZERO

    @cached_property
    def throughput(self) -> Estimate:
        return self._arrivals(0, self._system.capacity - 1, self._system.log_arrival_rate)

    @cached_property
    def carried_traffic(self) -> Estimate:
        return self._chain.mean(np.minimum(self._chain.present, self._system.servers))

    @property
    def utilization(self) -> Estimate:
        if not self.stable:
            return self._system.overload
        servers = self._system.servers
        return (self.carried_traffic / servers).clipped(high=1) if math.isfinite(servers) else _ZERO

    @property
    def holding_mean(self) -> Estimate:
        return self.carried_traffic / self.throughput

    @cached_property
    def _delays(self) -> Delays:
        return Delays(self._system, self._work, self.requests)

    @cached_property
    def sojourn(self) -> Law:
        return DurationWithMean(
            lambda: self._whole_sojourn, self._chain.mean(self._chain.present) / self.throughput
        )

    @cached_property
    def _whole_sojourn(self) -> Delay | TaggedDelay:
        return self._delays.sojourn(self.sojourn.mean())

    @cached_property
    def wait(self) -> Law:
        waiting = self._chain.present - self._system.servers
        mean = self._chain.mean(waiting) / self.throughput if self._system.can_wait else _ZERO
        return DurationWithMean(lambda: self._whole_wait, mean)

    @cached_property
    def _whole_wait(self) -> Delay | TaggedDelay:
        return self._delays.wait(self.wait.mean())

    @cached_property
    def _lost_traffic(self) -> Estimate:
        """Offered minus carried traffic. All terms but that of a full system cancel, so only it is summed."""
        system = self._system
        if system.capacity >= system.users:
            return _ZERO
        one_more = np.array([system.capacity + 1.0])
        log_speed = system.speed.log(one_more, np.array([system.servers]))[0]
        lost = self._arrivals(system.capacity, math.inf, system.log_intensity - log_speed)
        return lost * Estimate(1.0, float(system.log_load_errors(one_more)[0]))

    @property
    def offered_traffic(self) -> Estimate:
        return self.carried_traffic + self._lost_traffic

    @property
    def call_congestion(self) -> Estimate:
        return (self._lost_traffic / self.offered_traffic).clipped(high=1)

    @cached_property
    def intended_traffic(self) -> Estimate:
        return without_intended_law(self._system) or self._intended.mean(self._intended.present)

    @cached_property
    def _intended_is_within_limits(self) -> bool:
        try:
            _ = self.intended_traffic
        except SolverLimitError:
            return False
        return True

    @property
    def peakedness(self) -> Estimate:
        if not (mean := self.intended_traffic).exists:
            return mean
        return self._intended.mean((self._intended.present - mean.value) ** 2) / mean

    @property
    def traffic_congestion(self) -> Estimate:
        system = self._system
        if not self.intended_traffic.exists:
            return self.intended_traffic
        if system.most_busy == system.intended.most_busy and not system.can_wait:
            return _ZERO
        if system.speed == PowerLaw(1) and math.isinf(min(system.sources, system.users)):
            return self.loss
        shortfall = min(self._shortfalls(), key=lambda each: each.error if each.exists else math.inf)
        share = (shortfall / self.intended_traffic).clipped(-math.inf, 1)
        if share.relative_error < 1e-8:
            return share
        # With a waiting room the two traffics can truly be equal, and then only an absolute error means much.
        return Estimate(share.value, share.error, floor=1.0)

    def _shortfalls(self) -> list[Estimate]:
        """Intended minus carried traffic in two forms. The second does not cancel when loss is rare.

        The second form relies on the two laws being proportional for as long as a server is free.
        """
        actual, intended, servers = self._chain, self._intended, self._system.servers
        direct = self.intended_traffic - self.carried_traffic
        if servers > self._system.sources or math.isinf(servers):
            return [direct]
        idle = actual.mean(servers - actual.present)
        beyond = intended.mean(intended.present - servers) + idle * intended.between(servers + 1)
        if not self._system.waiting_room:
            return [direct, beyond]
        queued = actual.between(servers + 1) * intended.between(0, servers) / actual.between(0, servers)
        return [direct, beyond - idle * queued]
