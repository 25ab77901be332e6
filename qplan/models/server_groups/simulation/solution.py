"""Metrics from the simulator's tallies."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import LimitError, NoAnswerError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, CountLaw, CountWithMoments, Law
from qplan.models.server_groups.fields import ObservedSpec
from qplan.models.server_groups.fit import GoodnessOfFit
from qplan.models.server_groups.lookup import ZERO, PoolSolution
from qplan.models.server_groups.remaining import infinite_moment
from qplan.models.server_groups.simulation import events
from qplan.models.server_groups.system import System
from qplan.simulation.blind_spots import BlindSpot, Slots, clumps_of
from qplan.simulation.simulator import SimulatedSolution
from qplan.simulation.statistics import Sample

LISTED_UNITS = 1 << 14  # the units left are tallied one by one below this


class SimulatedServerGroups(PoolSolution, SimulatedSolution):
    def __init__(self, sample: Sample, pool: System, observed: ObservedSpec | None) -> None:
        super().__init__(sample)
        self.pool, self._observed = pool, observed

    @property
    def main(self) -> list[str]:
        return ["busy_mean", "throughput"] if self.stable else []

    @cached_property
    def blind_spots(self) -> list[BlindSpot]:
        spots = []
        for index, group in enumerate(self.pool.groups if self.stable else ()):
            admitted = float(self._by_group(events.ADMITTED)[:, index].sum())
            busy = self.group_busy(index).mean().value if admitted else 0.0
            servers = Slots(group.servers, busy)
            spots += [
                BlindSpot.of("service", group.service, admitted * group.units.mean, servers),
                BlindSpot.of("units", group.units, admitted, servers),
                *(clumps_of(group.arrivals, admitted, servers) if group.arrivals else ()),
            ]
        return spots

    def joint(self, first: str, second: str) -> Floats:
        raise NoAnswerError("a simulation of this model gives no joint law", "leave out --joint")

    @cached_property
    def _time(self) -> Floats:
        return np.asarray(self.sample["time_at_total"].sum(axis=1))

    @property
    def _arrived(self) -> Floats:
        return self.sample["overall"][:, events.ARRIVED]

    def _by_group(self, tally: int) -> Floats:
        return self.sample["by_group"][:, :, tally]

    def group_loss(self, index: int) -> Estimate:
        if not self.pool.can_refuse(index):
            return ZERO
        return self.sample.share(
            self._by_group(events.REFUSED)[:, index], self._by_group(events.TRIED)[:, index]
        )

    def group_time_congestion(self, index: int) -> Estimate:
        if not self.pool.can_be_full(index):
            return ZERO
        return self.sample.share(self._by_group(events.TIME_FULL)[:, index], self._time, self._arrived)

    def group_busy(self, index: int) -> Law:
        return self.sample.count_law(self.sample["time_at_busy"][:, index], self._arrived)

    def group_remaining_units(self, index: int) -> Law:
        units = self.pool.groups[index].units
        time, first, second = (
            self._by_group(tally)[:, index]
            for tally in (events.UNIT_TIME, events.UNIT_SUM, events.UNIT_SQUARES)
        )
        if not time.any():
            return AbsentLaw("the group was never in use in the simulation")

        def table() -> CountLaw:
            weights = self.sample["time_at_units"][:, index]
            if weights[:, LISTED_UNITS:].any():
                message = f"a simulation lists the units left only up to the limit of {LISTED_UNITS:,}"
                raise LimitError(message, "ask for the mean or the deviation")
            law = self.sample.count_law(weights, self._by_group(events.ADMITTED)[:, index])
            assert isinstance(law, CountLaw)
            return law

        def deviation(time: Floats, first: Floats, second: Floats) -> Floats:
            return np.sqrt(np.maximum(second / time - (first / time) ** 2, 0.0))

        return CountWithMoments(
            table,
            lambda: infinite_moment(units, 1) or self.sample.ratio(first, time),
            lambda: infinite_moment(units, 2) or self.sample.estimate(deviation, time, first, second),
        )

    @property
    def loss(self) -> Estimate:
        lost = self.sample["overall"][:, events.LOST]
        return self.sample.share(lost, self._arrived) if self.pool.can_lose else ZERO

    @property
    def throughput(self) -> Estimate:
        return self.sample.ratio(self._by_group(events.ADMITTED).sum(axis=1), self._time)

    @property
    def utilization(self) -> Estimate:
        if not self.stable:
            return self.pool.overload
        if math.isinf(self.pool.capacity):
            return ZERO
        time_at = self.sample["time_at_busy"]
        taken = time_at @ np.arange(time_at.shape[2]) @ self.pool.widths
        return self.sample.share(taken, self.pool.capacity * self._time, self._arrived)

    @cached_property
    def busy(self) -> Law:
        return self.sample.count_law(self.sample["time_at_total"], self._arrived)

    @property
    def idle_probability(self) -> Estimate:
        return self.sample.share(self.sample["time_at_total"][:, 0], self._time, self._arrived)

    @property
    def offered_traffic(self) -> Estimate:
        holdings = np.array([group.holding for group in self.pool.groups])
        if not self.pool.routed:
            return self.sample.ratio(self._by_group(events.TRIED) @ holdings, self._time)
        admitted = self._by_group(events.ADMITTED)
        return self.sample.estimate(
            lambda work, served, arrived, time: work / served * arrived / time,
            admitted @ holdings,
            admitted.sum(axis=1),
            self._arrived,
            self._time,
        )

    @cached_property
    def fit(self) -> GoodnessOfFit:
        assert self._observed
        time_at = self.sample["time_at_total"]
        return GoodnessOfFit(
            self._observed, self.pool, time_at.sum(axis=0), lambda each: self.sample.estimate(each, time_at)
        )
