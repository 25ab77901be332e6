"""Arrival processes that a fit can propose.

Each is sampled by transforming one fixed stream of random numbers, so that the waits change smoothly with its
parameters. Tuning needs that smoothness, and the simulator, which draws event by event, does not give it.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import gammaincinv

from qplan.core.arrays import Floats, Integers
from qplan.inference.fitting.laws import Fields, draw, rounded
from qplan.numerics.markov import kron_sum

_FEW_CYCLES = 1000  # of a switch in one sample; with fewer, the lengths of its stays are stratified
_POINT_STREAM, _SWITCH_STREAM = 1, 2  # each purpose draws from a random stream of its own


class ArrivalSample(NamedTuple):
    times: Floats
    horizon: float


class Process(Protocol):
    @property
    def rate(self) -> float: ...

    def fields(self) -> Fields: ...

    def sample(self, size: int, seed: int) -> ArrivalSample:
        """About `size` arrivals, at exactly the mean rate."""


@lru_cache(maxsize=4)
def _unit_points(size: int, seed: int, clumping: float = 0.0) -> Floats:
    """Points on [0, 1]: Poisson at a `clumping` of 0, geometric batches above it, Weibull gaps below."""
    rng = np.random.default_rng([seed, _POINT_STREAM])
    gaps = rng.standard_exponential(size + 1) ** math.exp(min(clumping, 0.0))
    points: Floats = np.cumsum(gaps * (rng.random(size + 1) <= math.exp(-clumping)))
    return np.asarray(points[:-1] / (points[-1] + 1))


def _warped(edges: Floats, factors: Floats, points: Floats) -> Floats:
    """Moves points of [0, 1] to the times at which a stepwise rate has brought that share of all arrivals."""
    reached = np.append(0.0, np.cumsum(np.diff(edges) * factors))
    return np.asarray(np.interp(points * reached[-1], reached, edges))


@dataclass(frozen=True)
class Switch:
    """Alternates between quiet and busy. Each stay is Erlang, so more stages make it more regular."""

    cycle: float  # the mean time for one stay of each
    busy_time: float  # the share of time
    busy_load: float  # the share of arrivals
    stages: tuple[int, int]  # of a quiet stay and of a busy one

    @property
    def factors(self) -> Floats:
        """Factors on the mean rate: while quiet, and while busy."""
        return np.array([(1 - self.busy_load) / (1 - self.busy_time), self.busy_load / self.busy_time])

    @property
    def stays(self) -> Floats:
        """The mean lengths of a quiet stay and of a busy one."""
        return np.array([self.cycle * (1 - self.busy_time), self.cycle * self.busy_time])

    def generator(self) -> Floats:
        leaving = np.repeat(np.divide(self.stages, self.stays), self.stages)
        return np.roll(np.diag(leaving), 1, axis=1) - np.diag(leaving)

    def changes(self, horizon: float, seed: list[int]) -> Floats:
        """The times at which it flips, from quiet at 0."""
        cycles = max(round(horizon / self.cycle), 1)
        stays = np.random.default_rng(seed).gamma(self.stages, size=(cycles, 2))
        if cycles < _FEW_CYCLES:  # the lengths are even quantiles, and only their order is random
            stays = gammaincinv(self.stages, (stays.argsort(axis=0).argsort(axis=0) + 0.5) / cycles)
        # Chance must not move the share of busy time, or a short sample would have another mean load.
        return np.cumsum(stays / stays.sum(axis=0) * self.stays * (horizon / self.cycle))[:-1]


@dataclass(frozen=True)
class Modulated:
    """Poisson arrivals whose rate is multiplied by independent switches. With no switch, plain Poisson."""

    rate: float
    switches: tuple[Switch, ...] = ()

    def fields(self) -> Fields:
        if not self.switches:
            return {"type": "poisson", "rate": rounded(self.rate)}
        factors = reduce(np.kron, [np.repeat(each.factors, each.stages) for each in self.switches])
        generator = reduce(kron_sum, [each.generator() for each in self.switches])
        arriving = np.vectorize(rounded)(np.diag(self.rate * factors))
        silent = np.vectorize(rounded)(np.maximum(generator, 0))
        silent -= np.diag([rounded(total, 13) for total in (silent + arriving).sum(axis=1)])
        # A `map`, unlike an `mmpp`, is sped up whole by `scale`, just as a log is.
        return {"type": "map", "rate": rounded(self.rate), "D0": silent.tolist(), "D1": arriving.tolist()}

    def sample(self, size: int, seed: int) -> ArrivalSample:
        horizon = size / self.rate
        changes = [
            each.changes(horizon, [seed, _SWITCH_STREAM, index]) for index, each in enumerate(self.switches)
        ]
        edges = np.sort(np.concatenate([[0.0, horizon], *changes]))
        factors = np.ones(len(edges) - 1)
        for switch, flips in zip(self.switches, changes, strict=True):
            factors *= switch.factors[np.searchsorted(flips, edges[:-1], side="right") % 2]
        return ArrivalSample(_warped(edges, factors, _unit_points(size, seed)), horizon)


@dataclass(frozen=True)
class Renewal:
    rate: float
    gap: Fields

    def fields(self) -> Fields:
        return {"type": "renewal", "rate": rounded(self.rate), "gap": self.gap}

    def sample(self, size: int, seed: int) -> ArrivalSample:
        times = np.cumsum(draw(self.gap, size, seed + 1))
        return ArrivalSample(times * (size / self.rate / times[-1]), size / self.rate)


@dataclass(frozen=True, eq=False)
class PiecewiseRate:
    """Arrivals whose rate, and whose requests' size, change from one window to the next, in a cycle."""

    rate: float
    edges: Floats  # n + 1, for n windows; the last is the period
    factors: Floats  # n: on the rate
    service_factors: Floats  # n: on the service times
    clumping: float = 0.0  # as `_unit_points` takes it

    @classmethod
    def of(cls, rate: float, times: Floats, service: Floats, most: int) -> PiecewiseRate:
        """At most this many windows, placed where the requests' work departs most from a steady flow."""
        span = float(times[-1])
        decimals = 5 - math.floor(math.log10(span))
        corners = np.unique(np.append(times[times < span], span).round(decimals))
        done = np.append(0.0, np.cumsum(service))
        rows = np.append(np.searchsorted(times, corners[:-1] - 0.5 * 10.0**-decimals), len(times))
        kept = _simplified(corners, done[rows], most)
        edges, counts, work = corners[kept], np.diff(rows[kept]), np.diff(done[rows[kept]])
        sizes = np.maximum(work / np.maximum(counts, 1) / service.mean(), 1e-3)
        return cls(rate, edges, counts / np.diff(edges), sizes)._normalised()

    @classmethod
    def on_ticks(cls, rate: float, tick: float) -> PiecewiseRate:
        """A steady stream that is held back until the next tick of a clock."""
        edges = rounded(tick) * np.array([0, 1e-3, 1])
        return cls(rate, np.array([rounded(edge) for edge in edges]), np.array([1e3, 0]), np.ones(2))

    def reshaped(self, trend: PiecewiseRate, trend_power: float, detail_power: float) -> PiecewiseRate:
        """Splits the factors into a coarser `trend` and the detail around it, and raises each to a power."""
        within = trend.window_at(self.edges[:-1])
        factors, sizes = (
            coarse[within] ** trend_power * (own / np.maximum(coarse[within], 1e-300)) ** detail_power
            for own, coarse in ((self.factors, trend.factors), (self.service_factors, trend.service_factors))
        )
        return replace(self, factors=factors, service_factors=sizes)._normalised()

    def _normalised(self) -> PiecewiseRate:
        """Scaled so that the mean rate and the mean service time are those that the scenario states."""
        shares = np.diff(self.edges) / self.edges[-1]
        factors = self.factors / (shares @ self.factors)
        sizes = self.service_factors / (shares @ (factors * self.service_factors))
        return replace(self, factors=factors, service_factors=sizes)

    def window_at(self, times: Floats) -> Integers:
        within = times - self.edges[-1] * np.floor(times / self.edges[-1])
        return np.asarray(np.searchsorted(self.edges[1:-1], within, side="right"))

    def service_factors_at(self, times: Floats) -> Floats:
        return self.service_factors[self.window_at(times)]

    def fields(self) -> Fields:
        profile = {
            "type": "piecewise",
            "period": float(self.edges[-1]),
            "times": self.edges[:-1].tolist(),
            "factors": [rounded(factor, 3) for factor in self.factors],
            "service_factors": [rounded(factor, 3) for factor in self.service_factors],
        }
        if self.clumping < 0:
            power = math.exp(self.clumping)
            cv = math.sqrt(math.gamma(1 + 2 * power) / math.gamma(1 + power) ** 2 - 1)
            gap = {"type": "weibull", "mean": rounded(1 / self.rate), "cv": rounded(cv, 3)}
            return {"type": "renewal", "gap": gap, "profile": profile}
        batch = rounded(math.exp(self.clumping), 3)
        batches = {"batch": {"type": "geometric", "mean": batch}} if batch > 1 else {}
        return {"type": "poisson", "rate": rounded(self.rate / batch), **batches, "profile": profile}

    def sample(self, size: int, seed: int) -> ArrivalSample:
        period = float(self.edges[-1])
        cycles = max(round(size / (self.rate * period)), 1)
        edges = np.append(np.add.outer(period * np.arange(cycles), self.edges[:-1]), cycles * period)
        points = _unit_points(round(cycles * period * self.rate), seed, self.clumping)
        return ArrivalSample(_warped(edges, np.tile(self.factors, cycles), points), cycles * period)


def _simplified(x: Floats, y: Floats, pieces: int) -> list[int]:
    """The indices of the corners of a line of at most this many pieces that follows a curve.

    Douglas and Peucker, "Algorithms for the Reduction of the Number of Points Required to Represent a
    Digitized Line or Its Caricature", 1973.
    """

    def worst(low: int, high: int) -> tuple[float, int, int, int]:
        """A heap entry: minus the largest distance from the chord, where that is, and the chord's ends."""
        off = np.abs(y[low:high] - np.interp(x[low:high], x[[low, high]], y[[low, high]]))
        return -float(off.max()), low + int(off.argmax()), low, high

    corners, waiting = [0, len(x) - 1], [worst(0, len(x) - 1)]
    while len(corners) <= pieces and waiting[0][0] < -1e-9 * y[-1]:
        _, corner, low, high = heapq.heappop(waiting)
        corners.append(corner)
        heapq.heappush(waiting, worst(low, corner))
        heapq.heappush(waiting, worst(corner, high))
    return sorted(corners)
