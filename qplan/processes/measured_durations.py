"""Duration laws through what a dashboard shows: the buckets of a histogram, or a few percentiles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import leggauss

from qplan.core.arrays import Array, Floats, tail_sums
from qplan.numerics.breaks import Breaks
from qplan.processes.durations import Duration
from qplan.processes.general_durations import Discrete, Uniform
from qplan.processes.transforms import Transforms, of_ray

_NODES, _WEIGHTS = leggauss(10)
_FAR = 10.0  # standard scores, beyond which a normal law has a negligible mass


@dataclass(frozen=True, eq=False)
class Buckets(Duration):
    """Uniform between each two `edges`, with these `weights`. A first bucket may have no width."""

    edges: Floats
    weights: Floats

    @cached_property
    def parts(self) -> list[tuple[float, Duration]]:
        buckets = zip(self.weights.tolist(), pairwise(self.edges.tolist()), strict=True)
        return [
            (weight, Uniform(low, high) if high > low else Discrete.of([low]))
            for weight, (low, high) in buckets
            if weight
        ]

    @property
    def minimum(self) -> float:
        _, lowest = self.parts[0]
        return lowest.minimum

    @property
    def kinks(self) -> Floats:
        return self.edges[self.edges > 0]

    @property
    def breaks(self) -> Breaks:
        first, *others = (part.breaks * weight for weight, part in self.parts)
        return sum(others, first)

    def moment(self, order: int) -> float:
        return sum(weight * part.moment(order) for weight, part in self.parts)

    def survival(self, times: Floats) -> Floats:
        return np.asarray(np.interp(times, self.edges, np.append(tail_sums(self.weights), 0.0)))

    def transforms(self, s: Array) -> Transforms:
        return Transforms(
            *np.sum([weight * np.array(part.transforms(s)) for weight, part in self.parts], axis=0)
        )

    def stretched(self, factor: float) -> Buckets:
        return Buckets(self.edges * factor, self.weights)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.asarray(np.interp(rng.random(size), np.append(0.0, np.cumsum(self.weights)), self.edges))


@dataclass(frozen=True, eq=False)
class Percentiles(Duration):
    """log X is a piecewise linear function of a standard normal score Z.

    The function passes through the points (scores[i], logs[i]), and goes straight on past the first and the
    last.
    """

    scores: Floats
    logs: Floats

    @cached_property
    def _slopes(self) -> Floats:
        return np.diff(self.logs) / np.diff(self.scores)

    @property
    def _pieces(self) -> list[tuple[float, float, float, float]]:
        """For each straight piece: the scores at its ends, and the μ and σ of its lognormal law."""
        ends = pairwise([-math.inf, *self.scores[1:-1].tolist(), math.inf])
        levels = self.logs[:-1] - self._slopes * self.scores[:-1]
        return [
            (*own, mu, sigma)
            for own, mu, sigma in zip(ends, levels.tolist(), self._slopes.tolist(), strict=True)
        ]

    @property
    def kinks(self) -> Floats:
        return np.exp(self.logs[1:-1])

    @property
    def breaks(self) -> Breaks:
        normal_density = np.exp(-(self.scores[1:-1] ** 2) / 2) / math.sqrt(2 * math.pi)
        bends = normal_density / self.kinks * np.diff(1 / self._slopes)
        return Breaks.at(0.0) + Breaks(self.kinks, np.zeros_like(bends), bends)

    def moment(self, order: int) -> float:
        from scipy.special import ndtr

        def share(low: float, high: float) -> float:
            return float(ndtr(-low) - ndtr(-high) if low > 0 else ndtr(high) - ndtr(low))

        return sum(
            math.exp(order * mu + (order * sigma) ** 2 / 2) * share(low - order * sigma, high - order * sigma)
            for low, high, mu, sigma in self._pieces
        )

    def survival(self, times: Floats) -> Floats:
        from scipy.special import ndtr

        with np.errstate(divide="ignore"):
            return np.asarray(ndtr(-_along(np.log(times), self.logs, self.scores)))

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        """Points and weights for integrals over Z.

        Each piece's path dips below the real axis, where exp(-sx) decays and does not oscillate. The path
        must return to the axis at each corner. The panels shrink towards a corner, because for a large s the
        integrand dies out very near it.
        """
        points, weights = [], []
        for low, high, mu, sigma in self._pieces:
            dip = min(1.5, math.pi / 4 / sigma)
            start, end = max(low, -_FAR), min(high, _FAR + 2 * sigma)
            depths = -1j * dip * np.append(0.0, 3.0 ** np.arange(-13, 1))
            path = np.linspace(start, end, math.ceil((end - start) / dip) + 1) - 1j * dip
            if low > -_FAR:
                path = np.append(start + depths[:-1], path)
            if high < math.inf:
                path = np.append(path, end + depths[-2::-1])
            halves = np.diff(path)[:, None] / 2
            z = (path[:-1, None] + halves * (1 + _NODES)).ravel()
            points.append(np.exp(mu + sigma * z))
            weights.append((halves * _WEIGHTS).ravel() * np.exp(-(z**2) / 2))
        return np.concatenate(points), np.concatenate(weights) / np.concatenate(weights).sum()

    def transforms(self, s: Array) -> Transforms:
        return of_ray(s, *self._rule)

    def stretched(self, factor: float) -> Percentiles:
        return Percentiles(self.scores, self.logs + math.log(factor))

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return np.exp(self.logs_at(rng.standard_normal(size)))

    def logs_at(self, scores: Floats) -> Floats:
        return _along(scores, self.scores, self.logs)


def _along(x: Floats, corners: Floats, values: Floats) -> Floats:
    """A broken line through these points, which goes straight on past the first and the last."""
    piece = np.searchsorted(corners[1:-1], x)
    return np.asarray(values[piece] + (x - corners[piece]) * (np.diff(values) / np.diff(corners))[piece])
