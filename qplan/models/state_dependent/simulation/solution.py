"""Metrics from the simulator's tallies, which are kept by the number present."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import LimitError
from qplan.core.findings import Caveat
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import FixedLaw, Law
from qplan.core.result import Notice
from qplan.models.collapse import collapse_notice
from qplan.models.state_dependent.intended import without_intended_law
from qplan.models.state_dependent.metrics import INTENDED_METRICS
from qplan.models.state_dependent.scalability import ScalabilitySolution
from qplan.models.state_dependent.system import System
from qplan.processes.arrivals import Arrivals
from qplan.processes.durations import Duration
from qplan.simulation.blind_spots import BlindSpot, Slots, clumps_of
from qplan.simulation.memory import biased_mean
from qplan.simulation.simulator import SimulatedSolution
from qplan.simulation.statistics import Sample, between

_ZERO = Estimate(0.0)
_UNSEEN_EFFECT = 6.0  # three events could have gone unseen, and each involves two requests


class SimulatedStateDependent(ScalabilitySolution, SimulatedSolution):
    def __init__(
        self, sample: Sample, system: System, arrivals: Arrivals, work: Duration, ran_intended: bool
    ) -> None:
        super().__init__(sample)
        self._system, self._ran_intended = system, ran_intended
        self._arrivals, self._work = arrivals, work
        self.traffic_intensity = system.traffic_intensity
        self.peaked_factor = system.peaked_factor

    @property
    def stable(self) -> bool:
        return self._system.stable

    @property
    def main(self) -> list[str]:
        return ["requests_mean", "throughput", "sojourn_mean"] if self.stable else []

    @cached_property
    def blind_spots(self) -> list[BlindSpot]:
        if not self.stable:
            return []
        system, admitted = self._system, float(self._admitted.sum())
        waiting = system.most_present - system.servers if system.can_wait else 0.0
        servers = Slots(system.servers, self.carried_traffic.value, waiting, self.throughput.value)
        service = BlindSpot.of("service", self._work, admitted, servers, ("sojourn",))
        return [service, *clumps_of(self._arrivals, admitted, servers)]

    def is_cheap(self, metric: Metric) -> bool:
        return self._ran_intended or metric.name not in INTENDED_METRICS

    def notices(self) -> Sequence[Caveat | Notice]:
        point = self._system.collapse_point() if self.stable else None
        if point is None:
            return super().notices()
        share = self._sum("time_at", point + 1).sum() / self._time.sum()
        return [*super().notices(), collapse_notice(point, share, simulated=True)]

    def _sum(self, tally: str, low: float = 0, high: float = math.inf) -> Floats:
        """For each replication, over the states from `low` up to but not including `high`."""
        inside = (self._present >= low) & (self._present < high)
        return np.asarray(self.sample[f"actual {tally}"] @ inside)

    def _area(self, values: Floats) -> Floats:
        return self.sample["actual time_at"] @ values

    @cached_property
    def _present(self) -> Floats:
        return np.arange(self.sample["actual time_at"].shape[1], dtype=float)

    @cached_property
    def _time(self) -> Floats:
        return self._sum("time_at")

    @cached_property
    def _arrived(self) -> Floats:
        return self._sum("seen_at")

    @cached_property
    def _admitted(self) -> Floats:
        return self._sum("seen_at", high=self._system.capacity)

    @cached_property
    def _busy_time(self) -> Floats:
        return self._area(np.minimum(self._present, self._system.servers))

    def _share_when_full(self, tally: str) -> Estimate:
        system = self._system
        if math.isinf(system.capacity) or system.users < system.capacity + (tally != "time_at"):
            return _ZERO
        return self.sample.share(self._sum(tally, self._system.capacity), self._sum(tally), self._arrived)

    @property
    def loss(self) -> Estimate:
        return self._share_when_full("seen_at")

    @property
    def time_congestion(self) -> Estimate:
        return self._share_when_full("time_at")

    @property
    def call_congestion(self) -> Estimate:
        return self._share_when_full("brought_at")

    @property
    def idle_probability(self) -> Estimate:
        return self.sample.share(self._sum("time_at", high=1), self._time, self._arrived)

    @cached_property
    def requests(self) -> Law:
        return self.sample.count_law(self.sample["actual time_at"], self._arrived)

    @property
    def throughput(self) -> Estimate:
        return self.sample.ratio(self._admitted, self._time)

    @property
    def carried_traffic(self) -> Estimate:
        return self.sample.ratio(self._busy_time, self._time)

    @property
    def offered_traffic(self) -> Estimate:
        return self.sample.ratio(self._sum("brought_at"), self._time)

    @property
    def utilization(self) -> Estimate:
        if not self.stable:
            return self._system.overload
        if math.isinf(self._system.servers):
            return _ZERO
        return self.sample.share(self._busy_time, self._system.servers * self._time, self._arrived)

    @property
    def holding_mean(self) -> Estimate:
        return self.sample.ratio(self._busy_time, self._admitted)

    @cached_property
    def sojourn(self) -> Law:
        return self.sample.duration_law(self.sample["actual sojourn"])

    @cached_property
    def wait(self) -> Law:
        return (
            self.sample.duration_law(self.sample["actual wait"], biased_mean(self._work))
            if self._system.can_wait
            else FixedLaw(_ZERO)
        )

    @cached_property
    def _intended_moments(self) -> list[Floats]:
        """The integrals of 1, of the number busy and of its square, in the intended system."""
        if not self._ran_intended:
            raise LimitError("the intended traffic settles too slowly to simulate", "set or lower `sources`")
        time_at = self.sample["intended time_at"]
        return [time_at @ np.arange(time_at.shape[1], dtype=float) ** power for power in range(3)]

    @property
    def intended_traffic(self) -> Estimate:
        if absent := without_intended_law(self._system):
            return absent
        time, busy_time, _ = self._intended_moments
        return self.sample.ratio(busy_time, time)

    @property
    def peakedness(self) -> Estimate:
        if absent := without_intended_law(self._system):
            return absent
        return self._allowing_for_unseen(
            self.sample.estimate(
                lambda time, first, second: second / first - first / time, *self._intended_moments
            )
        )

    @property
    def traffic_congestion(self) -> Estimate:
        system = self._system
        if absent := without_intended_law(system):
            return absent
        if system.most_busy == system.intended.most_busy and not system.can_wait:
            return _ZERO
        _, intended_busy_time, _ = self._intended_moments
        # Both systems ran for the same time, on the same arrivals.
        share = self.sample.estimate(
            lambda carried, intended: 1 - carried / intended,
            self._busy_time,
            intended_busy_time,
            signed=True,
        )
        return self._allowing_for_unseen(share)

    def _allowing_for_unseen(self, estimate: Estimate) -> Estimate:
        """Widen the interval for rare overlaps or losses. If no replication saw one, they agree too well."""
        unseen = _UNSEEN_EFFECT / self.sample["intended seen_at"].sum()
        return between(estimate.value, estimate.bounds[0] - unseen, estimate.bounds[1] + unseen)
