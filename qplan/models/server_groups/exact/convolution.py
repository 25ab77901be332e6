"""The product form by convolution over the groups, so that no state is ever listed.

`weights.py` gives the factors: w_i(n) for n busy in group i, and closing(t) for t taken of the shared limit.
Convolving the w_i gives the weight of each t. The law of group i is w_i times the correlation of the closing
factor with the convolution of all other groups.
"""

from __future__ import annotations

import math
from functools import cached_property
from itertools import accumulate

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.metrics.estimate import Estimate
from qplan.models.server_groups.exact.mixed_widths import MixedWidthLaw
from qplan.models.server_groups.exact.occupancy import (
    Accuracy,
    AttemptRates,
    JointSide,
    PoolOccupancy,
    check_joint_size,
)
from qplan.models.server_groups.exact.states import ListedStates, StateSpace
from qplan.models.server_groups.exact.weights import weights_of
from qplan.models.server_groups.system import System, attempt_rates
from qplan.numerics.log_convolution import log_convolve, log_correlate
from qplan.numerics.log_laws import log_sum

_NOTHING: Floats = np.zeros(1)  # the weights of no group at all


class Convolution(PoolOccupancy):
    """Arrays here are logs of weights, indexed by how much of the shared limit is taken."""

    method = "product form, by convolution"

    def __init__(self, pool: System) -> None:
        self.pool, self._weights = pool, weights_of(pool)
        self.accuracy = Accuracy(self._weights.error)
        self._size = len(self._weights.closing)
        self._each = [self._spread(index) for index in range(len(pool.groups))]
        before = list(accumulate(self._each, self._combine, initial=_NOTHING))
        after = list(accumulate(self._each[:0:-1], self._combine, initial=_NOTHING))[::-1]
        self._others = [self._combine(a, b) for a, b in zip(before, after, strict=False)]
        self._all = np.pad(before[-1], (0, self._size - len(before[-1])), constant_values=-np.inf)
        self._closing = np.where(np.isfinite(self._all), self._weights.closing, -np.inf)
        self._log_norm = log_sum(self._all + self._closing)
        self._splits = [self._split(index, self._closing) for index in range(len(pool.groups))]

    def _spread(self, index: int) -> Floats:
        """One group's weights, indexed by the width that its customers take, and not by their number."""
        logs, width = self._weights.groups[index], self._weights.widths[index]
        spread = np.full((len(logs) - 1) * width + 1, -np.inf)
        spread[::width] = logs
        return spread

    def _combine(self, first: Floats, second: Floats) -> Floats:
        logs = log_convolve(first, second)[: self._size]
        return np.where(logs > self._weights.negligible, logs, -np.inf)

    def _split(self, index: int, closing: Floats) -> tuple[Floats, Floats]:
        """The law of one group's count, as the part with room for one more and the part without."""
        own, width = self._weights.groups[index], self._weights.widths[index]
        tight = np.arange(self._size) + width > self._weights.limit
        room, full = (
            np.exp(own + log_correlate(self._others[index], part)[::width][: len(own)] - self._log_norm)
            for part in (np.where(tight, -np.inf, closing), np.where(tight, closing, -np.inf))
        )
        if len(own) > self.pool.servers[index]:
            room[-1], full[-1] = 0.0, room[-1] + full[-1]
        return room, full

    @cached_property
    def _taken(self) -> Floats:
        return np.asarray(np.exp(self._all + self._closing - self._log_norm))

    @cached_property
    def _mixed_widths(self) -> MixedWidthLaw | None:
        return MixedWidthLaw(self._weights) if self._weights.widths.max() > 1 else None

    def group_law(self, index: int) -> Floats:
        room, full = self._splits[index]
        return room + full

    def total_law(self) -> Floats:
        return self._mixed_widths.law if self._mixed_widths else self._taken

    @property
    def total_law_is_cheap(self) -> bool:
        return not self._mixed_widths or self._mixed_widths.is_cheap

    def idle(self) -> Estimate:
        return self.accuracy.average(self._taken[:1], np.ones(1))

    def time_full(self, index: int) -> Estimate:
        full = self._splits[index][1]
        return self.accuracy.average(full, np.ones(len(full)))

    def attempts(self, index: int) -> AttemptRates:
        arrivals = self.pool.groups[index].arrivals
        assert arrivals
        room, full = self._splits[index]
        rates = attempt_rates(arrivals, np.arange(len(room)))
        if self.pool.routed and arrivals.finite_source:
            # Here the idle sources depend on the total, and not on this group's count.
            with np.errstate(divide="ignore"):
                idle = np.log(attempt_rates(arrivals, np.arange(self._size)) / arrivals.rate)
            (room, full), rates = self._split(index, self._closing + idle), np.full(len(room), arrivals.rate)
        return AttemptRates(self.accuracy.average(room + full, rates), self.accuracy.average(full, rates))

    def routed_attempts(self) -> AttemptRates:
        assert self.pool.routed
        taken = np.arange(self._size)
        rates = attempt_rates(self.pool.routed, taken)
        full = taken >= min(self._weights.limit, self.pool.servers.sum())
        made, refused = (self.accuracy.average(law, rates) for law in (self._taken, self._taken * full))
        return AttemptRates(made, refused)

    def joint(self, first: JointSide, second: JointSide) -> Floats:
        pair = [axis.group for axis in (first, second) if axis.group is not None and not axis.remaining_units]
        if len(set(pair)) < 2:
            return ListedStates.in_product_form(StateSpace(self.pool)).joint(first, second)
        down, across = (self._weights.groups[index] for index in pair)
        check_joint_size(len(down) * len(across))
        rest = [each for index, each in enumerate(self._each) if index not in pair]
        *_, others = accumulate(rest, self._combine, initial=_NOTHING)
        closing = np.append(log_correlate(others, self._closing), -math.inf)
        widths = self._weights.widths[pair]
        taken = np.add.outer(widths[0] * np.arange(len(down)), widths[1] * np.arange(len(across)))
        logs = np.add.outer(down, across) + closing[np.minimum(taken, self._size)]
        return np.asarray(np.exp(logs - self._log_norm))
