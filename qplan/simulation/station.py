"""Drives the station's event loop: feeds it arrivals and random numbers, and collects its tallies."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qplan.arrays import EPSILON, Array, Floats
from qplan.errors import InputError, LimitError
from qplan.processes.arrivals import Arrivals, MarkovStream
from qplan.processes.bmap import Batches, Bmap
from qplan.processes.counts import Count, constant
from qplan.processes.durations import Duration
from qplan.processes.profiles import Sinusoid
from qplan.simulation import histogram, station_loop as loop
from qplan.simulation.arrivals import ArrivalPath
from qplan.simulation.simulator import Replication
from qplan.simulation.statistics import Tallies

MAX_AT_ONCE = 10_000_000  # servers, sessions or requests present

_DRAWS = 1 << 13
_ARRIVALS_AT_A_TIME = 1 << 14
_LOG_ROWS = 1 << 14
_SMOOTH_INTERVALS = 24
_UNLIMITED = 1 << 62


class SessionLaws(NamedTuple):
    share: float
    requests: Count
    gap: Duration
    linger: Duration
    closed: bool

    def least_hold(self, service: Duration) -> float:
        """The mean time that a token is held if no request has to wait."""
        count = self.requests.mean
        return (count - 1) * self.gap.mean + self.linger.mean + self.closed * count * service.mean


@dataclass(frozen=True, eq=False)
class StationPlan:
    """A station, and the sessions that use it if it has tokens."""

    arrivals: Arrivals
    service: Duration
    servers: int
    waiting_room: int | None
    patience: Duration | None
    good_wait: float = 0.0
    tokens: int = 0
    sessions: tuple[SessionLaws, ...] = ()
    abort: float = 0.0
    queueing: bool = True

    def __post_init__(self) -> None:
        if self.arrivals.varies and self.arrivals.period is None:
            hint = "add a `period`; where there are several, each must divide the longest"
            raise InputError("a long-run answer needs a load that repeats", hint, ("arrivals", "profile"))
        if self.servers > MAX_AT_ONCE:
            raise LimitError(f"{self.servers:,} servers are past the simulator's limit of {MAX_AT_ONCE:,}")

    @property
    def batch_sizes(self) -> list[Count]:
        streams = [stream for stream in self.arrivals.streams if isinstance(stream, MarkovStream)]
        return [batch.size for stream in streams for batch in stream.bmap.batches]

    @cached_property
    def edges(self) -> Floats:
        """The ends of the intervals that are reported on."""
        period = self.arrivals.period
        if period is None:
            return np.array([0.0, math.inf])
        smooth = any(isinstance(stream.profile, Sinusoid) for stream in self.arrivals.streams)
        even = np.linspace(0, period, _SMOOTH_INTERVALS + 1 if smooth else 2)
        return np.union1d(even, self.arrivals.jumps(0, period))

    @property
    def mean_service_factor(self) -> float:
        """Over all arrivals. The midpoint rule is exact for steps, and for a product of two sinusoids."""
        profile = self.arrivals.service_profile
        if profile is None:
            return 1.0
        middles, widths = (self.edges[1:] + self.edges[:-1]) / 2, np.diff(self.edges)
        return float(np.average(profile.service_factor(middles), weights=profile.factor(middles) * widths))

    @cached_property
    def rules(self) -> loop.Rules:
        source, profile = self.arrivals.finite_source, self.arrivals.service_profile
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        smooth = isinstance(profile, Sinusoid)
        return loop.Rules(
            places=_UNLIMITED
            if self.waiting_room is None
            else min(self.servers + self.waiting_room, _UNLIMITED),
            tokens=min(self.tokens, _UNLIMITED),
            sources=min(source.sources, _UNLIMITED) if source else 0,
            impatient=self.patience is not None,
            queueing=self.queueing,
            abort=float(self.abort),
            good_wait=float(self.good_wait),
            class_limits=np.cumsum([kind.share for kind in self.sessions], dtype=float),
            closed=np.array([kind.closed for kind in self.sessions], dtype=bool),
            edges=self.edges,
            service_factors=profile.service_factor(middles)
            if profile and not smooth
            else np.ones(len(middles)),
            service_amplitude=float(profile.service_amplitude) if isinstance(profile, Sinusoid) else 0.0,
        )

    @cached_property
    def candidates(self) -> Arrivals:
        """A finite source runs as Poisson at its full rate, and the loop drops the busy sources' share."""
        source = self.arrivals.finite_source
        if source is None:
            return self.arrivals
        bmap = Bmap.of(np.zeros((1, 1)), [Batches(np.array([[source.base_rate]]), constant(1))])
        return Arrivals((MarkovStream(source.profile, bmap, np.ones(1), modulated=True),))


class _Draws:
    """A buffer of random numbers for each purpose, each from a stream of its own."""

    def __init__(self, plan: StationPlan, replication: Replication) -> None:
        samplers: dict[str, Callable[[np.random.Generator, int], Array]] = {
            "service": plan.service.sample,
            "patience": (plan.patience or constant(0)).sample,
            "chance": lambda rng, size: rng.random(size),
        }
        for index, kind in enumerate(plan.sessions):
            laws: dict[str, Count | Duration] = {
                "requests": kind.requests,
                "gap": kind.gap,
                "linger": kind.linger,
            }
            samplers |= {f"{name} {index}": law.sample for name, law in laws.items()}
        self._sources = [(sample, replication.rng(purpose)) for purpose, sample in samplers.items()]
        self.values = np.empty((len(samplers), _DRAWS))
        self.cursors = np.full(len(samplers) + 1, _DRAWS)

    def refill(self) -> None:
        for row, (sample, rng) in enumerate(self._sources):
            if self.cursors[row] > _DRAWS - loop.SPARE_DRAWS:
                self.values[row], self.cursors[row] = sample(rng, _DRAWS), 0
        self.cursors[-1] = 0


class StationRun:
    """One sample path, from an empty system at time 0."""

    def __init__(self, plan: StationPlan, replication: Replication, logging: bool = False) -> None:
        self._plan, self._replication = plan, replication
        self._arrivals = ArrivalPath(plan.candidates, replication)
        self._draws = _Draws(plan, replication)
        self._state = loop.State(
            clock=np.zeros(4),
            counts=np.zeros(6, dtype=np.int64),
            free=np.zeros((plan.servers, 2)),
            departures=np.zeros((0, 2)),
            agenda=np.zeros((0, 2)),
            sessions=np.zeros((0, 5)),
            time_at_present=np.zeros(1),
            time_at_held=np.zeros(1),
            totals=np.zeros((len(plan.edges) - 1, loop.TOTALS)),
            delays=np.zeros((loop.DELAYS, histogram.SIZE)),
            log=np.zeros((_LOG_ROWS if logging else 0, 5)),
        )

    def _make_room(self) -> None:
        state = self._state
        present, held = state.counts[:2]
        if max(present, held) > MAX_AT_ONCE:
            raise LimitError(f"more than the simulator's limit of {MAX_AT_ONCE:,} were present at once")
        if present == len(state.departures):
            more = present + 64
            state = state._replace(
                departures=_longer(state.departures, more),
                time_at_present=_longer(state.time_at_present, more),
            )
        if held == len(state.agenda):
            more = held + 64
            agenda = _longer(state.agenda, more)
            agenda[held:, 1] = np.arange(held, held + more)
            state = state._replace(
                agenda=agenda,
                sessions=_longer(state.sessions, more),
                time_at_held=_longer(state.time_at_held, more),
            )
        self._state = state

    def stretches(self, end: float) -> Iterator[Floats]:
        """Run on to `end`, yielding the rows that were logged in each short stretch."""
        if end * EPSILON > 1e-3 * self._plan.service.mean and self._plan.queueing:
            message = "the run is longer than the limit of 4e12 service times, which the clock cannot resolve"
            raise LimitError(message, "the load is too light to simulate; an exact method has no such limit")
        step = _ARRIVALS_AT_A_TIME / self._plan.candidates.rate
        while (now := float(self._state.clock[0])) < end:
            stop, status = min(now + step, end), loop.PAUSED
            arrivals, self._state.counts[3] = self._arrivals.until(stop), 0
            while status == loop.PAUSED:
                self._replication.checkpoint()
                self._make_room()
                self._draws.refill()
                draws = self._draws
                status = loop.advance(
                    self._plan.rules, self._state, draws.values, draws.cursors, arrivals, stop
                )
                yield self._state.log[: self._state.counts[5]]
                self._state.counts[5] = 0

    def run_to(self, end: float) -> None:
        for _ in self.stretches(end):
            pass

    def forget(self) -> None:
        """End the warm-up."""
        for tally in (
            self._state.totals,
            self._state.delays,
            self._state.time_at_present,
            self._state.time_at_held,
        ):
            tally[...] = 0

    def tallies(self) -> Tallies:
        state = self._state
        return {
            "totals": state.totals,
            "delays": state.delays,
            "present": np.trim_zeros(state.time_at_present, "b"),
            "held": np.trim_zeros(state.time_at_held, "b"),
        }


def _longer(array: Floats, more: int) -> Floats:
    return np.concatenate([array, np.zeros((more, *array.shape[1:]))])
