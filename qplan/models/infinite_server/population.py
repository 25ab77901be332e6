"""The customers in one or two counts, over all streams: moments and laws."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qplan.arrays import EPSILON, Array, Floats, Integers
from qplan.errors import LimitError
from qplan.metrics.estimate import Estimate
from qplan.models.infinite_server.flow import Flow
from qplan.models.infinite_server.limits import MAX_JOINT_CELLS, Meter

_MOMENT_TOLERANCE = 1e-10
_JOINT_TOLERANCE = 1e-9
_WORST_JOINT_ERROR = 1e-6
_INFINITE_VARIANCE = "`batch` has a zeta law with an exponent of 3 or less"


@dataclass(frozen=True, eq=False)
class Population:
    """The streams are independent, so cumulants add and transforms multiply."""

    flows: list[Flow]
    ancient: Floats  # for each count, the mean of a further Poisson part
    slack: float  # the error of any mean, besides that of integration
    relative_error: float  # the same, in proportion
    meter: Meter

    def _cumulant(self, flows: list[Flow], order: int, mix: Floats, tolerance: float) -> Estimate:
        parts = np.array([(0.0, 0.0), *(flow.cumulant(order, mix, tolerance) for flow in flows)])
        value, error = parts.sum(axis=0)
        value += self.ancient @ mix if order == 1 else 0.0
        return Estimate(float(value), float(error + self.relative_error * abs(value)))

    def _mean_of(self, flows: list[Flow], count: int) -> Estimate:
        mean = self._cumulant(flows, 1, self.only(count), _MOMENT_TOLERANCE)
        return (mean + Estimate(0.0, self.slack, floor=1e6 * self.slack)).clipped()

    def only(self, count: int) -> Floats:
        return np.eye(len(self.ancient))[count]

    @cached_property
    def bursty(self) -> list[Flow]:
        """The flows whose counts are not Poisson."""
        return [flow for flow in self.flows if not flow.phases.poisson]

    @cached_property
    def means(self) -> list[Estimate]:
        return [self._mean_of(self.flows, count) for count in range(len(self.ancient))]

    @cached_property
    def poisson_means(self) -> Floats:
        calm = [flow for flow in self.flows if flow.phases.poisson]
        return np.array([self._mean_of(calm, count).value for count in range(len(self.ancient))])

    def finite_variance(self, count: int, tolerance: float = _MOMENT_TOLERANCE) -> Estimate:
        """The variance, without any infinite part."""
        return self.means[count] + self._cumulant(self.bursty, 2, self.only(count), tolerance)

    def std(self, count: int) -> Estimate:
        if any(flow.has_infinite_pairs(count, count) for flow in self.bursty):
            return Estimate.infinite(_INFINITE_VARIANCE)
        variance = self.finite_variance(count)
        return Estimate(variance.value, variance.error, 1e6 * variance.floor).sqrt()

    def covariance(self) -> Estimate:
        """Of two counts. The second factorial cumulant is a quadratic form in the mix."""
        if any(flow.has_infinite_pairs(0, 1) for flow in self.bursty):
            return Estimate.infinite(_INFINITE_VARIANCE)
        spreads = np.sqrt([max(self.finite_variance(count, 1e-3).value, 0.0) for count in (0, 1)])
        if not (self.bursty and spreads.all()):
            return Estimate(0.0)
        plus, minus = (
            self._cumulant(self.bursty, 2, [1, sign] / spreads, _MOMENT_TOLERANCE) for sign in (1, -1)
        )
        correlation = (plus - minus) / 4
        # A correlation near zero is judged as a correlation, not by its own digits.
        return Estimate(correlation.value, correlation.error, floor=1e-2) * float(spreads.prod())

    def transform(self, w: Array, tolerance: float) -> tuple[Array, Floats]:
        """E Π (1 - w)^count for each row of `w`, and the errors."""
        exponents = w @ self.poisson_means
        values = np.exp(-exponents)
        errors = np.abs(values) * (EPSILON + self.relative_error) * np.abs(exponents)
        for flow in self.bursty:
            seen = np.abs(values) + errors > 1e-4 * tolerance
            factors, doubts = np.zeros(len(w), dtype=complex), np.ones(len(w))
            if seen.any():
                factors[seen], doubts[seen] = flow.transform(w[seen], tolerance)
            values, errors = values * factors, errors * (np.abs(factors) + doubts) + doubts * np.abs(values)
        return values, errors

    def resonances(self, size: int, chance: float) -> Integers:
        found = (flow.phases.resonances(size, chance) for flow in self.bursty)
        return np.concatenate([np.empty(0, dtype=np.int64), *found])

    def joint(self, rows: int, columns: int) -> Floats:
        """The joint law of two counts that hardly ever reach these sizes."""
        if rows * columns > MAX_JOINT_CELLS:
            message = f"the joint law has {rows:,} × {columns:,} cells, past the limit of {MAX_JOINT_CELLS:,}"
            raise LimitError(message, "shorten the horizon, or use served_busy_covariance")
        angles = np.meshgrid(np.fft.fftfreq(rows), np.fft.rfftfreq(columns), indexing="ij")
        w = -np.expm1(-2j * math.pi * np.stack(angles, axis=-1))
        values, errors = self.transform(w.reshape(-1, 2), _JOINT_TOLERANCE)
        if errors.mean() > _WORST_JOINT_ERROR:
            raise LimitError(f"the joint law could not be had to the limit of {_WORST_JOINT_ERROR:g} a cell")
        table = np.fft.irfft2(values.reshape(w.shape[:2]), (rows, columns))
        return np.where(table > errors.mean() + EPSILON, table, 0.0)
