"""Arrival processes."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import FieldPath, InputError, NoExactMethodError, SolverLimitError
from qplan.core.fields.types import MAX_MATRIX_ORDER
from qplan.processes.bmap import BatchMoves, Bmap
from qplan.processes.counts import Count, batch_of_batches, constant
from qplan.processes.durations import Duration
from qplan.processes.logged import LoggedArrivals
from qplan.processes.profiles import Forecast, Profile, Steps

_ONE = constant(1)


@dataclass(frozen=True, eq=False)
class Stream(ABC):
    """One independent stream, whose intensity a `profile` may vary in time."""

    profile: Profile | None

    @property
    @abstractmethod
    def base_rate(self) -> float:
        """Customers per unit of time, in the long run, where the profile's factor is 1."""

    @abstractmethod
    def scaled(self, factor: float) -> Stream:
        """The same stream with `factor` times the mean rate."""

    def in_batches(self, size: Count) -> Stream:
        """The same stream with a batch in place of each customer."""
        hint = "in a network, give `users` a step with several requests in `parallel`"
        raise InputError("each of these sources has one request at a time", hint)

    @property
    def batch_sizes(self) -> list[Count]:
        """The law of each kind of batch. A customer who comes alone is a batch of one."""
        return [_ONE]

    @property
    def periods(self) -> list[float | None]:
        """The period of each part of the stream that varies in time; None for a part that never repeats."""
        return [self.profile.period] if self.profile else []


@dataclass(frozen=True, eq=False)
class MarkovStream(Stream):
    """A BMAP that starts in its phases with the chances `initial`.

    Scaling a `modulated` stream changes only its arrival rates. Scaling any other speeds up its phases too.
    """

    bmap: Bmap
    initial: Floats
    modulated: bool

    @property
    def base_rate(self) -> float:
        return self.bmap.rate

    @property
    def batch_sizes(self) -> list[Count]:
        return [batch.size for batch in self.bmap.batches]

    def in_batches(self, size: Count) -> MarkovStream:
        return replace(self, bmap=self.bmap.in_batches(size))

    def scaled(self, factor: float) -> MarkovStream:
        return replace(
            self, bmap=self.bmap.intensified(factor) if self.modulated else self.bmap.sped_up(factor)
        )


@dataclass(frozen=True, eq=False)
class ScheduledStream(Stream):
    """A BMAP that has its own matrices in each interval. The phase carries over from one to the next."""

    steps: Steps
    pieces: tuple[MarkovStream, ...]
    initial: Floats

    @property
    def base_rate(self) -> float:
        """The mean rate, as if each interval were long enough for the phase to settle."""
        return float(self.steps.shares @ [piece.base_rate for piece in self.pieces])

    @property
    def batch_sizes(self) -> list[Count]:
        return [size for piece in self.pieces for size in piece.batch_sizes]

    def in_batches(self, size: Count) -> ScheduledStream:
        return replace(self, pieces=tuple(piece.in_batches(size) for piece in self.pieces))

    @property
    def periods(self) -> list[float | None]:
        return [self.steps.period]

    def scaled(self, factor: float) -> ScheduledStream:
        return replace(self, pieces=tuple(piece.scaled(factor) for piece in self.pieces))

    def at(self, time: float) -> Bmap:
        return self.pieces[int(self.steps.index(time))].bmap


@dataclass(frozen=True, eq=False)
class RenewalStream(Stream):
    """Independent gaps, each divided by `speed`, from a law that is not phase-type."""

    gap: Duration
    speed: float = 1.0
    batch: Count = _ONE  # that comes after each gap

    @property
    def base_rate(self) -> float:
        return self.speed / self.gap.mean * self.batch.mean

    @property
    def batch_sizes(self) -> list[Count]:
        return [self.batch]

    def in_batches(self, size: Count) -> RenewalStream:
        return replace(self, batch=batch_of_batches(self.batch, size))

    def scaled(self, factor: float) -> RenewalStream:
        return replace(self, speed=self.speed * factor)


@dataclass(frozen=True, eq=False)
class FiniteSource(Stream):
    """Each of `sources` customers arrives at `rate` whenever it is not in the system."""

    sources: int
    rate: float

    @property
    def base_rate(self) -> float:
        """The rate while every source is idle."""
        return self.sources * self.rate

    def scaled(self, factor: float) -> FiniteSource:
        return replace(self, rate=self.rate * factor)


@dataclass(frozen=True, eq=False)
class LogStream(Stream):
    """The requests of a log, once through."""

    source: LoggedArrivals

    @property
    def base_rate(self) -> float:
        return len(self.source.recording.times) / self.source.recording.span

    def scaled(self, factor: float) -> LogStream:
        return replace(self, source=self.source.scaled(factor))


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Everything that arrives: one stream, or the sum of several independent ones."""

    streams: tuple[Stream, ...]

    @property
    def rate(self) -> float:
        """Customers per unit of time, in the long run."""
        return sum(s.base_rate * (s.profile.mean if s.profile else 1.0) for s in self.streams)

    @property
    def batch_sizes(self) -> list[Count]:
        return [size for stream in self.streams for size in stream.batch_sizes]

    @property
    def single(self) -> bool:
        """Whether customers always come one at a time."""
        return all(size.mean == 1 for size in self.batch_sizes)

    @property
    def varies(self) -> bool:
        """Whether the process itself changes over time."""
        return any(stream.periods for stream in self.streams)

    @property
    def period(self) -> float | None:
        """The length of the cycle in which everything repeats, if there is one."""
        periods = [period for stream in self.streams for period in stream.periods]
        known = [period for period in periods if period]
        if not known or len(known) < len(periods):
            return None
        longest = max(known)
        return longest if all(math.isclose(longest / p, round(longest / p)) for p in known) else None

    @property
    def service_profile(self) -> Profile | None:
        """The profile that also scales service times. All streams share it."""
        profile = self.streams[0].profile
        return profile if profile and profile.scales_service else None

    @cached_property
    def mean_service_factor(self) -> float:
        """The mean factor on the service times, over all arrivals in the long run."""
        profile = self.service_profile
        if profile is None:
            return 1.0
        times, shares = profile.cycle()
        weights = profile.factor(times) * shares
        return float(np.average(profile.service_factor(times), weights=weights)) if weights.any() else 1.0

    @property
    def finite_source(self) -> FiniteSource | None:
        """The finite source, if the arrivals are one. It is never part of a sum."""
        return self.streams[0] if isinstance(self.streams[0], FiniteSource) else None

    @property
    def forecast(self) -> Forecast | None:
        """The forecast, if the arrivals are one. It is never part of a sum."""
        profile = self.streams[0].profile
        return profile if isinstance(profile, Forecast) else None

    def for_service(self, mean: float) -> Arrivals:
        """Where a forecast gives mean service times, they become factors on a service of this mean."""
        if self.forecast is None:
            return self
        return Arrivals((replace(self.streams[0], profile=self.forecast.for_service(mean)),))

    def in_batches(self, size: Count) -> Arrivals:
        return Arrivals(tuple(stream.in_batches(size) for stream in self.streams))

    def scaled(self, factor: float) -> Arrivals:
        return Arrivals(tuple(stream.scaled(factor) for stream in self.streams))

    @property
    def logged(self) -> LoggedArrivals | None:
        """The log, if the arrivals come from one. It is never part of a sum."""
        return self.streams[0].source if isinstance(self.streams[0], LogStream) else None

    @property
    def is_paced_log(self) -> bool:
        """Whether they come from a log whose clients wait for each answer."""
        return self.logged is not None and self.logged.recording.thinks is not None

    @property
    def poisson(self) -> bool:
        """Whether this is a steady Poisson stream of single customers."""
        return not self.varies and all(isinstance(s, MarkovStream) and s.bmap.poisson for s in self.streams)

    @property
    def has_constant_gaps(self) -> bool:
        return all(isinstance(s, RenewalStream) and not s.gap.variance for s in self.streams)

    @property
    def clockwork(self) -> bool:
        """Whether every stream has constant gaps, and no batches."""
        return self.has_constant_gaps and self.single

    def rate_with(self, present: Floats) -> Floats:
        """The mean rate while this many are in the system. Only a finite source depends on that."""
        if source := self.finite_source:
            return (source.sources - present) * (self.rate / source.sources)
        return np.full(len(present), self.rate)

    @property
    def most_present(self) -> float:
        return self.finite_source.sources if self.finite_source else math.inf

    def jumps(self, start: float, end: float) -> Floats:
        """The times strictly between two others at which the process changes abruptly."""
        found = [s.profile.jumps(start, end) for s in self.streams if s.profile]
        found += [s.steps.jumps(start, end) for s in self.streams if isinstance(s, ScheduledStream)]
        return np.unique(np.concatenate([np.empty(0), *found]))

    def require_steady(self, path: FieldPath = ("arrivals",)) -> None:
        if self.varies:
            hint = "remove the profile, or solve each interval as a steady state with --rows"
            raise NoExactMethodError(
                "load that varies in time has no exact steady state", hint, (*path, "profile")
            )

    def require_markov(self, path: FieldPath = ("arrivals",)) -> None:
        """Raises NoExactMethodError, blaming `path`, unless the process is one BMAP within the limit."""
        self.require_steady(path)
        parts = [stream.bmap for stream in self.streams if isinstance(stream, MarkovStream)]
        if len(parts) < len(self.streams):
            hint = "use erlang, hyperexponential or phase-type gaps"
            raise NoExactMethodError("these arrivals have no Markov description", hint, path)
        if (order := math.prod(part.order for part in parts)) > MAX_MATRIX_ORDER:
            message = f"the streams have {order:,} phases together, past the limit of {MAX_MATRIX_ORDER}"
            raise SolverLimitError(message, "merge the smaller streams into one Poisson stream", path)

    def steady(self, path: FieldPath = ("arrivals",)) -> Bmap:
        """The process as one BMAP."""
        self.require_markov(path)
        return self._merged

    @cached_property
    def _merged(self) -> Bmap:
        return reduce(Bmap.beside, [s.bmap for s in self.streams if isinstance(s, MarkovStream)])


def poisson_arrivals(rate: float, profile: Profile | None = None) -> Arrivals:
    bmap = Bmap.of(np.zeros((1, 1)), [BatchMoves(np.array([[rate]]), _ONE)])
    return Arrivals((MarkovStream(profile, bmap, np.ones(1), modulated=True),))
