"""Sample paths of one stream's customers through the servers."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.compiled import compiled
from qplan.core.errors import LimitError
from qplan.models.infinite_server.ages import Ages
from qplan.models.infinite_server.system import System
from qplan.processes.arrivals import (
    Arrivals,
    FiniteSource,
    MarkovStream,
    ScheduledStream,
    Stream,
    poisson_arrivals,
)
from qplan.simulation.arrivals import ArrivalPath, memory_of, silent_rate
from qplan.simulation.simulator import Replication

MAX_SIMULATED_SOURCES = 10_000_000

ARRIVALS, DEPARTURES = range(2)  # the rows of `moves`, which has a column for each time of the series

_CHUNK = 1 << 16  # customers between checkpoints
_UNSEEN_LOAD = 1e-4  # the share of the load that may have come before the warm-up
_UNSEEN_PAIRS = 1e-4  # the same, of pairs of customers who came together
_MEMORIES = 10  # multiples of the arrivals' memory, after which their start is forgotten


@compiled
def _mark(times: Floats, starts: Floats, ends: Floats, moves: Integers) -> None:
    """Count each arrival and each departure at the first of `times` that is not before it."""
    seen = np.searchsorted(times, starts[0]) if len(starts) else 0
    for customer in range(len(starts)):
        while seen < len(times) and times[seen] < starts[customer]:
            seen += 1
        gone = seen
        if seen < len(times) and times[seen] < ends[customer]:
            gone = np.searchsorted(times, ends[customer])
        moves[ARRIVALS, seen] += 1
        moves[DEPARTURES, gone] += 1


@compiled
def _keep_idle(sources: Integers, idle_from: Floats, starts: Floats, ends: Floats) -> None:
    """Cancel each call whose source is still busy, by setting its end to NaN."""
    for call in range(len(starts)):
        if idle_from[sources[call]] <= starts[call]:
            idle_from[sources[call]] = ends[call]
        else:
            ends[call] = math.nan


class StreamPlan:
    """What to simulate of one stream. For a periodic start, a path begins `warm_up` before time 0.

    The customers who came earlier still are so sparse that they are drawn as Poisson counts, with the means
    `earlier_means`.
    """

    def __init__(self, stream: Stream, system: System) -> None:
        self.service, self.times, self.profile = system.service, system.times, stream.profile
        self.sources = stream.sources if isinstance(stream, FiniteSource) else 0
        if self.sources > MAX_SIMULATED_SOURCES:
            message = f"there are {self.sources:,} sources, past the limit of {MAX_SIMULATED_SOURCES:,}"
            raise LimitError(message, "use poisson arrivals", ("arrivals", "sources"))
        self.arrivals = Arrivals((_simulated(stream, system.periodic),))
        nobody: Floats = np.zeros(0)
        self.warm_up, self.earlier_means = self._plan_warm_up(stream) if system.periodic else (0.0, nobody)
        # A path's own clock cannot be negative, so it is ahead by whole cycles.
        period = self.arrivals.period
        self.ahead = period * math.ceil(self.warm_up / period) if period else self.warm_up
        self.begin, self.end = max(self.ahead - self.warm_up, 0.0), self.ahead + float(self.times[-1])
        pieces = stream.pieces if isinstance(stream, ScheduledStream) else (stream,)
        rate = max(piece.base_rate for piece in pieces) + silent_rate(self.arrivals)
        span = np.array([self.begin, self.end])
        self.events = rate * float(np.ptp(self.profile.integral(span) if self.profile else span))
        self.chunk = _CHUNK / (rate * (self.profile.peak if self.profile else 1.0))

    def _plan_warm_up(self, stream: Stream) -> tuple[float, Floats]:
        """The length of the warm-up, and the mean number of earlier customers who leave in each step.

        The last entry is for those who stay past the horizon.
        """
        ages, mean = Ages(self.service, math.inf), self.service.mean
        factors, rates = np.ones(1), np.array([stream.base_rate])
        if self.profile:
            times, shares = self.profile.cycle()
            factors = np.maximum(self.profile.service_factor(times), 1e-12)
            rates = stream.base_rate * shares * self.profile.factor(times)
        warm_up = ages.reach(_UNSEEN_LOAD * mean)
        if isinstance(stream, FiniteSource):
            # Sources that start together stay in step for as long as their cycles are regular.
            regularity = (mean + 1 / stream.rate) ** 2 / (self.service.variance + stream.rate**-2)
            warm_up, rates = warm_up + mean * max(_MEMORIES, regularity / 2), 0 * rates
        else:
            warm_up = min(
                warm_up, max(ages.reach_of_pairs(_UNSEEN_PAIRS), _MEMORIES * memory_of(self.arrivals))
            )
        warm_up *= float(factors.max())
        if isinstance(stream, ScheduledStream):
            warm_up += _MEMORIES * memory_of(self.arrivals)
        if math.isinf(warm_up):
            raise LimitError(
                "the service law's tail is too long for any warm-up", "use `start: empty`", ("service",)
            )
        staying = sum(
            r * f * ages.remaining((warm_up + self.times) / f) for r, f in zip(rates, factors, strict=True)
        )
        return warm_up, np.maximum(-np.diff(staying, prepend=np.max(staying), append=0.0), 0.0)


def _simulated(stream: Stream, periodic: bool) -> Stream:
    """The stream to draw from. A finite source calls as if all were idle; `_keep_idle` thins the calls."""
    if isinstance(stream, FiniteSource):
        return poisson_arrivals(stream.base_rate, stream.profile).streams[0]
    if periodic and isinstance(stream, MarkovStream):
        return replace(stream, initial=stream.bmap.stationary)
    return stream


class StreamPaths:
    def __init__(self, plan: StreamPlan, replication: Replication, name: str) -> None:
        self._plan, self._replication = plan, replication
        self._arrivals = ArrivalPath(plan.arrivals, replication, name)
        self._rng = replication.rng(f"{name} service")

    def add_path(self, moves: Integers) -> None:
        """Add one new path's arrivals and departures. The last column is for those after the horizon."""
        plan = self._plan
        self._arrivals.restart(plan.begin)
        idle_from = np.full(plan.sources, -math.inf)
        chunks = math.ceil((plan.end - plan.begin) / plan.chunk)
        for chunk in range(1, chunks + 1):
            self._replication.checkpoint()
            clock = self._arrivals.until(plan.begin + (plan.end - plan.begin) * chunk / chunks)
            service = plan.service.sample(self._rng, len(clock))
            if plan.profile and plan.profile.scales_service:
                service = service * plan.profile.service_factor(clock)
            starts = clock - plan.ahead
            ends = starts + service
            if plan.sources:
                _keep_idle(self._rng.integers(plan.sources, size=len(clock)), idle_from, starts, ends)
                starts, ends = starts[~np.isnan(ends)], ends[~np.isnan(ends)]
            _mark(plan.times, starts, ends, moves)
        if plan.warm_up:
            leaving = self._rng.poisson(plan.earlier_means)
            moves[ARRIVALS, 0] += leaving.sum()
            moves[DEPARTURES] += leaving
