"""Laws of delays that are known through their moments and the transform of their tail."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from qplan.core.arrays import EPSILON, Array, Floats
from qplan.core.errors import AccuracyError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import DurationLaw
from qplan.numerics.breaks import Breaks, BrokenCurve
from qplan.numerics.contour import Circle
from qplan.numerics.fourier import FourierTable
from qplan.numerics.roots import crossing
from qplan.processes.durations import Duration, PhaseType
from qplan.queueing.known_tail import PERCENTILE_MARGINS

_TOLERANCE = 1e-11  # the absolute error of a tail that the inversion aims at, per unit of P(W > 0)
_TOLERANCE_WITH_KINKS = 1e-9  # the inversion converges slowly near a kink
_WORK_ALLOWED = 3e6  # in units of `cost`, for one table
_ROUNDS = 25  # the most times that the search for a percentile refines the inversion at its latest guess
_QUICK = 3e4  # the highest `cost` at which percentiles take no more than a few seconds
_MOST_NODES = 2000  # of a contour rule
_RAREST = 1e-200  # a rarer wait counts as none, since products with it would underflow


@dataclass(frozen=True, eq=False)
class Delay(DurationLaw):
    """A delay W, or W plus an independent `service`."""

    positive: Estimate  # P(W > 0)
    moment: Callable[[int], Estimate]  # E W and E W²
    tail: Callable[[Array], Array]  # the transform of P(W > t)
    error: float  # of that tail, relative to `positive`
    cost: float = 1.0  # of the transform at one point, roughly in microseconds
    fastest: float = 0.0  # the transform can be trusted on a `Circle` that spans this rate
    breaks: Callable[[], Breaks] | None = None  # the jumps and bends of P(W > t), if any lie after t = 0
    service: Duration | None = None
    # Ever finer rules, at whose nodes the transform has been computed already.
    circles: tuple[Circle, ...] = ()

    def then(self, service: Duration) -> Delay:
        return replace(self, service=service)

    @property
    def kinked(self) -> bool:
        return self.breaks is not None or (self.service is not None and len(self.service.kinks) > 0)

    @property
    def is_quick(self) -> bool:
        """Whether percentiles take no more than a few seconds."""
        return self.cost * (10 if self.kinked else 1) <= _QUICK

    def mean(self) -> Estimate:
        return self.moment(1) + Estimate.within(self.service.mean) if self.service else self.moment(1)

    def std(self) -> Estimate:
        variance = self.moment(2) - self.moment(1) * self.moment(1)
        if self.service and math.isinf(self.service.variance):
            return Estimate.infinite("the service time has an infinite variance")
        return (variance + Estimate.within(self.service.variance) if self.service else variance).sqrt()

    @property
    def _start(self) -> float:
        return self.service.minimum if self.service else 0.0

    @cached_property
    def _scale(self) -> float:
        """A typical length of the delays that are not zero."""
        mean = self.moment(1)
        typical = mean.value / self.positive.value if mean.exists and self.positive.value else 0.0
        return max(typical, self.service.mean if self.service else 0.0) or 1 / self.fastest

    @cached_property
    def _broken(self) -> BrokenCurve:
        """The jumps and corners of the function that `_table` inverts, as a curve in closed form."""
        breaks = self.breaks() * (1 / self.positive.value) if self.breaks else Breaks.at(0.0, jump=1.0)
        if self.service:
            breaks = breaks.delayed_by(self.service.breaks)
        return BrokenCurve(breaks, self._start, 1 / self._scale)

    @cached_property
    def _table(self) -> FourierTable:
        """The inversion of (P(W + service > t) - P(service > t)) / P(W > 0), less the curve `_broken`.

        Time is counted from the shortest possible service.
        """

        def transform(s: Array) -> Array:
            tail = self.tail(s) / self.positive.value
            if self.service:
                tail = tail * self.service.transforms(s).plain * np.exp(s * self._start)
            return tail - self._broken.transform(s) if self.kinked else tail

        return FourierTable(
            transform,
            self._scale,
            area=self.moment(1).value / self.positive.value - (self._broken.area if self.kinked else 0.0),
            tolerance=_TOLERANCE_WITH_KINKS if self.kinked else _TOLERANCE,
            noise=max(self.error, 1e-13),
            most_panels=int(np.clip(_WORK_ALLOWED / (24 * self.cost), 40, 600)),
            smooth=not self.kinked,
        )

    def _near(self, time: float) -> tuple[Callable[[Floats], Floats], float]:
        """P(delay > start + t) as a function that is good around t = time > 0, and its error there."""
        smooth, inversion = self._table.near(time) if self.positive.value else (np.zeros_like, 0.0)

        def added(times: Floats) -> Floats:
            return smooth(times) + (self._broken(times) if self.kinked and self.positive.value else 0.0)

        def survival(times: Floats) -> Floats:
            own = self.service.survival(self._start + times) if self.service else 0.0
            return np.clip(own + self.positive.value * added(times), 0.0, 1.0)

        return survival, self.positive.value * (inversion + self.error) + self.positive.error

    @cached_property
    def _past_start(self) -> float:
        """P(delay > start)."""
        longer = float(self.service.survival(np.array([self._start]))[0]) if self.service else 0.0
        return longer + (1 - longer) * self.positive.value

    def survival(self, times: Floats) -> Floats:
        past = times - self._start
        values = np.where(past < 0, 1.0, self._past_start)
        if (past > 0).any():
            values[past > 0] = self._near(float(past[past > 0].min()))[0](past[past > 0])
        return values

    def exceeds(self, time: float) -> Estimate:
        """P(W > time), for a delay without service."""
        if time == 0:
            return self.positive
        survival, error = self._near(time)
        return Estimate(float(survival(np.array([time]))[0]), error)

    def percentile(self, share: float) -> Estimate:
        level, slack = 1 - share, self.positive.error
        if self._past_start <= level + slack:
            # On the very edge of the atom, the percentile could lie a little past it.
            uncertainty = 1e3 * slack * self._scale if self._past_start > level - slack else 0.0
            return Estimate(self._start, uncertainty, floor=self._scale)

        def excess(survival: Callable[[Floats], Floats], time: float) -> float:
            return math.log(max(float(survival(np.array([time]))[0]), 1e-300) / level)

        # The first guess is that of an exponential tail.
        time = self._scale * max(math.log(self._past_start / level), 1e-3)
        for _ in range(_ROUNDS):
            survival, error = self._near(time)
            previous, time = time, _crossing_near(partial(excess, survival), time)
            if abs(time - previous) <= (1e-3 if self.kinked else 0.2) * time:
                break
        else:
            raise AccuracyError("the search for a percentile did not settle")
        error = max(error, self._near(time)[1] if self.kinked else 0.0) + EPSILON
        margins = PERCENTILE_MARGINS * time
        before, after = survival(np.concatenate([time - margins, time + margins])).reshape(2, -1)
        if (certain := (before - error > level) & (after + error <= level)).any():
            return Estimate(self._start + time, float(margins[certain][0]), floor=1e-3 * self._scale)
        raise AccuracyError(f"the tail is known only to {error:.1g}, which is too rough for this percentile")

    def overlap(self, other: PhaseType) -> Estimate:
        """E min(delay, other) for an independent `other`, by integrating round the poles of its transform."""
        value, change = math.inf, math.inf
        for circle in self._circles_round(-np.diag(other.generator), other.mean):
            s, weights = circle.nodes()
            tail = self.tail(s)
            if self.service:
                own = self.service.transforms(s)
                tail = own.tail + own.plain * tail
            previous, value = value, float((weights @ (tail * other.transforms(-s).tail)).real)
            if (change := abs(value - previous)) <= max(1e-9, self.error) * other.mean:
                break
        return Estimate(value, change + (self.error + 1e-14) * other.mean)

    def _circles_round(self, rates: Floats, mean: float) -> Iterator[Circle]:
        """Ever finer rules for a circle that encloses these rates. `circles` come first, if they fit."""
        slowest = min(1 / self._scale, 1 / mean, float(rates.min()))
        circle = Circle.spanning(slowest / 4, max(self.fastest, float(rates.max())))
        if self.circles and rates.max() <= self.fastest and self.circles[0].slowest <= 4 * slowest:
            yield from self.circles
            circle = self.circles[-1].finer(deeper=4)
        while circle.size < _MOST_NODES:
            yield circle
            circle = circle.finer(deeper=4)


def _crossing_near(falling: Callable[[float], float], guess: float) -> float:
    """The crossing, but no lower than an eighth of the guess.

    The inversion was made accurate at the guess, and cannot be trusted at much shorter times.
    """
    return guess / 8 if falling(guess / 8) <= 0 else crossing(falling, guess)


def from_tail(
    positive: Estimate, tail: Callable[[Array], Array], scale: float, error: float, cost: float
) -> Delay:
    """A delay whose moments are read from its tail transform, which must be valid at s = 0 too.

    `scale` is a time no longer than a typical delay. One evaluation at a tiny imaginary s gives the
    transform's value and slope at 0, with no subtraction (Squire and Trapp, "Using Complex Variables to
    Estimate Derivatives of Real Functions", 1998).
    """
    if positive.value < _RAREST:
        floor = max(positive.floor, 1e12 * _RAREST) if positive.value else positive.floor
        positive = Estimate(0.0, positive.value + positive.error, floor)
    step = 1e-25 / scale
    slack = positive.floor / positive.value if positive.value else 0.0

    @cache
    def at_zero() -> complex:
        return complex(tail(np.array([1j * step]))[0])

    def moment(order: int) -> Estimate:
        if positive.value == 0:
            return Estimate(0.0, positive.error * scale**order, positive.floor * scale**order)
        value = at_zero().real if order == 1 else -2 * at_zero().imag / step
        return Estimate(value, value * (order * error + positive.error / positive.value), value * slack)

    return Delay(positive, moment, tail, error, cost, fastest=1 / scale)


def cached(transform: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The same transform with a cache, since the tables of related delays ask for the same points."""
    known: dict[bytes, Array] = {}

    def lookup(s: Array) -> Array:
        if (key := s.tobytes()) not in known:
            known[key] = transform(s)
        return known[key]

    return lookup


def no_delay(scale: float) -> Delay:
    """The wait of those who never wait. `scale` is a typical time of whatever comes after it."""
    return Delay(Estimate(0.0), lambda _: Estimate(0.0), np.zeros_like, 0.0, fastest=1 / scale)
