"""What every exact solution of a `queue` has, whatever its method."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

from qplan.core.findings import Finding
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw
from qplan.core.metrics.solution import Solution
from qplan.models.collapse import collapsed_mode
from qplan.models.overload import overload_of
from qplan.models.queue.naming import classic_name, queue_findings
from qplan.models.queue.system import System


class ExactQueue(Solution):
    def __init__(self, system: System) -> None:
        self._system, self._station = system, system.station

    @property
    @abstractmethod
    def busy(self) -> Estimate:
        """The mean number of busy servers."""

    @property
    @abstractmethod
    def requests(self) -> CountLaw: ...

    @property
    def stable(self) -> bool:
        return self._system.stable

    @property
    def utilization(self) -> Estimate:
        return self.occupancy if self.stable else overload_of(self._station, self._system.arrivals.rate)

    @property
    def occupancy(self) -> Estimate:
        if math.isinf(self._station.servers):
            return Estimate(0.0)
        return (self.busy / self._station.servers).clipped(0, 1) if self.stable else Estimate(1.0)

    @property
    def failure(self) -> Estimate:
        """The share who are turned away or give up. No exact method has retries."""
        return self.scalar("loss") + (Estimate(1.0) - self.scalar("loss")) * self.scalar("abandonment")

    attempts_mean = Estimate(1.0)

    @property
    def staff(self) -> Estimate:
        return self._system.staff

    def caveats(self) -> list[Finding]:
        point = self._system.tipping_point
        return [] if point is None else collapsed_mode(point, self.requests)

    def findings(self) -> list[Finding]:
        return queue_findings(self._system)

    def details(self) -> dict[str, Any]:
        return {"classic": classic_name(self._system)}
