"""The count of one Markov stream's customers, where the chance of being counted depends on a customer's age.

Let p be that chance, Q the generator of the stream's phase, and w = 1 - z. Then E z^count = v 1 at age 0. The
row vector v starts as the law of the phase at the oldest age, and moves forward in time by

    v' = v [Q - Σ R (1 - E (1 - wp)^size)],

where the sum is over the kinds of batch, and R is the matrix of a kind's rates. Khajkhnidi, "On the Number of
Served Customers in BMAP(t)|G|∞ Model", writes the solution as one exponential, which holds only if all
these matrices commute. Here it is a product of exponentials over short steps.

In shapes, there are S steps, N quadrature nodes in a step, P phases, and C counts (one or two).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from qplan.core.arrays import EPSILON, Array, Floats, Integers
from qplan.models.infinite_server.exact.limits import WorkMeter
from qplan.models.infinite_server.exact.phases import Phases
from qplan.numerics.exponentials import exponentials, ordered_product
from qplan.numerics.romberg import Tableau
from qplan.processes.counts import Count
from qplan.processes.generating import complement, cost

_NODES, _WEIGHTS = leggauss(7)
_MOMENT_TOLERANCE = 1e-10  # the relative error at which a cumulant's steps are no longer halved
_CELLS_AT_ONCE = 1 << 15  # few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class _Steps:
    """One row for each step, in the order of time."""

    piece: Integers  # S: the interval of the schedule that the step is in
    drift: Floats  # S × P × P: the integral of Q over the step
    weights: Floats  # S × N: for integrals of the arrival rates
    chances: Floats  # S × N × C: p at the nodes


class CountedStream:
    """The customers who, at `time`, have ages between the first and the last of `edges`.

    `chances` gives, for an array of ages, the chance of being in each of the counts, on a further axis.
    """

    def __init__(
        self,
        phases: Phases,
        time: float,
        edges: Floats,
        chances: Callable[[Floats], Floats],
        meter: WorkMeter,
    ) -> None:
        self.phases, self._time, self._edges = phases, time, edges
        self._chances, self._meter = chances, meter
        self._levels: dict[int, _Steps] = {}

    @cached_property
    def _start(self) -> Floats:
        return self.phases.law(self._time - self._edges[-1])

    def _steps(self, level: int) -> _Steps:
        if level not in self._levels:
            parts = 1 << level
            self._meter.charge(4 * parts * len(self._edges))
            widths = np.repeat(np.diff(self._edges) / parts, parts)[::-1]
            lows = np.linspace(self._edges[:-1], self._edges[1:], parts, endpoint=False).T.ravel()[::-1]
            ages = lows[:, None] + np.outer(widths, (1 + _NODES) / 2)
            weights = np.outer(widths, _WEIGHTS / 2) * self.phases.factor(self._time - ages)
            piece = self.phases.piece(self._time - (lows + widths / 2))
            pace = weights.sum(axis=1) if self.phases.sped_up else widths
            drift = self.phases.generators[piece] * pace[:, None, None]
            self._levels[level] = _Steps(piece, drift, weights, self._chances(ages))
        return self._levels[level]

    def younger_than(self, age: float) -> CountedStream:
        if age >= self._edges[-1]:
            return self
        edges = np.append(self._edges[self._edges < age], age)
        return CountedStream(self.phases, self._time, edges, self._chances, self._meter)

    def load_range(self, mix: Floats) -> tuple[float, float]:
        """Roughly the mean count, were the stream always in its slowest phase, and in its fastest."""
        loads = np.maximum(self._moment(self._steps(0), 1, mix).sum(axis=2), 0.0)
        return float(loads.min(axis=1).sum()), float(loads.max(axis=1).sum())

    @cached_property
    def _phase_changes(self) -> float:
        return float(np.abs(self._steps(0).drift).max(axis=(1, 2)).sum())

    @property
    def rounding(self) -> float:
        """The relative error that rounding leaves in `transform`."""
        return 2 * EPSILON * (self._phase_changes + len(self._edges))

    def has_infinite_pairs(self, first: int, second: int) -> bool:
        """Whether batches bring infinitely many pairs on average, with one member in each of two counts."""
        steps = self._steps(0)
        both = (steps.weights * steps.chances[..., first] * steps.chances[..., second]).sum(axis=1) > 0
        return any(
            size.tail_index <= 2 and rates[steps.piece[both]].any() for size, rates in self.phases.batches
        )

    def cumulant(self, order: int, mix: Floats) -> tuple[float, float]:
        """The first or second factorial cumulant of the counts mixed in these proportions, and its error.

        The second is the variance less the mean, without the part that `has_infinite_pairs` finds.
        """
        coarse = self._steps(0)
        size = float(np.abs(self._moment(coarse, 1, np.abs(mix)).sum(axis=2) * self._typical(coarse)).sum())
        since = self._meter.spent
        tableau = Tableau(self._cumulant(coarse, order, mix))
        while tableau.error > _MOMENT_TOLERANCE * (abs(tableau.value) + size):
            if not self._meter.may_refine(tableau.levels, since):
                break
            since = self._meter.spent
            tableau.add(self._cumulant(self._steps(tableau.levels), order, mix))
        # Frequent phase changes cost digits in the exponentials, which a settled stream's mean never uses.
        changes = 0.0 if order == 1 and self.phases.settled else self._phase_changes
        rounding = 8 * EPSILON * (1 + math.sqrt(changes)) * (abs(tableau.value) + size)
        return float(tableau.value), float(tableau.error + rounding)

    def coarse(self, order: int, mix: Floats) -> float:
        """A rough value of `cumulant`, with each whole panel taken as one step."""
        return self._cumulant(self._steps(0), order, mix)

    def _typical(self, steps: _Steps) -> Floats:
        return self.phases.stationary[steps.piece]

    def _moment(self, steps: _Steps, order: int, mix: Floats) -> Floats:
        """Each step's coefficient of (z - 1)^order."""
        exposure = (steps.weights * (steps.chances @ mix) ** order).sum(axis=1)
        rates = sum(_binomial_moment(size, order) * rates[steps.piece] for size, rates in self.phases.batches)
        return np.asarray(rates * exposure[:, None, None])

    def _cumulant(self, steps: _Steps, order: int, mix: Floats) -> float:
        first, phases = self._moment(steps, 1, mix), self.phases.order
        # Taking the typical mean out of every step keeps the variance from cancelling against its square.
        typical = (first.sum(axis=2) * self._typical(steps)).sum(axis=1)
        if order == 1 and self.phases.settled:
            return float(typical.sum())
        if phases == 1:
            return 2 * float(self._moment(steps, 2, mix).sum())
        self._meter.charge(len(first) * WorkMeter.step_cost(phases * (order + 1)))
        terms = [steps.drift, first - typical[:, None, None] * np.eye(phases), self._moment(steps, 2, mix)]
        blocks = sum(np.kron(np.eye(order + 1, k=k), terms[k]) for k in range(order + 1))
        row = self._start @ ordered_product(exponentials(np.asarray(blocks)))[:phases]
        mass, *moments = row.reshape(-1, phases).sum(axis=1)
        if order == 1:
            return float(typical.sum() + moments[0] / mass)
        return float(2 * moments[1] / mass - (moments[0] / mass) ** 2)

    def transform(self, w: Array, level: int, by_phase: bool = False) -> Array:
        """E Π (1 - w)^count for each row of `w`, which has a column for each count.

        The steps are the panels halved `level` times, and the error goes with the square of their length.
        `by_phase` gives a column for each phase that the stream may end in.
        """
        steps = self._steps(level)
        order, count = self.phases.order, len(steps.piece)
        kinds = sum(cost(size) / 12 for size, _ in self.phases.batches if size.mean > 1)
        self._meter.charge(count * len(w) * (WorkMeter.step_cost(order) + kinds))
        chunks = np.array_split(w, min(len(w), 1 + count * len(w) * order**2 // _CELLS_AT_ONCE))
        ends = np.concatenate([self._propagate(steps, chunk) for chunk in chunks])
        return ends if by_phase else np.asarray(ends.sum(axis=1))

    def _propagate(self, steps: _Steps, w: Array) -> Array:
        # Built with the matrix axes first, so that each entry is one contiguous array.
        exponents = np.moveaxis(steps.drift, 0, -1)[..., None]
        for size, rates in self.phases.batches:
            if size.mean == 1:
                counted = np.einsum("sn,snc->sc", steps.weights, steps.chances) @ w.T
            else:
                counted = np.einsum("sn,snf->sf", steps.weights, complement(size, steps.chances @ w.T))
            exponents = (
                exponents - np.ascontiguousarray(np.moveaxis(rates[steps.piece], 0, -1))[..., None] * counted
            )
        if self.phases.order == 1:
            return np.asarray(np.exp(exponents[0, 0].sum(axis=0)))[:, None]
        product = ordered_product(exponentials(np.moveaxis(exponents, (0, 1), (-2, -1))))
        return np.asarray(self._start @ product)


def _binomial_moment(size: Count, order: int) -> float:
    if order == 1:
        return size.mean
    return (size.variance + size.mean * (size.mean - 1)) / 2 if size.tail_index > 2 else 0.0
