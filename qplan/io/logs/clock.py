"""Converts between qplan's times, which count from a log's first request, and the log's own clock."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Floats
from qplan.core.fields.display import show
from qplan.core.result import Unit

HOUR, DAY = 3600, 86400
QUARTER_HOUR = 900  # the offset of every time zone is a multiple of this

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Cuts(NamedTuple):
    """Periods that were cut out of the log: the times at which the rest was joined, and their lengths."""

    times: Floats
    lengths: Floats


@dataclass(frozen=True, eq=False)
class LogClock:
    origin: float = 0.0  # at time 0: seconds since 1970 if `dated`, or else since the log's own zero
    dated: bool = False
    zone: tzinfo | None = None  # None where the log names none
    unit: float = 1.0  # seconds in one of the plain numbers that the log holds
    cuts: Cuts = field(default_factory=lambda: Cuts(np.empty(0), np.empty(0)))

    def uncut(self, times: Floats) -> Floats:
        """The time that had really passed since time 0."""
        if not len(self.cuts.times):
            return times
        before = np.append(0.0, np.cumsum(self.cuts.lengths))
        return np.asarray(times + before[np.searchsorted(self.cuts.times, times, side="right")])

    def cut(self, passed: Floats) -> Floats:
        """The inverse of `uncut`. A time inside a cut maps to the point at which the log was joined."""
        if not len(self.cuts.times):
            return passed
        removed = np.cumsum(self.cuts.lengths)
        ends = self.cuts.times + removed
        corners = np.column_stack([ends - self.cuts.lengths, ends]).ravel()
        return np.asarray(passed - np.interp(passed, corners, np.repeat(np.append(0.0, removed), 2)[1:-1]))

    def starting_at(self, time: float) -> LogClock:
        later = self.cuts.times > time
        cuts = Cuts(self.cuts.times[later] - time, self.cuts.lengths[later])
        return replace(self, origin=self.origin + float(self.uncut(np.array(time))), cuts=cuts)

    def _moment(self, seconds: float) -> datetime:
        return (_EPOCH + timedelta(seconds=seconds)).astimezone(self.zone or UTC)

    def moment(self, time: float) -> datetime:
        return self._moment(self.origin + float(self.uncut(np.array(time))))

    def on_the_wall(self, times: Floats) -> Floats:
        """Seconds since 1970 as a local clock counts them, so that its days are multiples of a day."""
        seconds = self.origin + self.uncut(times)
        if (fixed := (self.zone or UTC).utcoffset(None)) is not None:
            return seconds + fixed.total_seconds()
        quarters, which = np.unique(np.nan_to_num(seconds).clip(0, 1e11) // QUARTER_HOUR, return_inverse=True)
        offsets = (self._moment(quarter * QUARTER_HOUR).utcoffset() or timedelta() for quarter in quarters)
        return np.asarray(seconds + np.array([offset.total_seconds() for offset in offsets])[which])

    def label(self, time: float) -> str:
        """A time, written as `--from` takes it."""
        if not self.dated:
            return show(self.origin + time, Unit.TIME, digits=6)
        moment = self.moment(time + 1e-4)  # the origin is rounded, and may be a hair before a whole second
        return (moment if self.zone else moment.replace(tzinfo=None)).isoformat(" ", "seconds")
