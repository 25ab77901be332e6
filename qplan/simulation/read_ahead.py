"""Arrivals for a run that is stopped so often that drawing them at each stop would be its main cost."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qplan.core.arrays import Floats, Integers
from qplan.simulation.sources import Feed


class ReadAhead:
    """Draws a feed's arrivals in blocks, and hands them out as they are due."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._times: Floats = np.zeros(0)
        self._flows: Integers = np.zeros(0, np.int64)
        self._drawn_until = -1.0
        self._shift = 0.0  # from the times that were drawn to those of the run

    def until(self, end: float, reach: float) -> Iterator[tuple[Floats, Integers, float]]:
        """As that of a feed. It draws no further ahead than to `reach`."""
        while True:
            stop = min(end, self._drawn_until)
            count = self._times.searchsorted(stop - self._shift, side="right")
            if count or stop == end:
                yield np.minimum(self._times[:count] + self._shift, stop), self._flows[:count], stop
                self._times, self._flows = self._times[count:], self._flows[count:]
            if stop == end:
                return
            if self._shift:
                self._feed.restart(self._drawn_until)
            nothing = self._times, self._flows, end
            self._times, self._flows, self._drawn_until = next(self._feed.until(max(end, reach)), nothing)
            self._shift = 0.0

    def jump(self, span: float, steady_until: float) -> None:
        """The run's clock has jumped. What was drawn is as good later, while the rates stay the same."""
        self._shift += span
        self._drawn_until += span
        if self._drawn_until > steady_until:
            count = self._times.searchsorted(steady_until - self._shift)
            self._times, self._flows, self._drawn_until = (
                self._times[:count],
                self._flows[:count],
                steady_until,
            )
