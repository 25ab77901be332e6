"""The exact solution of a `queue` with Poisson arrivals and a constant service time on several servers.

`qplan.queueing.constant_service` has the formulas, from Crommelin, "Delay Probability Formulae When the
Holding Times Are Constant", 1932.
"""

from __future__ import annotations

import numpy as np

from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, Law, ShiftedLaw
from qplan.models.queue.exact.base import ExactQueue
from qplan.models.queue.system import System
from qplan.queueing.constant_service import ConstantService
from qplan.queueing.known_tail import KnownTail


def has_constant_service_solution(system: System) -> bool:
    station = system.station
    is_classic = system.arrivals.poisson and system.can_overload and station.is_plain and system.stable
    return is_classic and station.servers > 1 and not station.service.variance


class ConstantServiceSolution(ExactQueue):
    loss = time_congestion = abandonment = Estimate(0.0)

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._queue = ConstantService(
            system.arrivals.rate, int(self._station.servers), self._station.service.mean
        )

    @property
    def method(self) -> str:
        return "Crommelin's chain"

    def is_cheap(self, metric: Metric) -> bool:
        return self._system.reports(metric)

    @property
    def throughput(self) -> Estimate:
        return Estimate.within(self._system.arrivals.rate)

    @property
    def busy(self) -> Estimate:
        return self.throughput * self._station.service.mean

    def _longer_than(self, time: float) -> Estimate:
        return Estimate.chance(
            float(self.wait.survival(np.array([time]))[0]), self.wait.relative, self.wait.absolute
        )

    @property
    def wait_probability(self) -> Estimate:
        return self._longer_than(0.0)

    @property
    def service_level(self) -> Estimate:
        return Estimate(1.0) - self._longer_than(self._system.good_wait())

    @property
    def wait(self) -> KnownTail:
        return self._queue.wait

    @property
    def sojourn(self) -> Law:
        return ShiftedLaw(self.wait, self._station.service.mean)

    @property
    def requests(self) -> CountLaw:
        return self._queue.present

    @property
    def idle_probability(self) -> Estimate:
        return self._queue.idle
