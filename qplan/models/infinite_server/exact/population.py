"""The customers in one or two counts, over all streams: moments and laws."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qplan.core.arrays import Array, Floats, Integers
from qplan.core.errors import AccuracyError, LimitError
from qplan.core.metrics.estimate import Estimate
from qplan.models.infinite_server.exact.counted_stream import CountedStream
from qplan.models.infinite_server.exact.limits import MAX_JOINT_CELLS, WorkMeter
from qplan.numerics.romberg import Tableau

_NEGLIGIBLE = 1e-18  # a transform this small need not be multiplied by those of further streams
_JOINT_TOLERANCE = 1e-10  # the error aimed at, in each cell of a joint law
_WORST_JOINT_ERROR = 1e-6
_INFINITE_VARIANCE = "`batch` has a zeta law with an exponent of 3 or less"

# Given the error allowed in the variance: the age past which a stream counts as Poisson, and the error made.
Cutoff = Callable[[float], tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Population:
    """The streams are independent, so cumulants add and transforms multiply."""

    streams: list[CountedStream]
    truncated_means: Floats  # for each count, the mean of the Poisson part that `streams` leave out
    absolute_error: float  # the error of any mean, besides that of integration
    relative_error: float  # a further error, relative to the value
    meter: WorkMeter
    cutoffs: list[Cutoff]  # one for each stream, or none if every age must be followed

    def _cumulant(self, streams: list[CountedStream], order: int, mix: Floats) -> Estimate:
        parts = np.array([(0.0, 0.0), *(stream.cumulant(order, mix) for stream in streams)])
        value, error = parts.sum(axis=0)
        if order == 1:
            value += self.truncated_means @ mix
        return Estimate(float(value), float(error + self.relative_error * abs(value)))

    def _mean_of(self, streams: list[CountedStream], count: int) -> Estimate:
        mean = self._cumulant(streams, 1, self.only(count))
        return (mean + Estimate(0.0, self.absolute_error, floor=1e7 * self.absolute_error)).clipped()

    def only(self, count: int) -> Floats:
        """The mix that takes this count alone."""
        return np.asarray(np.eye(len(self.truncated_means))[count])

    @cached_property
    def bursty(self) -> list[CountedStream]:
        """The streams whose counts are not Poisson."""
        return [stream for stream in self.streams if not stream.phases.poisson]

    @cached_property
    def means(self) -> list[Estimate]:
        return [self._mean_of(self.streams, count) for count in range(len(self.truncated_means))]

    @cached_property
    def poisson_means(self) -> Floats:
        poisson = [stream for stream in self.streams if stream.phases.poisson]
        return np.array([self._mean_of(poisson, count).value for count in range(len(self.truncated_means))])

    def spread(self, count: int) -> float:
        """Roughly the deviation, without any infinite part."""
        excess = sum(stream.coarse(2, self.only(count)) for stream in self.bursty)
        return math.sqrt(max(self.means[count].value + excess, 0.0))

    def std(self, count: int) -> Estimate:
        if any(stream.has_infinite_pairs(count, count) for stream in self.bursty):
            return Estimate.infinite(_INFINITE_VARIANCE)
        variance = self.means[count] + self._cumulant(self.bursty, 2, self.only(count))
        # The root magnifies the error of a variance that is all but zero.
        return Estimate(variance.value, variance.error, 1e3 * variance.floor).sqrt()

    def covariance(self) -> Estimate:
        """The covariance of the two counts, from the second cumulants of their sum and their difference."""
        if any(stream.has_infinite_pairs(0, 1) for stream in self.bursty):
            return Estimate.infinite(_INFINITE_VARIANCE)
        spreads = np.array([self.spread(0), self.spread(1)])
        if not (self.bursty and spreads.all()):
            return Estimate(0.0)
        plus, minus = (self._cumulant(self.bursty, 2, [1, sign] / spreads) for sign in (1, -1))
        correlation = (plus - minus) / 4
        # A correlation near zero is judged as a correlation, not by its own digits.
        return Estimate(correlation.value, correlation.error, floor=1e-2) * float(spreads.prod())

    def truncated(self, allowed: float) -> tuple[Population, float]:
        """A cheaper population with the same means, and the error in its variance.

        Old customers are moved into the Poisson part, which leaves less of the past to integrate over.
        """
        if not self.cutoffs:
            return self, 0.0
        pairs = zip(self.streams, self.cutoffs, strict=True)
        cuts = [(stream, *cutoff(allowed)) for stream, cutoff in pairs if not stream.phases.poisson]
        young = replace(
            self,
            streams=[stream.younger_than(age) for stream, age, _ in cuts],
            truncated_means=0 * self.truncated_means,
        )
        old = [
            max(whole.value - part.value, 0.0) for whole, part in zip(self.means, young.means, strict=True)
        ]
        return replace(young, truncated_means=np.array(old), cutoffs=[]), sum(error for _, _, error in cuts)

    def coarse_mean(self, count: int) -> float:
        """The mean that `transform` has at level 0."""
        return float(self.poisson_means[count]) + sum(
            stream.coarse(1, self.only(count)) for stream in self.bursty
        )

    def load_range(self, count: int) -> tuple[float, float]:
        """The lowest and highest mean, if the count is a mixture of Poisson counts; else 0 and infinity."""
        if not all(stream.phases.mixed_poisson for stream in self.bursty):
            return 0.0, math.inf
        ranges = [stream.load_range(self.only(count)) for stream in self.bursty]
        low, high = np.sum(ranges, axis=0) + self.poisson_means[count]
        return float(low), float(high)

    def transform(self, w: Array, level: int) -> Array:
        """E Π (1 - w)^count for each row of `w`, with the steps halved `level` times."""
        values = np.exp(-w @ self.poisson_means)
        for stream in self.bursty:
            if (seen := np.abs(values) > _NEGLIGIBLE).any():
                values[seen] *= stream.transform(w[seen], level)
        return np.asarray(values)

    def _transform_by_phase(self, w: Array, level: int) -> Array:
        """`transform`, with a column for each combination of phases. The last stream's changes fastest."""
        values = np.exp(-w @ self.poisson_means)[:, None]
        for stream in self.bursty:
            own = stream.transform(w, level, by_phase=True)
            values = (values[:, :, None] * own[:, None]).reshape(len(w), -1)
        return np.asarray(values)

    def resonances(self, size: int, chance: float) -> Integers:
        found = (stream.phases.resonances(size, chance) for stream in self.bursty)
        return np.concatenate([np.empty(0, dtype=np.int64), *found])

    def joint(self, rows: int, columns: int, by_phase: bool = False) -> Floats:
        """The joint law of the two counts, of shape rows × columns × phases.

        The counts must hardly ever reach `rows` and `columns`, because mass past them wraps round.
        """
        phases = math.prod(stream.phases.order for stream in self.bursty) if by_phase else 1
        if (cells := rows * columns * phases) > MAX_JOINT_CELLS:
            message = f"the joint law has {cells:,} cells, past the limit of {MAX_JOINT_CELLS:,}"
            raise LimitError(message, "shorten the horizon, or use served_busy_covariance")
        angles = np.meshgrid(np.fft.fftfreq(rows), np.fft.rfftfreq(columns), indexing="ij")
        w = -np.expm1(-2j * math.pi * np.stack(angles, axis=-1))

        def table(level: int) -> Floats:
            values = (self._transform_by_phase if by_phase else self.transform)(w.reshape(-1, 2), level)
            return np.fft.irfft2(values.reshape(*w.shape[:2], phases), (rows, columns), axes=(0, 1))

        since = self.meter.spent
        tableau = Tableau(table(0))
        while tableau.error.max() > _JOINT_TOLERANCE and self.meter.may_refine(tableau.levels, since):
            since = self.meter.spent
            tableau.add(table(tableau.levels))
        if tableau.error.max() > _WORST_JOINT_ERROR:
            raise AccuracyError(
                f"the joint law could not be had to the limit of {_WORST_JOINT_ERROR:g} a cell"
            )
        return np.where(tableau.value > 1e3 * _NEGLIGIBLE, tableau.value, 0.0)
