"""The service law as a function of a customer's age: the time since it arrived."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import chebyshev

from qplan.core.arrays import Floats, tail_sums
from qplan.processes.durations import Duration, PhaseType
from qplan.processes.general_durations import Discrete

TOLERANCE = 1e-12  # of any integral of the survival function, as a share of the load

# The outer nodes lie just inside a panel, because the survival function may jump at its ends.
_NODES = chebyshev.chebpts2(16) * (1 - 1e-11)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
# Half the integral of each Chebyshev polynomial over [-1, 1].
_AREAS = np.array([1 / (1 - degree**2) if degree % 2 == 0 else 0.0 for degree in range(len(_NODES))])
_LARGEST_DROP = 0.3  # a panel over which the survival function falls by more is split, however well it fits
_OLDEST = 2.0**160  # mean service times; the search for the end of a heavy tail stops here


class Ages:
    """`edges` cut the ages into panels, on each of which the survival function is nearly a polynomial."""

    def __init__(self, service: Duration, span: float) -> None:
        """`span` is the longest time for which anyone can have been in service."""
        self.service = service
        self._tolerance = TOLERANCE * min(service.mean, span)
        edges = np.unique([0.0, *service.kinks, self._last_age()])
        self.edges = edges if isinstance(service, Discrete) else self._refined(edges)
        self._fits = self._samples(self.edges[:-1], self.edges[1:]) @ _TO_COEFFICIENTS.T
        areas = np.diff(self.edges) * (self._fits @ _AREAS)
        unseen = service.mean - float(areas.sum())
        beyond = unseen if unseen > 100 * TOLERANCE * service.mean else 0.0
        self._remaining = np.append(tail_sums(areas), 0.0) + beyond

    def _last_age(self) -> float:
        age = self.service.mean
        while age < _OLDEST * self.service.mean:
            # A very variable law has much of its mean far out, so the tail must also be falling fast.
            here, further = self.service.survival(np.array([age, 4 * age]))
            if here * age <= 1e-5 * self._tolerance and further <= here / 4:
                break
            age *= 2
        return age

    def _samples(self, lows: Floats, highs: Floats) -> Floats:
        return self.service.survival(lows[:, None] + np.outer(highs - lows, (1 + _NODES) / 2))

    def _refined(self, edges: Floats) -> Floats:
        lows, highs = edges[:-1], edges[1:]
        while len(lows):
            samples = self._samples(lows, highs)
            misfit = np.abs(samples @ _TO_COEFFICIENTS[-2:].T).sum(axis=1)
            misfit = np.where(samples[:, 0] - samples[:, -1] > _LARGEST_DROP, 1.0, misfit)
            rough = (misfit * (highs - lows) > self._tolerance) & (misfit > 1e-14 * samples[:, 0])
            lows, highs = lows[rough], highs[rough]
            middles = np.where(lows > 0, np.sqrt(lows * highs), highs / 4)
            edges = np.append(edges, middles)
            lows, highs = np.append(lows, middles), np.append(middles, highs)
        return self._trimmed(np.unique(edges))

    def _trimmed(self, edges: Floats) -> Floats:
        """The edges, without the panels at the far end whose area is negligible."""
        needed = self.service.survival(edges[:-1]) * edges[1:] > 1e-5 * self._tolerance
        return edges[: np.flatnonzero(needed)[-1] + 2]

    def survival(self, ages: Floats) -> Floats:
        if not isinstance(self.service, PhaseType):
            return self.service.survival(ages)
        # The fit stands in for a matrix exponential at every age.
        panel = np.clip(np.searchsorted(self.edges, ages, side="right") - 1, 0, len(self._fits) - 1)
        position = np.minimum(2 * (ages - self.edges[panel]) / np.diff(self.edges)[panel] - 1, 1.0)
        fitted = chebyshev.chebval(position, np.moveaxis(self._fits[panel], -1, 0), tensor=False)
        return np.where(ages < self.edges[-1], np.clip(fitted, 0.0, 1.0), 0.0)

    def remaining(self, ages: Floats) -> Floats:
        """The integral of the survival function from each of these ages on."""
        ages = np.minimum(ages, self.edges[-1])
        following = np.searchsorted(self.edges, ages)
        ends = self.edges[following]
        samples = self.survival(ages[:, None] + np.outer(ends - ages, (1 + _NODES) / 2))
        return np.asarray(
            self._remaining[following] + (ends - ages) * (samples @ (_AREAS @ _TO_COEFFICIENTS))
        )

    def reach(self, load: float) -> float:
        """An age past which the survival function's integral is at most `load`, or infinity."""
        return self._first_edge(self._remaining <= load)

    def reach_of_pairs(self, share: float) -> float:
        """An age past which at most this share of the squared survival function's integral lies.

        The square is the chance that two customers who came together are both still there.
        """
        survival = self.survival(self.edges)
        whole = float(np.diff(self.edges) @ self.survival((self.edges[:-1] + self.edges[1:]) / 2) ** 2)
        return self._first_edge(survival * self._remaining <= share * whole)

    def _first_edge(self, holds: np.ndarray) -> float:
        return float(self.edges[np.argmax(holds)]) if holds.any() else math.inf
