"""The simulated metrics that `tokens` and `queue` have in common."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import FixedLaw, Law
from qplan.core.metrics.solution import Solution
from qplan.core.result import Notice
from qplan.processes.durations import Duration
from qplan.processes.station import Station
from qplan.simulation.blind_spots import BlindSpot, Slots, clumps_of
from qplan.simulation.memory import biased_mean
from qplan.simulation.replay.plain import METHOD
from qplan.simulation.simulator import SimulatedSolution
from qplan.simulation.sources import TaskSource
from qplan.simulation.station_simulator import SERVERS
from qplan.simulation.statistics import Sample

NEVER_WAITS = FixedLaw(Estimate(0.0))

_WITH_SERVICE = ("sojourn", "first_sojourn", "later_sojourn", "session_sojourn", "session_response")
_COMMON = 0.02  # the share of requests that must wait, for the mean wait to be worth a long run
MATERIAL = 0.1  # a mean wait below this share of the response time is sharpened only on request


def wait_tail_index(
    holding: float, slots: float, busy: float, bounded: bool, patience: Duration | None
) -> float:
    """Moments of a wait from this order on are infinite, given that order for the time in a slot.

    A long wait takes so many long holders at once that the other slots cannot keep up (Scheller-Wolf and
    Vesilo, "Structural Interpretation and Derivation of Necessary and Sufficient Conditions for Delay Moments
    in FIFO Multiserver Queues", 2006).
    """
    stalled = slots if bounded or patience else max(1, slots - int(busy))
    return (holding - 1) * stalled + bounded + (patience.tail_index if patience else 0.0)


class StationSolution(SimulatedSolution):
    """`overloaded` says that the servers cannot keep up, so that their queue was left out of the run."""

    def __init__(self, sample: Sample, station: Station, source: TaskSource, overloaded: bool) -> None:
        super().__init__(sample)
        self.station, self.source, self.overloaded = station, source, overloaded

    @property
    @abstractmethod
    def most_present(self) -> float:
        """The bound that the senders put on the number of requests."""

    @property
    @abstractmethod
    def sojourn(self) -> Law: ...

    def total(self, name: str, station: int = SERVERS) -> Floats:
        """One of the engine's totals, summed over the intervals: a value for each batch."""
        return np.asarray(self.sample[name][:, :, station].sum(axis=1))

    def offered(self, station: int = SERVERS) -> Floats:
        return self.total("admitted", station) + self.total("refused", station)

    def is_waiting_common(self, station: int = SERVERS) -> bool:
        return bool(self.total("waited", station).sum() > _COMMON * self.total("admitted", station).sum())

    @property
    def stable(self) -> bool:
        return not self.overloaded

    @property
    def main(self) -> list[str]:
        if not self.stable:
            return ["utilization"]
        load = "utilization" if math.isfinite(self.station.servers) else "requests_mean"
        is_material = self.total("wait_sum").sum() > MATERIAL * self.total("sojourn_sum").sum()
        return [load, "sojourn_mean", *(["wait_mean"] if is_material and self.is_waiting_common() else [])]

    @property
    def minor(self) -> list[str]:
        return ["wait_mean"] if self.stable and self.is_waiting_common() else []

    @property
    def is_bounded(self) -> bool:
        """Whether something bounds the number of requests present."""
        return math.isfinite(min(self.station.capacity, self.most_present))

    @property
    def _backlog_tail_index(self) -> float:
        """The tail index of the wait; or, on shared servers, of the time that others add to a request."""
        station = self.station
        index = math.inf
        if self.wait is not NEVER_WAITS:
            busy = float(np.nan_to_num(self.utilization.value)) * station.servers
            index = wait_tail_index(
                station.service.tail_index, station.servers, busy, self.is_bounded, station.patience
            )
        if not self.is_bounded and math.isfinite(station.servers):
            extra = station.patience.tail_index if station.patience else 0.0
            index = min([index, *(size - 1 + extra for size in self.batch_tail_indices)])
        return index

    @property
    def batch_tail_indices(self) -> list[float]:
        """The tail indices of the numbers of requests that arrive together."""
        return [size.tail_index for size in self.source.batch_sizes]

    def tail_index(self, law: str) -> float:
        """Moments of this law from this order on are infinite."""
        if law == "wait" and self.wait is NEVER_WAITS:
            return math.inf
        if law == "requests":
            return math.inf if self.station.loses_requests else self._backlog_tail_index
        index = self._backlog_tail_index
        return index if law == "wait" else min(index, self.station.service.tail_index)

    @cached_property
    def blind_spots(self) -> list[BlindSpot]:
        station, served = self.station, float(self.total("served").sum())
        if not self.stable:
            return [BlindSpot.of("service", station.service, served)]
        room = min(self.most_present, station.capacity) - station.servers if station.can_wait else 0.0
        slots = self.slots_found(SERVERS, station.servers, station.patience)
        slots = replace(slots, most_waiting=min(slots.most_waiting, room))
        if room <= 0:  # a long request then holds nobody up
            slots = replace(
                slots, most_waiting=0.0, count=station.servers if station.loses_requests else math.inf
            )
        return [
            BlindSpot.of("service", station.service, served, slots, _WITH_SERVICE),
            *self.other_blind_spots(slots),
        ]

    def slots_found(self, station: int, count: float, patience: Duration | None) -> Slots:
        time = float(self.total("time").sum())
        rate = float(self.offered(station).sum()) / time
        busy = float(self.total("busy_time", station).sum()) / time
        if self.sample.has_end and math.isfinite(count):
            count = max(float(self.total("server_time", station).sum()) / time, 1.0)
        return Slots(count, busy, rate * patience.mean if patience else math.inf, rate)

    def other_blind_spots(self, servers: Slots) -> list[BlindSpot]:
        return clumps_of(self.source.arrivals, float(self.offered().sum()), servers)

    @property
    def doubtful_tail_index(self) -> float:
        """From this order on, moments of any law may be infinite, though they need not be."""
        return math.inf

    @property
    def method(self) -> str:
        return METHOD if self.source.arrivals.logged else super().method

    def estimate(self, metric: Metric) -> Estimate:
        """A log is finite, and is seen whole: no rare value of it is missed, and no moment is infinite."""
        return Solution.estimate(self, metric) if self.source.arrivals.logged else super().estimate(metric)

    def measured(self, metric: Metric) -> Estimate:
        order = {"mean": 1, "std": 2}.get(metric.statistic, int(metric.name == "session_request_time"))
        index = self.tail_index(metric.law or "sojourn") if order else math.inf
        if index <= order and not self.sample.has_end:
            return Estimate.infinite("a heavy tail among the inputs makes it so")
        estimate = super().measured(metric)
        if min(index, self.doubtful_tail_index) <= 2 * order and not estimate.notice:
            message = "the interval is likely too narrow, because of a heavy tail among the inputs"
            return replace(estimate, notice=Notice("heavy-tail", message))
        return estimate

    @property
    def utilization(self) -> Estimate:
        station = self.station
        if self.overloaded and not station.work_rate_under_backlog:
            return Estimate.infinite("the servers slow down without end as the backlog grows")
        if station.is_plain and self.sample.has_end:
            return self._over_servers(self.sample.ratio, "work_sum", "capacity_time")
        if self.overloaded or station.is_plain:
            return self.sample.ratio(
                self.total("work_sum"), self.total("time") * station.work_rate_under_backlog
            )
        return self.occupancy

    @property
    def occupancy(self) -> Estimate:
        if math.isinf(self.station.servers) or self.overloaded:
            return Estimate(float(math.isfinite(self.station.servers)))
        return self._over_servers(
            partial(self.sample.share, trials=self.offered()), "busy_time", "server_time"
        )

    def _over_servers(
        self, divide: Callable[[Floats, Floats], Estimate], used: str, offered: str
    ) -> Estimate:
        if not self.total(offered).any():
            return Estimate.undefined("there are no servers")
        return divide(self.total(used), self.total(offered))

    @property
    def throughput(self) -> Estimate:
        return self.sample.ratio(self.total("served"), self.total("time"))

    @property
    def idle_probability(self) -> Estimate:
        # The last station is that of the tokens, if any. A session is one chance to find the system idle,
        # however many requests it has.
        chances = self.offered(self.sample["time"].shape[2] - 1)
        return self.sample.share(self.sample.idle_time(SERVERS), self.total("time"), chances)

    @cached_property
    def requests(self) -> Law:
        return self.sample.present_law(SERVERS, self.offered())

    def timer_law(self, *timers: str, rare_length: float = math.inf) -> Law:
        return self.sample.timer_law(timers, rare_length)

    @cached_property
    def wait(self) -> Law:
        can_wait = self.station.can_wait and (self.most_present > self.station.servers or self.sample.has_end)
        return (
            self.timer_law("request wait", rare_length=biased_mean(self.station.service))
            if can_wait
            else NEVER_WAITS
        )
