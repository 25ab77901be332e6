"""The one reader: the metrics of a station or of some flows, from the engine's tallies.

A model says what it knows in advance, such as that nobody can be refused. Such a share is then exactly zero.
Any other that a run never saw is only bounded.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, FixedLaw, Law
from qplan.engine.rules import Rules
from qplan.processes.durations import Duration
from qplan.simulation.blind_spots import Slots
from qplan.simulation.statistics import Sample

ZERO = Estimate(0.0)
NEVER_WAITS = FixedLaw(ZERO)
_PLAIN_SERVERS = Rules(math.inf)
_COMMON = 0.02  # the share of requests that must wait, for the mean wait to be worth a long run


@dataclass(frozen=True)
class Pool:
    """Servers or tokens, with their line. Counts are for one replica."""

    station: int  # in the layout
    count: float
    most_waiting: float = 0.0
    patience: Duration | None = None
    copies: int = 1


@dataclass(frozen=True)
class StationFacts:
    """A visit takes a token at the `gate`, if there is one, and may then use the `servers`."""

    name: str  # as in the layout
    servers: Pool
    gate: Pool | None = None
    sojourn_timers: Sequence[str] = ()
    can_wait: bool = False
    can_fill: bool = False
    can_refuse: bool = False
    can_give_up: bool = False
    can_waste: bool = False
    rare_wait: float = math.inf  # a bound on the mean of a wait that a run never saw
    rules: Rules = _PLAIN_SERVERS  # of its servers, where those may have cores or a CPU limit
    hour: float = 3600.0  # in the unit of time


class Readings:
    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    def total(self, name: str, *columns: int) -> Floats:
        """A tally for each batch, summed over the intervals and over these stations or flows."""
        return np.asarray(self.sample[name][:, :, columns].sum(axis=(1, 2)))

    @cached_property
    def time(self) -> Floats:
        return self.total("time", 0)

    def _share(
        self, is_possible: bool, part: Floats, whole: Floats, trials: Floats | None = None
    ) -> Estimate:
        return self.sample.share(part, whole, trials) if is_possible or part.any() else ZERO


class StationReadings(Readings):
    def __init__(self, sample: Sample, facts: StationFacts) -> None:
        super().__init__(sample)
        self.known = facts
        self._door = (facts.gate or facts.servers).station  # where visits are counted
        self._lines = {self._door, facts.servers.station}

    def at_door(self, name: str) -> Floats:
        return self.total(name, self._door)

    def in_lines(self, name: str) -> Floats:
        return self.total(name, *self._lines)

    @cached_property
    def offered(self) -> Floats:
        return self.at_door("admitted") + self.at_door("refused")

    @cached_property
    def let_in(self) -> Floats:
        return self.offered - self.in_lines("refused")

    def busy(self, pool: Pool) -> float:
        """The mean number of one replica's servers or tokens that are in use."""
        return float(self.total("busy_time", pool.station).sum()) / self._replica_time(pool)

    def _replica_time(self, pool: Pool) -> float:
        """If none was ever open, that of one."""
        return float(self.total("replica_time", pool.station).sum() or self.time.sum())

    def _occupancy(self, pool: Pool | None, busy: str = "busy_time") -> Estimate:
        if pool is None or math.isinf(pool.count):
            return ZERO
        if not (staffed := self.total("server_time", pool.station)).any():
            return Estimate.undefined("there are no servers")
        return self._share(False, self.total(busy, pool.station), staffed, self.offered)

    @property
    def occupancy(self) -> Estimate:
        """Servers that stand still under a CPU limit are not busy. Workers are, even when off their cores."""
        rules = self.known.rules
        may_stand_still = math.isfinite(rules.cpu_limit) and math.isinf(rules.cores)
        return self._occupancy(self.known.servers, "cpu_time" if may_stand_still else "busy_time")

    @property
    def cpu(self) -> Estimate:
        station = self.known.servers.station
        used = self.total("cpu_time" if self.known.rules.meters_cpu else "busy_time", station)
        return self.sample.ratio(used, self.total("replica_time", station)) if used.any() else ZERO

    @property
    def throttled(self) -> Estimate:
        rules, station = self.known.rules, self.known.servers.station
        periods = self.total("replica_time", station) / rules.cpu_period
        can_run_out = rules.cpu_limit < min(rules.count, rules.cores)
        return self._share(can_run_out, self.total("throttled_periods", station), periods)

    @property
    def replicas_mean(self) -> Estimate:
        return self.sample.ratio(self.at_door("paid_time"), self.time)

    @property
    def replicas_ready(self) -> Estimate:
        return self.sample.ratio(self.at_door("replica_time"), self.time)

    @property
    def replica_hours(self) -> Estimate:
        return self.sample.ratio(self.at_door("paid_time"), self.sample["days"] * self.known.hour)

    @property
    def replicas_peak(self) -> Estimate:
        return self.sample.ratio(self.sample["peaks"][:, self._door], self.sample["days"])

    @property
    def token_occupancy(self) -> Estimate:
        return self._occupancy(self.known.gate)

    @property
    def throughput(self) -> Estimate:
        return self.sample.ratio(self.at_door("served"), self.time)

    @property
    def loss(self) -> Estimate:
        return self._share(self.known.can_refuse, self.in_lines("refused"), self.offered)

    @property
    def time_congestion(self) -> Estimate:
        return self._share(self.known.can_fill, self.at_door("full_time"), self.time, self.offered)

    @property
    def abandonment(self) -> Estimate:
        return self._share(
            self.known.can_wait and self.known.can_give_up, self.in_lines("gave_up"), self.let_in
        )

    @property
    def wait_probability(self) -> Estimate:
        return self._share(self.known.can_wait, self.at_door("waited"), self.let_in)

    @property
    def share_in_time(self) -> Estimate:
        return (
            self.sample.share(self.at_door("in_time"), self.let_in) if self.known.can_wait else Estimate(1.0)
        )

    @property
    def wasted(self) -> Estimate:
        wasted, work = (self.total(name, self.known.servers.station) for name in ("work_wasted", "work_sum"))
        return self.sample.share(wasted, work, self.offered) if self.known.can_waste else ZERO

    @property
    def idle_probability(self) -> Estimate:
        return self.sample.share(self.sample.idle_time(self._door), self.time, self.offered)

    @cached_property
    def requests(self) -> Law:
        return self.sample.present_law(self._door, self.offered)

    @cached_property
    def wait(self) -> Law:
        if not self.known.can_wait:
            return NEVER_WAITS
        return self.sample.timer_law([f"{self.known.name} wait"], self.known.rare_wait)

    @cached_property
    def sojourn(self) -> Law:
        if not self.known.sojourn_timers:
            return AbsentLaw("no step visits the station")
        return self.sample.timer_law(self.known.sojourn_timers)

    @property
    def is_waiting_common(self) -> bool:
        return bool(self.in_lines("waited").sum() > _COMMON * self.offered.sum())

    def slots(self, pool: Pool) -> Slots:
        """The servers or the tokens of one replica, as the run found them."""
        limit = self.known.rules.cpu_limit if pool is self.known.servers else math.inf
        if math.isinf(count := min(pool.count, limit)):
            return Slots()
        time = self._replica_time(pool)
        if self.sample.has_end and pool.copies == 1:  # the count may follow a schedule
            count = max(float(self.total("server_time", pool.station).sum()) / time, 1.0)
        busy, rate = self.busy(pool), float(self.offered.sum()) / time
        if limit < pool.count:  # it acts as a whole number of slower servers
            count = math.ceil(limit)
            busy = count * self.cpu.value / limit
        most_waiting = min(pool.most_waiting, rate * pool.patience.mean if pool.patience else math.inf)
        present = float(self.total("present_time", pool.station).sum()) / time
        return Slots(count, busy, most_waiting, rate, max(1 - busy / present, 0.0) if present else 1.0)

    def wait_tail_index(self, pool: Pool, holding: float, is_bounded: bool) -> float:
        """Moments of the wait from this order on are infinite, given that order for the time in a slot.

        A long wait takes so many long holders at once that the other slots cannot keep up (Scheller-Wolf and
        Vesilo, "Structural Interpretation and Derivation of Necessary and Sufficient Conditions for Delay
        Moments in FIFO Multiserver Queues", 2006).
        """
        if math.isinf(holding):
            return math.inf
        if pool.patience:
            return (holding - 1) * pool.count + is_bounded + pool.patience.tail_index
        stalled = pool.count if is_bounded else max(1, pool.count - int(self.busy(pool)))
        return (holding - 1) * stalled + is_bounded


@dataclass(frozen=True)
class FlowFacts:
    flow: int  # in the layout
    timer: str  # of its response times
    can_fail: bool = False
    retries: bool = False
    has_deadline: bool = False


class FlowReadings(Readings):
    """Of the requests of these flows together."""

    def __init__(self, sample: Sample, flows: Sequence[FlowFacts]) -> None:
        super().__init__(sample)
        self._flows, self._columns = flows, [each.flow for each in flows]

    def _ended(self, columns: Sequence[int]) -> Floats:
        return self.total("answered", *columns) + self.total("failed", *columns)

    @cached_property
    def sojourn(self) -> Law:
        return self.sample.timer_law([each.timer for each in self._flows])

    @property
    def throughput(self) -> Estimate:
        return self.sample.ratio(self.total("answered", *self._columns), self.time)

    @property
    def failure(self) -> Estimate:
        can_fail = any(each.can_fail for each in self._flows)
        return self._share(can_fail, self.total("failed", *self._columns), self._ended(self._columns))

    @property
    def attempts_mean(self) -> Estimate:
        if not any(each.retries for each in self._flows):
            return Estimate(1.0)
        ended = self._ended(self._columns)
        estimate = self.sample.ratio(self.total("attempts", *self._columns), ended)
        if estimate.value > 1 + 1e-12 or self.sample.is_exact or not estimate.exists:
            return estimate
        unseen = self.sample.unseen_share(float(ended.sum()))
        return Estimate(1.0, unseen, interval=(1.0, 1 + unseen))

    @property
    def service_level(self) -> Estimate:
        """Over the flows that have a time to answer within."""
        columns = [each.flow for each in self._flows if each.has_deadline]
        return self.sample.share(self.total("answered_in_time", *columns), self._ended(columns))
