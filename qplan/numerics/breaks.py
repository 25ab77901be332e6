"""Where a function of time jumps or bends.

Fourier inversion converges slowly beside such places. So they are taken out of the transform, and put back in
closed form. Only the largest are kept, and the inversion's own error covers the rest.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qplan.core.arrays import Array, Floats

_MOST_KEPT = 4096  # breaks in a result, which bounds the cost; exceeded only if one operand alone has more
_SAME_PLACE = 1e-13  # places this close, relatively, differ by rounding alone
_CHUNK_ENTRIES = 500_000  # points × breaks in one scratch array, to bound the memory


@dataclass(frozen=True, eq=False)
class Breaks:
    """At each of the sorted `places`, the value rises by `jumps` and the slope by `bends`."""

    places: Floats
    jumps: Floats
    bends: Floats

    @classmethod
    def at(cls, place: float, jump: float = 0.0, bend: float = 0.0) -> Breaks:
        return cls(np.array([place]), np.array([jump]), np.array([bend]))

    @classmethod
    def merged(cls, places: Floats, jumps: Floats, bends: Floats) -> Breaks:
        """Sort breaks that come in any order, and add up those that are at the same place."""
        order = np.argsort(places)
        starts = np.flatnonzero(np.diff(places[order], prepend=-np.inf) > _SAME_PLACE * places[order])
        return cls(
            places[order][starts], *(np.add.reduceat(sizes[order], starts) for sizes in (jumps, bends))
        )

    def __add__(self, other: Breaks) -> Breaks:
        return Breaks.merged(
            np.append(self.places, other.places),
            np.append(self.jumps, other.jumps),
            np.append(self.bends, other.bends),
        )

    def __mul__(self, factor: float) -> Breaks:
        return Breaks(self.places, factor * self.jumps, factor * self.bends)

    def integrated(self) -> Breaks:
        """The breaks of the function's integral, which bends where the function jumps."""
        return Breaks(self.places, np.zeros_like(self.jumps), self.jumps)

    def _by_size(self) -> Array:
        """The positions of the breaks, largest first. A bend counts as a jump of bend × the last place."""
        length = self.places[-1] or 1.0
        return np.argsort(-np.abs(self.jumps) - length * np.abs(self.bends), kind="stable")

    def delayed_by(self, law: Breaks) -> Breaks:
        """The breaks of E f(t - X), where f is this function and X is a random delay.

        `law` holds the breaks of X's distribution function. Each pair of breaks gives a new one. If there are
        too many pairs, the smaller a break of f is, the fewer of X's largest breaks it is paired with.
        """
        own, other = self._by_size(), law._by_size()
        partners = np.full(len(own), len(other))
        if len(own) * len(other) > _MOST_KEPT:
            partners = np.minimum(partners, max(_MOST_KEPT, len(other)) // np.arange(1, len(own) + 1) ** 2)
        left = np.repeat(own, partners)
        right = np.concatenate([other[:count] for count in partners[partners > 0]])
        return Breaks.merged(
            self.places[left] + law.places[right],
            self.jumps[left] * law.jumps[right],
            self.jumps[left] * law.bends[right] + self.bends[left] * law.jumps[right],
        )

    def largest(self) -> Breaks:
        kept = np.sort(self._by_size()[:_MOST_KEPT])
        return Breaks(self.places[kept], self.jumps[kept], self.bends[kept])


@dataclass(frozen=True, eq=False)
class BrokenCurve:
    """A function that has exactly these breaks, is smooth elsewhere, and has a closed-form transform.

    Its time is counted from `start`. At a time u after a break, that break contributes (jump + (bend + rate ×
    jump) u) exp(-rate × u).
    """

    breaks: Breaks
    start: float
    rate: float

    @property
    def _slopes(self) -> Floats:
        return self.breaks.bends + self.rate * self.breaks.jumps

    @property
    def area(self) -> float:
        return float(self.breaks.jumps.sum() / self.rate + self._slopes.sum() / self.rate**2)

    def _chunks(self, points: Array) -> list[Array]:
        return np.array_split(points, 1 + len(points) * len(self.breaks.places) // _CHUNK_ENTRIES)

    def transform(self, s: Array) -> Array:
        parts = []
        for chunk in self._chunks(s):
            delays = np.exp(-np.outer(chunk, self.breaks.places - self.start))
            fading = chunk + self.rate
            parts.append((delays @ self.breaks.jumps + delays @ self._slopes / fading) / fading)
        return np.concatenate(parts)

    def __call__(self, times: Floats) -> Floats:
        parts, places = [], self.breaks.places
        for chunk in self._chunks(times):
            since = np.subtract.outer(self.start + chunk, places)
            is_past = since >= -_SAME_PLACE * places
            since = np.maximum(since, 0.0)
            parts.append(
                (is_past * (self.breaks.jumps + self._slopes * since) * np.exp(-self.rate * since)).sum(1)
            )
        return np.concatenate(parts)
