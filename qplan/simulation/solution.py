"""The metrics of a program, with intervals that allow for what its run may not have seen."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace

from qplan.core.findings.values import HeavyTail
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.simulation.blind_spots import BlindSpot, order_of, widened
from qplan.simulation.replay.plain import METHOD
from qplan.simulation.simulator import SimulatedSolution


class ProgramSolution(SimulatedSolution):
    @property
    @abstractmethod
    def has_log(self) -> bool: ...

    @abstractmethod
    def tail_index(self, metric: Metric) -> float:
        """The order from which the long-run moments of the metric's law are infinite, if that is known."""

    def blind_spots_of(self, metric: Metric) -> list[BlindSpot]:
        return self._blind_spots

    @property
    def method(self) -> str:
        return METHOD if self.has_log else super().method

    def estimate(self, metric: Metric) -> Estimate:
        if self.sample.is_exact:
            return self.measured(metric)
        order, is_long_run = order_of(metric), not (self.sample.has_end or self.has_log)
        if order and is_long_run and self.tail_index(metric) <= order:
            return Estimate.infinite("a heavy tail among the inputs makes it so")
        estimate, spots = self.measured(metric), self.blind_spots_of(metric)
        is_random = order and estimate.error and not estimate.caveat
        if is_random and any(spot.effective_tail_index <= 2 * order for spot in spots):
            estimate = replace(estimate, caveat=HeavyTail())
        law = self.law(metric.law) if metric.share else None
        return widened(estimate, replace(metric, law=metric.law.rpartition(".")[2]), spots, law)
