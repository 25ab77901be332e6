"""What follows from the law of a station that holds a bounded number of requests."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import CountLaw, TabulatedCount
from qplan.queueing.delay import Delay
from qplan.queueing.line import Line
from qplan.queueing.solved import SolvedStation
from qplan.queueing.station_chain import SeenOnArrival
from qplan.queueing.traffic import ALL


class BoundedStation(SolvedStation):
    """A subclass sets `masses`, `error` and `_impatience`, and gives `_seen_on_arrival` and `_while_busy`."""

    masses: Floats  # P(n requests present)
    error: float  # relative, of each of those
    truncated_mass = 0.0  # the probability that was left out, if an unbounded chain was truncated
    _impatience: float

    @abstractmethod
    def _seen_on_arrival(self, mark: str) -> SeenOnArrival:
        """What the requests with this mark find, if they are let in."""

    @property
    @abstractmethod
    def _while_busy(self) -> tuple[Floats, Floats]:
        """The servers' completions while all are busy, as the MAP (silent, completing)."""

    @cached_property
    def present(self) -> CountLaw:
        return TabulatedCount(self.masses, self.error, self.truncated_mass)

    @property
    def idle(self) -> Estimate:
        return Estimate.within(self.masses[0], self.error + self.truncated_mass)

    def mean_up_to(self, most: float) -> Estimate:
        """E min(number present, most)."""
        counts = np.minimum(np.arange(len(self.masses)), most)
        return Estimate.within(
            float(self.masses @ counts), self.error + len(self.masses) * self.truncated_mass
        )

    def paced_sojourn_mean(self, slots: float) -> Estimate:
        """The mean stay of those who are served. Little's law gives their time in service."""
        return self.wait_of_served.mean() + self.mean_up_to(slots) / (self.admitted() * self.served_share)

    def admitted(self, mark: str = ALL) -> Estimate:
        """Requests let in per unit of time."""
        at_once, waiting = self._seen_on_arrival(mark)
        return Estimate.within(at_once + waiting.sum(), self.error + self.truncated_mass)

    def _line(self, mark: str) -> Line:
        return Line(
            self._seen_on_arrival(mark).waiting / self.admitted(mark).value,
            *self._while_busy,
            self._impatience,
        )

    def _wait(self, mark: str) -> Delay:
        return self._line(mark).wait(2 * self.error, self.truncated_mass)

    @cached_property
    def served_share(self) -> Estimate:
        if not self._impatience:
            return Estimate(1.0)
        at_once = self._seen_on_arrival(ALL).at_once / self.admitted().value
        return Estimate.within(at_once + self._line(ALL).served, 2 * self.error + self.truncated_mass)

    @cached_property
    def wait_of_served(self) -> Delay:
        if not self._impatience:
            return self.wait()
        return self._line(ALL).wait(4 * self.error, self.truncated_mass, self.served_share.value)
