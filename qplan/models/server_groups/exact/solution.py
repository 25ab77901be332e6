"""The exact solution: choose the method that the arrival rates allow, and read the metrics from it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.errors import InputError, NoAnswerError, SolverLimitError
from qplan.core.findings import Finding
from qplan.core.findings.paper_models import NoProductForm
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import AbsentLaw, CountWithMoments, Law, TabulatedCount
from qplan.models.server_groups.exact.convolution import Convolution
from qplan.models.server_groups.exact.occupancy import AttemptRates, JointSide, PoolOccupancy
from qplan.models.server_groups.exact.phase_chain import PhaseChain
from qplan.models.server_groups.exact.states import ListedStates, StateSpace
from qplan.models.server_groups.exact.whole_states import whole_states
from qplan.models.server_groups.fields import ObservedSpec
from qplan.models.server_groups.fit import GoodnessOfFit
from qplan.models.server_groups.lookup import ZERO, PoolSolution
from qplan.models.server_groups.system import RANDOM_FREE, System


def occupancy_of(pool: System) -> PoolOccupancy:
    equal_shares = not pool.limit_binds or len(set(pool.widths)) == 1
    if pool.table or (pool.routing and not (pool.routing == RANDOM_FREE and equal_shares)):
        space = StateSpace(pool)
        return PhaseChain(space) if space.violation else ListedStates.in_product_form(space)
    try:
        return Convolution(pool)
    except SolverLimitError:
        if equal_shares:
            raise
        # Large widths without a common divisor make many levels of use, but may leave few states.
        return ListedStates.in_product_form(StateSpace(pool))


def _total(estimates: Iterable[Estimate]) -> Estimate:
    return sum(estimates, ZERO)


class GroupsSolution(PoolSolution):
    def __init__(self, pool: System, observed: ObservedSpec | None) -> None:
        self.pool, self._observed = pool, observed
        self._indices = range(len(pool.groups))

    @cached_property
    def _occupancy(self) -> PoolOccupancy:
        return occupancy_of(self.pool)

    @property
    def method(self) -> str:
        return self._occupancy.method if self.stable else "stability test"

    def is_cheap(self, metric: Metric) -> bool:
        needs_law = (metric.law or metric.name) == "busy" and metric.statistic != "mean"
        return not needs_law or self._occupancy.total_law_is_cheap

    def caveats(self) -> list[Finding]:
        if not self.stable or not isinstance(chain := self._occupancy, PhaseChain):
            return []
        assert chain.space.violation
        row, *pair = chain.space.violation
        first, second = (self.pool.groups[index].name for index in pair)
        return [NoProductForm(chain.space.counts[row].tolist(), first, second)]

    def details(self) -> dict[str, Any]:
        return {"product_form": self._occupancy.product_form} if self.stable else {}

    def joint(self, first: str, second: str) -> Floats:
        axes = [
            JointSide(index, rest == "remaining_units") for index, rest in map(self.locate, (first, second))
        ]
        return self._occupancy.joint(*axes)

    def states(self, axes: tuple[str, ...]) -> Iterable[tuple[list[Any], float]] | None:
        if "remaining_units" not in axes:
            return None
        if axes != ("busy", "remaining_units"):
            raise InputError("the whole state has two parts", "write --joint busy,remaining_units")
        if not self.stable:
            raise NoAnswerError("there is no joint law, because the system is overloaded")
        return whole_states(self.pool)

    @cached_property
    def _attempts(self) -> list[AttemptRates]:
        return [self._occupancy.attempts(index) for index in self._indices]

    def group_loss(self, index: int) -> Estimate:
        made, refused = self._attempts[index]
        return (refused / made).clipped(high=1) if self.pool.can_refuse(index) else ZERO

    def group_time_congestion(self, index: int) -> Estimate:
        return self._occupancy.time_full(index).clipped(high=1) if self.pool.can_be_full(index) else ZERO

    def group_busy(self, index: int) -> Law:
        law, accuracy = self._occupancy.group_law(index), self._occupancy.accuracy
        return CountWithMoments(
            lambda: accuracy.count_law(law), lambda: accuracy.average(law, np.arange(len(law)))
        )

    def group_remaining_units(self, index: int) -> Law:
        if not self._occupancy.group_law(index)[1:].any():
            return AbsentLaw("the group is never in use, or too rarely to tell")
        return self._occupancy.remaining_units(index)

    @property
    def loss(self) -> Estimate:
        if not self.pool.can_lose:
            return ZERO
        streams = [self._occupancy.routed_attempts()] if self.pool.routed else self._attempts
        made, refused = map(_total, zip(*streams, strict=True))
        return (refused / made).clipped(high=1)

    @property
    def throughput(self) -> Estimate:
        return _total(map(self._occupancy.admitted, self._indices))

    @property
    def utilization(self) -> Estimate:
        if not self.stable:
            return self.pool.overload
        if math.isinf(self.pool.capacity):
            return ZERO
        taken = _total(self.group_busy(i).mean() * group.width for i, group in enumerate(self.pool.groups))
        return (taken / self.pool.capacity).clipped(high=1)

    @cached_property
    def _total_law(self) -> TabulatedCount:
        return self._occupancy.accuracy.count_law(self._occupancy.total_law())

    @cached_property
    def busy(self) -> Law:
        return CountWithMoments(
            lambda: self._total_law, lambda: _total(self.group_busy(index).mean() for index in self._indices)
        )

    @property
    def idle_probability(self) -> Estimate:
        return self._occupancy.idle().clipped(high=1)

    @property
    def offered_traffic(self) -> Estimate:
        holdings = [group.holding for group in self.pool.groups]
        if not self.pool.routed:
            return _total(each.made * holding for each, holding in zip(self._attempts, holdings, strict=True))
        served = _total(self._occupancy.admitted(index) * holding for index, holding in enumerate(holdings))
        return served / self.throughput * self._occupancy.routed_attempts().made

    @cached_property
    def fit(self) -> GoodnessOfFit:
        assert self._observed
        law, accuracy = self._total_law.probabilities(), self._occupancy.accuracy
        return GoodnessOfFit(self._observed, self.pool, law, accuracy.relative + accuracy.truncated_mass)
