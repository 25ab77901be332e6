"""The law of the buffer content."""

from __future__ import annotations

from bisect import bisect_left
from functools import cached_property

from qplan.core.arrays import Floats
from qplan.core.errors import AccuracyError, LimitError, SolverLimitError
from qplan.core.metrics.estimate import Estimate
from qplan.core.metrics.laws import LISTED_TAIL, CountLaw, count_between
from qplan.models.slotted_buffer.exact.boundary import Boundary, solve_boundary
from qplan.models.slotted_buffer.exact.moments import Moments
from qplan.models.slotted_buffer.exact.transform import Transform
from qplan.models.slotted_buffer.system import System
from qplan.numerics.count_tails import CountTails

MAX_CONTENT = 10**13
MAX_LISTED = 1 << 20

_USUAL_REACH = 10**7  # packets; the tails are fitted out to `MAX_CONTENT` only for far larger counts
_SMALL_TAIL = 1e-6  # tails are right in absolute terms, so smaller ones are judged against this
_WORST_UNLISTED = 1e-4  # the most mass that a listed law may leave out


class Content(CountLaw):
    """The law of the number of packets in the buffer of a stable system."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._fits: dict[int, CountTails | SolverLimitError] = {}

    @cached_property
    def boundary(self) -> Boundary:
        return solve_boundary(self._system)

    @cached_property
    def _moments(self) -> Moments:
        return Moments(self._system, self.boundary)

    def mean(self) -> Estimate:
        reason = self._system.why_infinite(order=1)
        return Estimate.infinite(reason) if reason else self._moments.mean()

    def std(self) -> Estimate:
        reason = self._system.why_infinite(order=1) or self._system.why_infinite(order=2)
        return Estimate.infinite(reason) if reason else self._moments.variance().sqrt()

    def _tails(self, count: int) -> CountTails:
        reach = _USUAL_REACH if count <= 10 * _USUAL_REACH else MAX_CONTENT
        if reach not in self._fits:
            try:
                self._fits[reach] = CountTails(Transform(self._system, self.boundary), reach)
            except SolverLimitError as error:
                self._fits[reach] = error  # finding that out again would take as long
        if isinstance(fit := self._fits[reach], SolverLimitError):
            raise SolverLimitError(fit.faults[0].message, fit.faults[0].hint, fit.faults[0].path)
        return fit

    def above(self, count: int) -> Estimate:
        """P(content > count)."""
        value, error = self._tails(count).above(count)
        return Estimate(value, error, floor=_SMALL_TAIL).clipped(0, 1)

    def _first_below(self, level: float, side: int) -> int:
        """The least count whose tail, moved by its error to one side, is at most `level`."""

        def reached(count: int) -> bool:
            tail = self.above(count)
            return tail.value + side * tail.error <= level

        high = 1
        while not reached(high):
            high *= 4
            if high > MAX_CONTENT or self.above(high).error >= level:
                raise AccuracyError(
                    f"the law of the buffer content is not known as far out as {level:.1g}",
                    f"ask for a lower percentile: the limits are about 1e-12, and {MAX_CONTENT:.0e} packets",
                )
        return bisect_left(range(high), True, lo=high // 4, key=reached)

    def percentile(self, share: float) -> Estimate:
        low, high = (self._first_below(1 - share, side) for side in (-1, 1))
        return count_between((low + high) // 2, low, high)

    def probabilities(self) -> Floats:
        size = 16
        while size < MAX_LISTED and (tail := self.above(size)).value > LISTED_TAIL / 10 + tail.error:
            size *= 2
        if self.above(size).value > _WORST_UNLISTED:
            raise LimitError(f"it spreads past the limit of {MAX_LISTED:,} packets")
        return self._tails(0).probabilities(4 * size)[:size]
