"""The law of one count over a window around its mean, refined for as long as a question needs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.fft import irfft, next_fast_len
from scipy.ndimage import maximum_filter1d

from qplan.core.arrays import EPSILON, Array, Floats, sums_after
from qplan.core.errors import SolverLimitError
from qplan.core.metrics.estimate import Estimate
from qplan.models.infinite_server.exact.limits import MAX_WINDOW
from qplan.models.infinite_server.exact.population import Population
from qplan.numerics.birth_death import birth_death_law
from qplan.numerics.romberg import Tableau
from qplan.numerics.spectrum import sample_spectrum

_NARROW = 100  # in Poisson deviations: a range of counts this narrow is taken whole
_GUARD = 32  # 1/32 of the window, at each end, must be empty


class CountWindow(ABC):
    """`above[i]` is P(count > first + i), and is right to within `errors[i]`."""

    first: int
    above: Floats
    errors: Floats

    @abstractmethod
    def refine(self) -> bool:
        """Make the errors smaller, and tell whether that could be done."""


class PoissonWindow(CountWindow):
    def __init__(self, mean: Estimate) -> None:
        self.first, size = _span(*_poisson_span(mean.value, mean.value))
        ratios = max(mean.value, 1e-300) / np.arange(self.first + 1, self.first + size)
        table, _ = birth_death_law(np.log(ratios))
        self.above = sums_after(table)
        self.errors = table * mean.error + 8 * EPSILON * math.sqrt(size) * self.above

    def refine(self) -> bool:
        return False


class FourierWindow(CountWindow):
    """The law by FFT. It is found for ever shorter integration steps, and the results are extrapolated.

    The error is judged count by count, since a spike near zero can be far harder to get than the upper tail.
    `tolerance` is for the errors that halving the steps cannot mend, and `variance_error` is the one that
    `population` already has. `peak_chance` is the highest chance of being counted, which sets where
    batches resonate.
    """

    def __init__(
        self, population: Population, count: int, peak_chance: float, tolerance: float, variance_error: float
    ) -> None:
        self._population, self._count, self._peak_chance = population, count, peak_chance
        self._tolerance, self._variance_error = tolerance, variance_error
        self._mean = population.means[count]
        least, most = _poisson_span(*population.load_range(count))
        # Where the counts that are possible at all are few, the window is simply all of them.
        narrow = most - least <= _NARROW * math.sqrt(1 + self._mean.value)
        self._spread = (most - least) / 8 if narrow else population.spread(count)
        self._rounding = 8 * EPSILON * (1 + math.sqrt(self._mean.value))
        self._rounding += sum(stream.rounding for stream in population.bursty)
        self._widen(least, most)
        self._halve()

    def _widen(self, least: float, most: float) -> None:
        """Widen the window until it holds the law.

        Mass outside the window wraps round into it, which shows as a wrong mean or as mass at its ends.
        """
        mean, reach = self._mean.value, 8 * self._spread + 12
        while True:
            self.first, self._size = _span(max(mean - reach, least), min(mean + 2 * reach, most))
            self._last, self._since = self._size // 2, self._population.meter.spent
            self._peaks = self._population.resonances(self._size, self._peak_chance)
            self._tableau = Tableau(self._invert(0))
            if mean - reach <= least and most <= mean + 2 * reach:
                self._wrapped = 0.0
                return
            above, guard = self._tableau.value, self._size // _GUARD
            coarse_mean = self._population.coarse_mean(self._count)
            self._wrapped = abs(self.first + float(above.sum()) - coarse_mean) / self._size
            if self.first:
                if mean - reach > least:
                    self._wrapped += abs(1 - above[guard])
                if mean + 2 * reach < most:
                    self._wrapped += abs(above[-guard])
            noise = 3 * self._fit_error + self._mean.error / self._size
            if self._wrapped <= self._tolerance + noise or (not self.first and mean + 8 * reach > MAX_WINDOW):
                return
            if self.first:
                reach *= 2
            elif self._wrapped > 100 * self._tolerance and mean + 32 * reach < MAX_WINDOW:
                reach *= 12
            else:
                reach *= 4

    def _invert(self, level: int) -> Floats:
        population, size = self._population, self._size
        population.meter.charge(size / 4)

        def transform(angles: Floats) -> Array:
            return population.transform(-np.outer(np.expm1(1j * angles), population.only(self._count)), level)

        tolerance = max(self._tolerance, 10 * self._rounding)
        values, errors = sample_spectrum(transform, size, self._last, self._peaks, tolerance)
        self._fit_error = (
            float(errors[1:] @ (1 / np.arange(1, len(errors)))) + tolerance / 100 + self._rounding
        )
        if level == 0:
            # The damping of high frequencies hardly depends on the steps, so finer levels skip the dead ones.
            alive = int(np.flatnonzero(np.abs(values) > tolerance / 1000)[-1])
            self._last = min(self._last, alive + alive // 8 + 2)
        return sums_after(np.roll(irfft(values.conj() / values[0].real, size), -(self.first % size)))

    def _halve(self) -> None:
        self._since = self._population.meter.spent
        self._tableau.add(self._invert(self._tableau.levels))
        self.above = self._tableau.value
        table = -np.diff(self.above, prepend=1.0)
        local = self._variance_error * np.abs(np.diff(table, prepend=0.0)) + self._mean.error * np.abs(table)
        # The estimated error can be zero at one count by chance, so each takes the largest nearby.
        width = 5 + int(max(4 * math.sqrt(self._mean.value), self._spread / 2))
        self._lasting = self._wrapped + self._fit_error
        self.errors = maximum_filter1d(self._tableau.error + local, min(width, self._size)) + self._lasting

    def refine(self) -> bool:
        unsettled = self._tableau.error.max() > max(self._tolerance, self._lasting)
        if worth_it := unsettled and self._population.meter.may_refine(self._tableau.levels, self._since):
            self._halve()
        return bool(worth_it)


def _poisson_span(low: float, high: float) -> tuple[float, float]:
    """The counts outside which no Poisson law with a mean between these has more than negligible mass."""
    return low - 8.5 * math.sqrt(low), high + 8.5 * math.sqrt(high) + 20


def _span(low: float, high: float) -> tuple[int, int]:
    first = max(0, math.floor(low))
    size = math.ceil(high) - first
    if size > MAX_WINDOW:
        raise SolverLimitError(f"a law spreads over {size:,} values, past the limit of {MAX_WINDOW:,}")
    return first, 2 * int(next_fast_len(size // 2 + 1, real=True))
