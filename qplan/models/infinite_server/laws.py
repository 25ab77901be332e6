"""The law of one count of a population, by FFT over a window around its mean."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len

from qplan.arrays import EPSILON, Array, Floats
from qplan.errors import AccuracyError, LimitError, SolverLimitError
from qplan.metrics.estimate import Estimate
from qplan.metrics.laws import CountLaw, TabulatedCount
from qplan.models.infinite_server.limits import MAX_LISTED, MAX_WINDOW
from qplan.models.infinite_server.population import Population
from qplan.numerics.birth_death import birth_death_law
from qplan.numerics.spectrum import sample_spectrum

ROUGH, FINE = 1e-6, 1e-10  # errors aimed at, in any sum of probabilities

_WORST_LISTED_ERROR = 1e-4
_GUARD = 32  # the part of the window, at each end, that must be empty


@dataclass(frozen=True, eq=False)
class _Window:
    """The probabilities of first, first + 1, ... Any sum of them may be off by `error`."""

    first: int
    table: Floats
    error: float

    def percentile(self, share: float) -> Estimate:
        inside = TabulatedCount(self.table, 0.0, self.error).percentile(share)
        if share <= self.error:
            raise AccuracyError(
                f"the law is not known as far out as {share:.1g}", "ask for a higher percentile"
            )
        return Estimate(self.first + inside.value, inside.error, inside.floor)


class Headcount(CountLaw):
    """`freshest` is the chance that a customer is counted at best, which sets where batches resonate."""

    def __init__(self, population: Population, count: int, freshest: float) -> None:
        self._population, self._count, self._freshest = population, count, freshest
        self._windows: dict[float, _Window] = {}

    def mean(self) -> Estimate:
        return self._population.means[self._count]

    def std(self) -> Estimate:
        return self._population.std(self._count)

    def percentile(self, share: float) -> Estimate:
        rough = self.rough_percentile(share)
        return self._window(FINE).percentile(share) if rough.error else rough

    def rough_percentile(self, share: float) -> Estimate:
        """As honest as `percentile`, but more often left in doubt by a step."""
        return self._window(ROUGH if min(share, 1 - share) > 500 * ROUGH else FINE).percentile(share)

    def probabilities(self) -> Floats:
        window = self._window(FINE)
        if window.error > _WORST_LISTED_ERROR:
            raise AccuracyError(f"its error would be {window.error:.1g}")
        above = np.cumsum(window.table[::-1])[::-1]
        length = max(1, int(np.argmax(np.append(above, 0.0) <= window.error / 100)))
        if window.first + length > MAX_LISTED:
            raise LimitError(f"it reaches {window.first + length:,}, past the limit of {MAX_LISTED:,}")
        return np.append(np.zeros(window.first), np.maximum(window.table[:length], 0.0))

    def _window(self, tolerance: float) -> _Window:
        if tolerance not in self._windows:
            self._windows[tolerance] = (
                self._widened(tolerance) if self._population.bursty else self._poisson()
            )
        return self._windows[tolerance]

    def _poisson(self) -> _Window:
        mean = self.mean()
        if mean.value == 0:
            return _Window(0, np.ones(1), mean.error)
        first, size = _span(mean.value, 9 * math.sqrt(mean.value) + 20, 9 * math.sqrt(mean.value) + 20)
        table, _ = birth_death_law(np.log(mean.value / np.arange(first + 1, first + size)))
        return _Window(first, table, float(table.max()) * mean.error + 8 * EPSILON * math.sqrt(size))

    def _widened(self, tolerance: float) -> _Window:
        """Mass outside the window wraps round into it. That shows in the mean, or else at the window's ends."""
        mean = self.mean()
        reach = 8 * math.sqrt(max(self._population.finite_variance(self._count, 1e-2).value, 0.0)) + 12
        while True:
            first, size = _span(mean.value, reach, 2 * reach)
            table, error = self._invert(first, size, tolerance)
            wrapped = abs(float(table @ (np.arange(size) + (first - mean.value)))) / size
            if first:
                wrapped += abs(float(table[: size // _GUARD].sum())) + abs(
                    float(table[-size // _GUARD :].sum())
                )
            noise = 3 * error + mean.error / size
            if wrapped <= tolerance / 2 + noise or (first == 0 and mean.value + 8 * reach > MAX_WINDOW):
                return _Window(first, table, wrapped + error + float(table.max()) * mean.error)
            reach *= 2 if first else 4

    def _invert(self, first: int, size: int, tolerance: float) -> tuple[Floats, float]:
        population = self._population
        population.meter.charge(size / 2)

        def transform(angles: Floats) -> tuple[Array, Floats]:
            w = -np.outer(np.expm1(1j * angles), population.only(self._count))
            return population.transform(w, tolerance / 10)

        peaks = population.resonances(size, self._freshest)
        values, errors = sample_spectrum(transform, size, peaks, tolerance / 10)
        table = np.roll(irfft(values.conj(), size), -(first % size))
        return table, float(errors[1:] @ (1 / np.arange(1, len(errors)))) + 8 * EPSILON


def _span(mean: float, below: float, above: float) -> tuple[int, int]:
    first = max(0, math.floor(mean - below))
    size = math.ceil(mean + above) - first
    if size > MAX_WINDOW:
        raise SolverLimitError(f"a law spreads over {size:,} values, past the limit of {MAX_WINDOW:,}")
    return first, 2 * int(next_fast_len(size // 2 + 1, real=True))
