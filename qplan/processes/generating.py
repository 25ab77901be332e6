"""Generating functions of counts, at complex numbers or at a matrix.

Everything is a complement: the argument is w = 1 - z and the result is 1 - E z^X. Both are small where
the answer matters most, near z = 1, and this form keeps their digits there.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import special

from qplan.core.arrays import Array, Floats
from qplan.processes.count_laws import Mixture, NegativeBinomial, Poisson, Zeta
from qplan.processes.counts import Count, Rescaled, Tabulated

_MOST_CELLS = 1 << 20  # in any scratch array
_CACHED_CELLS = 1 << 15  # in a scratch array that should fit the processor's cache
_SMALL_NORM = 1 / 16  # the norm up to which a matrix function is summed as a power series
_SERIES_TERMS = 14  # enough for full precision below _SMALL_NORM


class Numbers:
    """Arithmetic on each element of an array."""

    def times(self, first: Array, second: Array) -> Array:
        return np.asarray(first * second)

    def either(self, first: Array, second: Array) -> Array:
        """1 - (1 - first)(1 - second)."""
        return np.asarray(first + second - self.times(first, second))

    def power(self, w: Array, exponent: int) -> Array:
        """1 - (1 - w)^exponent."""
        if exponent < 2:
            return w if exponent else np.zeros_like(w)
        half = self.power(w, exponent // 2)
        whole = self.either(half, half)
        return self.either(whole, w) if exponent % 2 else whole

    def decay(self, x: Array) -> Array:
        """1 - exp(-x)."""
        return np.asarray(-np.expm1(-x))

    def log1p(self, x: Array) -> Array:
        return np.asarray(special.log1p(x))  # NumPy's loses digits at complex numbers

    def fraction(self, w: Array, pole: float) -> Array:
        return np.asarray(w / (w + pole))

    def fractions(self, w: Array, poles: Floats, weights: Floats) -> Array:
        """The sum of weight × w / (w + pole)."""
        sums = []
        for chunk in np.array_split(w.ravel(), 1 + w.size * len(poles) // _CACHED_CELLS):
            # In real arithmetic, which is several times faster than complex division.
            real = np.add.outer(chunk.real, poles)
            inverse = 1 / (real * real + chunk.imag[:, None] ** 2)
            sums.append((real * inverse) @ weights - 1j * chunk.imag * (inverse @ weights))
        return np.asarray(w * np.concatenate(sums).reshape(w.shape))


class Matrices(Numbers):
    """The same arithmetic on I - G, for one substochastic matrix G."""

    def times(self, first: Array, second: Array) -> Array:
        return np.asarray(first @ second)

    def _series(self, x: Array, coefficients: Floats) -> Array:
        total = np.zeros_like(x)
        for coefficient in coefficients[::-1]:
            total = x @ total + coefficient * x
        return total

    def decay(self, x: Array) -> Array:
        if np.abs(x).sum(axis=1).max() > _SMALL_NORM:
            return self.power(self.decay(x / 16), 16)
        return -self._series(-x, 1 / special.factorial(np.arange(1, _SERIES_TERMS)))

    def log1p(self, x: Array) -> Array:
        from scipy.linalg import logm

        if np.abs(x).sum(axis=1).max() > _SMALL_NORM:
            return np.asarray(logm(np.eye(len(x)) + x).real)
        return -self._series(-x, 1 / np.arange(1, _SERIES_TERMS))

    def fraction(self, w: Array, pole: float) -> Array:
        return self.fractions(w, np.array([pole]), np.ones(1))

    def fractions(self, w: Array, poles: Floats, weights: Floats) -> Array:
        # w is singular, so a pole that is lost in its rounding would make the system singular too.
        poles = np.maximum(poles, 1e-14 * np.abs(w).max())
        solved = np.linalg.solve(w + poles[:, None, None] * np.eye(len(w)), w[None])
        return np.tensordot(weights, solved, 1)


NUMBERS, MATRICES = Numbers(), Matrices()


def complement(count: Count, w: Array, using: Numbers = NUMBERS) -> Array:
    """1 - E (1 - w)^count, for |1 - w| <= 1."""
    match count:
        case Tabulated():
            return _of_table(count, w, using)
        case Poisson():
            return _shifted(using.decay(count.rate * w), w, count.shift, using)
        case NegativeBinomial(shape=1):
            return _shifted(using.fraction(w, 1 / count.odds), w, count.shift, using)
        case NegativeBinomial():
            return _shifted(using.decay(count.shape * using.log1p(count.odds * w)), w, count.shift, using)
        case Zeta():
            return using.fractions(w, *_geometric_mixture(count.exponent))
        case Mixture():
            return np.tensordot(count.weights, [complement(part, w, using) for part in count.parts], 1)
        case Rescaled():
            return count.factor * complement(count.base, w, using)
    raise TypeError(f"{type(count).__name__} has no generating function")


def cost(count: Count) -> float:
    """Roughly how many complex products `complement` takes at one number."""
    match count:
        case Tabulated():
            gaps = np.log2(np.diff(count.values, prepend=-1))
            return float(8 * math.sqrt(len(gaps)) + len(gaps) / 8 + 6 * gaps.sum())
        case Zeta():
            return 2.0 * len(_geometric_mixture(count.exponent)[0])
        case Mixture():
            return sum(map(cost, count.parts))
    return 40.0


def _shifted(unshifted: Array, w: Array, shift: int, using: Numbers) -> Array:
    return using.either(unshifted, using.power(w, shift)) if shift else unshifted


def _of_table(table: Tabulated, w: Array, using: Numbers) -> Array:
    """The complement for a table of counts, in which n consecutive values cost about 2√n products.

    Each power is split into a giant step, a multiple of `stride`, and a baby step below it (Paterson and
    Stockmeyer, "On the Number of Nonscalar Multiplications Necessary to Evaluate Polynomials", 1973).
    """
    if len(table.values) == 1:
        return using.power(w, table.minimum)
    stride = max(1, min(math.isqrt(len(table.values)), _MOST_CELLS // max(w.size, 1)))
    babies = np.zeros((stride, *w.shape), dtype=w.dtype)
    for index in range(1, stride):
        babies[index] = using.either(babies[index - 1], w)
    giants, rests = np.divmod(table.values, stride)
    firsts = np.flatnonzero(np.diff(giants, prepend=-1))
    step = using.power(w, stride)
    total, giant, reached = np.zeros_like(w), np.zeros_like(w), 0
    for first, stop in zip(firsts, [*firsts[1:], len(giants)], strict=True):
        giant = using.either(giant, using.power(step, int(giants[first]) - reached))
        reached = int(giants[first])
        weights = np.bincount(rests[first:stop], table.weights[first:stop], stride)
        baby = np.tensordot(weights, babies, 1)
        total += weights.sum() * giant + baby - using.times(giant, baby)
    return total


@functools.lru_cache(maxsize=256)
def _geometric_mixture(exponent: float) -> tuple[Floats, Floats]:
    """Poles and weights for a zeta law, from n^-s Γ(s) = ∫ t^(s-1) exp(-nt) dt.

    The trapezoid rule in log t is right to rounding for every |w| above 1e-25.
    """
    root = math.sqrt(exponent)
    logs = np.arange(-100, math.log(exponent + 12 * root + 45), 2 * math.pi / (20 + 7.5 * root))
    poles = np.expm1(np.exp(logs))
    shares = np.exp(exponent * (logs - math.log(exponent))) / poles
    shares /= shares.sum()
    kept = shares > 1e-19 * np.clip(poles, 1e-25, 1.0)
    return poles[kept], (shares * (1 + poles))[kept]
