"""What every exact solution of a station offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw
from qplan.queueing.delay import Delay
from qplan.queueing.traffic import ALL


class SolvedStation(ABC):
    method: str

    @abstractmethod
    def _wait(self, mark: str) -> Delay: ...

    @cached_property
    def _waits(self) -> dict[str, Delay]:
        return {}

    def wait(self, mark: str = ALL) -> Delay:
        """The wait of the admitted requests with this mark, until they are served or give up."""
        if mark not in self._waits:
            self._waits[mark] = self._wait(mark)
        return self._waits[mark]

    @property
    def wait_of_served(self) -> Delay:
        return self.wait()

    @property
    def served_share(self) -> Estimate:
        return Estimate(1.0)

    @property
    @abstractmethod
    def present(self) -> CountLaw:
        """The number of requests waiting or in service."""

    @property
    @abstractmethod
    def idle(self) -> Estimate:
        """The share of time with no request."""
