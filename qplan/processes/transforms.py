"""A duration's Laplace transform, in a form that keeps its digits near s = 0."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats

_SERIES_TERMS = 18  # enough for full precision at |z| < 1
_CHUNK_ENTRIES = 500_000  # in one scratch array, to bound the memory


class Transforms(NamedTuple):
    """b(s) = E exp(-sX), and what is left of it after one and after two terms of its series."""

    plain: Array  # b(s)
    tail: Array  # (1 - b(s)) / s, the transform of P(X > t)
    excess: Array  # (E X - tail) / s

    def plus(self, other: Transforms) -> Transforms:
        """The transforms of the sum of two independent durations."""
        return Transforms(
            self.plain * other.plain,
            self.tail + self.plain * other.tail,
            self.excess + other.excess + self.tail * other.tail,
        )


def exp_remainders(z: Array, count: int) -> list[Array]:
    """φ_0 .. φ_(count-1), where φ_0(z) = exp(-z) and φ_(k+1)(z) = (1/k! - φ_k(z)) / z."""
    small = np.abs(z) < 1
    safe = np.where(small, 1.0, z)
    near = z[small]
    series = np.zeros_like(near)
    for n in range(_SERIES_TERMS, -1, -1):
        series = 1 / math.factorial(n + count - 1) - near * series
    remainders = [np.exp(-safe)]
    for k in range(count - 1):
        remainders.append((1 / math.factorial(k) - remainders[k]) / safe)
    for k in range(count - 1, -1, -1):
        remainders[k][small] = series
        series = 1 / math.factorial(max(k - 1, 0)) - near * series
    return remainders


def of_points(s: Array, points: Array, weights: Array) -> Transforms:
    """The transforms of the law, or the quadrature rule, that puts these weights on these points."""
    mean, parts = weights @ points, []
    for chunk in np.array_split(s, 1 + len(s) * len(points) // _CHUNK_ENTRIES):
        if len(points) > 1 and np.abs(chunk * mean).min(initial=1.0) > 0.3:
            plain = np.exp(-np.outer(chunk, points)) @ weights  # far from 0, nothing cancels
            parts.append([plain, (1 - plain) / chunk, (mean - (1 - plain) / chunk) / chunk])
        else:
            kernels = exp_remainders(np.outer(chunk, points), 3)
            parts.append([kernel @ (weights * points**k) for k, kernel in enumerate(kernels)])
    return Transforms(*np.concatenate(parts, axis=1))


def of_constant(s: Array, value: float) -> Transforms:
    return of_points(s, np.array([value]), np.ones(1))


def of_exponentials(s: Array, rates: Floats, weights: Floats) -> Transforms:
    """The transforms of a mixture of exponential laws."""
    kernel = 1 / np.add.outer(s, rates)
    return Transforms(kernel @ (weights * rates), kernel @ weights, kernel @ (weights / rates))


def of_ray(s: Array, points: Array, weights: Array) -> Transforms:
    """The transforms from a quadrature rule whose points x lie below the real axis.

    There exp(-sx) decays instead of oscillating, if Im s > 0. For Im s < 0, the transforms are the conjugates
    of those at the conjugate of s.
    """
    below = np.imag(s) < 0
    mirrored = of_points(np.where(below, np.conj(s), s), points, weights)
    return Transforms(*(np.where(below, np.conj(part), part) for part in mirrored))
