"""M/D/c: Poisson arrivals, and a constant service time D on c servers.

After a time D, all who were in service have left. So the line Q obeys Q' = max(Q + A - c, 0), with A the
arrivals in that time (Crommelin, "Delay Probability Formulae When the Holding Times Are Constant", 1932).

Q is then compound Poisson (Spitzer, "A Combinatorial Lemma and Its Application to Probability Theory", 1956).
Its jumps of size j have the rates ν_j, the coefficients of z^j in -log(1 - E z^(A - c)). An FFT finds them on
the circle |z| = 1 / load, where small probabilities keep their digits. `_jumps[j]` is ν_j, and `_line[j]` is
P(Q = j).

A wait is longer than x, with (k - 1) D <= x < k D, if Q and the arrivals in a time k D - x come to k c or
more (Franx, "A Simple Solution for the M/D/c Waiting Time Distribution", 2001).
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.special import gammaln, pdtrc, xlogy

from qplan.core.arrays import EPSILON, Array, Floats, tail_sums
from qplan.core.errors import check_limits
from qplan.core.metrics.estimate import UNDERFLOW, Estimate
from qplan.core.metrics.laws import CountLaw, CountWithMoments, TabulatedCount
from qplan.queueing.erlang import poisson_reach
from qplan.queueing.known_tail import KnownTail

MAX_POINTS = 1 << 23  # on the circle

_DEPTH = 42.0  # the FFT is long enough for the coefficients to fall by exp(-42) before they alias


class ConstantService:
    """The load must be below 1."""

    def __init__(self, rate: float, servers: int, duration: float) -> None:
        self._rate, self._servers, self._duration = rate, servers, duration
        self._offered, log_radius = rate * duration, -math.log(rate * duration / servers)
        points = 1 << math.ceil(math.log2(2 * _DEPTH / min(log_radius, 1.0) + 40 * math.sqrt(servers) + 64))
        hint = "the load is very near 100%; lower it, or use --method simulate"
        check_limits("the law of the line takes", {"points": (points, MAX_POINTS)}, hint, ("servers",))
        angles = 2 * math.pi * np.fft.fftfreq(points)
        log_least = servers * (-math.expm1(-log_radius) - log_radius)  # of E z^(A - c), on the real axis
        step = np.exp(log_least + servers * (np.expm1(1j * angles) - 1j * angles))
        sizes = np.arange(points // 2)
        untilt = np.exp(-log_radius * sizes)
        tilted = np.fft.fft(_minus_log_complement(step)).real[: points // 2] / points * (sizes > 0)
        self._jumps = np.maximum(tilted * untilt, 0.0)
        line = np.fft.fft(np.expm1(np.fft.ifft(tilted, points) * points)).real[: points // 2] / points
        self._line = (np.maximum(line * untilt, 0.0) + (sizes == 0)) * math.exp(-self._jumps.sum())
        self.error = EPSILON * (
            200 * math.log2(points) + 40 * (servers**0.5 - log_least) + 40 / min(log_radius, 1.0) ** 2
        )

    def _cumulant(self, order: int) -> Estimate:
        return Estimate.within(float(self._jumps @ np.arange(float(len(self._jumps))) ** order), self.error)

    def _wait_moment(self, order: int) -> Estimate:
        """By Little's law in distribution: Q is distributed as the number of arrivals during one wait."""
        mean = self._cumulant(1)
        sizes = np.arange(float(len(self._jumps)))
        pairs = Estimate.within(float(self._jumps @ (sizes * (sizes - 1))), 4 * self.error) + mean * mean
        return mean / self._rate if order == 1 else pairs / self._rate**2

    @cached_property
    def _at_least(self) -> Floats:
        return np.append(tail_sums(self._line), 0.0)

    def _wait_tail(self, time: float) -> float:
        if time < 0:
            return 1.0
        rounds = math.floor(time / self._duration) + 1
        mean, needed = self._rate * max(rounds * self._duration - time, 0.0), rounds * self._servers
        last = min(needed, len(self._line))
        first = min(max(needed - (poisson_reach(mean) if mean else 1), 0), last)
        return float(
            self._line[first:last] @ pdtrc(needed - 1 - np.arange(first, last), mean) + self._at_least[last]
        )

    @cached_property
    def wait(self) -> KnownTail:
        tail = np.vectorize(self._wait_tail, otypes=[float])
        return KnownTail(
            tail, self._wait_moment, 10 * self.error, self.error * self._cumulant(0).value / 100 + UNDERFLOW
        )

    @cached_property
    def present(self) -> CountLaw:
        """Those who were in line a time D ago, and those who have come since."""

        def table() -> CountLaw:
            counts = np.arange(poisson_reach(self._offered, 1e-30))
            arrived = np.exp(xlogy(counts, self._offered) - self._offered - gammaln(counts + 1))
            size = len(counts) + len(self._line)
            law = np.fft.irfft(np.fft.rfft(arrived, size) * np.fft.rfft(self._line, size), size)
            return TabulatedCount(
                np.where(law > 1e-16, law, 0.0), self.error + 40 * EPSILON * self._offered, 1e-13
            )

        return CountWithMoments(
            table,
            lambda: self._cumulant(1) + self._offered,
            lambda: (self._cumulant(2) + self._offered).sqrt(),
        )

    @property
    def idle(self) -> Estimate:
        return Estimate.within(self._line[0] * math.exp(-self._offered), self.error + EPSILON * self._offered)


def _minus_log_complement(z: Array) -> Array:
    """-log(1 - z). NumPy's `log1p` loses the digits of a small complex number."""
    near_zero = np.log1p(np.maximum(z.real * (z.real - 2) + z.imag**2, -0.9)) / 2
    size = np.where(np.abs(z) < 0.5, near_zero, np.log(np.abs(1 - z)))
    return np.asarray(-size + 1j * np.arctan2(z.imag, 1 - z.real))
