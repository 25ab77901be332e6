"""The system as the solvers and the simulator all see it: its limits, what can happen, and stability."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.metrics.estimate import Estimate
from qplan.numerics.log_laws import significant_ratios
from qplan.processes.arrivals import Arrivals
from qplan.processes.counts import Count
from qplan.processes.durations import Duration

OVERFLOW, RANDOM_FREE = "overflow", "random-free"

_CRITICAL = 1 - 1e-13  # a load above this is a load of 1 that rounding has moved


def sources_of(arrivals: Arrivals | None) -> float:
    return arrivals.finite_source.sources if arrivals and arrivals.finite_source else math.inf


def attempt_rates(arrivals: Arrivals, busy: Array) -> Floats:
    """The mean arrival rate while this many of the stream's customers are in service."""
    if source := arrivals.finite_source:
        return np.asarray(source.rate * (source.sources - busy), dtype=float)
    return np.full(np.shape(busy), arrivals.rate)


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    servers: float  # infinite when unlimited
    width: int
    units: Count
    service: Duration
    peaked_factor: float
    arrivals: Arrivals | None  # its own, or the routed stream that it shares; None under a table of rates

    @property
    def holding(self) -> float:
        """The mean time for which a customer who is alone holds a server."""
        return self.units.mean * self.service.mean

    def log_departure_rates(self, busy: Floats) -> Floats:
        """The log of the rate at which customers leave with so many busy, averaged over their units left."""
        return (2 - self.peaked_factor) * np.log(busy) - math.log(self.holding)


@dataclass(frozen=True, eq=False)
class System:
    groups: tuple[Group, ...]
    shared_limit: float  # infinite when there is none
    routing: str | None = None
    table: Mapping[tuple[int, ...], Floats] | None = None  # arrival rates, in the reachable states only

    @property
    def routed(self) -> Arrivals | None:
        """The one stream that all groups share."""
        return self.groups[0].arrivals if self.routing else None

    @cached_property
    def servers(self) -> Floats:
        return np.array([group.servers for group in self.groups], dtype=float)

    @cached_property
    def widths(self) -> Integers:
        return np.array([group.width for group in self.groups])

    @cached_property
    def table_states(self) -> Integers:
        return np.array(list(self.table or ()))

    @cached_property
    def table_rates(self) -> Floats:
        return np.array(list((self.table or {}).values()))

    def blocked(self, states: Integers) -> Array:
        """[k, i] tells whether group i can take nobody in state k."""
        spare = self.shared_limit - states @ self.widths
        return np.asarray((states >= self.servers) | (spare[:, None] < self.widths))

    @cached_property
    def ceilings(self) -> Floats:
        """The most customers that each group can hold."""
        if self.table:
            return np.asarray(self.table_states.max(axis=0), dtype=float)
        sources = [sources_of(group.arrivals) for group in self.groups]
        return np.asarray(
            np.minimum(np.minimum(self.servers, sources), np.floor(self.shared_limit / self.widths))
        )

    @property
    def most_busy(self) -> float:
        """The most customers in all groups together, which is found by taking the narrowest first."""
        if self.table:
            return float(self.table_states.sum(axis=1).max())
        most, spare = 0.0, self.shared_limit
        for width, ceiling in sorted(zip(self.widths, self.ceilings, strict=True)):
            count = ceiling
            if math.isfinite(spare):
                count = min(ceiling, spare // width)
                spare -= count * width
            most += count
        return min(most, sources_of(self.routed))

    @property
    def capacity(self) -> float:
        """The most width that can be taken, in the units of the shared limit."""
        return min(self.shared_limit, float(self.widths @ self.servers))

    @property
    def limit_binds(self) -> bool:
        return bool(self.widths @ self.ceilings > self.shared_limit - self.widths.max())

    def can_be_full(self, index: int) -> bool:
        """False only if the group is never full, so that its metric can be exactly zero.

        True does not prove that it can be. The same holds for `can_refuse` and `can_lose`.
        """
        if self.table:
            return bool(self.blocked(self.table_states)[:, index].any())
        return self._can_block(index, self.ceilings)

    def can_refuse(self, index: int) -> bool:
        if self.table:
            return bool((self.blocked(self.table_states) * self.table_rates)[:, index].any())
        most = self.ceilings.copy()
        most[index] = min(most[index], sources_of(self.groups[index].arrivals) - 1)
        return self._can_block(index, most)

    @property
    def can_lose(self) -> bool:
        refusing = map(self.can_refuse, range(len(self.groups)))
        if not self.routed:
            return any(refusing)
        return all(refusing) and (self.limit_binds or sources_of(self.routed) > self.servers.sum())

    def _can_block(self, index: int, most: Floats) -> bool:
        fills = self.servers[index] <= most[index] < math.inf
        return bool(fills or self.widths @ most > self.shared_limit - self.widths[index])

    def highest_rates(self, index: int, busy: Floats) -> Floats:
        """The most that arrives at a group with this many busy, whatever the other groups hold."""
        if arrivals := self.groups[index].arrivals:
            return attempt_rates(arrivals, busy)
        rates = np.zeros(int(self.ceilings[index]) + 1)
        np.maximum.at(rates, self.table_states[:, index], self.table_rates[:, index])
        return np.asarray(rates[busy.astype(int)])

    def log_loads(self, index: int) -> Floats:
        """The log of arrivals over departures with 1, 2, ... busy, for a group at its `highest_rates`.

        The array ends where the rest of the law is negligible.
        """
        group, ceiling = self.groups[index], self.ceilings[index]
        return significant_ratios(
            lambda busy: np.log(self.highest_rates(index, busy - 1)) - group.log_departure_rates(busy),
            ceiling,
            falling_from=1 if group.peaked_factor <= 2 and not self.table else ceiling,
            tail_from=math.inf if math.isfinite(ceiling) else 1,
        )

    @cached_property
    def _load_in_the_limit(self) -> float:
        """The highest load, as the number busy grows without end, of any group that has no limit."""
        loads = [
            group.arrivals.rate * group.holding if group.peaked_factor == 2 else math.inf
            for group, ceiling in zip(self.groups, self.ceilings, strict=True)
            if math.isinf(ceiling) and group.arrivals and group.peaked_factor >= 2
        ]
        return max(loads, default=0.0)

    @property
    def stable(self) -> bool:
        return self._load_in_the_limit < _CRITICAL

    @property
    def overload(self) -> Estimate:
        """The utilization of a system that is not stable."""
        if math.isinf(self._load_in_the_limit):
            return Estimate.infinite("an unlimited group finishes ever less as it fills")
        return Estimate.within(max(self._load_in_the_limit, 1.0), 2 * (1 - _CRITICAL))
