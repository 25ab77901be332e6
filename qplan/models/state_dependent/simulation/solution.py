"""The metrics of `state-dependent`, from the engine's tallies."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import LimitError
from qplan.core.findings import Finding
from qplan.core.findings.stations import CollapsedMode
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.models.state_dependent.intended import without_intended_law
from qplan.models.state_dependent.metrics import INTENDED_METRICS
from qplan.models.state_dependent.scalability import ScalabilitySolution
from qplan.models.state_dependent.system import System
from qplan.processes.arrivals import Arrivals
from qplan.processes.durations import Duration
from qplan.simulation.blind_spots import BlindSpot, clumps_of
from qplan.simulation.memory import biased_mean
from qplan.simulation.readings import ZERO, Pool, StationFacts, StationReadings
from qplan.simulation.solution import ProgramSolution
from qplan.simulation.statistics import Sample, between

_ACTUAL, _INTENDED = 0, 1  # the stations of the layout
_UNSEEN_EFFECT = 6.0  # three events could have gone unseen, and each involves two requests


class SimulatedStateDependent(ScalabilitySolution, StationReadings, ProgramSolution):
    has_log = False

    def __init__(
        self, system: System, arrivals: Arrivals, work: Duration, ran_intended: bool, sample: Sample
    ) -> None:
        facts = StationFacts(
            "request",
            Pool(_ACTUAL, system.servers, system.most_present - system.servers if system.can_wait else 0.0),
            sojourn_timers=["request sojourn"],
            can_wait=system.can_wait,
            can_fill=math.isfinite(system.capacity) and system.users >= system.capacity,
            can_refuse=system.users > system.capacity,
            rare_wait=biased_mean(work),
        )
        ProgramSolution.__init__(self, sample)
        StationReadings.__init__(self, sample, facts)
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
        admitted, servers = float(self.let_in.sum()), self.slots(self.known.servers)
        service = BlindSpot.of("service", self._work, admitted, servers, ("sojourn",))
        return [service, *clumps_of(self._arrivals, admitted, servers)]

    def tail_index(self, metric: Metric) -> float:
        """The speed follows the backlog, so no formula says which moments are infinite."""
        return math.inf

    def is_cheap(self, metric: Metric) -> bool:
        return self._ran_intended or metric.name not in INTENDED_METRICS

    def caveats(self) -> list[Finding]:
        point = self._system.collapse_point() if self.stable else None
        if point is None:
            return super().caveats()
        share = self.sample["time_at"][:, _ACTUAL, point + 1 :].sum() / self.time.sum()
        return [*super().caveats(), CollapsedMode(point, share, is_simulated=True)]

    @cached_property
    def _brought(self) -> Floats:
        """Batch × number present: the time in service that those who arrived then would have taken."""
        seen = self.sample["seen_at"][:, _ACTUAL]
        return np.asarray(seen * self._work.mean / self._system.pace(np.arange(1.0, seen.shape[1] + 1)))

    @property
    def call_congestion(self) -> Estimate:
        if not self.known.can_refuse:
            return ZERO
        when_full = self._brought[:, int(self._system.capacity) :].sum(axis=1)
        return self.sample.share(when_full, self._brought.sum(axis=1), self.offered)

    @property
    def carried_traffic(self) -> Estimate:
        return self.sample.ratio(self.at_door("busy_time"), self.time)

    @property
    def offered_traffic(self) -> Estimate:
        return self.sample.ratio(self._brought.sum(axis=1), self.time)

    @property
    def utilization(self) -> Estimate:
        return self.occupancy if self.stable else self._system.overload

    @property
    def holding_mean(self) -> Estimate:
        return self.sample.ratio(self.at_door("busy_time"), self.let_in)

    @cached_property
    def _intended_moments(self) -> list[Floats]:
        """The integrals of 1, of the number busy and of its square, in the intended system."""
        if not self._ran_intended:
            raise LimitError("the intended traffic settles too slowly to simulate", "set or lower `sources`")
        time_at = self.sample["time_at"][:, _INTENDED]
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
            return ZERO
        _, intended_busy_time, _ = self._intended_moments
        # Both systems ran for the same time, on the same arrivals.
        share = self.sample.estimate(
            lambda carried, intended: 1 - carried / intended,
            self.at_door("busy_time"),
            intended_busy_time,
            signed=True,
        )
        return self._allowing_for_unseen(share)

    def _allowing_for_unseen(self, estimate: Estimate) -> Estimate:
        """Widen the interval for rare overlaps or losses. If no replication saw one, they agree too well."""
        unseen = _UNSEEN_EFFECT / self.sample["seen_at"][:, _INTENDED].sum()
        return between(estimate.value, estimate.bounds[0] - unseen, estimate.bounds[1] + unseen)
