"""The exact solution for patience of any law, where arrivals and service are memoryless.

`qplan.queueing.any_patience` has the formulas, from Baccelli and Hébuterne, "On Queues with Impatient
Customers", 1981.
"""

from __future__ import annotations

import numpy as np

from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, Law
from qplan.models.queue.exact.base import ExactQueue
from qplan.models.queue.system import System
from qplan.queueing.any_patience import AnyPatience
from qplan.queueing.passage import only_the_mean


def has_any_patience_solution(system: System) -> bool:
    """Whether this method applies. Exponential patience is left to the birth-death chain."""
    station, arrivals = system.station, system.arrivals
    memoryless = station.service.order == 1 and (arrivals.poisson or bool(arrivals.finite_source))
    is_general = station.patience is not None and station.patience.order != 1
    return memoryless and is_general and system.can_wait and not arrivals.varies


class AnyPatienceSolution(ExactQueue):
    def __init__(self, system: System) -> None:
        super().__init__(system)
        assert system.station.patience
        self._queue = AnyPatience(system.arrivals, system.station, system.station.patience)

    @property
    def method(self) -> str:
        return "offered wait"

    def is_cheap(self, metric: Metric) -> bool:
        return self._station.is_steady if metric.name == "sojourn" else self._system.reports(metric)

    @property
    def busy(self) -> Estimate:
        return self._queue.busy

    @property
    def throughput(self) -> Estimate:
        return self._queue.served

    @property
    def time_congestion(self) -> Estimate:
        return self._queue.full.clipped(0, 1) if self._system.can_fill else Estimate(0.0)

    @property
    def loss(self) -> Estimate:
        if not self._system.can_lose:
            return Estimate(0.0)
        rate_when_full = self._system.arrivals.rate_with(np.array([self._station.capacity]))[0]
        lost = self._queue.full * float(rate_when_full)
        return lost / (lost + self._queue.admitted)

    def _share_of_admitted(self, flow: Estimate) -> Estimate:
        return (flow / self._queue.admitted).clipped(0, 1)

    @property
    def abandonment(self) -> Estimate:
        return self._share_of_admitted(self._queue.giving_up)

    @property
    def wait_probability(self) -> Estimate:
        return self._share_of_admitted(self._queue.waiting)

    @property
    def service_level(self) -> Estimate:
        return self._share_of_admitted(self._queue.served_within(self._system.good_wait()))

    @property
    def wait(self) -> Law:
        return self._queue.wait

    @property
    def sojourn(self) -> Law:
        if self._station.is_steady:
            return self._queue.sojourn
        mean = self._queue.served_wait_moment(1) + self.busy / self.throughput
        return only_the_mean(mean, "with this law and a slowdown", "use exponential patience", ("patience",))

    @property
    def requests(self) -> CountLaw:
        return self._queue.present

    @property
    def idle_probability(self) -> Estimate:
        return self._queue.idle
