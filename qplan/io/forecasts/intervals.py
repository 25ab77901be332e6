"""From the times of a forecast's rows to its intervals, some of which have no row."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from qplan.core.arrays import Array, Floats, Integers, first_true
from qplan.core.errors import InputError, LimitError, quote
from qplan.core.fields.display import joined, show
from qplan.core.fields.quantities import SECONDS
from qplan.core.fields.spec import Context
from qplan.core.result import Clock, Notice, Unit
from qplan.io.forecasts.plain_times import TimeOrigin, usual_step
from qplan.io.forecasts.row_times import RowTimes
from qplan.io.forecasts.terms import DAY, ForecastValues

_MOST_INTERVALS, _MOST_DAYS = 1_000_000, 100_000  # far more than a model takes; they only bound the memory
_SHORTEST_NIGHT = 4 * 3600.0  # for a gap that comes only once
_NAMES_THE_END = re.compile(r"(?i:(?<![a-z])(end|ending|until)(?![a-z]))|[a-z]End(ing)?\b")
_END_OF_DAY = re.compile(r"(^|[ T])24(\.0+|:?00(:00)?)?$")
_NAMES_THE_START = re.compile(r"(?i)start|begin")


class Intervals(NamedTuple):
    length: float  # in seconds
    indices: Integers  # the interval of each row
    clock: Clock | None

    @property
    def gap_follows(self) -> Array:
        """For each row but the last: whether the next interval has no row."""
        return np.diff(self.indices) > 1

    def demand(self, rates: Floats, service_means: Floats | None, time_unit: str) -> ForecastValues:
        """From a value for each row. An interval that has no row is closed."""
        return ForecastValues(
            self._spread(rates, 0.0),
            self.length / SECONDS[time_unit],
            None if service_means is None else self._spread(service_means, np.nan),
            self.clock,
        )

    def _spread(self, values: Floats, otherwise: float) -> Floats:
        spread = np.full(self.indices[-1] + 1, otherwise)
        spread[self.indices] = values
        return spread


def read_intervals(row_times: RowTimes, length: float | None, stamp: str, time_unit: str) -> Intervals:
    """The rows must be in order, and whole intervals apart. `length` is in seconds, if it is given."""
    utc = row_times.seconds - row_times.offsets
    steps, length = np.diff(utc), length or usual_step(utc)
    if (row := first_true(steps <= 0)) is not None:
        earlier, later = map(quote, row_times.cells[row : row + 2])
        message = f"{later} is not later than the row before, {earlier}"
        raise row_times.fault(row + 1, message, "sort the rows by time, with one for each interval")
    if not length:
        message = f"{row_times.table.file} has one row, which does not tell how long an interval is"
        raise InputError(message, "add `interval`")
    counts = np.clip(np.round(steps / length), 1, _MOST_INTERVALS)
    if (row := first_true(np.abs(steps - counts * length) > 1e-3 * length)) is not None:
        message = f"the intervals are not equally long: {_apart(row_times, row, length)}"
        raise row_times.fault(row + 1, message, "give every interval a row, and all the same length")
    indices = np.append(0, np.cumsum(counts)).astype(int)
    if indices[-1] >= _MOST_INTERVALS:
        raise LimitError(f"the forecast spans {indices[-1] + 1:,} intervals", "keep fewer days")
    return Intervals(length, indices, _clock(row_times, length, stamp, time_unit))


def _apart(row_times: RowTimes, row: int, length: float) -> str:
    earlier, later = map(quote, row_times.cells[row : row + 2])
    step = np.diff(row_times.seconds - row_times.offsets)[row]
    return f"{earlier} and {later} are {show(step, Unit.TIME)} apart, and not {show(length, Unit.TIME)}"


def _clock(row_times: RowTimes, length: float, stamp: str, time_unit: str) -> Clock | None:
    if row_times.origin is TimeOrigin.START:
        return None
    starts = row_times.seconds - (length if stamp == "end" else 0.0)
    first, last = int(starts[0] // DAY), int((starts[-1] + length) // DAY)
    calendar = row_times.calendar
    if calendar and last - first > _MOST_DAYS:
        raise LimitError(f"the forecast spans {last - first:,} days", "keep fewer days")
    offsets = np.broadcast_to(row_times.offsets, starts.shape)
    elapsed = (starts - offsets) - (starts[0] - offsets[0])
    changes = np.diff(offsets, prepend=offsets[0])
    return Clock(
        float(starts[0] % DAY),
        SECONDS[time_unit],
        tuple(map(calendar.name, range(first, last + 1))) if calendar else (),
        "UTC" if row_times.origin is TimeOrigin.UTC else "",
        tuple((float(elapsed[row]), float(changes[row])) for row in np.flatnonzero(changes)),
    )


def stamp_of(row_times: RowTimes, given: str | None, context: Context) -> str | None:
    """Which end of its interval a time marks. None if neither the scenario nor the file says."""
    name = row_times.table.full_name(row_times.column)
    if row_times.are_ranges and given == "end":
        message = f"{quote(row_times.cells[0])} gives both ends of its interval"
        raise InputError(message, "leave `stamp` out", ("stamp",))
    if given:
        return given
    if row_times.are_ranges or _NAMES_THE_START.search(name):
        return "start"
    if _NAMES_THE_END.search(name):
        return "end"
    times = row_times.table.column(row_times.column, str)
    runs_to_24 = any(map(_END_OF_DAY.search, times)) and row_times.seconds[0] % DAY
    if runs_to_24 and row_times.origin is not TimeOrigin.START:
        message = f"{name} runs to 24, so its times are taken as the ends of the intervals; `stamp` sets that"
        context.notices.append(Notice("stamp", message))
        return "end"
    return None


def refuse_gaps(row_times: RowTimes, intervals: Intervals, hint: str) -> None:
    if (row := first_true(intervals.gap_follows)) is not None:
        raise _missing(row_times, row, intervals.length, hint)


def check_gaps(row_times: RowTimes, intervals: Intervals, context: Context) -> None:
    """A table with days may leave out the same hours every night, and whole Saturdays and Sundays.

    Any other gap may be data that was lost, and is refused.
    """
    hint = "give every interval a row; one that is closed has a count of 0"
    calendar, length = row_times.calendar, intervals.length
    if calendar is None or DAY % length:
        refuse_gaps(row_times, intervals, hint)
        return
    seconds = row_times.seconds.round(3)
    open_times, listed_days = set(seconds % DAY), set(seconds // DAY)
    rows = np.flatnonzero(intervals.gap_follows).tolist()
    closings = Counter(seconds[rows] % DAY)
    weekend_days: set[int] = set()
    for row in rows:
        earlier, later = seconds[row : row + 2]
        skipped = np.arange(earlier + length, later - length / 2, length)
        days = {int(day) for day in skipped[np.isin(skipped % DAY, list(open_times))] // DAY}
        is_night = earlier // DAY < later // DAY and later - earlier - length >= _SHORTEST_NIGHT
        is_regular = is_night or closings[earlier % DAY] > 1
        if not is_regular or any(day in listed_days or not calendar.is_weekend(day) for day in days):
            raise _missing(
                row_times, row, length, f"{hint}. Only the same hours of every night may be left out"
            )
        weekend_days |= days
    if weekend_days:
        names = joined(list(dict.fromkeys(map(calendar.name, sorted(weekend_days))))[:4])
        message = f"the forecast has no rows for {names}, so the weekend is taken as closed"
        context.notices.append(Notice("closed", message))


def note_gaps(row_times: RowTimes, intervals: Intervals, context: Context) -> None:
    """For a grid, where hours without a row are closed on every day."""
    if (row := first_true(intervals.gap_follows)) is not None:
        earlier, later = map(quote, row_times.cells[row : row + 2])
        message = f"the forecast has no row between {earlier} and {later}, so that time is taken as closed"
        context.notices.append(Notice("closed", message))


def _missing(row_times: RowTimes, row: int, length: float, hint: str) -> InputError:
    return row_times.fault(row + 1, f"an interval is missing: {_apart(row_times, row, length)}", hint)
