"""What follows from the law of a station that holds a bounded number of requests."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

from qplan.arrays import Floats
from qplan.metrics.estimate import Estimate
from qplan.metrics.laws import CountLaw, TabulatedCount
from qplan.queueing.delay import Delay
from qplan.queueing.line import Line
from qplan.queueing.station import Station
from qplan.queueing.traffic import ALL


class BoundedStation(Station):
    masses: Floats  # P(n requests present)
    error: float  # relative, of each of those
    cut = 0.0  # the probability that is lacking, if an unbounded chain was cut off
    _impatience: float

    @property
    @abstractmethod
    def _arrivals(self) -> tuple[dict[str, float], dict[str, Floats]]:
        """By mark: the rate of those served at once, and of those who find each line and servers' state."""

    @property
    @abstractmethod
    def _while_busy(self) -> tuple[Floats, Floats]: ...

    @cached_property
    def present(self) -> CountLaw:
        return TabulatedCount(self.masses, self.error, self.cut)

    @property
    def idle(self) -> Estimate:
        return Estimate.within(self.masses[0], self.error + self.cut)

    def admitted(self, mark: str = ALL) -> Estimate:
        """Requests let in per unit of time."""
        at_once, waiting = self._arrivals
        return Estimate.within(at_once[mark] + waiting[mark].sum(), self.error + self.cut)

    def _line(self, mark: str) -> Line:
        return Line(self._arrivals[1][mark] / self.admitted(mark).value, *self._while_busy, self._impatience)

    def _wait(self, mark: str) -> Delay:
        return self._line(mark).wait(2 * self.error, self.cut)

    @cached_property
    def served_share(self) -> Estimate:
        if not self._impatience:
            return Estimate(1.0)
        at_once = self._arrivals[0][ALL] / self.admitted().value
        return Estimate.within(at_once + self._line(ALL).served, 2 * self.error + self.cut)

    @cached_property
    def wait_of_served(self) -> Delay:
        if not self._impatience:
            return self.wait()
        return self._line(ALL).wait(4 * self.error, self.cut, self.served_share.value)
