"""Factors on the load that vary in time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.core.result import Clock

_BISECTIONS = 60  # enough to reach full precision even if every Newton step is refused
_CYCLE_POINTS = 64  # evenly spaced times that stand for one cycle of a sinusoid
_GUESSES = 513  # points in the table from which a sinusoid's inverse takes its first guess


@dataclass(frozen=True, eq=False)
class Steps:
    """Intervals of time. The i-th starts at times[i]; the last runs for ever, unless all repeat."""

    times: Floats
    period: float | None

    def index(self, times: Floats | float) -> Integers:
        within = np.mod(times, self.period) if self.period else times
        return np.asarray(np.maximum(np.searchsorted(self.times, within, side="right") - 1, 0))

    def jumps(self, start: float, end: float) -> Floats:
        """The ends of intervals that lie strictly between two times."""
        times = self.times[1:]
        if self.period:
            cycles = np.arange(math.floor(start / self.period), math.floor(end / self.period) + 1)
            times = np.add.outer(cycles * self.period, self.times).ravel()
        return times[(times > start) & (times < end)]

    @cached_property
    def shares(self) -> Floats:
        """The long-run share of time spent in each interval."""
        if self.period is None:
            return np.append(np.zeros(len(self.times) - 1), 1.0)
        return np.diff(self.times, append=self.period) / self.period


class Profile(ABC):
    period: float | None

    @abstractmethod
    def factor(self, times: Floats | float) -> Floats:
        """What the arrival rate is multiplied by."""

    @abstractmethod
    def service_factor(self, times: Floats | float) -> Floats:
        """What the service time of a request that arrives then is multiplied by."""

    @abstractmethod
    def integral(self, times: Floats | float) -> Floats:
        """The factor's integral from 0."""

    def means(self, cuts: Floats) -> Floats:
        """The factor's mean between each two cuts. The cuts must include every jump."""
        return np.diff(self.integral(cuts)) / np.diff(cuts)

    @abstractmethod
    def inverse(self, areas: Floats) -> Floats:
        """The times at which the integral reaches these values."""

    @abstractmethod
    def jumps(self, start: float, end: float) -> Floats: ...

    @abstractmethod
    def cycle(self) -> tuple[Floats, Floats]:
        """Times that sample the whole profile, and the long-run share of time that each stands for."""

    @property
    @abstractmethod
    def peak(self) -> float: ...

    @property
    @abstractmethod
    def mean(self) -> float:
        """The factor's long-run mean."""

    @property
    @abstractmethod
    def scales_service(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class Piecewise(Profile):
    times: Floats
    factors: Floats
    service_factors: Floats
    period: float | None

    @cached_property
    def steps(self) -> Steps:
        return Steps(self.times, self.period)

    @cached_property
    def _areas(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(np.diff(self.times) * self.factors[:-1])])

    def factor(self, times: Floats | float) -> Floats:
        return self.factors[self.steps.index(times)]

    def service_factor(self, times: Floats | float) -> Floats:
        return self.service_factors[self.steps.index(times)]

    def integral(self, times: Floats | float) -> Floats:
        within = np.mod(times, self.period) if self.period else times
        step = self.steps.index(within)
        whole_cycles = (np.asarray(times) - within) * self.mean
        return np.asarray(whole_cycles + self._areas[step] + (within - self.times[step]) * self.factors[step])

    def means(self, cuts: Floats) -> Floats:
        return self.factor((cuts[:-1] + cuts[1:]) / 2)

    def inverse(self, areas: Floats) -> Floats:
        within = np.mod(areas, self.period * self.mean) if self.period else areas
        loaded = np.flatnonzero(self.factors)
        step = loaded[np.searchsorted(self._areas[loaded], within, side="right") - 1]
        whole_cycles = (areas - within) / self.mean if self.period else 0.0
        return np.asarray(whole_cycles + self.times[step] + (within - self._areas[step]) / self.factors[step])

    def jumps(self, start: float, end: float) -> Floats:
        return self.steps.jumps(start, end)

    def cycle(self) -> tuple[Floats, Floats]:
        return self.times, self.steps.shares

    @property
    def peak(self) -> float:
        return float(self.factors.max())

    @property
    def mean(self) -> float:
        return float(self.steps.shares @ self.factors)

    @property
    def scales_service(self) -> bool:
        return bool((self.service_factors != 1).any())


@dataclass(frozen=True, eq=False)
class Sinusoid(Profile):
    """1 + amplitude sin(2π t / period)."""

    amplitude: float
    service_amplitude: float
    period: float

    def _angle(self, times: Floats | float) -> Floats:
        return np.asarray(times * (2 * math.pi / self.period))

    def factor(self, times: Floats | float) -> Floats:
        return np.asarray(1 + self.amplitude * np.sin(self._angle(times)))

    def service_factor(self, times: Floats | float) -> Floats:
        return 1 + self.service_amplitude * np.sin(self._angle(times))

    def integral(self, times: Floats | float) -> Floats:
        return np.asarray(
            times + self.amplitude * self.period / math.pi * np.sin(self._angle(times) / 2) ** 2
        )

    def inverse(self, areas: Floats) -> Floats:
        reach = abs(self.amplitude) * self.period / math.pi
        low, high = areas - reach, areas + reach
        # The integral gains one period in each period, so one cycle's table gives a close first guess.
        cycle = np.linspace(0, self.period, _GUESSES)
        within = np.mod(areas, self.period)
        times = areas - within + np.interp(within, self.integral(cycle), cycle)
        # Newton's method, kept inside a bracket because the slope may touch zero.
        for _ in range(_BISECTIONS):
            residual = self.integral(times) - areas
            if np.all(np.abs(residual) <= 1e-14 * (np.abs(areas) + self.period)):
                break
            low, high = np.where(residual < 0, times, low), np.where(residual > 0, times, high)
            step = times - residual / np.maximum(self.factor(times), 1e-12)
            times = np.where((step >= low) & (step <= high), step, (low + high) / 2)
        return times

    def jumps(self, start: float, end: float) -> Floats:
        return np.empty(0)

    def cycle(self) -> tuple[Floats, Floats]:
        times = np.arange(_CYCLE_POINTS) * (self.period / _CYCLE_POINTS)
        return times, np.full(_CYCLE_POINTS, 1 / _CYCLE_POINTS)

    @property
    def peak(self) -> float:
        return 1 + abs(self.amplitude)

    @property
    def mean(self) -> float:
        return 1.0

    @property
    def scales_service(self) -> bool:
        return self.service_amplitude != 0


@dataclass(frozen=True, eq=False)
class Forecast(Piecewise):
    """A profile that lasts for one `period`. An answer reports on each of its intervals."""

    service_means: Floats | None = None  # NaN where nobody arrives
    clock: Clock | None = None

    def for_service(self, mean: float) -> Forecast:
        """The forecast with service factors that turn this mean into each interval's own mean."""
        if self.service_means is None:
            return self
        return replace(self, service_factors=np.nan_to_num(self.service_means / mean, nan=1.0))
