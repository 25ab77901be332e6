"""What the simulations of `queue` and `tokens` have in common: one station of servers."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.engine.layout import Layout
from qplan.engine.rules import Rules, in_no_time
from qplan.processes.arrivals import Arrivals
from qplan.processes.station import Station
from qplan.simulation.blind_spots import BlindSpot, Slots, clumps_of
from qplan.simulation.memory import biased_mean
from qplan.simulation.patterns import server_rules
from qplan.simulation.readings import Pool, StationFacts, StationReadings
from qplan.simulation.solution import ProgramSolution
from qplan.simulation.statistics import Sample

SERVERS = 0  # the station of servers is the first of the layout
MATERIAL = 0.1  # a mean wait below this share of the response time is sharpened only on request
_WITH_SERVICE = ("sojourn", "first_sojourn", "later_sojourn", "session_sojourn", "session_response")


def layout_around(
    station: Station,
    answer_within: float | None,
    overtime: bool,
    overloaded: bool,
    counts_in_system: bool = True,
) -> Layout:
    """A layout with this station, and no steps yet.

    The queue of an `overloaded` one would grow without end, so its requests pass through in no time.
    """
    layout = Layout()
    rules = (
        Rules(math.inf, pace=in_no_time) if overloaded else server_rules(layout, station, "request", overtime)
    )
    layout.station(
        "request", replace(rules, good_wait=answer_within or 0.0, counts_in_system=counts_in_system)
    )
    return layout


class OneStationSolution(StationReadings, ProgramSolution):
    """`most_present` is the bound that the senders put on the number of requests.

    `overloaded` says that the servers cannot keep up, so that their queue was left out of the run.
    """

    sojourn_timers: tuple[str, ...] = ("sojourn",)

    def __init__(
        self, sample: Sample, arrivals: Arrivals, station: Station, most_present: float, overloaded: bool
    ) -> None:
        self.arrivals, self.station, self.overloaded = arrivals, station, overloaded
        self._most_present = min(most_present, station.capacity)
        most_waiting = max(self._most_present - station.servers, 0.0) if station.can_wait else 0.0
        is_limited = math.isfinite(station.capacity)
        facts = StationFacts(
            "request",
            Pool(SERVERS, station.servers, most_waiting, station.patience),
            sojourn_timers=self.sojourn_timers,
            can_wait=most_waiting > 0 or (station.can_wait and sample.has_end),  # a schedule may have fewer
            can_fill=is_limited and most_present >= station.capacity,
            can_refuse=most_present > station.capacity,
            can_give_up=station.patience is not None,
            rare_wait=biased_mean(station.service),
        )
        ProgramSolution.__init__(self, sample)
        StationReadings.__init__(self, sample, facts)

    @property
    def has_log(self) -> bool:
        return self.arrivals.logged is not None

    @property
    def stable(self) -> bool:
        return not self.overloaded

    @property
    def main(self) -> list[str]:
        if not self.stable:
            return ["utilization"]
        names = ["utilization" if math.isfinite(self.station.servers) else "requests_mean", "sojourn_mean"]
        is_material = self.at_door("wait_sum").sum() > MATERIAL * self.at_door("sojourn_sum").sum()
        return [*names, "wait_mean"] if is_material and self.is_waiting_common else names

    @property
    def minor(self) -> list[str]:
        return ["wait_mean"] if self.stable and self.is_waiting_common else []

    @property
    def utilization(self) -> Estimate:
        station = self.station
        if self.overloaded and not station.work_rate_under_backlog:
            return Estimate.infinite("the servers slow down without end as the backlog grows")
        if self.overloaded:
            return self.sample.ratio(self.at_door("work_sum"), self.time * station.work_rate_under_backlog)
        if not station.is_plain:
            return self.occupancy
        if not self.at_door("capacity_time").any():
            return Estimate.undefined("there are no servers")
        return self.sample.ratio(self.at_door("work_sum"), self.at_door("capacity_time"))

    @property
    def occupancy(self) -> Estimate:
        return Estimate(1.0) if self.overloaded and math.isfinite(self.station.servers) else super().occupancy

    # Heavy tails

    @property
    def is_bounded(self) -> bool:
        """Whether something bounds the number of requests present."""
        return math.isfinite(self._most_present)

    @property
    def batch_tail_index(self) -> float:
        """Of the number of requests that arrive together."""
        return min((size.tail_index for size in self.arrivals.batch_sizes), default=math.inf)

    def tail_index(self, metric: Metric) -> float:
        return self.tail_index_of(metric.law)

    def tail_index_of(self, law: str) -> float:
        station, backlog = self.station, math.inf
        if (law == "wait" and not self.known.can_wait) or (law == "requests" and station.loses_requests):
            return math.inf
        if self.known.can_wait:
            backlog = self.wait_tail_index(self.known.servers, station.service.tail_index, self.is_bounded)
        if math.isfinite(station.servers) and not self.is_bounded:
            patience = station.patience.tail_index if station.patience else 0.0
            backlog = min(backlog, self.batch_tail_index - 1 + patience)
        return backlog if law in ("wait", "requests") else min(backlog, station.service.tail_index)

    @cached_property
    def blind_spots(self) -> list[BlindSpot]:
        served = float(self.at_door("served").sum())
        if not self.stable:
            return [BlindSpot.of("service", self.station.service, served)]
        slots = self.slots(self.known.servers)
        service = BlindSpot.of("service", self.station.service, served, slots, _WITH_SERVICE)
        return [service, *self.blind_spots_of_senders(slots)]

    def blind_spots_of_senders(self, servers: Slots) -> list[BlindSpot]:
        return clumps_of(self.arrivals, float(self.offered.sum()), servers)
