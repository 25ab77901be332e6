"""Sample paths of arrival processes, handed out one stretch of time after another."""

from __future__ import annotations

import math
from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.compiled import compiled
from qplan.core.errors import LimitError
from qplan.processes.arrivals import Arrivals, MarkovStream, RenewalStream, ScheduledStream, Stream
from qplan.processes.durations import exponential
from qplan.processes.profiles import Steps
from qplan.simulation.simulator import Replication

MAX_AT_ONCE = 50_000_000  # customers in one stretch, which only an enormous batch passes

_BLOCK = 1 << 15  # arrivals that are drawn at a time
_STEPS_BETWEEN_CHECKPOINTS = 1 << 22
_ALWAYS = Steps(np.zeros(1), None)


@compiled
def _walk(
    rng: np.random.Generator,
    now: float,
    phase: int,
    end: float,
    thresholds: Floats,
    times: Floats,
    kinds: Integers,
) -> tuple[float, int, int]:
    """Walks a BMAP until `end`, or until the buffers `times` and `kinds` are full.

    Row i of `thresholds` has the cumulative rates out of phase i. Column k × order + j leads to phase j:
    silently if k is 0, or else with a batch of kind k - 1. Returns the time, the phase and the count of
    batches.
    """
    order = len(thresholds)
    count = 0
    for _ in range(_STEPS_BETWEEN_CHECKPOINTS):
        total = thresholds[phase, -1]
        now += rng.standard_exponential() / total if total > 0 else math.inf
        if now >= end:
            return end, phase, count
        pick = rng.random() * total
        column = 0
        while thresholds[phase, column] <= pick and column < thresholds.shape[1] - 1:
            column += 1
        phase = column % order
        if column >= order:
            times[count], kinds[count] = now, column // order - 1
            count += 1
            if count == len(times):
                break
    return now, phase, count


class _MarkovPath:
    def __init__(self, stream: MarkovStream | ScheduledStream, replication: Replication, name: str) -> None:
        self._replication = replication
        self._rng = replication.rng(name)
        self._profile = stream.profile
        # A profile must not change the pace of a modulated stream's phases. So arrivals are made at the
        # profile's peak rate, and thinned (Lewis and Shedler, "Simulation of Nonhomogeneous Poisson Processes
        # by Thinning", 1979).
        self._thinned = isinstance(stream, MarkovStream) and stream.modulated and stream.bmap.order > 1
        if isinstance(stream, ScheduledStream):
            self._steps, self._pieces = stream.steps, [piece.bmap for piece in stream.pieces]
        else:
            boost = self._profile.peak if self._profile and self._thinned else 1.0
            self._steps, self._pieces = _ALWAYS, [stream.scaled(boost).bmap]
        self._thresholds = [
            np.cumsum(np.hstack([np.maximum(bmap.silent, 0), *(b.rates for b in bmap.batches)]), axis=1)
            for bmap in self._pieces
        ]
        self._initial = np.cumsum(stream.initial)[:-1]
        self._buffers = np.empty(_BLOCK), np.empty(_BLOCK, dtype=np.int64)
        self.restart()

    def _own_clock(self, time: float) -> float:
        return float(self._profile.integral(time)) if self._profile and not self._thinned else time

    def restart(self, time: float = 0.0) -> None:
        self._phase = int(self._initial.searchsorted(self._rng.random(), side="right"))
        self._now = self._own_clock(time)

    def fork(self, rng: np.random.Generator, phase: int | None) -> Self:
        other = copy(self)
        other._rng, other._phase = rng, self._phase if phase is None else phase
        return other

    def until(self, end: float) -> Floats:
        own_end = self._own_clock(end)
        found: list[Floats] = [np.empty(0)]
        for stop in (*self._steps.jumps(self._now, own_end), own_end):
            piece = int(self._steps.index((self._now + stop) / 2))
            while self._now < stop:
                self._replication.checkpoint()
                self._now, self._phase, count = _walk(
                    self._rng, self._now, self._phase, stop, self._thresholds[piece], *self._buffers
                )
                found.append(self._customers(piece, self._buffers[0][:count], self._buffers[1][:count]))
        return np.asarray(np.minimum(np.concatenate(found), end))

    def _customers(self, piece: int, times: Floats, kinds: Integers) -> Floats:
        if self._profile and self._thinned:
            kept = self._rng.random(len(times)) * self._profile.peak < self._profile.factor(times)
            times, kinds = times[kept], kinds[kept]
        elif self._profile:
            times = self._profile.inverse(times)
        if self._pieces[piece].single:
            return times.copy()
        sizes = np.empty(len(times), dtype=np.int64)
        for kind, batches in enumerate(self._pieces[piece].batches):
            sizes[kinds == kind] = batches.size.sample(self._rng, int((kinds == kind).sum()))
        return _in_batches(times, sizes)


def _in_batches(times: Floats, sizes: Integers) -> Floats:
    if sizes.sum() > MAX_AT_ONCE:
        raise LimitError(f"batches brought more than the limit of {MAX_AT_ONCE:,} customers at once")
    return np.repeat(times, sizes)


class _RenewalPath:
    def __init__(self, stream: RenewalStream, replication: Replication, name: str) -> None:
        self._stream, self._replication = stream, replication
        self._rng = replication.rng(name)
        self._opening_gaps = None if stream.gap.order == 1 else np.cumsum(self._gaps(_BLOCK))
        self.restart()

    def _own_clock(self, time: float) -> float:
        return float(self._stream.profile.integral(time)) if self._stream.profile else time

    def restart(self, time: float = 0.0) -> None:
        """Starts at a random point in a long row of gaps, so that the path is stationary from the start."""
        if self._opening_gaps is None:  # an exponential gap has no memory
            first = self._gaps(1)
        else:
            start = self._rng.random() * self._opening_gaps[-1]
            first = self._opening_gaps[[self._opening_gaps.searchsorted(start)]] - start
        self._now = self._own_clock(time)
        self._pending = first + self._now

    def fork(self, rng: np.random.Generator, phase: int | None) -> Self:
        other = copy(self)
        other._rng = rng
        other._pending = self._now + other._gaps(1) if self._opening_gaps is None else self._pending[:1]
        return other

    def _gaps(self, size: int) -> Floats:
        return self._stream.gap.sample(self._rng, size) / self._stream.speed

    def until(self, end: float) -> Floats:
        profile, batch, own_end = self._stream.profile, self._stream.batch, self._own_clock(end)
        while self._pending[-1] < own_end:
            self._replication.checkpoint()
            size = int(min((own_end - self._pending[-1]) * self._stream.base_rate / batch.mean, _BLOCK)) + 16
            self._pending = np.append(self._pending, self._pending[-1] + np.cumsum(self._gaps(size)))
        count = self._pending.searchsorted(own_end)
        times, self._pending, self._now = self._pending[:count], self._pending[count:], own_end
        times = np.minimum(profile.inverse(times), end) if profile else times
        return times if batch.mean == 1 else _in_batches(times, batch.sample(self._rng, len(times)))


class ArrivalPath:
    """One sample path from time 0. Not for a finite source, whose arrivals depend on who is present."""

    def __init__(self, arrivals: Arrivals, replication: Replication, name: str = "arrivals") -> None:
        self._paths = [_path(stream, replication, f"{name} {i}") for i, stream in enumerate(arrivals.streams)]

    def restart(self, time: float = 0.0) -> None:
        """Begin another, independent path at this time, with the phase drawn from its initial law."""
        for path in self._paths:
            path.restart(time)

    def fork(self, rng: np.random.Generator, phases: Mapping[int, int]) -> Self:
        """A path that goes on from here with other random numbers. `phases` moves streams to other phases."""
        other = copy(self)
        other._paths = [path.fork(rng, phases.get(stream)) for stream, path in enumerate(self._paths)]
        return other

    def until(self, end: float) -> Floats:
        """The sorted arrival times from the last call up to `end`. A batch repeats its time."""
        parts = [path.until(end) for path in self._paths]
        return parts[0] if len(parts) == 1 else np.sort(np.concatenate(parts), kind="stable")


def _path(stream: Stream, replication: Replication, name: str) -> _MarkovPath | _RenewalPath:
    if isinstance(stream, RenewalStream):
        return _RenewalPath(stream, replication, name)
    if isinstance(stream, MarkovStream) and stream.bmap.poisson:  # NumPy draws its gaps faster than the walk
        return _RenewalPath(RenewalStream(stream.profile, exponential(stream.base_rate)), replication, name)
    assert isinstance(stream, MarkovStream | ScheduledStream)
    return _MarkovPath(stream, replication, name)


def memory_of(arrivals: Arrivals) -> float:
    """The longest time over which the arrivals remember their past."""
    bmaps = [stream.bmap for stream in arrivals.streams if isinstance(stream, MarkovStream)]
    bmaps += [
        p.bmap for stream in arrivals.streams if isinstance(stream, ScheduledStream) for p in stream.pieces
    ]
    return max((1 / bmap.mixing_rate for bmap in bmaps), default=0.0)


def longest_burst(arrivals: Arrivals) -> float:
    """The longest mean stay in a phase that brings more arrivals than usual; at least `memory_of`."""
    bmaps = [stream.bmap for stream in arrivals.streams if isinstance(stream, MarkovStream)]
    return max(
        [memory_of(arrivals), *(1 / rate for bmap in bmaps for rate in bmap.leaving_rates[bmap.is_burst])]
    )


def silent_rate(arrivals: Arrivals) -> float:
    """Phase changes per unit of time that bring nobody. A simulation must pay for them too."""
    bmaps = [stream.bmap for stream in arrivals.streams if isinstance(stream, MarkovStream)]
    return float(sum(bmap.stationary @ np.maximum(bmap.silent, 0).sum(axis=1) for bmap in bmaps))
