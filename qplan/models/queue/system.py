"""The system as the solvers and the simulator all see it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from qplan.core.errors import InputError
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.over_time import staff_for
from qplan.processes.arrivals import Arrivals
from qplan.processes.crowding import Crowding, crowding_at
from qplan.processes.retries import Retry
from qplan.processes.station import Station, is_overload


@dataclass(frozen=True, eq=False)
class System:
    arrivals: Arrivals
    station: Station
    answer_within: float | None
    shrinkage: float | None
    retry: Retry | None = None
    backlog: int = 0

    @property
    def can_overload(self) -> bool:
        all_get_served = not self.station.loses_requests or bool(self.retry and self.retry.is_endless)
        return all_get_served and not self.arrivals.finite_source

    @property
    def can_fill(self) -> bool:
        return math.isfinite(self.station.capacity) and self.most_at_once >= self.station.capacity

    @property
    def can_lose(self) -> bool:
        return self.most_at_once > self.station.capacity

    @property
    def most_present(self) -> float:
        return min(self.station.capacity, self.most_at_once)

    @property
    def can_wait(self) -> bool:
        return self.most_present > self.station.slots

    @property
    def offered_load(self) -> float:
        """The work that arrives, over the work that the servers do under a backlog."""
        return self.station.load(self.arrivals.rate)

    @property
    def stable(self) -> bool:
        return not (self.can_overload and is_overload(self.offered_load, self.clockwork))

    @property
    def clockwork(self) -> bool:
        return self.arrivals.clockwork and not self.station.service.variance

    @property
    def most_at_once(self) -> float:
        """The bound that the arrivals put on the number present.

        Evenly spaced arrivals with a constant service time never pile up, unless they overload the servers.
        """
        is_even = self.clockwork and len(self.arrivals.streams) == 1 and not self.arrivals.varies
        if (
            not is_even
            or self.backlog
            or self.station.slowdowns
            or is_overload(self.offered_load, clockwork=True)
        ):
            return self.arrivals.most_present
        return math.ceil(self.arrivals.rate * self.station.service.mean * (1 - 1e-14))

    @cached_property
    def crowding(self) -> Crowding:
        return crowding_at(self.station, self.arrivals.rate_with, self.arrivals.most_present)

    @property
    def tipping_point(self) -> int | None:
        return self.crowding.tipping_point if self.station.slowdowns and self.stable else None

    @property
    def staff(self) -> Estimate:
        if math.isinf(self.station.servers):
            return Estimate.infinite("the servers are unlimited")
        return Estimate(float(staff_for(self.station.servers, 1 - (self.shrinkage or 0.0))))

    def require_answer_within(self) -> None:
        if self.answer_within is None:
            raise InputError("service_level needs this field", "add `answer_within: 20s`", ("answer_within",))

    def good_wait(self) -> float:
        self.require_answer_within()
        assert self.answer_within is not None
        return self.answer_within

    def reports(self, metric: Metric) -> bool:
        """Whether a usual metric means anything for this queue."""
        given = {"service_level": self.answer_within, "staff": self.shrinkage}
        return given.get(metric.name, 0) is not None
