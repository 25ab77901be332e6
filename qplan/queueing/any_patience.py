"""Poisson or finite-source arrivals, exponential service, and patience of any law.

Let c servers finish at the rate μ when all are busy. Let S be the survival function of the patience, and H
its integral. The offered wait is what a request would wait if it never gave up. The flow of those who are let
in with an offered wait of x > 0 is

    g(x) = P(c) μ exp(-μx) Σ_k λ_c λ_(c+1) ... λ_(c+k) H(x)^k / k!,

summed over the numbers k that they can find waiting. P(n) is the chance of n present, and λ_n the arrival
rate with n present. With Poisson arrivals and unlimited room the sum is λ exp(λ H(x)). See Baccelli and
Hébuterne, "On Queues with Impatient Customers", 1981.

The logarithm of g is concave, and g can overflow. So the tables hold g divided by its highest value.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from qplan.core.arrays import EPSILON, Floats
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, CountWithMoments, TabulatedCount
from qplan.numerics.birth_death import log_weights
from qplan.numerics.log_laws import log_sum, log_weight_errors
from qplan.numerics.panels import Panels, nodes_on
from qplan.numerics.power_series import PowerSeries
from qplan.processes.arrivals import Arrivals
from qplan.processes.durations import Duration
from qplan.processes.station import Station
from qplan.queueing.erlang import counts_up_to, poisson_reach
from qplan.queueing.known_tail import KnownTail

_DEPTH = 750.0  # a flow this far below the highest, in logs, underflows
_TOLERANCE = 2e-14  # the relative error of the tables, about a hundred roundings
_NEGLIGIBLE = 1e-25  # the share of the flow that the law of the number present may leave out


class AnyPatience:
    """The station must be first come, first served, and it must be possible to wait there."""

    def __init__(self, arrivals: Arrivals, station: Station, patience: Duration) -> None:
        self._arrivals, self._station, self._patience = arrivals, station, patience
        self._servers = int(station.servers)
        self._room = min(station.capacity, arrivals.most_present) - station.servers
        present = counts_up_to(self._servers, ("servers",))
        finishing = station.work_rate(present) / station.service.mean
        self._draining = float(finishing[-1])
        self._joining = float(arrivals.rate_with(present[-1:])[0])
        if not arrivals.finite_source and self._room > poisson_reach(self._joining * patience.mean):
            self._room = math.inf  # it is never full
        self._lasting = self._survival_table()
        self._offered, log_height, noise = self._concave_table(self._log_offered)
        self._staying = patience.survival(self._offered.nodes)
        self._served = self._offered.times(self._staying)

        # The flow of those who wait and are then served is also μ P(more than c present).
        ratios = np.log(arrivals.rate_with(present - 1) / finishing)
        logs = log_weights(ratios)
        log_unit = logs[-1] + log_height
        log_total = log_sum(np.append(logs, log_unit + math.log(self._served.total / self._draining)))
        self._unit, self._log_all_busy = math.exp(log_unit - log_total), logs[-1] - log_total
        self._below = np.exp(logs - log_total)
        rounding = log_weight_errors(logs, EPSILON * (2 + np.abs(ratios)))[logs > min(logs[-1], 0) - 40].max()
        self.error = float(4 * noise + 2 * min(rounding, 1e-6) + self._offered.error / self._served.total)
        self._at_once = float(self._below[:-1] @ arrivals.rate_with(present - 1))

    def _survival_table(self) -> Panels:
        """The table of S, up to the longest offered wait whose flow does not underflow."""
        end = (self._joining * self._patience.mean + _DEPTH) / self._draining
        if self._joining < self._draining:
            end = min(end, _DEPTH / (self._draining - self._joining))
        end = max(end, 0.0 if math.isinf(self._room) else (4 * self._room + 2 * _DEPTH) / self._draining)
        least = min(self._patience.mean, 1 / self._draining) / 16
        doublings, kinks = least * 2.0 ** np.arange(math.log2(end / least)), self._patience.kinks
        edges = np.unique(np.concatenate([[0.0, end], doublings[doublings < end], kinks[kinks < end]]))
        return Panels.fit(self._patience.survival, edges, _TOLERANCE, EPSILON * least)

    def _series(self, terms: int) -> PowerSeries:
        """The sum in g, over k below `terms`."""
        found = counts_up_to(terms, ("waiting_room",)) - 1
        rates = self._arrivals.rate_with(self._servers + found)
        return PowerSeries(math.log(rates[0]), rates[1:] / found[1:])

    @cached_property
    def _within_room(self) -> PowerSeries:
        return self._series(int(self._room))

    def _log_offered(self, waits: Floats) -> Floats:
        """log(g / P(c)) at these offered waits."""
        lasting = self._lasting.up_to(waits)
        if math.isinf(self._room):
            log_series = math.log(self._joining) + self._joining * lasting
        else:
            log_series = self._within_room.log_sum(lasting)
        return np.asarray(math.log(self._draining) - self._draining * waits + log_series)

    def _concave_table(self, log_function: Callable[[Floats], Floats]) -> tuple[Panels, float, float]:
        """Tabulate a function whose logarithm is concave, and which therefore has one peak.

        Returns the table of the function divided by its highest value, the log of that value, and the table's
        relative error.
        """
        points = self._lasting.edges
        for _ in range(24):
            best = int(np.argmax(log_function(points)))
            peak = points[best]
            points = np.linspace(points[max(best - 1, 0)], points[min(best + 1, len(points) - 1)], 9)
        height = float(log_function(np.array([peak]))[0])
        noise = _TOLERANCE + 16 * EPSILON * (abs(height) + self._draining * peak + _DEPTH)
        edges = np.union1d(self._lasting.edges, [peak])
        table = Panels.fit(
            lambda waits: np.exp(log_function(waits) - height), edges, noise, 1e-290 / self._draining
        )
        return table, height, noise + self._joining * self._lasting.error

    def _flow(self, table: Panels) -> Estimate:
        return Estimate.within(self._unit * table.total, self.error)

    @cached_property
    def admitted(self) -> Estimate:
        return Estimate.within(self._at_once, self.error) + self._flow(self._offered)

    @cached_property
    def served(self) -> Estimate:
        return Estimate.within(self._at_once, self.error) + self._flow(self._served)

    @property
    def waiting(self) -> Estimate:
        """The flow of those who have to wait."""
        return self._flow(self._offered)

    @property
    def giving_up(self) -> Estimate:
        # Rounding hides the few who give up while S is still very near 1.
        hidden = self._flow(self._offered.times(1.0 * (self._offered.nodes > self._patience.minimum)))
        return self._flow(self._offered.times(1 - self._staying)) + Estimate.negligible(
            8 * EPSILON * hidden.value
        )

    def served_within(self, wait: float) -> Estimate:
        early = self._unit * float(self._served.up_to(np.array([wait]))[0])
        return Estimate(
            self._at_once + early, self.error * self.served.value, floor=1e-3 * self.admitted.value
        )

    @cached_property
    def full(self) -> Estimate:
        """The share of time with every place taken."""
        if math.isinf(self._room):
            return Estimate.within(0.0)
        last, room = self._within_room, self._room

        def log_density(waits: Floats) -> Floats:
            lasting = np.maximum(self._lasting.up_to(waits), 1e-300)
            return np.asarray(
                last.log_last(lasting) + np.log(self._draining * lasting / room) - self._draining * waits
            )

        table, log_height, noise = self._concave_table(log_density)
        return Estimate.within(
            math.exp(self._log_all_busy + log_height) * table.total, self.error + 4 * noise
        )

    @property
    def idle(self) -> Estimate:
        return Estimate.within(self._below[0], self.error)

    @cached_property
    def busy(self) -> Estimate:
        """The mean number in service."""
        queued = self._flow(self._served) * (self._servers / self._draining)
        return Estimate.within(self._below @ np.arange(len(self._below)), self.error) + queued

    @cached_property
    def present(self) -> CountLaw:
        return CountWithMoments(self._present_table, lambda: self.busy + self.wait.mean() * self.admitted)

    def _present_table(self) -> CountLaw:
        """μ P(c + k + 1) is the flow of those who find k waiting, and are served."""
        edges, areas = self._served.edges, self._served.areas
        matters = np.flatnonzero(areas > _NEGLIGIBLE * areas.sum())
        # Given the offered wait, the number found waiting is about Poisson, with these standard deviations.
        roots = np.sqrt(self._joining * self._lasting.up_to(edges))
        series = self._series(
            int(min(self._room, poisson_reach(roots[matters[-1] + 1] ** 2 + 1, _NEGLIGIBLE)))
        )
        flows = np.zeros(series.terms)
        for panel in matters:
            parts = np.linspace(
                edges[panel], edges[panel + 1], 2 + int((roots[panel + 1] - roots[panel]) / 2)
            )
            for waits, weights in zip(*nodes_on(parts[:-1], parts[1:]), strict=True):
                series.add_shares(flows, self._lasting.up_to(waits), weights * self._served.at(waits))
        law = np.append(self._below, flows * self._unit / self._draining)
        return TabulatedCount(law, self.error + 1e-12, 1e3 * _NEGLIGIBLE)

    def _moment(self, table: Panels, values: Floats, among: Estimate) -> Estimate:
        return self._flow(table.times(values)) / among

    @cached_property
    def wait(self) -> KnownTail:
        """The wait of all who are let in: the lesser of the offered wait and the patience."""
        offered, lasting = self._offered, self._lasting

        def tail(times: Floats) -> Floats:
            return self._patience.survival(times) * offered.beyond(times) * self._unit / self.admitted.value

        def moment(order: int) -> Estimate:
            given_offered = lasting if order == 1 else lasting.times(2 * lasting.nodes)
            return self._moment(offered, given_offered.up_to(offered.nodes), self.admitted)

        return KnownTail(tail, moment, 3 * self.error, atoms=self._patience.kinks)

    def served_wait_moment(self, order: int) -> Estimate:
        return self._moment(self._served, self._served.nodes**order, self.served)

    @cached_property
    def sojourn(self) -> KnownTail:
        """The wait plus the service of those who are served. The station's pace must be steady."""
        service, table = self._station.service, self._served

        def tail_at(time: float) -> float:
            steps = time - service.mean * np.arange(0, 64, 4)
            edges = np.union1d(steps, table.edges[(table.edges > steps[-1]) & (table.edges < time)])
            edges = np.unique(np.clip(edges, 0, table.edges[-1]))
            waits, weights = nodes_on(edges[:-1], edges[1:])
            in_service = (weights * table.at(waits) * service.survival(np.maximum(time - waits, 0))).sum()
            waited = self._unit * (in_service + table.beyond(np.array([time]))[0])
            return float(self._at_once * math.exp(-time / service.mean) + waited) / self.served.value

        def moment(order: int) -> Estimate:
            across = self.served_wait_moment(1) * (2 * service.mean) if order == 2 else 0.0
            return self.served_wait_moment(order) + across + service.moment(order)

        return KnownTail(np.vectorize(tail_at, otypes=[float]), moment, 3 * self.error, _NEGLIGIBLE)
