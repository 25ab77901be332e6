"""The exact solution of a `queue` whose patience, if it has any, is exponential."""

from __future__ import annotations

import math
from functools import cached_property

from qplan.core.errors import NoExactMethodError
from qplan.core.findings import Finding
from qplan.core.findings.omissions import PercentilesOnRequest
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, CountWithMoments
from qplan.core.metrics.solution import Solution
from qplan.models.queue.exact.any_patience import AnyPatienceSolution, has_any_patience_solution
from qplan.models.queue.exact.base import ExactQueue
from qplan.models.queue.exact.constant_service import ConstantServiceSolution, has_constant_service_solution
from qplan.models.queue.exact.stations import Bounded, bounded_station
from qplan.models.queue.system import System
from qplan.queueing.delay import Delay, no_delay
from qplan.queueing.erlang import ErlangC
from qplan.queueing.open_queue import OpenQueue
from qplan.queueing.passage import TaggedDelay
from qplan.queueing.solved import SolvedStation
from qplan.queueing.traffic import MarkedTraffic


def exact_solution(system: System) -> Solution:
    if system.retry:
        raise NoExactMethodError("those who retry make the arrivals depend on the past", path=("retry",))
    system.arrivals.require_steady()
    if has_constant_service_solution(system):
        return ConstantServiceSolution(system)
    return (AnyPatienceSolution if has_any_patience_solution(system) else QueueSolution)(system)


class QueueSolution(ExactQueue):
    _method = "flow balance"  # until a metric needs the station solved

    @property
    def method(self) -> str:
        return self._method

    @property
    def _is_bounded(self) -> bool:
        """Whether it is solved as a finite chain, which for an unlimited line is cut off far out."""
        system, station = self._system, self._station
        is_open = system.can_overload and station.is_plain
        return not is_open or (station.servers > 1 and not system.arrivals.single)

    @cached_property
    def _bounded(self) -> Bounded:
        bounded = bounded_station(self._system)
        if self._is_bounded:
            self._method = bounded.station.method
        return bounded

    @cached_property
    def _open(self) -> OpenQueue:
        traffic = MarkedTraffic.of(self._system.arrivals.steady())
        return OpenQueue(traffic, int(self._station.servers), self._station.service, ("arrivals",))

    @cached_property
    def _solved(self) -> SolvedStation:
        solved = self._solve()
        self._method = solved.method
        return solved

    def _solve(self) -> SolvedStation:
        system, station = self._system, self._station
        if self._is_bounded:
            return self._bounded.station
        if system.arrivals.poisson and station.service.order == 1:
            return ErlangC(system.arrivals.rate, int(station.servers), 1 / station.service.mean)
        return self._open.station

    @property
    def _is_undisturbed(self) -> bool:
        """Whether every request is let in and takes just its own service time, whatever the arrivals."""
        station = self._station
        return station.is_steady and math.isinf(station.servers) and not self._system.arrivals.finite_source

    def is_cheap(self, metric: Metric) -> bool:
        if (metric.law or metric.name) == "sojourn" and metric.statistic != "mean":
            return self.sojourn.is_quick
        if metric.statistic == "percentile" or metric.name == "wait":
            return self.wait.is_quick
        if self._is_undisturbed and metric.name in ("idle_probability", "requests"):
            return self._system.arrivals.poisson
        return self._system.reports(metric)

    @cached_property
    def _admitted(self) -> Estimate:
        if self._system.can_overload:
            return Estimate.within(self._system.arrivals.rate)
        return self._bounded.station.admitted()

    @property
    def throughput(self) -> Estimate:
        return self._admitted * self._solved.served_share if self._station.patience else self._admitted

    @property
    def busy(self) -> Estimate:
        if self._station.slowdowns:
            return self._bounded.station.mean_up_to(self._station.servers)
        return self.throughput * self._station.service.mean

    @property
    def loss(self) -> Estimate:
        if not self._system.can_lose:
            return Estimate(0.0)
        lost = Estimate.within(self._bounded.lost, self._bounded.station.error)
        return lost / (lost + self._admitted)

    @property
    def time_congestion(self) -> Estimate:
        if not self._system.can_fill:
            return Estimate(0.0)
        return Estimate.within(self._bounded.station.masses[-1], self._bounded.station.error)

    @property
    def abandonment(self) -> Estimate:
        if self._station.patience is None or not self._system.can_wait:
            return Estimate(0.0)
        return (self.wait.mean() / self._station.patience.mean).clipped(0, 1)

    @property
    def wait_probability(self) -> Estimate:
        return self.wait.positive

    @property
    def service_level(self) -> Estimate:
        good_wait = self._system.good_wait()
        if not self._system.can_wait:
            return Estimate(1.0)
        late = self._solved.wait_of_served.exceeds(good_wait)
        if late.error == 0 and self._solved.served_share.error == 0:
            return Estimate(1.0)
        level = self._solved.served_share * (Estimate(1.0) - late)
        return Estimate(level.value, level.error, floor=1e-3).clipped(0, 1)

    @property
    def wait(self) -> Delay:
        return self._solved.wait() if self._system.can_wait else no_delay(self._station.service.mean)

    @cached_property
    def sojourn(self) -> Delay | TaggedDelay:
        station = self._station
        if not station.is_steady:
            return self._bounded.paced_sojourn()
        return (self._solved.wait_of_served if self._system.can_wait else self.wait).then(station.service)

    @cached_property
    def requests(self) -> CountLaw:
        if self._is_undisturbed:
            return CountWithMoments(lambda: self._solved.present, lambda: self.busy)
        if self._is_bounded or isinstance(self._solved, ErlangC):
            return self._solved.present
        if self._system.arrivals.single:
            return self._open.present
        return CountWithMoments(lambda: self._bounded.station.present, self._solved.present.mean)

    @property
    def idle_probability(self) -> Estimate:
        return self._solved.idle

    def findings(self) -> list[Finding]:
        left_out = self.stable and self._station.sharing and not self.sojourn.is_quick
        return [*super().findings(), PercentilesOnRequest()] if left_out else super().findings()
