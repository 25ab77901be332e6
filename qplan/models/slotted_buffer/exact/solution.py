"""The exact answer for a slotted buffer."""

from __future__ import annotations

import dataclasses
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from qplan.core.errors import SolverLimitError
from qplan.core.findings import Caveat, Finding
from qplan.core.findings.omissions import OnlyMoments
from qplan.core.metrics.catalog import Metric
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.solution import Solution
from qplan.models.slotted_buffer.exact.boundary import check_line_size
from qplan.models.slotted_buffer.exact.content import Content
from qplan.models.slotted_buffer.exact.moments import pending_mean, spare_capacity
from qplan.models.slotted_buffer.system import System


class BufferSolution(Solution):
    def __init__(self, system: System) -> None:
        self._system = system
        self._notices: set[Caveat] = set()
        self.utilization = Estimate.within(self._system.load)
        self.arrival_rate = Estimate.within(self._system.rate) / system.slot_length
        self.line_capacity = Estimate.within(self._system.line.capacity) / system.slot_length

    @property
    def method(self) -> str:
        return "generating functions"

    @property
    def stable(self) -> bool:
        return self._system.stable

    @cached_property
    def buffer(self) -> Content:
        return _content(_ByValue(_frozen((self._system.line, self._system.types)), self._system))

    @property
    def overflow(self) -> Estimate:
        return self.buffer.above(self._system.threshold)

    @property
    def empty_probability(self) -> Estimate:
        boundary = self.buffer.boundary
        relative = boundary.relative_error + spare_capacity(self._system).relative_error
        return Estimate.within(float(boundary.empty.sum()), relative).clipped(0, 1)

    @property
    def delay_mean(self) -> Estimate:
        return self.buffer.mean() / self.arrival_rate

    @property
    def pending_mean(self) -> Estimate:
        return pending_mean(self._system)

    def is_cheap(self, metric: Metric) -> bool:
        if metric.name != "overflow" and metric.statistic != "percentile":
            return True
        check_line_size(self._system.line)  # outside the `try`: past this limit, there are no moments either
        try:
            self.buffer.above(0)
        except SolverLimitError as error:
            self._notices.add(OnlyMoments(error.faults[0].message))
            return False
        return True

    def caveats(self) -> list[Finding]:
        return list(self._notices)


@dataclasses.dataclass(frozen=True)
class _ByValue:
    """A system that equals any other with the same line and traffic."""

    numbers: Any
    system: System = dataclasses.field(compare=False)


def _frozen(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return type(value), *(_frozen(getattr(value, field.name)) for field in dataclasses.fields(value))
    if isinstance(value, tuple):
        return tuple(map(_frozen, value))
    return value.tobytes() if isinstance(value, np.ndarray) else value


@lru_cache(maxsize=4)
def _content(key: _ByValue) -> Content:
    """The law does not depend on `buffer`, so a search over buffer sizes finds it only once."""
    return Content(key.system)
