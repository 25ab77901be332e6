"""The simulator: plans a run, and feeds the event loop with arrivals and draws.

Rates that depend on the state come from thinning a Poisson stream at the highest rate. The mean rates decide
only how long a run is.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats
from qplan.models.server_groups.exact.states import strides_of
from qplan.models.server_groups.fields import ObservedSpec
from qplan.models.server_groups.simulation import events
from qplan.models.server_groups.simulation.solution import LISTED_UNITS, SimulatedServerGroups
from qplan.models.server_groups.system import OVERFLOW, RANDOM_FREE, System, sources_of
from qplan.numerics.settling import settling_time, warm_up_time
from qplan.processes.arrivals import Arrivals, poisson_arrivals
from qplan.simulation.arrivals import ArrivalPath, memory_of, silent_rate
from qplan.simulation.simulator import Replication, RestartingSimulator
from qplan.simulation.statistics import Sample, Tallies
from qplan.simulation.window import after_warm_up, shortest_run

_CHUNK = 1 << 15  # arrivals between checkpoints
_DRAWS = 1 << 16  # random numbers of each kind that are held at once, over all groups


class ServerGroupsSimulator(RestartingSimulator):
    def __init__(self, pool: System, observed: ObservedSpec | None) -> None:
        self._pool, self._observed = pool, observed
        given = [pool.routed] if pool.routed else [group.arrivals for group in pool.groups if group.arrivals]
        self._sources = np.array([*map(sources_of, given)] or [math.inf], dtype=float)
        self._streams = [poisson_arrivals(each.rate) if each.finite_source else each for each in given]
        if pool.table:
            self._streams = [poisson_arrivals(float(pool.table_rates.sum(axis=1).max()))]
        self._all = Arrivals(sum((each.streams for each in self._streams), ()))

    @cached_property
    def _plan(self) -> tuple[float, float]:
        """The time in which an empty start is forgotten, and the events per unit of time."""
        warm_up, unit_rates = 0.0, []
        for index, group in enumerate(self._pool.groups):
            if not self._pool.ceilings[index]:
                continue
            loads = self._pool.log_loads(index)
            usual = max(int(np.argmax(np.append(0.0, np.cumsum(loads)))), 1)
            rate = float(self._pool.highest_rates(index, np.array([usual - 1.0]))[0])
            holding = group.holding * usual ** (group.peaked_factor - 1)
            units, unit = group.units, group.service
            scv = units.variance / units.mean**2 + unit.variance / unit.mean**2 / units.mean
            tail_index = min(units.tail_index, unit.tail_index)
            warm_up = max(warm_up, warm_up_time(settling_time(loads, 0) / rate, holding, scv, tail_index))
            unit_rates.append(units.mean * min(rate, usual / holding))
        most = self._all.rate * max(group.units.mean for group in self._pool.groups)
        event_rate = self._all.rate + silent_rate(self._all) + min(sum(unit_rates), most)
        return warm_up + 10 * memory_of(self._all), event_rate

    @property
    def shortest(self) -> float:
        if not self._pool.stable:
            return 0.0
        warm_up, event_rate = self._plan
        return shortest_run(warm_up, self._all.period) * event_rate

    def _layout(self) -> events.PoolArrays:
        pool = self._pool
        rule = {None: events.OWN, OVERFLOW: events.OVERFLOW, RANDOM_FREE: events.RANDOM_FREE}[pool.routing]
        strides, codes = np.zeros_like(pool.widths), np.zeros(1, dtype=np.int64)
        thresholds: Floats = np.zeros((1, 1))
        if pool.table:
            rule, strides = events.TABLE, strides_of([int(most) + 1 for most in pool.ceilings])
            codes = pool.table_states @ strides
            thresholds = np.cumsum(pool.table_rates, axis=1) / self._all.rate
        exponents = np.array([1.0 - group.peaked_factor for group in pool.groups])
        widths = pool.widths.astype(float)
        return events.PoolArrays(
            rule,
            pool.servers,
            widths,
            pool.shared_limit,
            exponents,
            self._sources,
            strides,
            codes,
            thresholds,
        )

    def replicate(self, replication: Replication) -> Tallies:
        if not self._pool.stable:
            return {}
        _, event_rate = self._plan
        window = after_warm_up(replication.events / event_rate, self._all.period)
        run = _Run(self._pool, self._layout(), self._streams, replication)
        run.until(window.start)
        counters = run.until(window.end)
        return {name: _trimmed(name, tally) for name, tally in counters._asdict().items()}

    def solution(self, sample: Sample) -> SimulatedServerGroups:
        return SimulatedServerGroups(sample, self._pool, self._observed)


class _Run:
    """One replication, from an empty pool."""

    def __init__(
        self, pool: System, layout: events.PoolArrays, streams: list[Arrivals], replication: Replication
    ) -> None:
        self._pool, self._layout, self._replication = pool, layout, replication
        self._paths = [ArrivalPath(each, replication, f"arrivals {i}") for i, each in enumerate(streams)]
        self._chunk = _CHUNK / sum(each.rate for each in streams)
        self._choices = replication.rng("choices")
        self._rngs = [
            [replication.rng(f"{what} {i}") for what in ("units", "service")] for i in range(len(pool.groups))
        ]
        groups, size = len(pool.groups), max(_DRAWS // len(pool.groups), 2048)
        size = min(size, replication.events)
        self._draws = events.DrawnAhead(
            np.empty((groups, size)),
            np.empty((groups, size)),
            np.full((groups, len(events.DRAW_KINDS)), size),
        )
        self._jobs: Floats = np.empty((0, events.JOB_COLUMNS))
        self._now = 0.0

    def until(self, stop: float) -> events.Counters:
        """Run on until `stop`, and return the tallies of that time alone."""
        groups = len(self._pool.groups)
        counters = events.Counters(
            np.zeros(1),
            np.zeros((groups, 1)),
            np.zeros((groups, LISTED_UNITS + 1)),
            np.zeros((groups, len(events.GROUP_TALLIES))),
            np.zeros(len(events.OVERALL_TALLIES)),
        )
        while self._now < stop:
            candidates = self._candidates(min(stop, self._now + self._chunk))
            most = len(self._jobs) + len(candidates.gaps)
            counters = counters._replace(
                time_at_total=_widened(counters.time_at_total, min(most, self._pool.ceilings.sum())),
                time_at_busy=_widened(counters.time_at_busy, min(most, self._pool.ceilings.max())),
            )
            position = 0
            while position < len(candidates.gaps):
                self._replication.checkpoint()
                self._refill()
                self._jobs, position = events.advance(
                    self._layout, candidates, position, self._draws, self._jobs, counters
                )
        return counters

    def _candidates(self, end: float) -> events.Candidates:
        parts = [path.until(end) for path in self._paths]
        times = np.concatenate(parts)
        order = np.argsort(times, kind="stable")
        streams = np.repeat(np.arange(len(parts)), [*map(len, parts)])[order]
        gaps, self._now = np.diff(times[order], prepend=self._now, append=end), end
        return events.Candidates(gaps, streams, *self._choices.random((2, len(times))))

    def _refill(self) -> None:
        """Replace a group's used draws, once half of its lengths of units are used.

        Its counts of units cannot run out sooner, because each count is used together with a length.
        """
        units, works, used = self._draws
        for index in np.flatnonzero(2 * used[:, events.WORKS_USED] >= works.shape[1]):
            group, (for_units, for_service) = self._pool.groups[index], self._rngs[index]
            units_used, works_used = used[index, events.UNITS_USED], used[index, events.WORKS_USED]
            units[index, :units_used] = group.units.sample(for_units, units_used)
            works[index, :works_used] = group.service.sample(for_service, works_used)
            used[index] = 0


def _widened(tally: Floats, most: float) -> Floats:
    """With a column for every count up to `most`."""
    if most < tally.shape[-1]:
        return tally
    return np.pad(tally, [(0, 0)] * (tally.ndim - 1) + [(0, int(1.25 * most) + 1 - tally.shape[-1])])


def _trimmed(name: str, tally: Array) -> Floats:
    if not name.startswith("time_at"):
        return tally
    used = np.flatnonzero(np.atleast_2d(tally).any(axis=0))
    return tally[..., : used.max(initial=0) + 1].copy()
